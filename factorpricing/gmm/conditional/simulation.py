"""The conditional specification test of Cheng, Dou and Liao (2022)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from factorpricing.gmm.conditional.baseline import Baseline
from factorpricing.gmm.conditional.inner_search import (
    CHUNK,
    Candidates,
    global_points,
    local_points,
)
from factorpricing.gmm.estimation.covariance import Covariance, efficient_weight
from factorpricing.gmm.estimation.criteria import ContinuouslyUpdated
from factorpricing.gmm.estimation.solver import minimize
from factorpricing.inference import HypothesisTest, Law
from factorpricing.inference.sphere import complement
from factorpricing.numerics.linalg import solve_lower


class Simulated(Law):
    """The law of a set of simulated statistics."""

    df = None

    def __init__(self, draws: np.ndarray) -> None:
        self.draws = np.sort(draws)
        self.draws.flags.writeable = False

    def sf(self, x: ArrayLike) -> Any:
        return (len(self.draws) - np.searchsorted(self.draws, x)) / len(self.draws)

    def isf(self, alpha: float) -> float:
        return self.draws[max(math.ceil((1 - alpha) * len(self.draws) - 1e-9), 1) - 1]

    def __str__(self) -> str:
        return f"simulated, {len(self.draws)} draws"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConditionalTest(HypothesisTest):
    """The conditional test, with the J and C tests beside it.

    Attributes
    ----------
    j_test, c_test : HypothesisTest
        ``c_test`` has the same statistic, with its chi-squared distribution.
    params : Series
        The continuously updated estimate.
    on_bound : list of str
        The parameters whose estimates sit on a bound.
    """

    j_test: HypothesisTest
    c_test: HypothesisTest
    params: Any
    on_bound: list[str] = field(default_factory=list)

    @property
    def pvalue_se(self) -> float:
        """The Monte Carlo error of the p-value, at least that of one draw."""
        assert isinstance(self.law, Simulated)
        count = len(self.law.draws)
        return max(math.sqrt(self.pvalue * (1 - self.pvalue) / count), 1 / count)

    def _rows(self) -> list[tuple[str, str]]:
        rows = super()._rows()
        rows[2] = (
            "P-value",
            f"{self.pvalue:.4f} (Monte Carlo error {self.pvalue_se:.4f})",
        )
        beside = [
            (f"{t.name} test", f"{t.statistic:.4f}, p = {t.pvalue:.4g} from {t.law}")
            for t in (self.j_test, self.c_test)
        ]
        critical = "Critical", f"{self.critical_value():.4f} at the 5% level"
        return [*rows[:3], critical, rows[3], *beside, *rows[4:]]


class Conditioner:
    """The parts of the test that shifting the pricing moments leaves alone."""

    def __init__(
        self, cov: Covariance, baseline: Baseline, params: np.ndarray, grid: Any
    ) -> None:
        self.cov, self.baseline = cov, baseline
        points = global_points(grid, baseline, cov.moments.bounds, params)
        self.grid = Candidates.at(cov, baseline.rows, np.vstack([params, points]))
        self.criterion = ContinuouslyUpdated(cov, baseline.rows)
        best = self.grid.points[self.grid.values.argmin()]
        box = np.where(baseline.depends[:, None], cov.moments.bounds, best[:, None])
        self.least = minimize(self.criterion, best, box, rcond=1e-7)

    def simulate(
        self, params: np.ndarray, shift: np.ndarray | float, normals: np.ndarray
    ) -> tuple[float, Simulated]:
        """The statistic and its conditional law, given the CUE ``params``."""
        cov, moments, baseline = self.cov, self.cov.moments, self.baseline
        mean, full_cov = moments.mean(params) - shift, cov(params)
        root = efficient_weight(full_cov, mean, baseline.names, moments.nobs).root
        errors = moments.nobs**0.5 * solve_lower(root, mean)
        jacobian = moments.jacobian(params)
        slopes = solve_lower(root, jacobian)
        free = complement(slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300))

        rows = baseline.rows
        own_root = np.linalg.cholesky(full_cov[np.ix_(rows, rows)])
        own_slopes = moments.nobs**0.5 * solve_lower(own_root, jacobian[rows])
        count = len(self.grid.points)
        nearby = local_points(own_slopes, baseline, moments.bounds, params, count)
        # With the estimate among the candidates, no statistic can be negative.
        extra = Candidates.at(cov, rows, np.vstack([params, self.least.params, nearby]))

        shocks = normals @ free
        least, least_drawn = np.inf, np.full(len(shocks), np.inf)
        for candidates in (self.grid, extra):
            cross = candidates.cross(params)
            exposure = solve_lower(root, cross.reshape(-1, len(mean)).T).T
            exposure = exposure.reshape(cross.shape)
            level = candidates.errors - exposure @ errors
            drawn = least_squares_of_draws(level, exposure @ free, shocks)
            least, least_drawn = (
                min(least, candidates.values.min()),
                np.minimum(least_drawn, drawn),
            )
        simulated = np.maximum(np.sum(shocks**2, axis=1) - least_drawn, 0.0)
        return max(float(errors @ errors - least), 0.0), Simulated(simulated)


def least_squares_of_draws(
    level: np.ndarray, loading: np.ndarray, shocks: np.ndarray
) -> np.ndarray:
    """For each row w of ``shocks``, the least ``|level_g + loading_g w|^2`` over g.

    That is linear in the products of (1, w), so all draws at all points take one
    matrix product, in blocks that bound the memory.
    """
    affine = np.concatenate([level[..., None], loading], axis=-1)
    i, j = np.triu_indices(affine.shape[-1])
    step = max(min(CHUNK // affine.shape[-1] ** 2, 1024), 1)
    least = np.full(len(shocks), np.inf)
    for start in range(0, len(affine), step):
        block = affine[start : start + step]
        coefficients = (block.swapaxes(1, 2) @ block)[:, i, j] * np.where(i == j, 1, 2)
        draws = max(CHUNK // max(len(block), len(i)), 1)
        for first in range(0, len(shocks), draws):
            part = slice(first, first + draws)
            padded = np.vstack([np.ones(len(shocks[part])), shocks[part].T])
            values = coefficients @ (padded[i] * padded[j])
            least[part] = np.minimum(least[part], values.min(axis=0))
    return least
