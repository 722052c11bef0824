"""Draw confidence sets, which may have pieces and may be unbounded."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from factorpricing.inference.confidence_set import ConfidenceSet

# An end more than this many times the largest estimate is left off the axis.
_FARTHEST = 8


def axis_limits(found: Iterable[tuple[float, ConfidenceSet]]) -> tuple[float, float]:
    """A range with zero, every estimate, and the ends that are not far beyond."""
    points = [0.0]
    ends = []
    for estimate, conf_set in found:
        points.append(estimate)
        ends += [end for end in np.ravel(conf_set.intervals) if np.isfinite(end)]
    # Estimates near zero must not push ordinary intervals off the axis.
    typical = np.median(np.abs(ends)) if ends else 0.0
    reach = _FARTHEST * max(typical, *np.abs(points))
    points += [end for end in ends if abs(end) <= reach]
    margin = 0.12 * (max(points) - min(points)) or 1.0
    return min(points) - margin, max(points) + margin


def draw_set(
    axes: Any,
    height: int,
    estimate: float,
    conf_set: ConfidenceSet,
    limits: tuple[float, float],
) -> None:
    """A bar marks a true end, and an arrowhead a set that goes on past the axis."""
    left, right = limits
    color = "C0" if conf_set.is_bounded else "C1"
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
        caption(axes, height, f"{kind}: {conf_set:.3g}", -0.33)
    face = color if conf_set.is_bounded else "white"
    axes.plot(estimate, height, "o", color=color, markerfacecolor=face)


def caption(axes: Any, height: int, text: str, shift: float) -> None:
    """Small text at the right end of a row."""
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
