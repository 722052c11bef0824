"""Lags, trimming and scaling for a long frame.

Each function returns a pandas frame on the rows of its input, which it leaves alone.
No result depends on a later period.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.checks import check_count
from factorpricing.inputs.long_format import LongFrame
from factorpricing.inputs.types import Frame
from factorpricing.stocks.rolling import rolling_betas
from factorpricing.wording import plural

# Programs also import rolling_betas from here.
__all__ = ["lag", "rolling_betas", "standardize", "winsorize"]


def _names(columns: str | Sequence[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


def lag(
    data: Frame,
    columns: str | Sequence[str],
    periods: int = 1,
    *,
    date: str = "date",
    asset: str = "asset",
    freq: str | None = None,
) -> pd.DataFrame:
    """Each asset's values from some calendar periods earlier.

    A missing month gives a missing lag, never that of the row before it. It warns if
    most lags are missing.

    Parameters
    ----------
    data : DataFrame
        One row for each date and asset, in any order.
    columns : str or list of str
        The columns to lag.
    periods : int
        A negative number looks ahead, as for next month's return.
    date, asset : str
        Columns or index levels.
    freq : str, optional
        The frequency, such as "M" or "Y". By default the assets' dates show it.

    Returns
    -------
    DataFrame
        The columns, on the index of ``data``.

    Examples
    --------
    >>> import pandas as pd
    >>> import factorpricing as fp
    >>> months = [200001, 200002, 200004, 200005]
    >>> data = pd.DataFrame({"date": months, "asset": 1, "x": [1, 2, 4, 5]})
    >>> fp.stocks.lag(data, "x")["x"].tolist()
    [nan, 1.0, nan, 4.0]
    """
    long = LongFrame(data, date, asset, _names(columns), freq=freq)
    rows = long.rows_at(long.times - check_count("periods", periods, -(10**9)))
    _warn_of_missing_lags(long, rows < 0, periods)
    lagged = {
        name: long.column(name).array.take(rows, allow_fill=True)
        for name in _names(columns)
    }
    return pd.DataFrame(lagged, long.frame.index)


def _warn_of_missing_lags(long: LongFrame, missing: np.ndarray, periods: int) -> None:
    """Warn of the patterns of missing lags that a wrong calendar leaves."""
    timeline = long.timeline
    lost = np.flatnonzero(missing)
    # Assets on a slower calendar than the rest have many rows and no lag.
    rows_of_asset = np.bincount(long.assets)
    lost_of_asset = np.bincount(long.assets[lost], minlength=len(rows_of_asset))
    is_long = rows_of_asset > abs(periods) + 2
    is_void = is_long & (lost_of_asset == rows_of_asset)
    # A day that only a few assets have, such as a Sunday, is a gap for all the others.
    rows_at_time = np.bincount(long.times) if timeline.freq == "D" else np.zeros(0)
    nearby = pd.Series(rows_at_time).rolling(9, center=True).median().to_numpy()
    stray = np.flatnonzero((rows_at_time > 0) & (4 * rows_at_time < nearby))
    sought = timeline.positions[timeline.codes[lost]] - periods
    after_stray = lost[np.isin(sought, stray)]
    if 2 * len(lost) > len(missing):
        cause = "Their assets have no row that many periods away."
    elif 10 * is_void.sum() > is_long.sum():
        lost = lost[is_void[long.assets[lost]]]
        cause = f"No lag at all is found for {plural(is_void.sum(), 'asset')}."
    elif after_stray.size:
        lost = after_stray
        cause = "Dates that only a few assets have are gaps for the others."
    else:
        return
    warn(
        f"The lag is missing in {missing.sum()} of {plural(len(missing), 'row')}, "
        f"such as {long.place(lost[0])}. {cause} {timeline.advice}",
        MissingDataWarning,
    )


def _within_periods(
    long: LongFrame,
    names: list[str],
    reference: str | None,
    change: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> pd.DataFrame:
    """Apply ``change(values, reference values)`` to each column in each period."""
    periods, chosen, table = long.by_period_rows(), long.flags(reference), {}
    for name in names:
        values, table[name] = long.finite(name), np.empty(len(chosen))
        for rows in periods:
            part = values[rows]
            known = part[chosen[rows] & ~np.isnan(part)]
            table[name][rows] = change(part, known) if known.size else np.nan
        lost = np.isnan(table[name]) & ~np.isnan(values)
        if lost.any():
            warn(
                f"{name!r} has no spread, or no reference row, in the periods of "
                f"{plural(lost.sum(), 'row')}, such as {long.place(lost.argmax())}. "
                "They become NaN.",
                MissingDataWarning,
            )
    return pd.DataFrame(table, long.frame.index, copy=False)


def winsorize(
    data: Frame,
    columns: str | Sequence[str],
    limits: float | tuple[float, float] = 0.01,
    *,
    reference: str | None = None,
    date: str = "date",
    asset: str = "asset",
    freq: str | None = None,
) -> pd.DataFrame:
    """Pull each period's extreme values in to its quantiles.

    Parameters
    ----------
    data : DataFrame
        One row for each date and asset, in any order.
    columns : str or list of str
        Regressors, usually. Winsorizing returns biases their mean.
    limits : float or (float, float)
        The share in each tail, or in the lower and the upper one.
    reference : str, optional
        A column that is True in the rows that set the quantiles. By default all the
        period's rows with a value do. Quantiles are interpolated linearly.
    date, asset : str
        Columns or index levels.
    freq : str, optional
        The frequency, such as "M" or "Y". By default the assets' dates show it.

    Returns
    -------
    DataFrame
        The columns, on the index of ``data``.
    """
    tails = np.array(limits, dtype=float, ndmin=1)
    if tails.shape not in ((1,), (2,)) or not (tails.min() >= 0 and tails.max() < 0.5):
        raise ValueError(
            "limits must be the share in each tail, such as 0.01 or (0, 0.01); got "
            f"{limits!r}."
        )
    names, levels = _names(columns), [tails[0], 1 - tails[-1]]
    long = LongFrame(data, date, asset, [*names, *filter(None, [reference])], freq=freq)
    return _within_periods(
        long,
        names,
        reference,
        lambda part, known: part.clip(*np.quantile(known, levels)),
    )


def standardize(
    data: Frame,
    columns: str | Sequence[str],
    *,
    reference: str | None = None,
    date: str = "date",
    asset: str = "asset",
    freq: str | None = None,
) -> pd.DataFrame:
    """Give each column mean zero and standard deviation one in each period.

    Parameters
    ----------
    data : DataFrame
        One row for each date and asset, in any order.
    columns : str or list of str
        The columns to change.
    reference : str, optional
        As for `winsorize`. The variance has divisor n - 1.
    date, asset : str
        Columns or index levels.
    freq : str, optional
        The frequency, such as "M" or "Y". By default the assets' dates show it.

    Returns
    -------
    DataFrame
        The columns, on the index of ``data``.
    """

    def scores(part: np.ndarray, known: np.ndarray) -> np.ndarray:
        return (part - known.mean()) / (known.std(ddof=1) if np.ptp(known) else np.nan)

    names = _names(columns)
    long = LongFrame(data, date, asset, [*names, *filter(None, [reference])], freq=freq)
    return _within_periods(long, names, reference, scores)
