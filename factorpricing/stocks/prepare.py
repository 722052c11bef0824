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
from factorpricing.inputs.overrides import allowing
from factorpricing.inputs.types import Allow, Data, Frame
from factorpricing.inputs.units import warn_of_units
from factorpricing.numerics.rolling import rolling_regressions
from factorpricing.wording import plural

# So many assets show the units of the returns as well as all of them do.
_UNITS_SAMPLE = 200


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


def rolling_betas(
    data: Frame,
    factors: Data | Sequence[str],
    returns: str = "ret",
    window: int = 60,
    min_periods: int | None = None,
    *,
    date: str = "date",
    asset: str = "asset",
    freq: str | None = None,
    allow: Allow = None,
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
    freq : str, optional
        The frequency, such as "M" or "Y". By default the assets' dates show it.
    allow : str or list of str, optional
        The guards to switch off, such as "codes" for a true return of -99.

    Returns
    -------
    DataFrame
        A column for each factor, on the index of ``data``. It is NaN where a window has
        too few returns, or factors that are collinear.
    """
    names = named_columns(factors)
    columns = [returns, *(names or ())]
    long = LongFrame(data, date, asset, columns, freq=freq, one_row=True)
    if names is not None:
        factors = long.on_calendar(long.by_period(names))
    values = long.finite(returns)
    with allowing(allow):
        drivers = as_columns(factors, "factors", "f")
        check_missing_codes(drivers)
        drivers.refuse(np.isinf(drivers.values), "an infinite value", "Correct it.")
        check_count("window", window, len(drivers.names) + 2)
        least = min(24, window) if min_periods is None else min_periods
        if check_count("min_periods", least, len(drivers.names) + 1) > window:
            raise ValueError(f"min_periods = {least} cannot exceed window = {window}.")
        check_stock_returns(values, returns)
        table = _factors_by_time(long, drivers)
        _check_units(long, values, Columns(table, drivers.names, None, "factors"))
    times = long.times
    found = rolling_regressions(long.assets, times, values, table, window, least)
    # The sample's first periods cannot have betas, and are no news if others do.
    is_due = times >= least
    missing = np.isnan(found.betas[0]) & (is_due | ~is_due.any())
    if 2 * np.count_nonzero(missing) > np.count_nonzero(is_due):
        warn(
            f"The betas are missing in {np.isnan(found.betas[0]).sum()} of "
            f"{plural(len(times), 'row')}, such as {long.place(missing.argmax())}. "
            f"They need {least} returns, with factors that vary, in the {window} "
            f"periods before. {long.timeline.advice}",
            MissingDataWarning,
        )
    return pd.DataFrame(found.betas.T, long.frame.index, drivers.names, copy=False)


def _factors_by_time(long: LongFrame, factors: Columns) -> np.ndarray:
    """The factors at each place on the frame's calendar, or NaN."""
    timeline = long.timeline
    places = pd.DataFrame({"period": timeline.positions}, timeline.labels)
    if factors.index is not None:
        places = long.on_calendar(places)
    periods = Columns(places.to_numpy(float), ["period"], places.index, "data")
    shared, factors, _ = align(periods, factors, "overlap")
    used = ~np.isnan(shared.values[:, 0])
    if absent := len(timeline.labels) - used.sum():
        warn(
            f"The factors lack {plural(absent, 'period')} of the data, whose returns "
            "are not used.",
            MissingDataWarning,
        )
    table = np.full((timeline.positions[-1] + 1, len(factors.names)), np.nan)
    table[shared.values[used, 0].astype(int)] = factors.values[used]
    return table


def _check_units(long: LongFrame, returns: np.ndarray, factors: Columns) -> None:
    """Run the models' check of units on the assets with the most returns."""
    counts = np.bincount(long.assets, ~np.isnan(returns))
    chosen = np.argsort(-counts, kind="stable")[:_UNITS_SAMPLE]
    chosen = chosen[counts[chosen] > 0]
    column = np.full(len(counts), -1)
    column[chosen] = np.arange(len(chosen))
    rows = np.flatnonzero((column >= 0)[long.assets])
    times = long.timeline.positions[long.timeline.codes[rows]]
    wide = np.full((len(factors.values), len(chosen)), np.nan)
    wide[times, column[long.assets[rows]]] = returns[rows]
    usable = ~np.isnan(wide).all(axis=1) & ~np.isnan(factors.values).any(axis=1)
    factors = factors.take(np.flatnonzero(usable))
    # The models refuse a constant factor before they come to this check.
    if usable.any() and np.ptp(factors.values, axis=0).all():
        names = [str(label) for label in long.asset_labels[chosen]]
        warn_of_units(Columns(wide[usable], names, None, "returns"), factors)
