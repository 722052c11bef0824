"""The plot of a model uncertainty set."""

from __future__ import annotations

from typing import Any

from factorpricing.reporting.canvas import (
    axes_or_new,
    draw_pvalue_curves,
    draw_regions,
    figure_of,
    label,
)


def plot_uncertainty_set(found: Any, ax: Any = None) -> Any:
    """See `UncertaintySet.plot`."""
    ax = axes_or_new(ax)
    pvalues = {
        "Conditional test": found.pvalues["conditional"],
        "J test": found.pvalues["j"],
    }
    if len(found.axes) == 1:
        draw_pvalue_curves(ax, found.axes[0], pvalues, found.alpha)
    else:
        handles = draw_regions(ax, found.axes, pvalues, found.alpha)
        handles += ax.plot(0, 0, "k+", markersize=9, label="No pricing error")
        ax.legend(handles=handles, frameon=False)
        ax.set_ylabel(f"Mean of {label(found.names[1])}")
    ax.set_xlabel(f"Mean of {label(found.names[0])}")
    ax.set_title(f"{100 * (1 - found.alpha):g}% model uncertainty sets")
    return figure_of(ax)
