"""The parts of a table: cells that keep their numbers, rows and panels."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.inference.hypothesis import HypothesisTest, pvalue_text
from factorpricing.reporting.markup import fixed
from factorpricing.reporting.tables.mathematics import as_label

STARS = "* p < 0.1, ** p < 0.05, *** p < 0.01."
# The decimals of t-ratios and test statistics, and the fewest of p-values.
RATIO_DIGITS = 2
PVALUE_DIGITS = 3


def significance(pvalue: float) -> str:
    """The stars that `STARS` explains."""
    return "".join("*" for level in (0.1, 0.05, 0.01) if pvalue < level)


@dataclass(frozen=True)
class Cell:
    """A value, and how a table shows it.

    Parameters
    ----------
    value : float, ConfidenceSet or str
        Unrounded. Text stays text, and NaN shows as n/a.
    digits : int
        The decimals shown.
    stars : str
        Asterisks that follow a number.
    parentheses : bool
        Whether a number stands in parentheses.
    """

    value: float | ConfidenceSet | str = ""
    digits: int = 3
    stars: str = ""
    parentheses: bool = False

    @property
    def is_number(self) -> bool:
        """Whether the value is a finite number."""
        return isinstance(self.value, numbers.Real) and math.isfinite(self.value)

    @property
    def text(self) -> str:
        """The cell as it is printed."""
        value = self.value
        if isinstance(value, str):
            return value
        if isinstance(value, ConfidenceSet):
            return value.text(lambda end: fixed(end, self.digits))
        if math.isnan(value):
            return "n/a"
        shown = fixed(value, self.digits)
        return (f"({shown})" if self.parentheses else shown) + self.stars


def pvalue_cell(test: HypothesisTest, digits: int) -> Cell:
    """A test's p-value. A simulated one gets the decimals that keep it from zero."""
    text = pvalue_text(test, digits)
    if text.startswith("<"):
        return Cell(text)
    return Cell(float(test.pvalue), len(text.partition(".")[2]))


def as_cell(value: object, digits: int) -> Cell:
    """A cell for any value. Whole numbers get no decimals, and truths yes or no."""
    if isinstance(value, Cell):
        return value
    if value is None:
        return Cell()
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return Cell(str(value.date()))
    if isinstance(value, numbers.Integral):
        return Cell(int(value), 0)
    if isinstance(value, numbers.Real):
        return Cell(float(value), digits)
    return Cell(value if isinstance(value, ConfidenceSet) else as_label(value), digits)


@dataclass(frozen=True)
class Row:
    """A labelled line of cells.

    Parameters
    ----------
    label : str
        What is printed at its left.
    cells : sequence of Cell
        One for each column.
    key : tuple of str, optional
        Its name and kind in ``to_frame()``; the label and "estimate" by default. A rule
        sets off the rows whose kind is "fact".
    movable : bool
        Whether it moves to the notes if it is the same in every column.
    """

    label: str
    cells: Sequence[Cell]
    _: KW_ONLY
    key: tuple[str, str] | None = None
    movable: bool = False

    @property
    def _key(self) -> tuple[str, str]:
        return self.key or (self.label, "estimate")


@dataclass(frozen=True)
class Panel:
    """Rows under one set of headings.

    Parameters
    ----------
    columns : sequence of str
        The headings.
    rows : sequence of Row
        From the top.
    groups : sequence of str
        For each column, a heading above its own, or "". Equal neighbours share one.
    title : str
        A line above the panel.
    corner : str
        The heading of the rows' labels.
    """

    columns: Sequence[str]
    rows: Sequence[Row]
    _: KW_ONLY
    groups: Sequence[str] = ()
    title: str = ""
    corner: str = ""

    def __post_init__(self) -> None:
        count = len(self.columns)
        if not count:
            raise ValueError("A table needs at least one column.")
        if self.groups and len(self.groups) != count:
            raise ValueError(f"groups needs an entry for each of {count} columns.")
        for row in self.rows:
            if len(row.cells) != count:
                raise ValueError(
                    f"The row {row.label!r} has {len(row.cells)} entries for {count} "
                    "columns. Give one for each, with None for a blank."
                )
            if not all(isinstance(cell, Cell) for cell in row.cells):
                raise TypeError(f"Each entry of the row {row.label!r} must be a Cell.")
