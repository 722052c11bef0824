"""Fama-MacBeth regressions whose assets or betas change from period to period."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from factorpricing.exceptions import SampleSizeError
from factorpricing.inference import LongRunCovariance
from factorpricing.inputs.dates import with_gaps
from factorpricing.numerics.averages import mean_influence
from factorpricing.numerics.goodness_of_fit import cross_sectional_rsquared
from factorpricing.numerics.linalg import (
    collinear_columns,
    least_squares_map,
    solve_lower,
    thin_qr,
)
from factorpricing.two_pass.estimation.covariance import shanken_term


@dataclass(frozen=True)
class Regressions:
    """Time-series regressions on the periods that each asset has; NaN if too few.

    Attributes
    ----------
    coefficients : ndarray
        N x (K + 1), intercept first.
    unit_covs : ndarray
        N x K x (K + 1): the slopes' rows of each ``(X'X)^-1``.
    """

    coefficients: np.ndarray
    variances: np.ndarray
    unit_covs: np.ndarray

    @classmethod
    def of(cls, returns: np.ndarray, regressors: np.ndarray, least: int) -> Regressions:
        """Regress on a constant and standardised factors."""
        (nobs, nassets), width = returns.shape, regressors.shape[1]
        pairs = (regressors[:, :, None] * regressors[:, None]).reshape(nobs, width**2)
        coefficients, variances = np.empty((nassets, width)), np.empty(nassets)
        unit_covs = np.empty((nassets, width - 1, width))
        for assets, present, filled in asset_blocks(returns):
            counts = present.sum(axis=0)
            # Assets without gaps share one factorisation.
            gappy = (counts < nobs) & (counts >= least)
            grams = np.vstack([pairs.sum(axis=0), present[:, gappy].T @ pairs])
            inverses = _inverses(grams.reshape(-1, width, width))[
                np.cumsum(gappy) * gappy
            ]
            inverses[counts < least] = np.nan
            fit = np.einsum("nij,jn->ni", inverses, regressors.T @ filled)
            errors = (filled - regressors @ fit.T) * present
            coefficients[assets], unit_covs[assets] = fit, inverses[:, 1:]
            variances[assets] = np.sum(errors**2, axis=0) / np.maximum(
                counts - width, 1
            )
        variances[np.isnan(coefficients[:, 0])] = np.nan
        return cls(coefficients, variances, unit_covs)


def asset_blocks(returns: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Blocks of assets: where each is present, and returns with zeros in the gaps."""
    step = max(2**19 // max(len(returns), 1), 1)
    for start in range(0, returns.shape[1], step):
        block = returns[:, start : start + step]
        present = ~np.isnan(block)
        yield slice(start, start + step), present, np.where(present, block, 0.0)


def _inverses(grams: np.ndarray) -> np.ndarray:
    """Inverses of small, well-scaled Gram matrices; NaN for the singular ones."""
    values, vectors = np.linalg.eigh(grams)
    values = np.where(values[:, :1] > 1e-11 * values[:, -1:], values, np.nan)
    return vectors / values[:, None] @ vectors.swapaxes(1, 2)


class VaryingFit:
    """One cross-sectional regression for each period, on the assets that it has.

    Betas come from all of an asset's periods or, with ``window``, from that many
    periods before each cross-section.

    Attributes
    ----------
    estimates : ndarray
        T x p; NaN in periods without a cross-section, and for an empty dummy.
    used : ndarray of bool
        The periods that have one.
    collinear, riskless : set of int
        The regressors that cost a period, and the assets that WLS left out of one.
    """

    def __init__(
        self,
        returns: np.ndarray,
        factors: np.ndarray,
        controls: np.ndarray,
        weights: np.ndarray | str,
        least: int,
        window: int | None,
        times: Sequence[int] | None,
    ) -> None:
        self.times = np.array(times or range(len(factors)))
        self.collinear: set[int] = set()
        self.riskless: set[int] = set()
        self.returns, self.controls, self.weights = returns, controls, weights
        self.least, self.window = least, window
        self.factors, nobs = factors, len(factors)
        scores, triangle = thin_qr(factors - factors.mean(axis=0))
        self.root = triangle.T / np.sqrt(nobs)
        self.regressors = np.c_[np.ones(nobs), scores * np.sqrt(nobs)]
        self.fixed = None if window else Regressions.of(returns, self.regressors, least)

        nassets, count = controls.shape
        self.estimates = np.full((nobs, count + factors.shape[1]), np.nan)
        self.counts, totals = (
            np.zeros(nobs, dtype=int),
            np.zeros((4 + len(self.root), nassets)),
        )
        # Each asset's share in the estimates times the premia: how its betas matter.
        self.exposure = np.zeros((nassets, self.estimates.shape[1], len(self.root)))
        self.start = int(np.searchsorted(self.times, window or 0))
        for t in range(self.start, nobs):
            self._add_period(t, totals)
        self.used = self.counts > 0
        if self.used.sum() < max(2, len(self.root) + 2):
            raise SampleSizeError(
                f"Only {self.used.sum()} periods have a cross-section (T = {nobs}, "
                f"N = {nassets}, K = {len(self.root)}). Shorten the window, lower "
                "min_periods, or add assets."
            )
        if np.isnan(self.estimates).all(axis=0).any():
            raise ValueError(
                "A characteristic is zero for every asset in every cross-section. Drop "
                "it."
            )
        self.priced = totals[0] > 0
        means = totals[1:, self.priced] / totals[0, self.priced]
        self.means, self.alphas, self.mean_weights = means[:3]
        self.betas = self.as_betas(means[3:].T)
        self.estimates[self.used, count:] = (
            self.estimates[self.used, count:] @ self.root.T
        )
        self.params = np.nanmean(self.estimates[self.used], axis=0)

    def as_betas(self, loadings: np.ndarray) -> np.ndarray:
        """Slopes on the standardised factors as slopes on the factors."""
        return solve_lower(self.root, loadings.T, trans=True).T

    def regressions(self, t: int) -> Regressions:
        """The first pass that the cross-section of period ``t`` uses."""
        if self.fixed is not None:
            return self.fixed
        rows = slice(np.searchsorted(self.times, self.times[t] - (self.window or 0)), t)
        return Regressions.of(self.returns[rows], self.regressors[rows], self.least)

    def _add_period(self, t: int, totals: np.ndarray) -> None:
        first, row = self.regressions(t), self.returns[t]
        assets = self._weighable(
            first, np.flatnonzero(~np.isnan(row + first.variances))
        )
        design = np.c_[self.controls[assets], first.coefficients[assets, 1:]]
        # A dummy that no asset has in this period is left out of it.
        kept = design.any(axis=0)
        kept[-len(self.root) :] = True
        if len(assets) < kept.sum():
            return
        weights = self._weights(first, assets)
        weighted = design[:, kept] * np.sqrt(weights)[:, None]
        if (collinear := collinear_columns(weighted, 1e-10)).size:
            self.collinear.update(np.flatnonzero(kept)[collinear].tolist())
            return
        shares = np.zeros(design.T.shape)
        shares[kept] = least_squares_map(weighted) * np.sqrt(weights)
        estimate = shares @ row[assets]
        self.estimates[t, kept] = estimate[kept]
        self.counts[t] = len(assets)
        errors, loadings = row[assets] - design @ estimate, design[:, -len(self.root) :]
        totals[:, assets] += np.vstack(
            [np.ones(len(assets)), row[assets], errors, weights, loadings.T]
        )
        if self.fixed is not None:
            self.exposure[assets] += shares.T[..., None] * estimate[-len(self.root) :]

    def _weighable(self, first: Regressions, assets: np.ndarray) -> np.ndarray:
        """The assets, less those to which WLS would give an infinite weight."""
        if not isinstance(self.weights, str) or self.weights == "ols":
            return assets
        exact = first.variances[assets] <= 1e-24 * np.sum(
            first.coefficients[assets] ** 2, axis=1
        )
        self.riskless.update(assets[exact].tolist())
        return assets[~exact]

    def _weights(self, first: Regressions, assets: np.ndarray) -> np.ndarray:
        if not isinstance(self.weights, str):
            return self.weights[assets]
        return (
            np.ones(len(assets))
            if self.weights == "ols"
            else 1 / first.variances[assets]
        )

    @property
    def deviations(self) -> np.ndarray:
        """The series whose mean over the cross-sections is the estimates' error."""
        return mean_influence(self.estimates[self.used])

    def on_calendar(
        self, long_run: LongRunCovariance, every: bool = False
    ) -> LongRunCovariance:
        """The estimator for the cross-sections, or for ``every`` period."""
        times = with_gaps(self.times if every else self.times[self.used])
        return replace(long_run, times=times) if long_run.uses_lags else long_run

    @property
    def rsquared(self) -> float:
        """The R2 of the assets' mean pricing errors against their mean returns."""
        weights = self.mean_weights
        spread = self.means - np.average(self.means, weights=weights)
        parts = np.sqrt(weights) * [self.alphas, spread]
        size = np.abs(self.means).max()
        return cross_sectional_rsquared(parts[0], parts[1], self.means, size)

    def _beta_noise(self) -> np.ndarray:
        """T x p x (K + 1): the estimates' error from each period's residuals.

        It comes through the betas, per unit of each first-pass regressor.
        """
        assert self.fixed is not None
        first, nobs = self.fixed, len(self.returns)
        reach = np.nan_to_num(self.exposure @ first.unit_covs)
        reach /= np.sum(~np.isnan(self.estimates), axis=0)[:, None]
        noise = np.zeros((nobs, *reach.shape[1:]))
        for assets, present, filled in asset_blocks(self.returns):
            fitted = self.regressors @ np.nan_to_num(first.coefficients[assets]).T
            noise += np.tensordot((filled - fitted) * present, reach[assets], axes=1)
        noise[:, -len(self.root) :] = self.root @ noise[:, -len(self.root) :]
        return nobs * noise

    def covariance(self, cov_type: str, long_run: LongRunCovariance) -> np.ndarray:
        """The covariance of ``params``; ``long_run`` has its lags fixed."""
        deviations, nobs = self.deviations, len(self.returns)
        long_run, whole = (self.on_calendar(long_run, every) for every in (False, True))
        if cov_type == "robust":
            series = -np.einsum("tpk,tk->tp", self._beta_noise(), self.regressors)
            series[self.used] += deviations * nobs / len(deviations)
            return whole(series) / nobs
        cov = long_run(deviations) / (len(deviations) - 1)
        if cov_type == "fama-macbeth":
            return cov
        if self.fixed is not None:
            # Residuals independent of the regressors see only their unit variances.
            parts = np.moveaxis(self._beta_noise(), -1, 0)
            return cov + sum(map(whole, parts)) / (nobs - 1)
        shocks = self.factors[self.used] - self.factors[self.used].mean(axis=0)
        deviations[:, -len(self.root) :] -= shocks
        premia = solve_lower(self.root, self.params[-len(self.root) :])
        return cov + shanken_term(premia, deviations, long_run) / (len(deviations) - 1)
