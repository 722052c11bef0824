"""Lags, trimming, scaling and rolling betas for a long frame.

Each function returns a pandas frame on the rows of its input, which it leaves alone.
No result depends on a later period.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.checks import check_count
from factorpricing.inputs.columns import Columns, as_columns
from factorpricing.inputs.dates import align
from factorpricing.inputs.long_format import LongFrame, named_columns
from factorpricing.inputs.mistakes import check_missing_codes, check_stock_returns
from factorpricing.inputs.types import Data, Frame
from factorpricing.numerics.rolling import rolling_regressions
from factorpricing.wording import plural


def _names(columns: str | Sequence[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


def lag(
    data: Frame,
    columns: str | Sequence[str],
    periods: int = 1,
    *,
    date: str = "date",
    asset: str = "asset",
) -> pd.DataFrame:
    """Each asset's values from some calendar periods earlier.

    A missing month gives a missing lag, never that of the row before it.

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

    Returns
    -------
    DataFrame
        The columns, on the index of ``data``.

    Examples
    --------
    >>> import pandas as pd
    >>> import factorpricing as fp
    >>> months = [200001, 200002, 200004]
    >>> data = pd.DataFrame({"date": months, "asset": 1, "x": [1, 2, 4]})
    >>> fp.stocks.lag(data, "x")["x"].tolist()
    [nan, 1.0, nan]
    """
    long = LongFrame(data, date, asset, _names(columns))
    rows = long.rows_at(long.times - check_count("periods", periods, -(10**9)))
    lagged = {
        name: long.column(name).array.take(rows, allow_fill=True)
        for name in _names(columns)
    }
    return pd.DataFrame(lagged, long.frame.index)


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
    long = LongFrame(data, date, asset, [*names, *filter(None, [reference])])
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

    Returns
    -------
    DataFrame
        The columns, on the index of ``data``.
    """

    def scores(part: np.ndarray, known: np.ndarray) -> np.ndarray:
        return (part - known.mean()) / (known.std(ddof=1) if np.ptp(known) else np.nan)

    names = _names(columns)
    long = LongFrame(data, date, asset, [*names, *filter(None, [reference])])
    return _within_periods(long, names, reference, scores)


def rolling_betas(
    data: Frame,
    factors: Data | Sequence[str],
    returns: str = "ret",
    window: int = 60,
    min_periods: int | None = None,
    *,
    date: str = "date",
    asset: str = "asset",
) -> pd.DataFrame:
    """Each row's betas, from its asset's returns in the periods before it.

    The window ends one period before the row, so the betas need no further lag.

    Parameters
    ----------
    data : DataFrame
        One row for each date and asset, in any order.
    factors : list of str, or DataFrame
        Columns of ``data``, or a frame indexed by date.
    returns : str
        The column of excess returns.
    window : int
        In calendar periods.
    min_periods : int, optional
        The fewest returns in a window: 24, or the whole of a shorter one.
    date, asset : str
        Columns or index levels.

    Returns
    -------
    DataFrame
        A column for each factor, on the index of ``data``. It is NaN where a window has
        too few returns, or factors that are collinear.
    """
    names = named_columns(factors)
    long = LongFrame(data, date, asset, [returns, *(names or ())])
    drivers = as_columns(
        factors if names is None else long.by_period(names), "factors", "f"
    )
    check_missing_codes(drivers)
    drivers.refuse(np.isinf(drivers.values), "an infinite value", "Correct it.")
    check_count("window", window, len(drivers.names) + 2)
    least = min(24, window) if min_periods is None else min_periods
    if check_count("min_periods", least, len(drivers.names) + 1) > window:
        raise ValueError(f"min_periods = {least} cannot exceed window = {window}.")
    timeline, values = long.timeline, long.finite(returns)
    check_stock_returns(values, returns)
    periods = Columns(timeline.positions[:, None], ["period"], timeline.labels, "data")
    shared, drivers, _ = align(periods, drivers, "overlap")
    if absent := len(timeline.labels) - len(shared.values):
        warn(
            f"The factors lack {plural(absent, 'period')} of the data, whose returns "
            "are not used.",
            MissingDataWarning,
        )
    table = np.full((timeline.positions[-1] + 1, len(drivers.names)), np.nan)
    table[shared.values[:, 0]] = drivers.values
    found = rolling_regressions(long.assets, long.times, values, table, window, least)
    return pd.DataFrame(found.betas.T, long.frame.index, drivers.names, copy=False)
