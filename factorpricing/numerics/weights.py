"""Weighting matrices, held as factors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from factorpricing.numerics.linalg import cholesky_or_none, solve_lower


@dataclass(frozen=True)
class Weight:
    """A weighting matrix ``W = C'C``, held as a factor.

    ``root`` is the diagonal of C, or the Cholesky factor of W or, if ``inverse``,
    of ``W^-1``. ``update = (c, U, d)``, for orthonormal U, multiplies C on the left
    by ``c (I + U diag(d) U')``.
    """

    root: np.ndarray
    inverse: bool = False
    update: tuple[float, np.ndarray, np.ndarray] | None = None

    def _updated(self, matrix: np.ndarray) -> np.ndarray:
        if self.update is None:
            return matrix
        scale, basis, changes = self.update
        return scale * (matrix + (basis * changes) @ (basis.T @ matrix))

    def whiten(self, matrix: np.ndarray) -> np.ndarray:
        """``C matrix``."""
        if self.root.ndim == 1:
            return (matrix.T * self.root).T
        if self.inverse:
            return self._updated(solve_lower(self.root, matrix))
        return self.root.T @ matrix

    def portfolios(self, whitened: np.ndarray) -> np.ndarray:
        """``C' whitened``: the weights that apply whitened vectors to raw returns."""
        if self.root.ndim == 1:
            return self.whiten(whitened)
        if self.inverse:
            return solve_lower(self.root, self._updated(whitened), trans=True)
        return self.root @ whitened

    def times(self, matrix: np.ndarray) -> np.ndarray:
        """``W matrix``."""
        return self.portfolios(self.whiten(matrix))


def fixed_weight(values: np.ndarray) -> Weight:
    """Factorise the caller's weights."""
    root = None
    if np.isfinite(values).all():
        if values.ndim == 1:
            root = np.sqrt(values) if values.min() > 0 else None
        elif np.abs(values - values.T).max() <= 1e-8 * np.abs(values).max():
            root = cholesky_or_none(values)
    if root is None:
        raise ValueError(
            "weights must be finite and positive; a matrix must be symmetric and "
            "positive definite."
        )
    return Weight(root)
