"""Attaching accounts and rolling regressions on 3.5 million rows, beside peers.

Each peer does the same job, from the same unsorted rows to results in their order, and
its numbers are checked against ours. CPU time is that of all the process's threads.
"""

import time
import warnings

import numpy as np
import pandas as pd
import polars as pl
import polars_ols  # noqa: F401  (adds least_squares to polars' expressions)

import factorpricing as fp
from benchmarks.common import heading, report_speedup
from benchmarks.stocks_speed import panel, peak_memory

WINDOW = 60
LEAST = 24


def compare(label: str, ours, peer, target: float | None) -> None:
    """Print the median wall and CPU times of three turns each."""
    times = np.empty((3, 2, 2))
    for turn in times:
        for job, taken in zip((ours, peer), turn, strict=True):
            begin = np.array([time.perf_counter(), time.process_time()])
            job()
            taken[:] = [time.perf_counter(), time.process_time()] - begin
    for clock, pair in zip(("wall", "CPU"), np.median(times, axis=0).T, strict=True):
        report_speedup(f"{label}, {clock}", *pair, target)


def annual_accounts(data: pd.DataFrame) -> pd.DataFrame:
    """A report each year, in a month that depends on the firm."""
    is_year_end = data["date"].dt.month == data["permno"] % 12 + 1
    return data.loc[is_year_end, ["date", "permno", "bm"]]


def merged(data: pd.DataFrame, accounts: pd.DataFrame) -> pd.Series:
    def by_month(frame: pd.DataFrame, delay: int) -> pd.DataFrame:
        months = frame["date"].to_numpy().astype("datetime64[M]").astype(np.int64)
        return frame.drop(columns="date").assign(m=months + delay).sort_values("m")

    left = by_month(data[["date", "permno"]], 0)
    both = pd.merge_asof(left, by_month(accounts, 7), on="m", by="permno", tolerance=11)
    values = np.empty(len(data))
    values[left.index] = both["bm"]
    return pd.Series(values)


def polars_fits(frame: pl.DataFrame) -> pl.DataFrame:
    """polars-ols counts rows, so missing months are filled in first.

    It gives coefficients only. The residuals' spread comes from rolling sums.
    """
    date = pl.col("date").dt
    month = (date.year() * 12 + date.month()).alias("month")
    rows = frame.select("permno", month, "ret", "mkt").with_row_index()
    life = pl.int_ranges(pl.col("month").min(), pl.col("month").max() + 1).first()
    calendar = rows.group_by("permno").agg(life.alias("month")).explode("month")
    full = calendar.cast({"month": rows["month"].dtype}).join(
        rows, on=["permno", "month"], how="left"
    )
    ret = pl.col("ret")
    fit = ret.least_squares.rolling_ols(
        "mkt",
        window_size=WINDOW,
        min_periods=2,
        add_intercept=True,
        mode="coefficients",
        null_policy="drop_window",
    )
    terms = {
        "nobs": ret.is_not_null().cast(pl.Int64),
        "y": ret,
        "xy": ret * pl.col("mkt"),
        "yy": ret * ret,
    }
    sums = {
        name: term.fill_null(0).rolling_sum(WINDOW, min_samples=1)
        for name, term in terms.items()
    }
    past = {k: v.shift().over("permno") for k, v in {"fit": fit, **sums}.items()}
    alpha = pl.col("const")
    beta = pl.col("mkt")
    nobs = pl.col("nobs").fill_null(0)
    squares = pl.col("yy") - alpha * pl.col("y") - beta * pl.col("xy")
    estimates = {"alpha": alpha, "mkt": beta, "std": (squares / (nobs - 2)).sqrt()}
    return (
        full.sort("permno", "month")
        .select("index", **past)
        .drop_nulls("index")
        .unnest("fit")
        .sort("index")
        .select(
            *(pl.when(nobs >= LEAST).then(v).alias(k) for k, v in estimates.items()),
            nobs,
        )
    )


def polars_coefficients(frame: pl.DataFrame) -> pl.DataFrame:
    """A smaller job: coefficients alone, over rows and not months, left sorted."""
    fit = pl.col("ret").least_squares.rolling_ols(
        "mkt",
        window_size=WINDOW,
        min_periods=LEAST,
        add_intercept=True,
        mode="coefficients",
    )
    return frame.sort("permno", "date").select(fit.over("permno"))


def main() -> None:
    warnings.simplefilter("ignore", fp.MissingDataWarning)
    data = panel(25_000)[["date", "permno", "ret", "mkt", "bm"]]
    accounts = annual_accounts(data)
    data = data.drop(columns="bm")
    frame = pl.from_pandas(data)

    def attached(data: pd.DataFrame) -> pd.DataFrame:
        return fp.stocks.attach(data, accounts, "bm", asset="permno")

    def fits(data: pd.DataFrame) -> pd.DataFrame:
        return fp.stocks.rolling_regressions(
            data, ["mkt"], "ret", WINDOW, LEAST, asset="permno"
        )

    def momentum(data: pd.DataFrame) -> pd.DataFrame:
        return fp.stocks.past_returns(data, asset="permno")

    np.testing.assert_array_equal(attached(data)["bm"], merged(data, accounts))
    np.testing.assert_allclose(fits(data), polars_fits(frame), atol=1e-6)
    heading(f"peers, {len(data):,} unsorted rows")
    compare(
        "attach: merge_asof", lambda: attached(data), lambda: merged(data, accounts), 1
    )
    compare(
        "rolling regressions: polars-ols",
        lambda: fits(data),
        lambda: polars_fits(frame),
        10,
    )
    compare(
        "  polars-ols' coefficients alone",
        lambda: fits(data),
        lambda: polars_coefficients(frame),
        None,
    )
    for job in (attached, fits, momentum):
        share = peak_memory(job, data)
        print(
            f"{job.__name__}: memory {share:.2f}x a frame of four columns, results "
            f"included; target 2x {'met' if share <= 2 else 'MISSED'}"
        )


if __name__ == "__main__":
    main()
