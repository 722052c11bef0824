"""Minimise the continuously updated objective of linear moments, over directions."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from factorpricing.exceptions import warn
from factorpricing.inference.sphere import unit_rows


@dataclass(frozen=True)
class SphereSearch:
    """FAR as a function of the direction x, for the moments ``mean @ x``.

    ``cov[i, j]`` is the covariance of the terms of columns i and j.
    """

    mean: np.ndarray
    cov: np.ndarray
    nobs: int

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """FAR, half its gradient and half its Hessian, at each row of ``x``."""
        (count, width), size = x.shape, len(self.mean)
        pairs = (x[:, :, None] * x[:, None]).reshape(count, -1)
        cov = (pairs @ self.cov.reshape(width**2, -1)).reshape(count, size, size)
        moments = x @ self.mean.T
        dual = np.linalg.solve(cov, moments[..., None])[..., 0]
        loaded = (dual @ self.cov.reshape(-1, size).T).reshape(
            count, width, width, size
        )
        spread = np.einsum("mija,ma->mij", loaded, dual)
        slopes = self.mean - np.einsum(
            "mija,mj->mai", loaded + loaded.swapaxes(1, 2), x
        )
        gradient = dual @ self.mean - np.einsum("mij,mj->mi", spread, x)
        hessian = slopes.swapaxes(1, 2) @ np.linalg.solve(cov, slopes) - spread
        value = np.einsum("ma,ma->m", moments, dual)
        return self.nobs * value, self.nobs * gradient, self.nobs * hessian

    def newton(
        self, bases: np.ndarray, starts: np.ndarray, downhill: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Newton's method on the unit sphere of each subspace, all at once.

        Returns directions, values and which searches are unfinished. Unless
        ``downhill``, it goes to the nearest turning point of any kind.
        """
        x = np.einsum("mij,mj->mi", bases, starts)
        value, gradient, hessian = self.derivatives(x)
        radius, active = np.full(len(x), 0.5), np.arange(len(x))
        for _ in range(100 if downhill else 10):
            tangent = _tangents(bases[active], x[active])
            bend, axes = np.linalg.eigh(
                tangent.swapaxes(1, 2) @ hessian[active] @ tangent
            )
            axes = tangent @ axes
            slope = np.einsum("mij,mi->mj", axes, gradient[active])
            reach = radius[active, None]
            moves = -slope / np.maximum(np.abs(bend), np.abs(slope) / reach + 1e-300)
            if downhill:
                moves = np.where(bend < 0, -np.copysign(reach, slope), moves)
            else:
                moves *= np.sign(bend)
            gain = np.sum(np.abs(slope * moves) + (bend < 0) * -bend * moves**2, axis=1)
            finished = gain <= 1e-11 * (1 + value[active])
            trial = unit_rows(x[active] + np.einsum("mij,mj->mi", axes, moves))
            # The last step is too small to change the value, so it is not evaluated.
            x[active[finished]] = trial[finished]
            active, trial, moves, reach = (
                each[~finished] for each in (active, trial, moves, reach)
            )
            if not active.size:
                break
            new = self.derivatives(trial)
            better = (new[0] <= value[active]) | (not downhill)
            moved = active[better]
            x[moved] = trial[better]
            value[moved], gradient[moved], hessian[moved] = (
                part[better] for part in new
            )
            shorter = np.abs(moves).max(axis=1) / 4
            radius[active] = np.where(better, np.minimum(2 * reach[:, 0], 0.5), shorter)
        return x, value, np.isin(np.arange(len(x)), active)

    def minima(self, bases: np.ndarray, tries: int) -> tuple[np.ndarray, np.ndarray]:
        """Where up to ``tries`` searches end in each subspace, and FAR there."""
        count, size, width = bases.shape
        # FAR need not be convex. Screen the homoskedastic turning points and the
        # directions between them, and descend from the best.
        starts = _mixtures(width) @ np.linalg.svd(self.mean @ bases)[2]
        tries = min(tries, width**2)
        if tries < width**2:
            flat = (starts @ bases.swapaxes(1, 2)).reshape(-1, size)
            cov = np.tensordot(flat[:, :, None] * flat[:, None], self.cov)
            moments = (flat @ self.mean.T)[..., None]
            screen = np.sum(moments * np.linalg.solve(cov, moments), axis=(1, 2))
            order = np.argsort(screen.reshape(count, -1), axis=1)[:, :tries]
            starts = np.take_along_axis(starts, order[..., None], axis=1)
        x, value, unfinished = self.newton(
            np.repeat(bases, tries, axis=0), starts.reshape(-1, width), True
        )
        value = value.reshape(count, -1)
        if unfinished.reshape(count, -1)[range(count), value.argmin(axis=1)].any():
            warn(
                "The search over the untested parameters did not converge, so the "
                "statistic may be too large.",
                ConvergenceWarning,
            )
        return x.reshape(count, tries, size), value

    def least(self, bases: np.ndarray, tries: int) -> np.ndarray:
        """The direction of least FAR in each subspace."""
        if bases.shape[-1] == 1:
            return bases[..., 0]
        x, value = self.minima(bases, tries)
        return x[range(len(x)), value.argmin(axis=1)]

    @cached_property
    def turning_points(self) -> np.ndarray:
        """Where LM vanishes: found from their homoskedastic counterparts."""
        axes = np.linalg.svd(self.mean)[2]
        bases = np.tile(np.eye(len(axes)), (len(axes), 1, 1))
        return self.newton(bases, axes, downhill=False)[0]


