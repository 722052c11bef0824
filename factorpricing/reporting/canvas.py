"""What the plots share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from factorpricing.extras import require

LINE_STYLES = ("-", "--", "-.", (0, (1, 1)))


def axes_or_new(ax: Any, size: tuple[float, float] = (6.0, 4.0)) -> Any:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def figure_of(ax: Any) -> Any:
    """The figure that holds the axes, even if they are in a subfigure."""
    return ax.figure.figure


def label(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")


def add_legend(
    ax: Any, handles: Sequence[Any], names: Sequence[Any], **style: Any
) -> None:
    """A legend of users' names, which older matplotlib hides if they begin with _."""
    legend = ax.legend(handles, ["name"] * len(handles), **style)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(label(str(name)))


def draw_pvalue_curves(
    ax: Any, values: np.ndarray, curves: Mapping[str, np.ndarray], alpha: float
) -> None:
    """P-values against a parameter, with a line at the level."""
    for i, (name, pvalues) in enumerate(curves.items()):
        ax.plot(values, pvalues, linestyle=LINE_STYLES[i % 4], label=label(name))
    ax.axhline(alpha, color="0.3", linewidth=0.8, label=f"{100 * alpha:g}% level")
    ax.set(ylabel="p-value", ylim=(0, 1.02), xlim=(values.min(), values.max()))
    ax.legend(frameon=False)


def draw_regions(
    ax: Any, axes: Sequence[np.ndarray], pvalues: Mapping[str, np.ndarray], alpha: float
) -> list[Any]:
    """Shade where each surface exceeds the level; return handles for a legend."""
    patches = require("matplotlib.patches", "plot", "Plotting")
    colors = require("matplotlib.colors", "plot", "Plotting")
    handles = []
    for i, (name, surface) in enumerate(pvalues.items()):
        style = LINE_STYLES[i % 4]
        inside = surface > alpha
        # Contours are interpolated, and log p is nearer linear than p.
        height = np.log(np.maximum(surface.T, alpha / 100) / alpha)
        if inside.any():
            ax.contourf(*axes, height, [0, 1e3], colors=f"C{i}", alpha=0.25)
        if inside.any() and not inside.all():
            ax.contour(*axes, height, [0], colors=f"C{i}", linestyles=[style])
        text = label(name) if inside.any() else f"{label(name)} (empty here)"
        shade = {
            "facecolor": colors.to_rgba(f"C{i}", 0.25),
            "edgecolor": f"C{i}",
            "linestyle": style,
        }
        handles.append(patches.Patch(label=text, **shade))
    ax.set(xlim=(axes[0][0], axes[0][-1]), ylim=(axes[1][0], axes[1][-1]))
    return handles
