"""What the replication scripts share."""

from __future__ import annotations

import warnings
from pathlib import Path

import pandas as pd

import factorpricing as fp

FIGURES = Path(__file__).parents[2] / "docs/figures"
# Every study uses this seed and all the cores.
RUN = {"rng": 0, "n_jobs": -1}


def set_up() -> None:
    """Print wide tables, and hide the warnings about what these scripts measure."""
    pd.set_option(
        "display.width", 150, "display.max_columns", 30, "display.max_rows", 200
    )
    warnings.simplefilter("ignore", fp.SmallSampleWarning)
    warnings.filterwarnings("ignore", ".* replications warned.*unreliable")


def panels(rows: int, columns: int):
    """A figure with a flat list of axes."""
    from matplotlib import pyplot

    size = 3.7 * columns, 3.0 * rows
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained")
    return figure, axes.ravel()


def save(figure, name: str) -> None:
    """Write a figure of the manual."""
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=160)
    print(f"Wrote docs/figures/{name}.png", flush=True)


def beside(published, ours, digits: int = 1) -> str:
    """A published figure and ours."""
    return f"{published:.{digits}f} / {ours:.{digits}f}"
