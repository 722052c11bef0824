"""The Wald test of estimates whose influence series is known."""

from __future__ import annotations

import numpy as np

from factorpricing.exceptions import SingularCovarianceError
from factorpricing.inference.hypothesis import HypothesisTest
from factorpricing.inference.kernels import KERNELS
from factorpricing.inference.laws import ChiSquared, Hotelling, Law, Rescaled
from factorpricing.inference.long_run import LongRunCovariance
from factorpricing.inference.small_samples import doubt
from factorpricing.numerics.linalg import cholesky_or_none, solve_lower


def wald_statistic(estimates: np.ndarray, cov: np.ndarray) -> float:
    """``b' cov^-1 b``."""
    root = cholesky_or_none(cov)
    if root is None:
        raise SingularCovarianceError(
            f"The covariance of the {len(estimates)} tested estimates is singular: "
            f"some are redundant, or there are too few periods. Test fewer at once."
        )
    return float(np.sum(solve_lower(root, estimates) ** 2))


def wald_test(
    name: str,
    null: str,
    estimates: np.ndarray,
    series: np.ndarray,
    long_run: LongRunCovariance,
    remedy: str,
    nu: int | None = None,
) -> HypothesisTest:
    """``T b'S^-1 b``, for S the long-run covariance of the T x p ``series``.

    The law is chi2(p) or, given the ``nu`` degrees of freedom of S, the one that is
    exact for normal series.
    """
    nobs, count = series.shape
    long_run = long_run.tuned(series)
    statistic = wald_statistic(estimates, long_run(series) / nobs)
    law = ChiSquared(count) if nu is None else _finite_law(count, nu, nobs, long_run)
    test = HypothesisTest(
        name, null, statistic, law, (f"Covariance: robust, {long_run}.",)
    )
    return doubt(test, series, long_run, remedy)


def _finite_law(count: int, nu: int, nobs: int, long_run: LongRunCovariance) -> Law:
    """With lags, S is taken as the Wishart matrix with the same mean and variance."""
    weights = np.zeros(0)
    if long_run.kernel in KERNELS:
        weights = KERNELS[long_run.kernel].weights(long_run.maxlags or 0, nobs)
    pairs = 2 * (1 - np.arange(1, len(weights) + 1) / nobs)
    effective = max(int(nu / (1 + pairs @ weights**2)), count)
    return Rescaled(
        Hotelling(count, effective), nobs / max(nu - float(pairs @ weights), 1.0)
    )
