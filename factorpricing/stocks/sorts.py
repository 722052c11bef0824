"""Portfolios sorted on characteristics."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.calendar import Timeline
from factorpricing.inputs.checks import check_choice, check_count, check_flag
from factorpricing.inputs.long_format import LongFrame
from factorpricing.inputs.mistakes import check_stock_returns
from factorpricing.inputs.overrides import allowing
from factorpricing.inputs.types import Allow, Frame
from factorpricing.wording import listing

Breaks: TypeAlias = int | Sequence[float]


@dataclass(frozen=True, repr=False, eq=False)
class Portfolios:
    """The outcome of `sort`.

    Attributes
    ----------
    returns : DataFrame
        A column for each portfolio, such as ``size1_bm3``, with the first variable
        changing slowest and 1 the lowest group. An empty portfolio is NaN.
    counts : DataFrame
        How many stocks each return averages.
    high_minus_low : DataFrame
        For each variable, its highest portfolios' mean return less its lowest ones'.
    """

    returns: pd.DataFrame
    counts: pd.DataFrame
    high_minus_low: pd.DataFrame

    def __repr__(self) -> str:
        table = pd.concat(
            [self.returns, self.high_minus_low.add_suffix(" high - low")], axis=1
        )
        about = {
            "mean": table.mean(),
            "t": table.mean() / table.sem(),
            "stocks": self.counts.mean(),
        }
        text = (
            pd.DataFrame(about)
            .loc[table.columns]
            .to_string(float_format="{:.3f}".format, na_rep="")
        )
        return (
            f"Portfolios over {len(table)} periods; the t-ratios have no lags\n{text}"
        )


def sort(
    data: Frame,
    by: Mapping[str, Breaks],
    returns: str = "ret",
    weights: str | None = None,
    reference: str | None = None,
    dependent: bool = False,
    *,
    rebalance: Literal["monthly", "yearly"] | None = None,
    month: int | None = None,
    min_assets: int = 1,
    date: str = "date",
    asset: str = "asset",
    freq: str | None = None,
    allow: Allow = None,
) -> Portfolios:
    """Sort stocks into portfolios, and average their returns.

    A row's characteristics and weight must be known before its return; see `lag`.
    Stocks are sorted before those without a return are left out. Quantiles are
    interpolated linearly, and a stock at a breakpoint goes to the higher group.

    Parameters
    ----------
    data : DataFrame
        One row for each date and asset.
    by : dict
        For each characteristic, a number of equal groups or a list of quantiles, as in
        ``{"size": 5, "bm": [0.3, 0.7]}``. A stock must have them all.
    returns : str
        The column of returns.
    weights : str, optional
        Such as last month's market value. Equal by default.
    reference : str, optional
        A column that is True for the stocks that set the breakpoints, such as NYSE's.
    dependent : bool
        Sort on each variable within the groups of those before it.
    rebalance : {"monthly", "yearly"}, optional
        Sort in the first period of each month or year, and hold those stocks until the
        next sort. By default in every period.
    month : int, optional
        The month of a yearly sort: July by default.
    min_assets : int
        A portfolio with fewer stocks has no return.
    date, asset : str
        Columns or index levels.
    freq : str, optional
        The frequency, such as "M" or "Y". By default the assets' dates show it.
    allow : str or list of str, optional
        The guards to switch off, such as "codes" for a true return of -99.

    Returns
    -------
    Portfolios
        Its ``returns`` go into any model as test assets.

    References
    ----------
    :cite:t:`fama1993`.

    Examples
    --------
    >>> import factorpricing as fp
    >>> data = fp.datasets.simulate_stocks(rng=0)
    >>> fp.stocks.sort(data, {"size": 3}, asset="permno").returns.columns.tolist()
    ['size1', 'size2', 'size3']
    """
    if not isinstance(by, Mapping) or not by:
        raise TypeError("by must be a dict, such as {'size': 5, 'bm': [0.3, 0.7]}.")
    levels = [_levels(name, breaks) for name, breaks in by.items()]
    shape = tuple(len(each) + 1 for each in levels)
    long = LongFrame(
        data,
        date,
        asset,
        [*by, returns, *filter(None, [weights, reference])],
        freq=freq,
    )
    formed = _formation_periods(long.timeline, rebalance, month)
    traits, chosen = [long.finite(name) for name in by], long.flags(reference)
    cells = np.full(len(chosen), -1)
    for period, rows in enumerate(long.by_period_rows()):
        if formed[period] == period:
            values = np.array([trait[rows] for trait in traits])
            cells[rows] = _cells(
                values, chosen[rows], levels, check_flag("dependent", dependent)
            )
    if rebalance is not None:
        times = np.where(formed < 0, -1, long.timeline.positions[formed])
        cells = np.r_[cells, -1][long.rows_at(times[long.timeline.codes])]
    with allowing(allow):
        means, counts = _averages(long, cells, math.prod(shape), returns, weights)
    means[counts < check_count("min_assets", min_assets)] = np.nan
    # Periods before the first sort, as those before any lagged value, are not gaps.
    filled = np.flatnonzero(~np.isnan(means).all(axis=1))
    if not filled.size:
        raise ValueError(
            f"No period has a portfolio. Check that {listing(by)} and {returns!r} have "
            "values in the same rows."
        )
    span = slice(filled[0], filled[-1] + 1)
    names = [
        "_".join(f"{name}{i + 1}" for name, i in zip(by, cell, strict=True))
        for cell in np.ndindex(shape)
    ]
    table, counted = (
        pd.DataFrame(each[span], long.timeline.labels[span], names)
        for each in (means, counts)
    )
    if table.isna().any(axis=None):
        warn(
            f"Portfolios {listing(table.columns[table.isna().any()])} are empty or too "
            "small in some periods, where they are NaN. Use fewer groups, or "
            "dependent=True.",
            MissingDataWarning,
        )
    cube = means[span].reshape(-1, *shape)
    spreads = {
        name: (cube.take(-1, axis) - cube.take(0, axis))
        .reshape(len(cube), -1)
        .mean(axis=1)
        for axis, name in enumerate(by, 1)
    }
    return Portfolios(table, counted, pd.DataFrame(spreads, table.index))


def _levels(name: str, breaks: Any) -> np.ndarray:
    if np.ndim(breaks) == 0:
        return (
            np.arange(1, check_count(f"The number of {name!r} groups", breaks, 2))
            / breaks
        )
    levels = np.array(breaks, dtype=float)
    if not levels.size or not np.all(np.diff(np.r_[0, levels, 1]) > 0):
        raise ValueError(
            f"The quantiles of {name!r} must rise from above 0 to below 1, as [0.3, "
            f"0.7]; got {breaks!r}."
        )
    return levels


def _formation_periods(
    timeline: Timeline, rebalance: str | None, month: int | None
) -> np.ndarray:
    """The period in which each period's portfolios are formed; -1 if there is none."""
    if month is not None and (rebalance != "yearly" or month not in range(1, 13)):
        raise ValueError("month must be from 1 to 12, and needs rebalance='yearly'.")
    if rebalance is None:
        return np.arange(len(timeline.labels))
    check_choice("rebalance", rebalance, ("monthly", "yearly"))
    periods = timeline.periods
    if periods is None:
        raise ValueError(
            f"rebalance={rebalance!r} needs dates. Convert them with pd.to_datetime."
        )
    months = periods.asfreq("M", "start").asi8 - ((month or 7) - 1)
    length = 12 if rebalance == "yearly" else 1
    formed = np.searchsorted(months // length, months // length)
    return np.where(months[formed] % length == 0, formed, -1)


def _cells(
    values: np.ndarray, chosen: np.ndarray, levels: list[np.ndarray], dependent: bool
) -> np.ndarray:
    """Each stock's portfolio in one period; -1 if it has none."""
    cells = np.where(np.isnan(values).any(axis=0), -1, 0)
    for trait, quantiles in zip(values, levels, strict=True):
        earlier = cells.copy() if dependent else np.minimum(cells, 0)
        for group in np.unique(earlier[earlier >= 0]):
            members = earlier == group
            known = trait[members & chosen]
            if known.size:
                place = np.searchsorted(
                    np.quantile(known, quantiles), trait[members], "right"
                )
                cells[members] = cells[members] * (len(quantiles) + 1) + place
            else:
                cells[members] = -1
    return cells


def _averages(
    long: LongFrame, cells: np.ndarray, count: int, returns: str, weights: str | None
) -> tuple[np.ndarray, np.ndarray]:
    values, sizes = long.finite(returns), long.weights(weights)
    check_stock_returns(values, returns)
    sizes = np.ones(len(values)) if sizes is None else sizes
    held = (cells >= 0) & ~np.isnan(values) & (sizes > 0)
    keys, shape = (
        (long.timeline.codes * count + cells)[held],
        (len(long.timeline.labels), count),
    )
    counts, total, earned = (
        np.bincount(keys, each, math.prod(shape)).reshape(shape)
        for each in (None, sizes[held], (sizes * values)[held])
    )
    return earned / np.where(counts, total, np.nan), counts
