"""FAR, LM, J and CLR for general moment conditions (Kleibergen 2005)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from factorpricing.numerics.linalg import whiteners_of


@dataclass(frozen=True)
class MomentCovariances:
    """Long-run covariances at M hypotheses, for m moments g and p derivatives q.

    Attributes
    ----------
    moments : ndarray
        M x m x m.
    cross : ndarray
        M x p x m x m: of each q with g.
    derivatives : ndarray
        M x p x p x m x m: of each q with each q.
    """

    moments: np.ndarray
    cross: np.ndarray
    derivatives: np.ndarray


class Scores(NamedTuple):
    """The rows of `score_statistics`: FAR's two parts, and the rank statistic r."""

    lm: np.ndarray
    j: np.ndarray
    rank: np.ndarray


def score_statistics(
    mean: np.ndarray,
    jacobian: np.ndarray,
    cov: MomentCovariances,
    nobs: int,
    with_rank: bool,
) -> np.ndarray:
    """The rows LM, J and r (zero unless ``with_rank``); FAR is LM + J.

    With ``vec Dt = vec D - S_qg S^-1 gbar``, LM is the squared length of
    ``sqrt(T) S^(-1/2) gbar`` along ``S^(-1/2) Dt``, and J that of the rest.
    """
    sizes = np.sqrt(np.einsum("mii->mi", cov.moments))[:, None]
    root = np.linalg.cholesky(cov.moments / (sizes * sizes.swapaxes(1, 2)))
    whitener = whiteners_of(root) / sizes
    errors = np.sqrt(nobs) * whitener @ mean[..., None]
    cross = whitener[:, None] @ cov.cross @ whitener[:, None].swapaxes(-1, -2)
    # The Jacobian less its regression on the moments, which is independent of them.
    slopes = np.sqrt(nobs) * whitener @ jacobian
    slopes = slopes - (cross @ errors[:, None])[..., 0].swapaxes(1, 2)
    basis = np.linalg.qr(slopes)[0]
    along = basis.swapaxes(1, 2) @ errors
    lm = np.sum(along**2, axis=(1, 2))
    j = np.sum((errors - basis @ along) ** 2, axis=(1, 2))
    rank = np.zeros(len(mean))
    if with_rank:
        wide = whitener[:, None, None]
        noise = wide @ cov.derivatives @ wide.swapaxes(-1, -2)
        noise = noise - cross[:, :, None] @ cross[:, None].swapaxes(-1, -2)
        rank = _rank_statistic(slopes, noise, nobs)
    return np.array([lm, j, rank])


def _rank_statistic(slopes: np.ndarray, noise: np.ndarray, nobs: int) -> np.ndarray:
    """Kleibergen and Paap's statistic for rank p - 1, for a stack of matrices."""
    # Columns are whitened by their noise. A trace of signal covers those with none
    # and leaves the singular vectors as they are.
    metric = np.einsum("mijaa->mij", noise)
    metric = metric + 1e-6 * slopes.swapaxes(1, 2) @ slopes / nobs
    sizes = np.sqrt(np.maximum(np.einsum("mii->mi", metric), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(metric / sizes / sizes.swapaxes(1, 2))
    columns = vectors / np.sqrt(np.maximum(values, 1e-15))[:, None] / sizes
    left, singular, right = np.linalg.svd(slopes @ columns)
    weakest = np.einsum("mij,mj->mi", columns, right[:, -1])
    left = left[..., slopes.shape[2] - 1 :]
    cov = np.einsum("mi,mj,mijab->mab", weakest, weakest, noise, optimize=True)
    values, vectors = np.linalg.eigh(left.swapaxes(1, 2) @ cov @ left)
    precision = np.sum(vectors[:, 0] ** 2 / np.maximum(values, 1e-14), axis=1)
    return singular[:, -1] ** 2 * precision
