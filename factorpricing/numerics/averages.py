"""Means of series with missing values."""

from __future__ import annotations

import numpy as np


def mean_influence(series: np.ndarray) -> np.ndarray:
    """Deviations from each column's mean, scaled up for its gaps, which get zero."""
    present = ~np.isnan(series)
    deviations = np.where(present, series - np.nanmean(series, axis=0), 0.0)
    return deviations / present.mean(axis=0)
