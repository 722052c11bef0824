"""The summary of a fit."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.inference.hypothesis import pvalue_text
from factorpricing.inputs.calendar import frequency_name, periods_of
from factorpricing.reporting.markup import (
    WIDTH,
    Table,
    fixed,
    latex_text,
    number,
    paragraph,
)


class Summary(summary.Summary):
    """A statsmodels summary that fits 80 columns and escapes what it prints."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title = title
        self.notes: list[str] = []
        self._parts: list[Table] = []
        self._first_finding = 0

    def add(self, table: Table) -> None:
        """Append a table."""
        self._parts.append(table)
        self.tables.append(SimpleTable(table.rows, headers=table.header))

    def add_notes(self, *notes: str) -> None:
        """Append sentences below the tables."""
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]
        self.extra_txt = "\n".join(self.notes)

    def add_findings(self, findings: Sequence[str]) -> None:
        """Append a verdict's sentences, which plain text sets off from the notes."""
        self._first_finding = len(self.notes)
        self.add_notes(*findings)

    def add_extra_txt(self, etext: list[str]) -> None:
        """statsmodels' name for `add_notes`."""
        self.add_notes(*etext)

    def as_text(self) -> str:
        """The summary as plain text."""
        lines = [
            line.center(WIDTH).rstrip() for line in textwrap.wrap(self.title, WIDTH)
        ]
        for table in self._parts:
            lines += ["=" * WIDTH, *table.as_text()]
        notes = [paragraph(note) for note in self.notes]
        if self._first_finding:
            notes.insert(self._first_finding, "-" * WIDTH)
        return "\n".join([*lines, "=" * WIDTH, *notes])

    def as_html(self) -> str:
        """The summary as HTML."""
        title = f"<p><strong>{html.escape(self.title)}</strong></p>"
        notes = [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "\n".join([title, *(table.as_html() for table in self._parts), *notes])

    def as_latex(self) -> str:
        """The summary as LaTeX; it needs the booktabs package."""
        tables = "\n\n\\medskip\n".join(table.as_latex() for table in self._parts)
        title = rf"\textbf{{{latex_text(self.title)}}}"
        body = f"\\begin{{center}}\n{title}\n\n\\medskip\n{tables}\n\\end{{center}}"
        return "\n\n".join([body, *map(latex_text, self.notes)])

    def as_csv(self) -> str:
        """The summary as comma-separated values."""
        title = [[self.title]]
        notes = [[note] for note in self.notes]
        tables = [Table(title, "l"), *self._parts, Table(notes, "l")]
        return "\n".join(table.as_csv() for table in tables)

    def __repr__(self) -> str:
        return self.as_text()


def facts_table(facts: list[tuple[str, str]]) -> Table:
    """Labelled values in two columns."""
    cells = [[f"{label}:", value] for label, value in facts]
    half = (len(cells) + 1) // 2
    pairs = zip_longest(cells[:half], cells[half:], fillvalue=["", ""])
    return Table([left + right for left, right in pairs], "llll")


def span_facts(index: pd.Index | None) -> list[tuple[str, str]]:
    """The first and last date and the frequency; nothing if the rows have no dates."""
    periods = periods_of(index)
    if periods is None:
        return []
    return [
        ("Sample", f"{periods.min()} to {periods.max()}"),
        ("Frequency", frequency_name(periods)),
    ]


def coefficient_table(
    results: Any, alpha: float, shown: np.ndarray | None = None
) -> Table:
    """Estimates with their errors, ratios, p-values and Wald intervals."""
    ratio = "t" if results.use_t else "z"
    header = ["", "coef", "std err", ratio, f"P>|{ratio}|"]
    header += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    columns = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues]
    )
    rows = [
        [name, number(b), number(se), fixed(t, 3), f"{p:.3f}", *map(number, ends)]
        for name, (b, se, t, p), ends in zip(
            results.model.param_names, columns, results.conf_int(alpha), strict=True
        )
    ]
    return Table(rows if shown is None else [rows[i] for i in shown], "lrrrrrr", header)


def rejects(test: Any, alpha: float) -> bool | None:
    """Whether a test from `attempt` rejects; None if it could not be computed."""
    return None if isinstance(test, Exception) else bool(test.pvalue < alpha)


def sets_table(
    heading: str, names: Sequence[str], columns: Mapping[str, Sequence[ConfidenceSet]]
) -> Table:
    """One row for each name, and one column for each list of sets."""
    rows = [
        [name, *map(format, sets)]
        for name, *sets in zip(names, *columns.values(), strict=True)
    ]
    return Table(rows, "l" + "r" * len(columns), [heading, *columns])


def tests_table(tests: Mapping[str, Any], heading: str = "Test") -> Table:
    """One row for each test from `attempt`."""
    rows = [
        [label, "n/a", "", ""]
        if isinstance(test, Exception)
        else [label, number(test.statistic, 3), pvalue_text(test), test.distribution]
        for label, test in tests.items()
    ]
    return Table(rows, "lrrr", [heading, "statistic", "p-value", "distribution"])


def remarks(outcomes: Iterable[Any]) -> list[str]:
    """Why tests from `attempt` could not be computed, or should not be trusted."""
    return [
        text
        for each in outcomes
        for text in (
            [str(each)]
            if isinstance(each, Exception)
            else getattr(each, "cautions", ())
        )
    ]
