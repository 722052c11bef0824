"""Null distributions from resampling whole periods, in blocks if there are lags.

All draws of a batch are computed at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from factorpricing.inference.laws import Law
from factorpricing.inference.long_run import LongRunCovariance
from factorpricing.inference.score import Scores
from factorpricing.inputs.checks import check_choice, check_count
from factorpricing.inputs.types import Dist, Seed
from factorpricing.numerics.linalg import solve_lower, whiteners_of

# Floats in one batch of resampled series: few enough to stay in the cache.
_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class Resampled(Law):
    """The law of resampled statistics, with a row of draws for each hypothesis."""

    draws: np.ndarray
    df: Any = None

    def sf(self, x: ArrayLike) -> Any:
        # Counting the sample among the draws keeps the test's size at any count.
        beyond = np.sum(self.draws >= np.asarray(x)[..., None], axis=-1)
        return (1 + beyond) / (1 + self.draws.shape[-1])

    def isf(self, alpha: float) -> Any:
        count = self.draws.shape[-1]
        above = math.floor(alpha * (count + 1) + 1e-9)
        if not above:
            raise ValueError(
                f"A level of {alpha:g} needs draws={math.ceil(1 / alpha) - 1} or more."
            )
        return np.sort(self.draws, axis=-1)[..., -above]

    def __str__(self) -> str:
        return f"bootstrap, {self.draws.shape[-1]} draws"


@dataclass(frozen=True)
class Resampling:
    """A number of draws and their seed. Every hypothesis gets the same periods."""

    draws: int
    seed: int

    def rows(
        self, nobs: int, long_run: LongRunCovariance, width: int
    ) -> Iterator[np.ndarray]:
        """Batches of resampled rows, for a series of this width."""
        # Blocks longer than the bandwidth let the draws show the kernel's own bias.
        block = 1
        if long_run.uses_lags:
            block = max(min(2 * ((long_run.maxlags or 0) + 1), nobs // 8), 2)
        rng, step = np.random.default_rng(self.seed), max(_BATCH // (nobs * width), 1)
        for done in range(0, self.draws, step):
            shape = min(step, self.draws - done), -(-nobs // block), 1
            starts = (rng.random(shape) * nobs).astype(int)
            yield (starts + np.arange(block)).reshape(len(starts), -1)[:, :nobs] % nobs

    def means(self, series: np.ndarray, long_run: LongRunCovariance) -> np.ndarray:
        """Each draw's mean of a series, less the sample's."""
        centred = (series - series.mean(axis=0)).reshape(len(series), -1)
        batches = self.rows(len(series), long_run, 1)
        sums = [_totals(rows, np.ones(rows.shape), centred) for rows in batches]
        return np.vstack(sums).reshape(-1, *series.shape[1:]) / len(series)


def read_resampling(
    dist: str | None, draws: int | None, rng: Seed
) -> Resampling | None:
    """The bootstrap that a test's options ask for, if any."""
    if dist is not None:
        check_choice("dist", dist, get_args(Dist))
    if dist != "bootstrap":
        if draws is not None or rng is not None:
            raise ValueError(
                "draws and rng belong to dist='bootstrap'. Pass that, or leave them "
                "out."
            )
        return None
    count = 999 if draws is None else check_count("draws", draws, 19)
    return Resampling(count, int(np.random.default_rng(rng).integers(2**63)))


def at_least_robust(
    long_run: LongRunCovariance | None, plan: Resampling | None
) -> LongRunCovariance | None:
    """A test's covariance: resampling periods allows heteroskedasticity, so HC0 too."""
    return LongRunCovariance() if long_run is None and plan is not None else long_run


