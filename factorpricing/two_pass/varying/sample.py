"""What a fit with gaps or rolling betas allows, and what it reports as left out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.checks import check_count
from factorpricing.inputs.columns import row_label
from factorpricing.inputs.panel import Panel
from factorpricing.two_pass.cross_section import TwoPassDetails
from factorpricing.two_pass.estimation.covariance import describe
from factorpricing.two_pass.varying.results import VaryingResults, varying_fit
from factorpricing.wording import listing, option


def read_min_periods(min_periods: int | None, missing: str, panel: Panel) -> int:
    """The fewest returns from which an asset's betas are estimated."""
    nobs, nfactors = panel.factors.shape
    if min_periods is None:
        return min(max(12, 2 * nfactors + 2), nobs)
    if missing != "available":
        raise ValueError("min_periods applies only with missing='available'.")
    return check_count("min_periods", min_periods, nfactors + 2)


def usable_assets(panel: Panel, min_periods: int) -> tuple[np.ndarray, list[str]]:
    """Which assets have that many returns, and the names of the others."""
    if panel.balanced:
        return np.ones(len(panel.asset_names), dtype=bool), []
    enough = np.sum(~np.isnan(panel.returns), axis=0) >= min_periods
    return enough, left_out(
        panel, enough, f"fewer than min_periods = {min_periods} returns"
    )


def left_out(panel: Panel, kept: np.ndarray, reason: str) -> list[str]:
    """Warn of the assets that are not ``kept``, and return their names."""
    assets = np.array(panel.asset_names)[~kept].tolist()
    if assets:
        warn(
            f"{len(assets)} assets have {reason} and are left out: {listing(assets)}.",
            MissingDataWarning,
        )
    return assets


def fit_varying(model: Any, details: TwoPassDetails) -> Any:
    """`TwoPassModel.fit` for an unbalanced panel or a window."""
    choice, window = details.covariance, details.window
    if details.method in ("gls", "ml"):
        raise _needs_balance(option("method", details.method))
    if choice.errors == "misspecification" or (
        choice.errors == "robust" and window is not None
    ):
        raise _needs_balance(option("cov_type", details.cov_type))
    if window is not None:
        check_count("window", window, model.nfactors + 2)
    found, dates = varying_fit(model, details), model.panel.index
    skipped = np.flatnonzero(~found.used[found.start :]) + found.start
    if skipped.size:
        first = f"row {skipped[0]}" if dates is None else row_label(dates[skipped[0]])
        cause = "too few assets with betas"
        if found.collinear:
            cause += (
                ", or collinear "
                f"{listing(model.param_names[i] for i in sorted(found.collinear))},"
            )
        warn(
            f"{skipped.size} periods, from {first}, have {cause} for a cross-section, "
            "and are left out.",
            MissingDataWarning,
        )
    empty = np.isnan(found.estimates[found.used]).sum(axis=0)
    for name, count in zip(model.param_names, empty, strict=True):
        if count:
            warn(
                f"{name!r} is zero for every asset in {count} periods. Its estimate is "
                "the mean over the others.",
                MissingDataWarning,
            )
    if found.riskless:
        warn(
            "The factors explain "
            f"{listing(model.asset_names[i] for i in sorted(found.riskless))} exactly, "
            "as they do a stock that never trades. WLS leaves such assets out.",
            MissingDataWarning,
        )
    named = np.isin(range(model.nassets), list(found.riskless))
    left_out(
        model.panel, found.priced | named, "no period with both betas and a return"
    )
    long_run = found.on_calendar(choice.long_run).tuned(found.deviations)
    details = replace(
        details,
        nobs=int(found.used.sum()),
        cov_description=describe(choice.errors, long_run),
    )
    cov = found.covariance(choice.errors, long_run)
    results = VaryingResults(model, found.params, cov, details)
    results._fit = found
    return results._wrapped()


def _needs_balance(what: str) -> ValueError:
    return ValueError(
        f"{what} needs a balanced panel and fixed betas. Use OLS or WLS with Shanken "
        "or Fama-MacBeth errors."
    )
