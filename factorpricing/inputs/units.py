"""Warn of data that are not in the units, or of the kind, that a model takes them for.

Each check needs evidence that ordinary data do not give, so that macro factors,
standardized factors, bills, short bonds and options all pass.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.exceptions import UnitsWarning, warn
from factorpricing.inputs.calendar import frequency_name, periods_of
from factorpricing.inputs.columns import Columns
from factorpricing.inputs.overrides import is_guarded, override
from factorpricing.wording import option

RISK_FREE = re.compile(
    r"r[_. ]?f(ree)?|risk[-_. ]?free([-_. ]?rate)?|t[-_. ]?bill", re.I
)
# No return in decimals falls below this, even in excess of a high interest rate.
_WORST_DECIMAL_RETURN = -1.2


def _warn(message: str) -> None:
    remedy = f"If the data are right as they are, pass {override('units')}."
    warn(f"{message} {remedy}", UnitsWarning)


def warn_of_units(returns: Columns, factors: Columns) -> None:
    """Check for prices as returns, percent beside decimals, and a risk-free factor."""
    if not is_guarded("units") or len(returns.values) < 12:
        return
    for name in filter(RISK_FREE.fullmatch, factors.names):
        column = factors.values[:, [factors.names.index(name)]]
        if _are_levels(column + 0.1 * column.std())[0]:
            _warn(
                f"Factor {name!r} looks like the risk-free rate. Subtract it from the "
                "returns, and leave it out of the factors."
            )
    # A few hundred assets, spread over the columns, show as much as thousands.
    step = -(-len(returns.names) // 200)
    values = returns.values[:, ::step]
    names = returns.names[::step]
    index = factors.index if returns.index is None else returns.index
    prices = _are_levels(values)
    if 2 * np.count_nonzero(prices) > len(prices):
        prices[prices] = _are_prices(values[:, prices], factors.values, index)
    if 2 * np.count_nonzero(prices) > len(prices):
        _warn(
            f"Returns such as {names[prices.argmax()]!r} look like prices: they are "
            "always positive and barely move from one period to the next. Use their "
            "changes, in percent or decimals."
        )
    else:
        _warn_of_scale(values, names, factors, index)


def _frequency(index: pd.Index | None) -> str | None:
    periods = periods_of(index)
    return None if periods is None else frequency_name(periods).split()[0]


def _are_prices(
    levels: np.ndarray, factors: np.ndarray, index: pd.Index | None
) -> np.ndarray:
    """Which positive, slow series are prices, and not the returns of bills."""
    frame = pd.DataFrame(levels)
    typical = frame.median().to_numpy()
    highest_rate = 20 if _frequency(index) == "annual" else 2
    # An exchange rate, or an index from one, is as low as a gross return. But its
    # changes are returns, and so move with some factor.
    changes = np.log(frame).diff()
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = [changes.corrwith(pd.Series(each)).abs() for each in factors.T]
    is_risky = (np.array(correlations) > 0.4).any(axis=0) & (changes.std() > 0.003)
    return (typical > highest_rate) | ((typical > 0.5) & is_risky.to_numpy())


def _are_levels(values: np.ndarray) -> np.ndarray:
    # The first periods rule out nearly all columns of returns.
    levels: Any = ~(values[:32] <= 0).any(axis=0)
    if np.count_nonzero(levels):
        levels = np.fmin.reduce(values, axis=0) > 0
    if np.count_nonzero(levels):
        frame = pd.DataFrame(values[:, levels])
        levels[levels] = frame.diff().pow(2).mean() < 0.3 * frame.var()
    return levels


def _warn_of_scale(
    values: np.ndarray, names: list[str], factors: Columns, index: pd.Index | None
) -> None:
    """A return that moves closely with a traded factor does so about one for one."""
    average = np.full(len(values), 1 / len(values))
    if math.isnan(sum((average @ values).tolist())):
        absent = np.isnan(values)
        total = np.where(absent, 0.0, values).sum(axis=1, keepdims=True)
        values = total / np.maximum((~absent).sum(axis=1, keepdims=True), 1)
        names = ["the average asset"]
    # Each asset's slope on each factor alone, shape (N, K).
    shocks = factors.values - average @ factors.values
    squares = np.einsum("tk,tk->k", shocks, shocks)
    betas = values.T @ shocks / squares
    # A factor in percent has a deviation above 0.3, and one in decimals below it.
    in_percent = squares > 0.3**2 * len(shocks)
    rescaled = betas * np.where(in_percent, 100, 0.01)
    suspect = np.abs(rescaled - 1.1) < 0.7
    if not np.count_nonzero(suspect):
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        explained = betas**2 * squares / (len(values) * values.var(axis=0))[:, None]
    for asset, factor in np.argwhere(suspect & (explained > 0.6)):
        if in_percent[factor]:
            related = betas[explained[:, factor] > 0.5, factor]
            is_mixed = not (
                _is_standardized(factors.values[:, factor], index)
                or _is_short_bond(values[:, asset], related)
            )
        else:
            # An option has such a beta too, but cannot lose more than its price.
            is_mixed = values[:, asset].min() < _WORST_DECIMAL_RETURN
        if is_mixed:
            _warn(
                f"{names[asset]!r} moves closely with {factors.names[factor]!r}, but "
                f"with a beta of {betas[asset, factor]:.3g}. One seems to be in "
                "percent and the other in decimals. Put both in the same units."
            )
            return


def _is_standardized(factor: np.ndarray, index: pd.Index | None) -> bool:
    """Whether a factor was demeaned or scaled to unit variance, so is not a return."""
    deviation = factor.std()
    if abs(factor.mean()) < 1e-6 * deviation or abs(deviation - 1) < 1 / len(factor):
        return True
    # It may have been standardized on a longer sample. But over a day or a week,
    # returns in percent have just such moments.
    is_near = abs(deviation - 1) < 0.15 and abs(factor.mean()) < 0.15
    return is_near and _frequency(index) in ("monthly", "quarterly", "annual")


def _is_short_bond(returns: np.ndarray, related_betas: np.ndarray) -> bool:
    """Whether a beta near 0.01 is that of a nearly safe asset.

    Such an asset seldom loses, or has longer maturities beside it, whose betas fill the
    gap that a change of units would leave.
    """
    is_gross = 0.9 < returns.mean() < 1.2 and returns.std() < 0.4
    seldom_loses = np.mean(returns < float(is_gross)) < 0.15
    return bool(seldom_loses or np.any((related_betas > 0.035) & (related_betas < 0.3)))


def warn_of_payoffs(
    payoffs: np.ndarray, names: list[str], prices: np.ndarray | None
) -> None:
    """Check that payoffs with a price are gross returns, and those without are not."""
    if not is_guarded("units"):
        return
    prices = np.zeros(len(names)) if prices is None else prices
    means = payoffs.mean(axis=0)
    least = payoffs.min(axis=0)
    is_gross = (least > 0) & (np.abs(means - 1.1) < 0.15) & (payoffs.std(axis=0) < 0.4)
    # An option may expire worthless most of the time, and pay a multiple otherwise.
    is_option = (least >= 0) & (payoffs.max(axis=0) > 2)
    is_net = (means < 0.5) & ~is_option
    is_net |= (payoffs < 0).mean(axis=0) > 0.2
    wrong = (prices == 1) & (is_net | (means > 20))
    if not wrong.any() and len(payoffs) >= 24 and (is_gross & (prices == 0)).all():
        wrong = is_gross
    if wrong.any():
        i = int(wrong.argmax())
        _warn(
            f"{names[i]!r} has a mean of {means[i]:.3g} and a price of {prices[i]:g}. "
            "A price of 1 is for a gross return in decimals, such as 1.01, and a price "
            "of 0 for an excess return."
        )


def warn_of_compounding(values: np.ndarray, percent: bool, per_year: float) -> None:
    """Check ``percent`` against the losses and the volatility, or a safe rate."""
    if not is_guarded("units"):
        return
    frame = pd.DataFrame(values).loc[:, np.sum(~np.isnan(values), axis=0) >= 10]
    risky = frame.lt(0).sum() > 0.2 * frame.count()
    volatility = (frame.loc[:, risky].std() * np.sqrt(per_year)).median()
    rate = frame.loc[:, ~risky].mean().median() * per_year
    # Only returns in percent can show such losses; those of options in decimals cannot.
    loses_over_all = frame.min().min() < _WORST_DECIMAL_RETURN
    if percent:
        is_wrong = volatility < 0.8 and not loses_over_all
    else:
        is_wrong = volatility > 3 and loses_over_all
        is_wrong |= rate > 0.8 and not risky.any()
    if is_wrong:
        _warn(
            f"These returns look like {'decimals' if percent else 'percent'}. If they "
            f"are, pass {option('percent', not percent)}."
        )


def warn_of_rate(returns: pd.DataFrame, rate: pd.Series) -> None:
    """Check that a risk-free rate is not far above what every asset earns."""
    excess = (returns.mean(axis=1) - rate).dropna()
    mean_return = returns.mean().mean()
    is_above = excess.mean() < -4 * excess.sem() and rate.mean() > 2 * abs(mean_return)
    if is_above and is_guarded("units"):
        _warn(
            f"The risk-free rate averages {rate.mean():.3g} and the returns "
            f"{mean_return:.3g}. Both must be in the same units, percent or decimals, "
            "and for one period, not a year."
        )
