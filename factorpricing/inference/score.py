"""FAR, LM, J and CLR for general moment conditions (Kleibergen 2005)."""

from __future__ import annotations

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Scores:
    """The rows of `score_statistics`: FAR's two parts, and the rank statistic r.

    ``draws`` holds the same from a bootstrap, with a row for each hypothesis.
    """

    lm: np.ndarray
    j: np.ndarray
    rank: np.ndarray
    draws: Scores | None = None

    @classmethod
    def of(cls, rows: np.ndarray) -> Scores:
        """Name the three rows."""
        return cls(rows[0], rows[1], rows[2])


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
        rank = _rank_statistic(slopes, whitener, cross, cov.derivatives, nobs)
    return np.array([lm, j, rank])


def _rank_statistic(
    slopes: np.ndarray,
    whitener: np.ndarray,
    cross: np.ndarray,
    derivatives: np.ndarray,
    nobs: int,
) -> np.ndarray:
    """Kleibergen and Paap's statistic for rank p - 1, for a stack of matrices.

    The slopes' noise is the derivatives' covariance less ``cross cross'``, all
    whitened. Only its traces and one combination of its blocks are ever formed.
    """
    (count, size, width), flat = slopes.shape, cross.reshape(*cross.shape[:2], -1)
    blocks = derivatives.reshape(count, width**2, size**2)
    precision = (whitener.swapaxes(1, 2) @ whitener).reshape(count, -1, 1)
    # Columns are whitened by their noise. A trace of signal covers those with none
    # and leaves the singular vectors as they are.
    metric = (blocks @ precision).reshape(count, width, width) - flat @ flat.swapaxes(
        1, 2
    )
    metric = metric + 1e-6 * slopes.swapaxes(1, 2) @ slopes / nobs
    sizes = np.sqrt(np.maximum(np.einsum("mii->mi", metric), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(metric / sizes / sizes.swapaxes(1, 2))
    columns = vectors / np.sqrt(np.maximum(values, 1e-15))[:, None] / sizes
    left, singular, right = np.linalg.svd(slopes @ columns)
    weakest = np.einsum("mij,mj->mi", columns, right[:, -1])[:, None]
    rows = left[..., width - 1 :].swapaxes(1, 2)
    pairs = (weakest.swapaxes(1, 2) * weakest).reshape(count, 1, -1)
    raw, explained = rows @ whitener, rows @ (weakest @ flat).reshape(count, size, size)
    cov = raw @ (pairs @ blocks).reshape(count, size, size) @ raw.swapaxes(1, 2)
    cov -= explained @ explained.swapaxes(1, 2)
    return singular[:, -1] ** 2 * _first_precision(cov)


def _first_precision(cov: np.ndarray) -> np.ndarray:
    """The first entry of each inverse; huge where a direction has no noise."""
    try:
        last = np.linalg.cholesky(cov[:, ::-1, ::-1])[:, -1, -1]
        return 1 / np.maximum(last**2, 1e-14)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        return np.sum(vectors[:, 0] ** 2 / np.maximum(values, 1e-14), axis=1)
