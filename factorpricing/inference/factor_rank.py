"""Tests of the rank of the matrix that links returns to factors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np

from factorpricing.inference.hypothesis import HypothesisTest
from factorpricing.inference.laws import ChiSquared, Hotelling, Law, overrejects
from factorpricing.inference.long_run import LongRunCovariance
from factorpricing.inference.rank import (
    check_rank,
    homoskedastic_law,
    homoskedastic_statistic,
)
from factorpricing.inference.robust_rank import (
    RANK_TITLES,
    SingularRankCovarianceError,
    robust_rank_test,
)
from factorpricing.inputs.checks import check_choice
from factorpricing.inputs.types import Dist

OVERREJECTS = (
    "The chi-squared law of the rank test is unreliable, as N is large against T: it "
    "overrejects. The F form, cov_type='nonrobust', does not."
)
_WAY_OUT = "Use the homoskedastic test, cov_type='nonrobust', or fewer assets."


@dataclass(frozen=True)
class FactorRank:
    """The rank of ``E(R f')``, from returns and factors with identity second moments.

    Demeaning both first makes it the rank of their covariance.

    Attributes
    ----------
    assets, factors : ndarray
        T x n and T x k, whitened.
    nu : int
        The residual degrees of freedom of a regression of one on the other.
    """

    assets: np.ndarray
    factors: np.ndarray
    nu: int

    @property
    def matrix(self) -> np.ndarray:
        """The whitened matrix, whose singular values are canonical correlations."""
        return self.assets.T @ self.factors / len(self.assets)

    def test(
        self,
        rank: int | None,
        null: str,
        method: str,
        long_run: LongRunCovariance | None,
        dist: str | None = None,
    ) -> HypothesisTest:
        """One test, homoskedastic without ``long_run``.

        ``null`` has ``{}`` where the rank goes.
        """
        (nobs, rows), columns = self.assets.shape, self.factors.shape[1]
        rank = check_rank(rank, columns)
        null = null.format(rank)
        check_rank_options(method, long_run, dist)
        if long_run is None:
            squared = np.linalg.svd(self.matrix, compute_uv=False) ** 2
            whitened = np.diag(
                np.sqrt(self.nu * squared / np.maximum(1 - squared, 1e-16))
            )
            statistic = homoskedastic_statistic(whitened, rank)
            return homoskedastic_test(
                statistic, rows, columns, rank, self.nu, null, dist
            )
        count = (rows - rank) * (columns - rank)
        needed = count if method == "kp" else rows * (columns - rank)
        if needed >= nobs:
            raise SingularRankCovarianceError(
                f"The robust test of rank {rank} has {needed} moments, too many for "
                f"T = {nobs} (N = {rows}, K = {columns}). {_WAY_OUT}"
            )
        products = self.assets[:, :, None] * self.factors[:, None]
        test = robust_rank_test(
            self.matrix, products, rank, method, long_run, null, _WAY_OUT
        )
        if overrejects(Hotelling(count, nobs - 1)):
            test = test._cautioning(OVERREJECTS)
        return test


def homoskedastic_test(
    statistic: float,
    rows: int,
    columns: int,
    rank: int,
    nu: int,
    null: str,
    dist: str | None,
) -> HypothesisTest:
    """Refer the homoskedastic statistic to its finite-sample or chi-squared law."""
    if dist != "asymptotic":
        law: Law = homoskedastic_law(rows, columns, rank, nu)
        return HypothesisTest("rank", null, statistic, law)
    spare = nu > rows - rank + 3
    test = HypothesisTest(
        "rank", null, statistic, ChiSquared((rows - rank) * (columns - rank))
    )
    if spare and not overrejects(homoskedastic_law(rows, columns, rank, nu)):
        return test
    return test._cautioning(
        "The chi-squared law is unreliable, as N is large against T. Use dist='exact'."
    )


def check_rank_options(
    method: str, long_run: LongRunCovariance | None, dist: str | None
) -> None:
    """Refuse options that do not exist or do not go together."""
    check_choice("method", method, RANK_TITLES)
    check_choice("dist", dist or "exact", get_args(Dist))
    if long_run is not None and dist == "exact":
        raise ValueError("dist='exact' needs homoskedasticity: cov_type='nonrobust'.")
