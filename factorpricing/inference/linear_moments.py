"""Robust statistics for moments that are linear in the parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from factorpricing.inference.bootstrap import MomentSeries
from factorpricing.inference.inversion import Intervals, invert_test
from factorpricing.inference.score import MomentCovariances, score_statistics
from factorpricing.inference.sphere import (
    allowed_directions,
    complement,
    parameters_at,
)
from factorpricing.inference.sphere_search import SphereSearch, Trail

Source = Callable[[tuple[int, ...], np.ndarray, bool], np.ndarray]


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
    terms : callable, optional
        Gives the T x m x (p + 1) series, which only the bootstrap needs.
    redraw : callable, optional
        That of `MomentSeries`, taking the weights of the columns first.
    """

    def __init__(
        self,
        mean: np.ndarray,
        cov: np.ndarray,
        nobs: int,
        root: np.ndarray,
        starts: int = 12,
        terms: Callable[[], np.ndarray] | None = None,
        redraw: Callable[..., tuple[np.ndarray, np.ndarray]] | None = None,
    ) -> None:
        self._terms, self._redraw = terms, redraw
        self.nobs, self.starts = nobs, starts
        rows = np.linalg.solve(root.T, np.eye(len(root))).T
        mean, cov = rows @ mean, rows @ cov.transpose(1, 3, 0, 2) @ rows.T
        # Columns are whitened last to first, so the first coordinate stays the "1".
        metric = (np.einsum("ijaa->ij", cov) + 1e-4 * mean.T @ mean) / len(mean)
        upper = np.linalg.cholesky(metric[::-1, ::-1])[::-1, ::-1]
        columns = np.linalg.solve(upper, np.eye(len(upper))).T
        self.center = -columns[1:, 0] / columns[0, 0]
        self.scale = columns[1:, 1:] / columns[0, 0]
        self.mean, self._columns = mean @ columns, columns
        self.cov = np.ascontiguousarray(
            np.einsum("ik,jl,ijab->klab", columns, columns, cov, optimize=True)
        )
        # Keeps a direction whose moments have no noise finite; it is then rejected.
        self.cov += 1e-13 * np.multiply.outer(np.eye(len(upper)), np.eye(len(mean)))
        self._search = SphereSearch(self.mean, self.cov, nobs)

    def statistics(
        self, positions: tuple[int, ...], values: np.ndarray, with_rank: bool
    ) -> np.ndarray:
        """LM, J and r at each row of ``values``, other parameters at their CUE."""
        step = max(2**21 // (self.cov.size * self.starts), 1)
        parts = []
        for start in range(0, len(values), step):
            bases = self._allowed(positions, values[start : start + step])
            parts.append(
                self._statistics_at(self._search.least(bases, self.starts), with_rank)
            )
        return np.hstack(parts)

    def estimate(self) -> np.ndarray:
        """The continuously updated estimate."""
        return self.center + parameters_at(self.scale, self._best_direction[0])

    def minimum(self) -> float:
        """The least FAR, which is also Cragg and Donald's statistic for the mean."""
        return float(self._search.derivatives(self._best_direction)[0][0])

    @cached_property
    def _best_direction(self) -> np.ndarray:
        return self._search.least(np.eye(self.mean.shape[1])[None], tries=40)

    def series(
        self, positions: tuple[int, ...], values: np.ndarray
    ) -> Iterator[MomentSeries]:
        """The moments and their derivatives at each row of ``values``."""
        bases = self._allowed(positions, values)
        for basis, direction in zip(
            bases, self._search.least(bases, self.starts), strict=True
        ):
            yield self._series_at(basis, direction)

    def typical_series(self) -> np.ndarray:
        """The T x m moments at ``center``, a rough estimate."""
        assert self._terms is not None
        return self._terms() @ self._columns[:, 0]

    def series_at_estimate(self) -> MomentSeries:
        """The same at the continuously updated estimate."""
        return self._series_at(np.eye(self.mean.shape[1]), self._best_direction[0])

    def _series_at(self, basis: np.ndarray, direction: np.ndarray) -> MomentSeries:
        assert self._terms is not None
        free = basis @ complement(basis.T @ direction[:, None])
        terms = self._terms() @ (
            self._columns @ np.c_[direction, free, complement(basis)]
        )
        redraw = self._redraw and partial(self._redraw, self._columns @ direction)
        return MomentSeries(terms[..., 0], terms[..., 1:], free.shape[1], redraw)

    def _allowed(self, positions: tuple[int, ...], values: np.ndarray) -> np.ndarray:
        return allowed_directions(
            self.scale, positions, values - self.center[list(positions)]
        )

    def accepted(
        self,
        position: int,
        evidence: Callable[[Source, np.ndarray], np.ndarray],
        spikes: bool,
        costly: bool = False,
    ) -> Intervals:
        """Invert a test of one parameter on the whole line.

        ``evidence`` takes a function that stands in for `statistics`, and values. A
        ``costly`` test is inverted more coarsely.
        """
        # FAR is narrow only at its minimum; the others are at every turning point.
        points = self._search.turning_points
        if not spikes:
            points = self._best_direction
        anchors = (self.center + parameters_at(self.scale, points))[:, position]
        center, scale = (
            self.center[position],
            float(np.linalg.norm(self.scale[position])),
        )
        limits: dict[str, Any] = {"budget": 150, "tolerance": 1e-6} if costly else {}

        def invert(source: Source, nodes: int) -> Intervals:
            return invert_test(
                partial(evidence, source), center, scale, anchors, nodes=nodes, **limits
            )

        if len(self.scale) == 1 or costly:
            return invert(self.statistics, 16 if costly else 48)
        spread = center + scale * np.r_[-1e15, -1.0, 0.0, 1.0, 1e15]
        trail = Trail(
            self._search,
            lambda v: self._allowed((position,), v[:, None]),
            spread,
            self.starts,
        )
        pieces = invert(
            lambda _, values, rank: self._statistics_at(
                trail.least(values[:, 0]), rank
            ),
            16,
        )
        # The full search has the last word: it must find the same minima at the ends.
        ends = np.ravel(pieces)[np.isfinite(np.ravel(pieces))]
        if ends.size:
            full = self._search.minima(
                self._allowed((position,), ends[:, None]), self.starts
            )[1]
            if not np.allclose(
                self._search.derivatives(trail.least(ends))[0], full.min(axis=1), 1e-8
            ):
                return invert(self.statistics, 48)
        return pieces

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