def _totals(rows: np.ndarray, weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Each draw's weighted sum of its rows of ``series``, without gathering them."""
    places = rows + len(series) * np.arange(len(rows))[:, None]
    gathered = np.bincount(places.ravel(), weights.ravel(), rows.size)
    return gathered.reshape(rows.shape) @ series


@dataclass(frozen=True)
class MomentSeries:
    """The T x m moments and their T x m x p derivatives at one hypothesis.

    The first ``free`` derivatives belong to parameters that were estimated there.
    ``redraw`` gives the moments' means and terms on a batch of rows, where those are
    not just the rows of ``moments``.
    """

    moments: np.ndarray
    derivatives: np.ndarray
    free: int
    redraw: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None

    def resampled(
        self, plan: Resampling, long_run: LongRunCovariance, updated: bool = True
    ) -> np.ndarray:
        """LM and J in each draw from the centred moments (Kleibergen 2011).

        The Jacobian is centred at Kleibergen's, which is independent of the moments,
        so the draws do not need the parameters to be identified. Unless ``updated``,
        it is the plain one, as for an estimate with a fixed weight.
        """
        nobs, count, width = self.derivatives.shape
        root = np.linalg.cholesky(long_run(self.moments))
        moments = solve_lower(root, self.moments.T).T
        derivatives = (whiteners_of(root) @ self.derivatives).reshape(nobs, -1)
        mean, jacobian = moments.mean(axis=0), derivatives.mean(axis=0)
        if updated:
            jacobian = jacobian - long_run(derivatives, moments @ mean)[:, 0]
        moments, derivatives = moments - mean, derivatives - derivatives.mean(axis=0)
        # With few periods for each moment the resampled Jacobian is overfitted, and LM
        # would reject too often. Any share of its noise gives the same limit.
        share = min(nobs / (10 * count), 1.0) ** 2 if updated else 1.0
        parts, long_run = [], replace(long_run, times=None)
        for rows in plan.rows(nobs, long_run, count):
            if self.redraw is None:
                drawn = moments[rows]
                means = (np.full(nobs, 1 / nobs) @ drawn)[..., None]
            else:
                means, drawn = (
                    each @ whiteners_of(root).T for each in self.redraw(rows)
                )
                means = means[..., None]
            if long_run.center:
                drawn -= means.swapaxes(1, 2)
            smoothed = long_run.smoothed(drawn.swapaxes(0, 1)).swapaxes(0, 1)
            # A draw with too few distinct periods gives a huge statistic, not an error.
            cov = drawn.swapaxes(1, 2) @ smoothed / nobs + 1e-10 * np.eye(count)
            whitener = whiteners_of(np.linalg.cholesky(cov))
            errors, weights = whitener @ means, np.ones(rows.shape)
            if updated:
                drag = (smoothed @ (whitener.swapaxes(1, 2) @ errors))[..., 0]
                weights -= drag - drag.mean(axis=1, keepdims=True)
            slopes = jacobian + share * _totals(rows, weights, derivatives) / nobs
            basis = np.linalg.qr(whitener @ slopes.reshape(-1, count, width))[0]
            along = nobs * (basis.swapaxes(1, 2) @ errors)[..., 0] ** 2
            j = nobs * np.sum(errors**2, axis=(1, 2)) - along.sum(axis=1)
            parts.append([along[:, self.free :].sum(axis=1), np.maximum(j, 0.0)])
        return np.hstack(parts)

    def j_law(
        self, plan: Resampling, long_run: LongRunCovariance, updated: bool
    ) -> Resampled:
        """The law of J, for series at the estimate."""
        spare = self.derivatives.shape[1] - self.derivatives.shape[2]
        return Resampled(self.resampled(plan, long_run, updated)[1], spare)


def with_draws(
    scores: Scores,
    series: Iterable[MomentSeries],
    plan: Resampling,
    long_run: LongRunCovariance,
) -> Scores:
    """The scores with their resampled counterparts, which keep the sample's r."""
    lm, j = np.stack([each.resampled(plan, long_run) for each in series], axis=1)
    return replace(scores, draws=Scores(lm, j, scores.rank[:, None]))
