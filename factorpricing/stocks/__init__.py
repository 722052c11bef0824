"""Individual stocks: preparing a panel, sorts, and Fama-MacBeth regressions."""

from factorpricing.stocks.accounts import attach
from factorpricing.stocks.model import FamaMacBethModel
from factorpricing.stocks.momentum import past_returns
from factorpricing.stocks.prepare import lag, standardize, winsorize
from factorpricing.stocks.results import FamaMacBethResults
from factorpricing.stocks.rolling import rolling_betas, rolling_regressions
from factorpricing.stocks.sorts import Cutoffs, Portfolios, sort

__all__ = [
    "Cutoffs",
    "FamaMacBethModel",
    "FamaMacBethResults",
    "Portfolios",
    "attach",
    "lag",
    "past_returns",
    "rolling_betas",
    "rolling_regressions",
    "sort",
    "standardize",
    "winsorize",
]
