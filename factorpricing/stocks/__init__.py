"""Individual stocks: preparing a panel, sorts, and Fama-MacBeth regressions."""

from factorpricing.stocks.model import FamaMacBethModel
from factorpricing.stocks.prepare import lag, rolling_betas, standardize, winsorize
from factorpricing.stocks.results import FamaMacBethResults
from factorpricing.stocks.sorts import Portfolios, sort

__all__ = [
    "FamaMacBethModel",
    "FamaMacBethResults",
    "Portfolios",
    "lag",
    "rolling_betas",
    "sort",
    "standardize",
    "winsorize",
]
