"""What a fit with gaps shows of each period, for one that turns out to have none."""

from __future__ import annotations

import numpy as np
import pandas as pd

from factorpricing.inputs.types import Vector
from factorpricing.reporting.protocols import Fitted, unwrapped


def assets_by_period(self: Fitted) -> Vector:
    """How many assets each cross-section has: all of them, in a balanced panel."""
    results = unwrapped(self)
    model = results.model
    return model._named(np.full(model.nobs, model.nassets), model.panel.index)


def betas_by_period(self: Fitted) -> pd.DataFrame:
    """The betas used in each cross-section, indexed by date and asset.

    Returns
    -------
    DataFrame
        A column for each factor. In a balanced panel every date has ``betas``.
    """
    results = unwrapped(self)
    model = results.model
    dates = model.panel.index if model.labelled else range(model.nobs)
    betas = pd.DataFrame(
        np.asarray(results.betas), model.asset_names, model.factor_names
    )
    return pd.concat(dict.fromkeys(dates, betas), names=["date", "asset"])
