"""Regressions over each asset's past periods."""

from __future__ import annotations

from collections.abc import Sequence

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
