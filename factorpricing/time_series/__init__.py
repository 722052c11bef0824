"""Traded factors: alphas, spanning regressions and Sharpe ratios."""

from factorpricing.time_series.model import TimeSeriesModel
from factorpricing.time_series.results import TimeSeriesResults

__all__ = ["TimeSeriesModel", "TimeSeriesResults"]
