"""Influence series of the two-pass estimates and R2 (Kan, Robotti and Shanken 2013)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from factorpricing.numerics.linalg import solve_lower
from factorpricing.two_pass.estimation.second_pass import SecondPass


@dataclass(frozen=True)
class Influence:
    """Series whose means are, to first order, the errors of a second pass.

    ``weighting`` says how W was estimated: "gls", "wls", or anything else for a W
    that is fixed. Nothing here forms an N x N matrix. ``krs_scaling`` shrinks the
    returns on ``W e``, for pricing errors e, as an unbiased estimate of W would.
    """

    fit: SecondPass
    weighting: str
    krs_scaling: bool = False

    @property
    def _shrinkage(self) -> float:
        """``(T - N - 2) / T`` makes the inverse of a normal covariance unbiased."""
        nobs, nassets = self.fit.first.returns.shape
        return (nobs - nassets - 2) / nobs if self.krs_scaling else 1.0

    @cached_property
    def discount(self) -> np.ndarray:
        """The discount factor ``1 - Fd'Q^-1 l`` that the premia imply."""
        first = self.fit.first
        return 1 - first.scores @ first.standardized(self.fit.premia)

    def estimates(self, misspecified: bool) -> np.ndarray:
        """T x p, for the estimates; ``misspecified`` allows pricing errors."""
        fit = self.fit
        series = fit.deviations - fit.residual_part * (1 - self.discount)[:, None]
        return series + self.from_pricing_errors() if misspecified else series

    def from_pricing_errors(self) -> np.ndarray:
        """What pricing errors add, through the noise in the betas and in W."""
        fit = self.fit
        first = self.fit.first
        weights = fit.weight.portfolios(self._shrinkage * fit.whitened_alphas)
        bread = fit.whitened_map[-first.nfactors :] @ fit.whitened_map.T
        series = first.dual_factors @ bread * fit.demeaned_returns(weights)[:, None]
        return series - self._weight_noise(weights, fit.portfolios)

    def score_prices(self, misspecified: bool) -> tuple[np.ndarray, np.ndarray]:
        """The estimates with covariances with the scores in place of betas."""
        first = self.fit.first
        count = self.fit.first.nfactors
        params = self.fit.params.copy()
        series = self.estimates(misspecified)
        prices = params[-count:] = first.standardized(self.fit.premia)
        series[:, -count:] = first.standardized(series[:, -count:].T).T
        series[:, -count:] -= first.scores * (first.scores @ prices)[:, None] - prices
        return params, series

    def covariance_prices(self, misspecified: bool) -> tuple[np.ndarray, np.ndarray]:
        """The same for covariances with the factors: ``Q^-1 l``."""
        root = self.fit.first.factor_root
        stacked = np.vstack(self.score_prices(misspecified))
        prices = stacked[:, -len(root) :]
        prices[:] = solve_lower(root, prices.T, trans=True).T
        return stacked[0], stacked[1:]

    def rsquared(self) -> np.ndarray:
        """The series for the cross-sectional R2."""
        fit = self.fit
        errors = self._length_noise(fit.whitened_alphas, self.discount)
        spread = self._length_noise(fit.whitened_spread, 1.0)
        total = fit.whitened_spread @ fit.whitened_spread
        return ((1 - fit.rsquared) * spread - errors) / total

    def _length_noise(
        self, whitened: np.ndarray, scale: np.ndarray | float
    ) -> np.ndarray:
        weights = self.fit.weight.portfolios(self._shrinkage * whitened)
        direct = 2 * self.fit.demeaned_returns(weights) * scale
        return direct - self._weight_noise(weights, weights[:, None])[:, 0]

    def _weight_noise(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """``left' (the terms of W^-1) right`` in each period."""
        fit = self.fit
        first = self.fit.first
        if self.weighting == "gls":
            return fit.demeaned_returns(left)[:, None] * fit.demeaned_returns(right)
        noise = np.zeros((first.nobs, right.shape[1]))
        if self.weighting == "wls":
            for assets in first.blocks:
                noise += first.residuals(assets) ** 2 @ (
                    left[assets, None] * right[assets]
                )
        return noise * first.nobs / first.nu
