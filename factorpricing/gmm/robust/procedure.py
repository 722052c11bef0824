"""Run and invert the robust tests of general moments, and word the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from factorpricing.exceptions import SmallSampleWarning, warn
from factorpricing.gmm.robust.nonlinear import NonlinearMoments
from factorpricing.gmm.robust.statistics import Statistic
from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.inference.hypothesis import HypothesisTest
from factorpricing.inference.inversion import Intervals
from factorpricing.inference.laws import Hotelling, Law, overrejects
from factorpricing.inference.linear_moments import LinearMoments
from factorpricing.inference.score import Scores
from factorpricing.inputs.checks import check_level
from factorpricing.inputs.hypotheses import position_of, read_hypotheses
from factorpricing.inputs.types import Hypothesis, Key, Range


@dataclass(frozen=True)
class RobustProcedure:
    """The tests of one fit, with its covariance estimator at the tested values.

    Attributes
    ----------
    bounds : ndarray
        p x 2: where the parameters may lie.
    engine : callable
        Gives what computes the scores that a statistic needs.
    notes : tuple of str
        Those that every result carries.
    """

    names: list[str]
    bounds: np.ndarray
    nmoments: int
    nobs: int
    engine: Callable[[Statistic], LinearMoments | NonlinearMoments]
    estimates_covariance: bool = True
    notes: tuple[str, ...] = ()

    def test(self, test: Statistic, value: Hypothesis) -> HypothesisTest:
        """Test values of the parameters."""
        hypotheses = read_hypotheses(value, self.names)
        positions, values = hypotheses.positions, hypotheses.values
        lower, upper = self.bounds[list(positions)].T
        outside = np.argwhere((values < lower) | (values > upper))
        if outside.size:
            row, j = outside[0]
            raise ValueError(
                f"{hypotheses.names[j]} = {values[row, j]:g} lies outside its bounds "
                f"[{lower[j]:g}, {upper[j]:g}]. Test a value within them."
            )
        statistics = self.engine(test).statistics(positions, values, test.needs_rank)
        self._warn_if_short(test)
        unknown = np.isnan(statistics).any(axis=0)
        if unknown.any():
            raise ValueError(
                "The moments are not finite, or their covariance is singular, at "
                f"{', '.join(hypotheses.names)} = {values[unknown][0].tolist()}. Test "
                "values at which they are well behaved."
            )
        subset = len(positions) < len(self.names)
        if hypotheses.single:
            statistics = statistics[:, 0]
        return HypothesisTest(
            _title(test, subset),
            f"the moments hold with {hypotheses}",
            *self._decide(test, statistics, len(positions)),
            self._notes(subset),
        )

    def conf_set(
        self, name: Key | None, test: Statistic, alpha: float, bounds: Range | None
    ) -> ConfidenceSet:
        """Invert a test of one parameter."""
        alpha, names = check_level(alpha), self.names
        position, engine = position_of(name, names), self.engine(test)
        self._warn_if_short(test)
        limits = self._search_limits(position, bounds)
        undefined: list[float] = []

        def evidence(values: np.ndarray) -> np.ndarray:
            statistics = engine.statistics(
                (position,), values[:, None], test.needs_rank
            )
            unknown = np.isnan(statistics).any(axis=0)
            undefined.extend(values[unknown])
            statistic, law = self._decide(test, np.nan_to_num(statistics), 1)
            return np.where(unknown, np.nan, law.evidence(statistic, alpha))

        if isinstance(engine, LinearMoments):
            pieces = _clipped(
                engine.accepted(position, evidence, test.needs_score), limits
            )
        else:
            pieces, limits = engine.accepted(position, evidence, limits)
        reached = [
            f"The set reaches {end:.6g}, where the search ended, and may go on."
            for end in limits
            if np.isfinite(end) and any(end in piece for piece in pieces)
        ]
        notes = [*reached, *self._notes(len(names) > 1)]
        if np.isfinite(limits).any() and not reached:
            notes.insert(0, f"Searched from {limits[0]:.6g} to {limits[1]:.6g}.")
        if any(limits[0] <= value <= limits[1] for value in undefined):
            notes.append("Values at which the moments are undefined are left out.")
        title = _title(test, len(names) > 1)
        return ConfidenceSet(
            pieces, names[position], title, alpha, tuple(notes), bool(reached)
        )

    def _search_limits(self, position: int, bounds: Any) -> tuple[float, float]:
        low, high = self.bounds[position]
        if bounds is not None:
            if np.shape(bounds) != (2,):
                raise ValueError(f"bounds must be a pair (low, high); got {bounds!r}.")
            low = low if bounds[0] is None else max(bounds[0], low)
            high = high if bounds[1] is None else min(bounds[1], high)
        if not low < high:
            raise ValueError(
                f"bounds={bounds!r} leaves nothing to search. Give (low, high) with "
                "low < high, overlapping the model's bounds."
            )
        return float(low), float(high)

    def _warn_if_short(self, test: Statistic) -> None:
        # Hotelling's law is what FAR would have if the moments were iid normal.
        count, nobs = self.nmoments, self.nobs
        if (
            self.estimates_covariance
            and count < nobs
            and overrejects(Hotelling(count, nobs - 1))
        ):
            warn(
                f"The asymptotic law of the {test.name} test is unreliable, as "
                f"{count} moments are many against T = {nobs}. Use fewer moments.",
                SmallSampleWarning,
            )

    def _decide(
        self, test: Statistic, scores: np.ndarray, tested: int
    ) -> tuple[np.ndarray, Law]:
        return test.decide(Scores(*scores), tested, self.nmoments - len(self.names))

    def _notes(self, subset: bool) -> tuple[str, ...]:
        note = "The other parameters are at their CUE and are assumed to be identified."
        return (note, *self.notes) if subset else self.notes


def _title(test: Statistic, subset: bool) -> str:
    return f"subset {test.name}" if subset else test.name


def _clipped(pieces: Intervals, limits: tuple[float, float]) -> Intervals:
    cut = ((max(low, limits[0]), min(high, limits[1])) for low, high in pieces)
    return tuple((low, high) for low, high in cut if low <= high)
