"""Warn of data that are not in the units, or of the kind, that a model takes them for.

Each check looks for something that returns cannot do, so that macro factors and bond
returns pass.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.exceptions import UnitsWarning, warn
from factorpricing.inputs.columns import Columns
from factorpricing.inputs.restoring import is_restoring
from factorpricing.wording import option

RISK_FREE = re.compile(
    r"r[_. ]?f(ree)?|risk[-_. ]?free([-_. ]?rate)?|t[-_. ]?bill", re.I
)


def warn_of_units(returns: Columns, factors: Columns) -> None:
    """Check for prices as returns, percent beside decimals, and a risk-free factor."""
    if is_restoring() or len(returns.values) < 12:
        return
    for name in filter(RISK_FREE.fullmatch, factors.names):
        column = factors.values[:, [factors.names.index(name)]]
        if _are_levels(column + 0.1 * column.std())[0]:
            warn(
                f"Factor {name!r} looks like the risk-free rate. Subtract it from the "
                "returns, and leave it out of the factors.",
                UnitsWarning,
            )
    # A few hundred assets, spread over the columns, show as much as thousands.
    step = -(-len(returns.names) // 200)
    values, names = returns.values[:, ::step], returns.names[::step]
    levels = _are_levels(values)
    if 2 * np.count_nonzero(levels) > len(levels):
        warn(
            f"Returns such as {names[levels.argmax()]!r} look like prices: they are "
            "always positive and barely move from one period to the next. Use their "
            "changes, in percent or decimals.",
            UnitsWarning,
        )
    else:
        _warn_of_scale(values, names, factors)


def _are_levels(values: np.ndarray) -> np.ndarray:
    # The first periods rule out nearly all columns of returns.
    levels: Any = ~(values[:32] <= 0).any(axis=0)
    if np.count_nonzero(levels):
        levels = np.fmin.reduce(values, axis=0) > 0
    if np.count_nonzero(levels):
        frame = pd.DataFrame(values[:, levels])
        levels[levels] = frame.diff().pow(2).mean() < 0.3 * frame.var()
    return levels


def _warn_of_scale(values: np.ndarray, names: list[str], factors: Columns) -> None:
    """A return that moves with a traded factor does so about one for one."""
    average = np.full(len(values), 1 / len(values))
    if math.isnan(sum((average @ values).tolist())):
        absent = np.isnan(values)
        total = np.where(absent, 0.0, values).sum(axis=1, keepdims=True)
        values, names = (
            total / np.maximum((~absent).sum(axis=1, keepdims=True), 1),
            ["the average asset"],
        )
    shocks = factors.values - average @ factors.values
    products, variances = values.T @ shocks, np.einsum("tk,tk->k", shocks, shocks)
    betas = products / variances
    # A factor in percent has a deviation above 0.3, and one in decimals below it.
    ratios = betas * np.where(variances > 0.3**2 * len(shocks), 100, 0.01)
    off = np.abs(ratios - 1.1) < 0.7
    for i, k in zip(*np.nonzero(off), strict=True):
        centred = values[:, i] - average @ values[:, i]
        off[i, k] = betas[i, k] * products[i, k] > 0.6 * centred @ centred
    if np.count_nonzero(off):
        i, k = np.argwhere(off)[0]
        warn(
            f"{names[i]!r} moves closely with {factors.names[k]!r}, but with a beta of "
            f"{betas[i, k]:.3g}. One seems to be in percent and the other in decimals. "
            "Put both in the same units.",
            UnitsWarning,
        )


def warn_of_payoffs(
    payoffs: np.ndarray, names: list[str], prices: np.ndarray | None
) -> None:
    """Check that payoffs with a price are gross returns, and those without are not."""
    if is_restoring():
        return
    means = payoffs.mean(axis=0)
    prices = np.zeros(len(names)) if prices is None else prices
    free = (prices == 0) & (payoffs.min(axis=0) > 0) & (np.abs(means - 1.1) < 0.15)
    odd = (
        (means < prices / 2)
        | (means > 20 * prices)
        | ((payoffs < 0).mean(axis=0) > 0.2)
    )
    odd &= prices == 1
    if odd.any() or (free.all() and len(payoffs) >= 24):
        i = int((odd if odd.any() else free).argmax())
        warn(
            f"{names[i]!r} has a mean of {means[i]:.3g} and a price of {prices[i]:g}. "
            "A price of 1 is for a gross return in decimals, such as 1.01, and a price "
            "of 0 for an excess return.",
            UnitsWarning,
        )


def warn_of_compounding(values: np.ndarray, percent: bool, per_year: float) -> None:
    """Check ``percent`` against the yearly volatility, or a safe asset's rate."""
    frame = pd.DataFrame(values).loc[:, np.sum(~np.isnan(values), axis=0) >= 10]
    risky = frame.lt(0).sum() > 0.2 * frame.count()
    volatility = (frame.loc[:, risky].std() * np.sqrt(per_year)).median()
    rate = frame.loc[:, ~risky].mean().median() * per_year
    if (
        volatility < 0.8
        if percent
        else volatility > 3 or (rate > 0.8 and not risky.any())
    ):
        warn(
            f"These returns look like {'decimals' if percent else 'percent'}. If they "
            f"are, pass {option('percent', not percent)}.",
            UnitsWarning,
        )


def warn_of_rate(returns: pd.DataFrame, rate: pd.Series) -> None:
    """Check that a risk-free rate is not far above what every asset earns."""
    excess = (returns.mean(axis=1) - rate).dropna()
    if excess.mean() < -4 * excess.sem() and rate.mean() > 2 * abs(
        returns.mean().mean()
    ):
        warn(
            f"The risk-free rate averages {rate.mean():.3g} and the returns "
            f"{returns.mean().mean():.3g}. Both must be in the same units, percent or "
            "decimals, and for one period, not a year.",
            UnitsWarning,
        )
