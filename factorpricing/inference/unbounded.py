"""Why a Fieller set is unbounded.

Each cause but the last is a change to the fit that bounds the set, and is confirmed by
making that change.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from factorpricing.exceptions import attempt
from factorpricing.inference.long_run import LongRunCovariance
from factorpricing.inference.pseudo_true import PseudoTrue
from factorpricing.numerics.linalg import collinear_columns

# "A few" periods are at most this many, and at most this share of the sample.
_MOST_PERIODS = 5
_MOST_SHARE = 0.05


@dataclass(frozen=True)
class Cause:
    """The reason why a Fieller set is unbounded.

    Attributes
    ----------
    kind : {"periods", "collinear", "weights", "spread"}
        The set is bounded without a few periods, without other factors, or under GLS
        weights; or it is none of these, and the betas barely differ.
    names : tuple of str
        Those periods or factors.
    """

    kind: Literal["periods", "collinear", "weights", "spread"]
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Change:
    """The factors and the rows that a refit leaves out, and whether it takes GLS."""

    factors: tuple[int, ...] = ()
    periods: tuple[int, ...] = ()
    to_gls: bool = False

    def applied(
        self, returns: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The returns and the factors that remain."""
        if self.periods:
            returns = np.delete(returns, self.periods, axis=0)
            factors = np.delete(factors, self.periods, axis=0)
        factors = np.delete(factors, self.factors, axis=1)
        if collinear_columns(factors - factors.mean(axis=0)).size:
            raise ValueError("Without these periods the factors are collinear.")
        return returns, factors

    def names(self, factor_names: list[str]) -> list[str]:
        """The names of the factors that remain."""
        return [name for i, name in enumerate(factor_names) if i not in self.factors]

    def lags(self, long_run: LongRunCovariance, nobs: int) -> LongRunCovariance:
        """The same lags, with gaps in the calendar for the periods left out."""
        if not (self.periods and long_run.uses_lags):
            return long_run
        times = np.delete(long_run.times or np.arange(nobs), self.periods)
        return replace(long_run, times=tuple(times.tolist()))


class Diagnosis:
    """The causes of one fit's unbounded sets, at level ``alpha``.

    Parameters
    ----------
    refit : callable
        Gives the Fieller tests after a `Change`, or raises a ValueError.
    period_name : callable
        Labels a row.
    """

    def __init__(
        self,
        fitted: PseudoTrue,
        refit: Callable[[Change], PseudoTrue],
        period_name: Callable[[int], str],
        alpha: float,
    ) -> None:
        self.fitted = fitted
        self.refit = refit
        self.period_name = period_name
        self.alpha = alpha
        self._refits: dict[Change, PseudoTrue | Exception] = {}

    def cause(self, position: int) -> Cause:
        """Why the set of the factor at ``position`` is unbounded."""
        # Only weights that whiten the residuals leave them no components.
        is_gls = self.fitted.forms.components is None
        if not is_gls and self._margin(position, Change(to_gls=True)) > 1:
            return Cause("weights")
        if others := self._collinear_factors(position):
            return Cause("collinear", tuple(self.fitted.names[i] for i in others))
        # Periods are chosen by looking at the data, so this cause comes last.
        if periods := self._dominant_periods(position):
            return Cause("periods", tuple(map(self.period_name, periods)))
        return Cause("spread")

    def _margin(self, position: int, change: Change) -> float:
        """The betas' spread over what a bounded set needs; zero if there is no fit."""
        if change not in self._refits:
            self._refits[change] = attempt(lambda: self.refit(change))
        found = self._refits[change]
        if isinstance(found, Exception):
            return 0.0
        scores = found.fieller((found.names.index(self.fitted.names[position]),))
        return scores.strength / np.sqrt(scores.law.isf(self.alpha))

    def _dominant_periods(self, position: int) -> Sequence[int]:
        """The fewest periods that hold most of the noise, and keep the set open."""
        # The pseudo-values of the betas' squared spread, shape (T,).
        spread = self.fitted.forms.scores((position,))[:, 0, 1]
        noise = (spread - spread.mean()) ** 2
        order = np.argsort(-noise, kind="stable")
        most = min(_MOST_PERIODS, int(_MOST_SHARE * len(spread)))
        critical = self.fitted.each[position].law.isf(self.alpha)
        for count in range(1, most + 1):
            rest = spread[order[count:]]
            holds_most = noise[order[:count]].sum() > noise.sum() / 2
            # The other pseudo-values show cheaply whether a refit is worth making.
            may_bound = rest.mean() > np.sqrt(critical * rest.var() / len(rest))
            periods = tuple(sorted(order[:count].tolist()))
            change = Change(periods=periods)
            if holds_most and may_bound and self._margin(position, change) > 1:
                return periods
        return ()

    def _collinear_factors(self, position: int) -> Sequence[int]:
        """The one other factor without which the set is bounded, or all of them."""
        others = tuple(i for i in range(len(self.fitted.names)) if i != position)
        if not others:
            return ()
        margins = [self._margin(position, Change(factors=(i,))) for i in others]
        if max(margins) > 1:
            return (others[int(np.argmax(margins))],)
        return others if self._margin(position, Change(factors=others)) > 1 else ()
