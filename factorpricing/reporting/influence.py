"""The plot of an estimate with each period or asset left out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from factorpricing.inputs.calendar import as_dates
from factorpricing.inputs.columns import row_label
from factorpricing.reporting.canvas import axes_or_new, figure_of, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More assets than this are not all named on the axis.
_NAMED = 40


def draw_influence(
    estimates: pd.Series,
    whole: float,
    error: float,
    by: str,
    count: int,
    ax: Axes | None,
) -> Figure:
    """A stem from the whole sample's estimate to each of the others."""
    axes = axes_or_new(ax, (7.0, 3.8))
    values = estimates.to_numpy()
    names = [label(row_label(each)) for each in estimates.index]
    x: Any = np.arange(len(values))
    dates = as_dates(estimates.index) if by == "period" else None
    if dates is not None:
        x = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    elif by == "asset" and len(values) <= _NAMED:
        axes.set_xticks(x, names, rotation=90, fontsize="small")
    known = ~np.isnan(values)
    axes.vlines(x[known], whole, values[known], color="C0", linewidth=1)
    axes.axhline(whole, color="C1", linewidth=1, label="Whole sample")
    if not known.all():
        marks = np.full(np.sum(~known), whole)
        axes.plot(x[~known], marks, "x", color="C3", label="Cannot be left out")
    if np.any(values * whole < 0):
        axes.axhline(0, color="0.3", linewidth=0.8, linestyle="--", label="Zero")
    axes.margins(y=0.12)
    largest = np.argsort(-np.abs(values - whole))[: min(count, known.sum())]
    axes.plot(x[largest], values[largest], "o", color="C0", markersize=4)
    for rank, i in enumerate(np.sort(largest)):
        # Names go to alternate sides, as influential periods are often neighbours.
        left = i > 0.85 * len(values) or (rank % 2 == 0 and i > 0.15 * len(values))
        axes.annotate(
            names[i],
            (x[i], values[i]),
            xytext=(-5 if left else 5, 0),
            textcoords="offset points",
            ha="right" if left else "left",
            va="center",
            fontsize="small",
        )
    if error > 0:
        scales = (lambda y: (y - whole) / error, lambda z: whole + z * error)
        right = axes.secondary_yaxis("right", functions=scales)
        right.set_ylabel("Change in standard errors")
    axes.set_xlabel(f"{by.capitalize()} left out")
    axes.set_ylabel(f"Estimate of {label(str(estimates.name))}")
    axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure_of(axes)