def _tangents(bases: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Orthonormal bases of each subspace less its x, by one reflection."""
    mirror = np.einsum("mij,mi->mj", bases, x)
    mirror[:, 0] += np.copysign(1.0, mirror[:, 0])
    scaled = mirror[:, None, 1:] / np.abs(mirror[:, None, :1])
    return bases[..., 1:] - bases @ mirror[..., None] * scaled


def _mixtures(width: int) -> np.ndarray:
    """The axes, and the diagonals between each two."""
    axes = np.eye(width)
    pairs = itertools.combinations(axes, 2)
    diagonals = [(a + sign * b) / np.sqrt(2) for a, b in pairs for sign in (1, -1)]
    return np.vstack([axes, *diagonals])


class Trail:
    """Minima along one parameter's line, each found from those of its neighbours.

    A few values get the full search. Where the minima at the two ends of a cell pair
    up, a value inside starts between them, and else from each of them.
    """

    def __init__(
        self,
        search: SphereSearch,
        allowed: Callable[[np.ndarray], np.ndarray],
        values: np.ndarray,
        tries: int,
    ) -> None:
        self._search, self._allowed = search, allowed
        found, heights = search.minima(allowed(values), tries)
        self._known = {
            value: _distinct(*each)
            for value, *each in zip(values, found, heights, strict=True)
        }

    def least(self, values: np.ndarray) -> np.ndarray:
        """The direction of least FAR at each value."""
        bases, known = self._allowed(values), sorted(self._known)
        places = np.clip(np.searchsorted(known, values), 1, len(known) - 1)
        starts = []
        for value, place in zip(values, places, strict=True):
            low, high = known[place - 1 : place + 1]
            below, above = self._known[low], self._known[high]
            share = min(max((value - low) / (high - low), 0.0), 1.0)
            overlaps = below @ above.T
            i, j = np.nonzero(np.abs(overlaps) > 0.9)
            if len(i) == len(below) == len(above):
                signs = np.sign(overlaps[i, j])[:, None]
                starts.append((1 - share) * below[i] + share * signs * above[j])
            else:
                starts.append(np.vstack([below, above]))
        counts = [len(each) for each in starts]
        bases = np.repeat(bases, counts, axis=0)
        local = np.einsum("mij,mi->mj", bases, np.vstack(starts))
        found, heights, _ = self._search.newton(bases, unit_rows(local + 1e-300), True)
        for value, end, count in zip(values, np.cumsum(counts), counts, strict=True):
            self._known[value] = _distinct(
                found[end - count : end], heights[end - count : end]
            )
        return np.array([self._known[value][0] for value in values])


def _distinct(directions: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The lowest of some minima, and any others that could soon overtake it."""
    if len(directions) == 1:
        return directions
    order = np.argsort(heights)
    ordered = directions[order[heights[order] <= 1.1 * heights[order[0]] + 1]]
    repeats = np.tril(np.abs(ordered @ ordered.T) > 1 - 1e-6, -1).any(axis=1)
    return ordered[~repeats][:3]
