"""Rejection rates at 5% of pricing errors' t-ratios, and of ties of correct models."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

import factorpricing as fp

REPLICATIONS = 500
FITS = {
    "balanced, Fama-MacBeth": (False, {"cov_type": "fama-macbeth"}),
    "balanced, Shanken": (False, {}),
    "balanced, robust": (False, {"cov_type": "robust"}),
    "balanced, GLS, misspec.": (
        False,
        {"method": "gls", "cov_type": "misspecification"},
    ),
    "gaps, Fama-MacBeth": (True, {"cov_type": "fama-macbeth"}),
    "gaps, Shanken": (True, {}),
    "gaps, robust": (True, {"cov_type": "robust"}),
    "gaps, corrected": (True, {"method": "corrected"}),
    "window of 60, Shanken": (False, {"window": 60}),
}


def alphas(nobs: int, rng: np.random.Generator) -> dict[str, float]:
    """A correct model of 12 assets. The large premium makes noisy betas matter."""
    factor = rng.standard_normal((nobs, 1))
    returns = (factor + 0.6) * np.linspace(0, 2, 12) + rng.standard_normal((nobs, 12))
    gaps = returns.copy()
    gaps[: nobs // 2, ::3] = np.nan
    gaps[-nobs // 4 :, 1::4] = np.nan
    found = {}
    for label, (has_gaps, options) in FITS.items():
        data = gaps if has_gaps else returns
        results = fp.TwoPassModel(data, factor, missing="available").fit(**options)
        found[label] = np.mean(np.abs(results.alpha_tvalues) > 1.96)
    return found


def ties(nobs: int, rng: np.random.Generator) -> dict[str, float]:
    """Each model's factor is the priced one plus its own noise, so both are correct.

    For power, the second model gets an unpriced factor and both omit a priced one.
    """
    found = {}
    for nassets in (10, 25):
        betas = np.linspace(0, 2, nassets)
        other = np.cos(np.arange(nassets))
        shocks = rng.standard_normal((nobs, 4))
        returns = (shocks[:, :1] + 0.4) * betas + shocks[:, 1:2] * other
        returns += rng.standard_normal((nobs, nassets))
        proxies = shocks[:, :1] + 0.7 * shocks[:, 2:]
        omitted = 0.1 * np.sin(2 * np.arange(nassets))
        cases = {
            "size": (returns, proxies),
            "power": (returns + omitted, shocks[:, :2]),
        }
        for case, (data, factors) in cases.items():
            one, two = (fp.TwoPassModel(data, each).fit() for each in factors.T)
            test = one.compare_rsquared(two, "sequential")
            without = max(test.pretest.pvalue, one.compare_rsquared(two).pvalue)
            label = f"N = {nassets}, {case}"
            found[f"{label}, the step alone"] = test.both_correct.pvalue < 0.05
            found[f"{label}, without the step"] = without < 0.05
            found[f"{label}, sequential"] = test.pvalue < 0.05
    return found


def main() -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    for study in (alphas, ties):
        table = {
            nobs: pd.DataFrame([study(nobs, rng) for _ in range(REPLICATIONS)]).mean()
            for nobs in (240, 600)
        }
        print((100 * pd.DataFrame(table)).round(1), flush=True)


if __name__ == "__main__":
    main()
