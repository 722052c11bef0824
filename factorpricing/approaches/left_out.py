"""The mimicking and three-pass premia with each period left out, without a refit.

The usual errors of both come from in-sample residuals, which are too small when the
assets are many or a few periods dominate. Those of three-pass also take the
components as known. A jackknife of the whole estimate has neither fault.
"""

from __future__ import annotations

import numpy as np

from factorpricing.exceptions import SingularCovarianceError
from factorpricing.latent.mimicking import Projection

# How many components beyond those in use are followed one by one.
_SPARE = 25


def mimicking_left_out(projection: Projection, position: int) -> np.ndarray:
    """The T premia of the factor at ``position``."""
    assets = projection.assets
    nobs = len(assets)
    # One less each period's leverage in the regression on the returns, shape (T,).
    kept = 1 - (1 + np.sum(assets**2, axis=1)) / nobs
    if kept.min() < 1e-8:
        raise SingularCovarianceError(
            f"Row {kept.argmin()} alone determines a weight of the portfolio, so it "
            "cannot be left out, as the jackknife needs. Use fewer assets."
        )
    # The weights and the mean returns without each period, shape (T, N).
    pull = projection.errors[:, position] / (nobs * kept)
    weights = projection.slopes[:, position] - assets * pull[:, None]
    means = projection.means - assets / (nobs - 1)
    return np.sum(weights * means, axis=1)


def three_pass_left_out(
    returns: np.ndarray, factor: np.ndarray, n_latent: int, zero_beta: bool
) -> np.ndarray:
    """The T premia of a factor, with the components estimated again each time.

    It is exact for up to ``n_latent + 26`` assets. With more, each period's part in
    the minor components counts as one direction (a Rayleigh-Ritz approximation).
    """
    nobs, nassets = returns.shape
    means = returns.mean(axis=0)
    shocks = factor - factor.mean()
    left, singular, axes = np.linalg.svd(returns - means, full_matrices=False)
    # On the r principal axes: the returns (T, r), and three vectors of assets (r, 3).
    scores = left * singular
    vectors = np.c_[scores.T @ shocks, axes @ means, axes.sum(axis=1)]
    scores, squares, vectors = _shortened(
        scores, singular**2, vectors, n_latent + _SPARE
    )
    # Period t takes T/(T - 1) times its own products out of the centred sums.
    lost = scores * nobs / (nobs - 1)
    gram = squares[:, :, None] * np.eye(scores.shape[1])
    gram -= lost[:, :, None] * scores[:, None]
    vectors[..., 0] -= lost * shocks[:, None]
    vectors[..., 1] -= scores / (nobs - 1)
    values, components = np.linalg.eigh(gram)
    values = values[:, -n_latent:]
    if values.min() <= 1e-12 * values.max():
        raise SingularCovarianceError(
            "One period alone makes up a component, so it cannot be left out, as the "
            "jackknife needs. Lower n_latent."
        )
    # The factor's cross-products, the means and the ones on the components, (T, p).
    cross, premia, ones = np.einsum(
        "tmp,tmk->ktp", components[..., -n_latent:], vectors
    )
    if zero_beta:
        totals = (returns.sum() - returns.sum(axis=1)) / (nobs - 1)
        unexplained = totals - np.sum(ones * premia, axis=1)
        rates = unexplained / (nassets - np.sum(ones**2, axis=1))
        premia = premia - ones * rates[:, None]
    return np.sum(cross / values * premia, axis=1)


def _shortened(
    scores: np.ndarray, squares: np.ndarray, vectors: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each period's view of the first ``count`` axes and of its own direction beyond.

    With m such axes, the shapes are (T, m), (T, m) and (T, m, 3).
    """
    nobs = len(scores)
    minor = scores[:, count:]
    lengths = np.linalg.norm(minor, axis=1)
    directions = minor / np.where(lengths > 0, lengths, 1)[:, None]
    major_vectors = np.tile(vectors[:count], (nobs, 1, 1))
    return (
        np.c_[scores[:, :count], lengths],
        np.c_[np.tile(squares[:count], (nobs, 1)), directions**2 @ squares[count:]],
        np.hstack([major_vectors, (directions @ vectors[count:])[:, None]]),
    )
