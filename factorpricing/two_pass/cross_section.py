"""What the results of all two-pass fits share, whether or not betas are fixed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.base.details import Details, keep_implied_lags
from factorpricing.base.results import BaseResults
from factorpricing.inference.covariance_options import CovarianceChoice, read_covariance
from factorpricing.inputs.frames import as_labelled_pandas
from factorpricing.inputs.types import Data, Vector
from factorpricing.reporting.plots import plot_betas, plot_fit
from factorpricing.reporting.protocols import Menu, Overview
from factorpricing.two_pass.robust.statistics import STATISTICS


@dataclass(frozen=True, kw_only=True, eq=False)
class TwoPassDetails(Details):
    """The options of `TwoPassModel.fit`."""

    weights: np.ndarray | None
    window: int | None = None

    @property
    def covariance(self) -> CovarianceChoice:
        """The covariance, before any automatic lags are chosen."""
        return read_covariance(self.cov_type, self.cov_kwds)

    @property
    def weighting(self) -> str:
        """How W was estimated; see `Influence`."""
        return self.method if self.weights is None else "fixed"

    @property
    def weight_name(self) -> str:
        """W, for a sentence. ML has that of GLS."""
        return {"fixed": "your own", "ml": "GLS"}.get(
            self.weighting, self.method.upper()
        )


class CrossSectionResults(BaseResults):
    """Estimates from cross-sectional regressions of returns on betas."""

    _details: TwoPassDetails
    _details_type = TwoPassDetails
    _title = "Two-pass regression results"
    _kept_without_data = ("betas", "beta_tvalues", "alphas", "fittedvalues", "rsquared")
    _menu = Menu(
        robust={"fieller": "Fieller"}
        | {name: kind.name for name, kind in STATISTICS.items()},
        usual=("fieller", "far", "gls_lm", "fm_lm", "clr"),
        plotted=("fieller", "far", "gls_lm", "fm_lm"),
        of_model=("spec", "j", "grs", "rank", "rsquared"),
        classical_only=tuple(
            n for n, k in STATISTICS.items() if not k.has_general_form
        ),
        of_premia=True,
    )
    # Pricing errors are already in the units of mean returns.
    _error_scale = 1.0

    plot_fit = plot_fit
    plot_betas = plot_betas

    def predict(self, exog: Data | None = None, transform: bool = True) -> Vector:
        """Expected returns of the fitted assets, or of others with the given betas.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            One row for each asset: its characteristics, if the model has any, and
            its betas. Labelled columns are matched by name.
        transform : bool
            Ignored: a formula describes the factors, never the betas.
        """
        if exog is None:
            return self.fittedvalues.copy()
        exog = as_labelled_pandas(exog)
        expected = self.model.predict(self.params, exog)
        if isinstance(exog, pd.DataFrame | pd.Series) and len(exog) == len(expected):
            return pd.Series(expected, index=exog.index)
        return expected

    @property
    def _tested_names(self) -> list[str]:
        return self.model.factor_names if self._has_data else self.model.param_names

    def _overview(self) -> Overview:
        return Overview(
            self._label,
            len(self.alphas),
            lambda: self.rank_test(),
            lambda: self.j_test(),
            lambda: self.rsquared,
        )

    @classmethod
    def _upgrade_version_1(cls, state: dict[str, Any]) -> None:
        keep_implied_lags(state["details"])

    def _basic_facts(self) -> list[tuple[str, str]]:
        method = self.method.upper()
        return [
            *self.model._sample_facts(),
            (
                "Method",
                method if self._details.weights is None else f"{method}, own weights",
            ),
            ("Covariance", self.cov_description),
            ("R-squared", self._rsquared_text()),
        ]
