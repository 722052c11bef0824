"""Fama-MacBeth regressions and rolling betas on 3.5 million rows, beside peers."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import polars_ols  # noqa: F401  (adds least_squares to polars' expressions)
from linearmodels import FamaMacBeth

import factorpricing as fp
from benchmarks.common import heading, once, report_speedup, seconds

NAMES = ["size", "bm", *(f"x{i}" for i in range(1, 9))]
FORMULA = "ret ~ 1 + " + " + ".join(NAMES)


def panel(nassets: int) -> pd.DataFrame:
    data = fp.datasets.simulate_stocks(720, nassets, life=186, useless=8, rng=0)
    return data[["date", "permno", "ret", "mkt", *NAMES]].sample(
        frac=1, random_state=0, ignore_index=True
    )


def errors(data: pd.DataFrame) -> pd.Series:
    return fp.FamaMacBethModel(data, FORMULA, asset="permno").fit().bse


def betas(data: pd.DataFrame) -> pd.DataFrame:
    return fp.stocks.rolling_betas(data, ["mkt"], asset="permno")


def floor(data: pd.DataFrame) -> list[np.ndarray]:
    """Sort the rows by date, and form each period's X'X."""
    codes = pd.factorize(data["date"])[0].astype(np.int16)
    rows = data[["ret", *NAMES]].to_numpy()[np.argsort(codes, kind="stable")]
    return [x.T @ x for x in np.split(rows, np.cumsum(np.bincount(codes))[:-1])]


def peak_memory(job, data: pd.DataFrame) -> float:
    tracemalloc.start()
    job(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / data.memory_usage().sum()


def regressions(data: pd.DataFrame, frame: pl.DataFrame) -> None:
    def polars_errors() -> np.ndarray:
        fit = pl.col("ret").least_squares.ols(
            *NAMES, add_intercept=True, mode="coefficients"
        )
        slopes = (
            frame.group_by("date")
            .agg(fit)
            .unnest("coefficients")
            .select("const", *NAMES)
        )
        return slopes.to_numpy().std(axis=0, ddof=1) / np.sqrt(len(slopes))

    def linearmodels_errors() -> None:
        model = FamaMacBeth.from_formula(FORMULA, data.set_index(["permno", "date"]))
        np.testing.assert_allclose(model.fit().std_errors, known, rtol=1e-8)

    known = errors(data)
    np.testing.assert_allclose(polars_errors(), known, rtol=1e-8)
    ours, polars, least = seconds(
        lambda: errors(data), polars_errors, lambda: floor(data)
    )
    report_speedup("regressions: linearmodels", ours, once(linearmodels_errors), 10)
    report_speedup("regressions: polars-ols", ours, polars, 1)
    report_speedup("regressions: sorting and X'X", ours, least, 0.5)


def rolling(data: pd.DataFrame, frame: pl.DataFrame) -> None:
    def polars_betas() -> pl.DataFrame:
        fit = pl.col("ret").least_squares.rolling_ols(
            "mkt",
            window_size=60,
            min_periods=24,
            add_intercept=True,
            mode="coefficients",
        )
        return (
            frame.select("permno", "date", "ret", "mkt")
            .sort("permno", "date")
            .select(fit.over("permno"))
        )

    def windowed() -> None:
        fp.TwoPassModel.from_long(data, ["mkt"], "ret", asset="permno").fit(window=60)

    ours, peer = seconds(lambda: betas(data), polars_betas)
    report_speedup("rolling betas: polars-ols", ours, peer, 5)
    report_speedup(
        "from_long and fit(window=60): polars-ols", once(windowed), peer, None
    )


def main() -> None:
    warnings.simplefilter("ignore", fp.MissingDataWarning)
    data = panel(25_000)
    heading(f"peers, {len(data):,} unsorted rows")
    for compare in (regressions, rolling):
        compare(data, pl.from_pandas(data))
    sizes = panel(2_500), data, panel(250_000)
    for label, job in (("regressions", errors), ("rolling betas", betas)):
        for each in sizes:
            (time,) = seconds(lambda job=job, each=each: job(each), budget=0)
            print(
                f"{label}, {len(each):>10,} rows: {1e9 * time / len(each):4.0f} ns a "
                f"row; memory {peak_memory(job, each):.2f}x the frame"
            )


if __name__ == "__main__":
    main()
