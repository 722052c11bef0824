"""Solve with a stack of covariance matrices, each of which is factorised once.

Numpy can solve a stack only by LU, afresh for each right-hand side. A LAPACK call for
each matrix is several times quicker. The transpose of a matrix in the stack is in
LAPACK's order, so every call here works in place. The flags say which side, which
triangle, whether to transpose and so on; they are positional, as that is quicker.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack


class CholeskyStack:
    """The factors L of M matrices ``S = L L'``, of order m.

    Right-hand sides are M x k x m, with a vector in each row. It raises
    ``numpy.linalg.LinAlgError`` if a matrix is not positive definite.
    """

    def __init__(self, covs: np.ndarray, overwrite: bool = False) -> None:
        roots = np.ascontiguousarray(covs, dtype=float) if overwrite else _copy(covs)
        self._roots = roots.swapaxes(1, 2)
        for root in self._roots:
            if lapack.dpotrf(root, 1, 0, 1)[1]:
                raise np.linalg.LinAlgError("Matrix is not positive definite")

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """``L^-1`` times each row."""
        solved = _copy(rows)
        for root, right in zip(self._roots, solved.swapaxes(1, 2), strict=True):
            blas.dtrsm(1.0, root, right, 0, 1, 0, 0, 1)
        return solved

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """``S^-1`` times each row."""
        solved = _copy(rows)
        for root, right in zip(self._roots, solved.swapaxes(1, 2), strict=True):
            lapack.dpotrs(root, right, 1, 1)
        return solved

    def forms(self, rows: np.ndarray) -> np.ndarray:
        """M x k x k: the products of the rows under ``S^-1``."""
        whitened = self.whiten(rows)
        return whitened @ whitened.swapaxes(1, 2)

    @cached_property
    def whiteners(self) -> np.ndarray:
        """Each ``L^-1``, for what needs more solves than there are columns."""
        # The other triangle still holds the matrix.
        upper = np.triu(self._roots.swapaxes(1, 2))
        inverses = np.ascontiguousarray(upper).swapaxes(1, 2)
        for root in inverses:
            lapack.dtrtri(root, 1, 0, 1)
        return inverses

    def whiten_both_sides(self, blocks: np.ndarray) -> np.ndarray:
        """``L^-1 C L^-T`` for each C of an M x k x m x m array, in place."""
        blocks = np.ascontiguousarray(blocks, dtype=float)
        for whitener, group in zip(self.whiteners, blocks, strict=True):
            for block in group.swapaxes(1, 2):
                blas.dtrmm(1.0, whitener, block, 0, 1, 0, 0, 1)
                blas.dtrmm(1.0, whitener, block, 1, 1, 1, 0, 1)
        return blocks


class IndefiniteStack:
    """What `CholeskyStack` can also do for symmetric matrices that it refuses."""

    def __init__(self, covs: np.ndarray) -> None:
        self._covs = covs

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """``S^-1`` times each row."""
        return np.linalg.solve(self._covs, rows.swapaxes(1, 2)).swapaxes(1, 2)

    def forms(self, rows: np.ndarray) -> np.ndarray:
        """M x k x k: the products of the rows under ``S^-1``."""
        return rows @ self.solve(rows).swapaxes(1, 2)


def _copy(stack: np.ndarray) -> np.ndarray:
    return np.array(stack, dtype=float, order="C")
