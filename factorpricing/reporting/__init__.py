"""Tables and plots."""

from factorpricing.reporting.comparison import Comparison, compare
from factorpricing.reporting.cumulative import plot_cumulative
from factorpricing.reporting.plots import (
    plot_betas,
    plot_fit,
    plot_pvalues,
    plot_region,
)
from factorpricing.reporting.premia import plot_premia
from factorpricing.reporting.verdict import Verdict

__all__ = [
    "Comparison",
    "Verdict",
    "compare",
    "plot_betas",
    "plot_cumulative",
    "plot_fit",
    "plot_premia",
    "plot_pvalues",
    "plot_region",
]
