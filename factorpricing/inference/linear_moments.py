"""Robust statistics for moments that are linear in the parameters."""

from __future__ import annotations

import itertools
import warnings
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from factorpricing.inference.inversion import Evidence, Intervals, invert_test
from factorpricing.inference.score import MomentCovariances, score_statistics
from factorpricing.inference.sphere import (
    allowed_directions,
    complement,
    parameters_at,
    unit_rows,
)


class LinearMoments:
    """The moments ``Y_t (1, -theta)``, summarised once for any number of hypotheses.

    Searches run over directions, so they cover the whole parameter space, infinity
    included.

    Parameters
    ----------
    mean : ndarray
        The m x (p + 1) mean of ``Y_t``.
    cov : ndarray
        Its long-run covariance, m x (p + 1) x m x (p + 1).
    nobs : int
    root : ndarray
        The Cholesky factor of the moments' covariance at any one point. It only
        sets the working units.
    starts : int
        The most local searches for each hypothesis with untested parameters.
    """

    def __init__(
        self,
        mean: np.ndarray,
        cov: np.ndarray,
        nobs: int,
        root: np.ndarray,
        starts: int = 12,
    ) -> None:
        self.nobs, self.starts = nobs, starts
        rows = np.linalg.solve(root.T, np.eye(len(root))).T
        mean, cov = rows @ mean, rows @ cov.transpose(1, 3, 0, 2) @ rows.T
        # Columns are whitened last to first, so the first coordinate stays the "1".
        metric = (np.einsum("ijaa->ij", cov) + 1e-4 * mean.T @ mean) / len(mean)
        upper = np.linalg.cholesky(metric[::-1, ::-1])[::-1, ::-1]
        columns = np.linalg.solve(upper, np.eye(len(upper))).T
        self.center = -columns[1:, 0] / columns[0, 0]
        self.scale = columns[1:, 1:] / columns[0, 0]
        self.mean = mean @ columns
        self.cov = np.einsum("ik,jl,ijab->klab", columns, columns, cov, optimize=True)
        # Keeps a direction whose moments have no noise finite; it is then rejected.
        self.cov += 1e-13 * np.multiply.outer(np.eye(len(upper)), np.eye(len(mean)))

    def statistics(
        self, positions: tuple[int, ...], values: np.ndarray, with_rank: bool
    ) -> np.ndarray:
        """LM, J and r at each row of ``values``, other parameters at their CUE."""
        step = max(2**21 // (self.cov.size * self.starts), 1)
        parts = []
        for start in range(0, len(values), step):
            offsets = values[start : start + step] - self.center[list(positions)]
            bases = allowed_directions(self.scale, positions, offsets)
            parts.append(
                self._statistics_at(self._least(bases, self.starts), with_rank)
            )
        return np.hstack(parts)

    def estimate(self) -> np.ndarray:
        """The continuously updated estimate."""
        return self.center + parameters_at(self.scale, self._best_direction[0])

    def minimum(self) -> float:
        """The least FAR, which is also Cragg and Donald's statistic for the mean."""
        return float(self._derivatives(self._best_direction)[0][0])

    @cached_property
    def _best_direction(self) -> np.ndarray:
        return self._least(np.eye(self.mean.shape[1])[None], tries=40)

    def accepted(self, position: int, evidence: Evidence, spikes: bool) -> Intervals:
        """Invert a test of one parameter on the whole line."""
        # FAR is narrow only at its minimum; the others are at every turning point.
        points = self._turning_points if spikes else self._best_direction
        anchors = self.center + parameters_at(self.scale, points)
        scale = float(np.linalg.norm(self.scale[position]))
        return invert_test(
            evidence, self.center[position], scale, anchors[:, position], nodes=48
        )

    def _statistics_at(self, directions: np.ndarray, with_rank: bool) -> np.ndarray:
        frame = np.concatenate(
            [directions[..., None], complement(directions[..., None])], axis=-1
        )
        mean, cov = self._restricted(frame)
        parts = MomentCovariances(cov[:, 0, 0], cov[:, 1:, 0], cov[:, 1:, 1:])
        return score_statistics(
            mean[..., 0], mean[..., 1:], parts, self.nobs, with_rank
        )

    def _restricted(self, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = np.einsum("mik,mjl->mklij", bases, bases)
        return self.mean @ bases, np.tensordot(pairs, self.cov)

    def _derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """FAR, half its gradient and half its Hessian, at each row of ``x``."""
        cov = np.tensordot(x[:, :, None] * x[:, None], self.cov)
        moments = x @ self.mean.T
        dual = np.linalg.solve(cov, moments[..., None])[..., 0]
        loaded = np.tensordot(dual, self.cov, axes=(1, 3))
        both = loaded + np.tensordot(dual, self.cov, axes=(1, 2))
        spread = np.einsum("mija,ma->mij", loaded, dual)
        slopes = self.mean - np.einsum("mija,mj->mai", both, x)
        gradient = dual @ self.mean - np.einsum("mij,mj->mi", spread, x)
        hessian = slopes.swapaxes(1, 2) @ np.linalg.solve(cov, slopes) - spread
        value = np.sum(moments * dual, axis=1)
        return self.nobs * value, self.nobs * gradient, self.nobs * hessian

    def _newton(
        self, bases: np.ndarray, starts: np.ndarray, downhill: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Newton's method on the unit sphere of each subspace, all at once.

        Returns directions, values and which searches are unfinished. Unless
        ``downhill``, it goes to the nearest turning point of any kind.
        """
        x = np.einsum("mij,mj->mi", bases, starts)
        value, gradient, hessian = self._derivatives(x)
        radius, active = np.full(len(x), 0.5), np.arange(len(x))
        for _ in range(100 if downhill else 15):
            local = bases[active].swapaxes(1, 2) @ x[active, :, None]
            tangent = bases[active] @ complement(local)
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
            finished = gain <= 1e-12 * (1 + value[active])
            trial = unit_rows(x[active] + np.einsum("mij,mj->mi", axes, moves))
            new = self._derivatives(trial)
            better = (new[0] <= value[active]) | finished | (not downhill)
            moved = active[better]
            x[moved] = trial[better]
            value[moved], gradient[moved], hessian[moved] = (
                part[better] for part in new
            )
            shorter = np.abs(moves).max(axis=1) / 4
            radius[active] = np.where(better, np.minimum(2 * reach[:, 0], 0.5), shorter)
            active = active[~finished]
            if not active.size:
                break
        return x, value, np.isin(np.arange(len(x)), active)

    def _least(self, bases: np.ndarray, tries: int) -> np.ndarray:
        """The direction of least FAR in each subspace."""
        count, _, width = bases.shape
        if width == 1:
            return bases[..., 0]
        # FAR need not be convex. Screen the homoskedastic turning points and the
        # directions between them, and descend from the best.
        axes = np.linalg.svd(self.mean @ bases)[2]
        candidates = _mixtures(width) @ axes
        flat = (candidates @ bases.swapaxes(1, 2)).reshape(-1, bases.shape[1])
        cov = np.tensordot(flat[:, :, None] * flat[:, None], self.cov)
        moments = (flat @ self.mean.T)[..., None]
        screen = np.sum(moments * np.linalg.solve(cov, moments), axis=(1, 2))
        tries = min(tries, width**2)
        order = np.argsort(screen.reshape(count, -1), axis=1)[:, :tries]
        starts = np.take_along_axis(candidates, order[..., None], axis=1)
        x, value, unfinished = self._newton(
            np.repeat(bases, tries, axis=0), starts.reshape(-1, width), True
        )
        best = value.reshape(count, -1).argmin(axis=1) + tries * np.arange(count)
        if unfinished[best].any():
            warnings.warn(
                "The search over the untested parameters did not converge, so the "
                "statistic may be too large.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return x[best]

    @cached_property
    def _turning_points(self) -> np.ndarray:
        """Where LM vanishes: found from their homoskedastic counterparts."""
        axes = np.linalg.svd(self.mean)[2]
        bases = np.tile(np.eye(len(axes)), (len(axes), 1, 1))
        return self._newton(bases, axes, downhill=False)[0]


def _mixtures(width: int) -> np.ndarray:
    """The axes, and the diagonals between each two."""
    axes = np.eye(width)
    pairs = itertools.combinations(axes, 2)
    diagonals = [(a + sign * b) / np.sqrt(2) for a, b in pairs for sign in (1, -1)]
    return np.vstack([axes, *diagonals])
