"""The plot of the robustness table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from factorpricing.approaches.rows import Row
from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.reporting.canvas import axes_or_new, figure_of, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An end more than this many times the largest estimate is left off the axis.
_FARTHEST = 8


def draw_rows(rows: Sequence[Row], axis: str, ax: Axes | None) -> Figure:
    """A line for each piece of each set, and a point for each estimate."""
    axes = axes_or_new(ax, (6.5, 1.0 + 0.45 * len(rows)))
    axes.set_yticks(range(len(rows)), [row.approach for row in rows])
    limits = _limits(rows)
    for height, row in enumerate(rows):
        if row.same_as or row.conf_set is None:
            text = f"same as {row.same_as}" if row.same_as else "n/a: see the table"
            _caption(axes, height, text, 0)
            continue
        bounded = row.conf_set.is_bounded
        color = "C0" if bounded else "C1"
        _draw_set(axes, height, row.conf_set, limits, color)
        face = color if bounded else "white"
        axes.plot(row.estimate, height, "o", color=color, markerfacecolor=face)
    axes.axvline(0, color="0.3", linewidth=0.8, zorder=1)
    axes.set(xlim=limits, ylim=(len(rows) - 0.5, -0.7), xlabel=label(axis))
    return figure_of(axes)


def _limits(rows: Sequence[Row]) -> tuple[float, float]:
    """A range with zero, every estimate, and the ends that are not far beyond."""
    points = [0.0]
    ends = []
    for row in rows:
        if row.conf_set is not None:
            points.append(row.estimate)
            ends += [
                end for end in np.ravel(row.conf_set.intervals) if np.isfinite(end)
            ]
    # Estimates near zero must not push ordinary intervals off the axis.
    typical = np.median(np.abs(ends)) if ends else 0.0
    reach = _FARTHEST * max(typical, *np.abs(points))
    points += [end for end in ends if abs(end) <= reach]
    margin = 0.12 * (max(points) - min(points)) or 1.0
    return min(points) - margin, max(points) + margin


def _draw_set(
    axes: Any,
    height: int,
    conf_set: ConfidenceSet,
    limits: tuple[float, float],
    color: str,
) -> None:
    """A bar marks a true end, and an arrowhead a set that goes on past the axis."""
    left, right = limits
    marks = set()
    for low, high in conf_set.intervals:
        if high >= left and low <= right:
            axes.hlines(height, max(low, left), min(high, right), color=color)
        for end in (low, high):
            marker = "<" if end < left else ">" if end > right else "|"
            marks.add((float(np.clip(end, left, right)), marker))
    for place, marker in sorted(marks):
        axes.plot(place, height, marker=marker, color=color, clip_on=False)
    if any(marker != "|" for _, marker in marks):
        kind = "bounded" if conf_set.is_bounded else "unbounded"
        _caption(axes, height, f"{kind}: {conf_set:.3g}", -0.33)


def _caption(axes: Any, height: int, text: str, shift: float) -> None:
    axes.text(
        0.98,
        height + shift,
        text,
        transform=axes.get_yaxis_transform(),
        ha="right",
        va="center",
        fontsize="small",
        color="0.35",
    )
