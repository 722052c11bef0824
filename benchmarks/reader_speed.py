"""read_table beside pandas.read_csv, in time and in peak memory."""

import itertools
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

import factorpricing as fp
from benchmarks.common import seconds

# Memory is the growth of a fresh process's peak, which counts the C parser's buffers.
MEASURE = """
import sys, pandas as pd, factorpricing as fp
def peak():
    return int(next(x for x in open("/proc/self/status") if "VmHWM" in x).split()[1])
read = fp.read_table if sys.argv[1] == "ours" else pd.read_csv
read(sys.argv[3])
before = peak()
read(sys.argv[2])
print(peak() - before)
"""


def table(shape: str, megabytes: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    if shape == "long":
        count = int(megabytes * 1e6 / 39)
        months = pd.date_range("1970", periods=600, freq="ME")
        keys = {
            "date": months[np.arange(count) % 600],
            "permno": 10_000 + np.arange(count) // 600,
        }
        return pd.DataFrame(
            keys | {name: rng.normal(size=count).round(4) for name in "abc"}
        )
    width = {"narrow": int(4 * megabytes), "wide": 1000}[shape]
    count = int(megabytes * 1e6 / (7.4 * width))
    values = pd.DataFrame(rng.normal(size=(count, width)).round(4)).add_prefix("a")
    return values.set_axis(
        pd.date_range("1900", periods=count, name="date")
    ).reset_index()


def main() -> None:
    print(f"\n{'read_table against pandas.read_csv':<36}{'time':>18}{'memory':>20}")
    with tempfile.TemporaryDirectory() as folder:
        path, small = f"{folder}/table.csv", f"{folder}/small.csv"
        for shape, megabytes in itertools.product(("narrow", "wide", "long"), (5, 50)):
            frame = table(shape, megabytes)
            frame.to_csv(path, index=False)
            frame.iloc[:20, :5].to_csv(small, index=False)
            ours, peer = seconds(
                lambda: fp.read_table(path), lambda: pd.read_csv(path), budget=1
            )
            line = (
                f"{shape}, {megabytes} MB, {frame.shape}".ljust(36)
                + f"{1e3 * ours:9.0f} ms{ours / peer:5.1f}x"
            )
            if sys.platform == "linux":
                used, floor = (
                    int(
                        subprocess.check_output(
                            [sys.executable, "-c", MEASURE, who, path, small]
                        )
                    )
                    for who in ("ours", "pandas")
                )
                line += f"{used / 1e3:11.0f} MB{used / floor:5.1f}x"
            print(f"{line}  targets 3x and 2x")


if __name__ == "__main__":
    main()
