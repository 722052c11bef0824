"""The results of a panel whose only gaps were in the periods that were left out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.inputs.types import Key, Vector
from factorpricing.two_pass.results import TwoPassResults


class TrimmedResults(TwoPassResults):
    """All the tests of a balanced panel, with the interface of any other fit to gaps.

    A program for panels with gaps must not depend on where the gaps happen to lie.
    """

    def conf_set(
        self,
        name: Key | None = None,
        test: Any = "fieller",
        alpha: float = 0.05,
        **options: Any,
    ) -> ConfidenceSet:
        """`TwoPassResults.conf_set`, with the Fieller test as the default."""
        return super().conf_set(name, test, alpha, **options)

    @property
    def assets_by_period(self) -> Vector:
        """How many assets each cross-section has."""
        model = self.model
        return model._named(np.full(model.nobs, model.nassets), model.panel.index)

    def betas_by_period(self) -> pd.DataFrame:
        """The betas used in each cross-section, indexed by date and asset."""
        model = self.model
        dates = model.panel.index if model.labelled else range(model.nobs)
        rows = pd.MultiIndex.from_product(
            [dates, model.asset_names], names=["date", "asset"]
        )
        betas = np.tile(self._second.first.betas, (model.nobs, 1))
        return pd.DataFrame(betas, rows, model.factor_names)
