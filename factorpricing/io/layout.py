"""Find the dates, the header and the data among a file's first rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

from factorpricing.exceptions import warn
from factorpricing.inputs.calendar import DATE_NAME
from factorpricing.inputs.notations import DateOptions
from factorpricing.io.files import FileFormatError
from factorpricing.io.parse_numbers import is_missing, is_number
from factorpricing.wording import option

SPACES, SAMPLE_ROWS = " ", 120
# A comment mark, but not a spreadsheet's #N/A.
COMMENT = re.compile(r'\s*"?(#(?!N/A|NA\b|NV\b|\w+!|DIV)|%|//)')
_UNIT = re.compile(r"[(\[].*[)\]]|(in )?(%|percent|pct|bps?|decimal)|-", re.I)
_NOTE = re.compile(r"source|note|copyright|\u00a9|downloaded|generated|exported", re.I)
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|median|st(an)?d.*|", re.I)


class Row(NamedTuple):
    """One line that is not blank."""

    line: int
    cells: list[str]
    comment: bool = False
    text: str = ""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def others(self, column: int) -> list[str]:
        return [cell for j, cell in enumerate(self.cells) if cell and j != column]

    @property
    def is_prose(self) -> bool:
        filled = self.others(-1)
        words = sum(bool(re.search(r"[^\W\d]{3}", cell)) for cell in filled)
        return 2 * words > len(filled) or bool(_NOTE.match(filled[0]))


def is_data(cells: list[str], dates: DateOptions) -> bool:
    """Whether a row has a date and a number."""
    cells = cells[:12] + cells[12:][-1:]
    dated = next((cell for cell in cells if dates.recognises(cell)), None)
    return (
        dated is not None
        and sum(is_number(c) or is_missing(c) or c is dated for c in cells) > 1
    )


@dataclass(frozen=True)
class Layout:
    """The dates' column, some rows of data, and the name above each column, if any."""

    column: int
    sample: list[Row]
    labels: list[str] | None

    def judge(self, undated: Iterable[Row], last_line: float) -> None:
        """Pass over notes below the data and repeated headers; refuse anything else."""
        for row in undated:
            cell = row.cell(self.column)
            if (
                row.comment
                or row.cells == self.labels
                or all(map(is_missing, row.cells))
            ):
                continue
            numeric = re.match(r"\d", cell) or any(
                map(is_number, row.others(self.column))
            )
            if row.line > last_line and numeric and _SUMMARY.fullmatch(cell):
                warn(
                    f"Line {row.line}, {repr(cell) if cell else 'which has no date'}, "
                    "was skipped.",
                    UserWarning,
                )
            elif row.line < last_line or (numeric and not row.is_prose):
                raise _not_a_date(row, self.column)


def find_layout(
    rows: list[Row],
    dates: DateOptions,
    date_column: str | int | None,
    header: int | None,
    spaced: bool = False,
) -> Layout:
    """Locate the table; ``header`` is a line number, or 0 for none."""
    below = [row for row in rows if not row.comment and row.line > (header or 0)]
    column = _date_column(below, rows, dates, date_column)
    dated = [row for row in below if dates.recognises(row.cell(column))]
    # A title can start with a year, but has no numbers beside it.
    first = next(
        (i for i, row in enumerate(dated) if any(map(is_number, row.others(column)))), 0
    )
    if not dated or len(dated[first].cells) < 2:
        raise _no_dates(below)
    while (
        first
        and len(dated[first - 1].cells) >= len(dated[first].cells)
        and below.index(dated[first - 1]) + 1 == below.index(dated[first])
    ):
        first -= 1
    sample, above = dated[first:], [row for row in rows if row.line < dated[first].line]
    width = len(sample[0].cells)

    def labels(row: Row) -> list[str]:
        cells = row.cells
        if spaced and len(cells) > width and '"' not in row.text:
            cells = re.split(r"\s{2,}|\t", row.text.strip())
        # R and French's text files leave the dates' column without a heading.
        return ["", *cells] if len(cells) == width - 1 and column == 0 else cells

    above = [row._replace(cells=labels(row)) for row in above]
    used = [
        j for j in range(width) if j != column and any(row.cell(j) for row in sample)
    ]
    if header is None:
        header = _header(above, column, used, width if spaced else 0)
    elif header and header not in [row.line for row in above]:
        raise FileFormatError(
            f"{option('header', header)} is not a line above the data."
        )
    return Layout(
        column,
        sample,
        _stacked([r for r in above if r.line <= header]) if header else None,
    )


def _no_dates(rows: list[Row]) -> FileFormatError:
    if not rows:
        return FileFormatError("The file has no data.")
    row = rows[len(rows) // 2]
    return FileFormatError(
        f"No column of dates with numbers beside it was found; line {row.line} starts "
        f"with {row.cell(0)[:40]!r}. Dates must run down a column. For other notations "
        f"pass {option('date_format')}, such as '%Y_%m', or 'excel' for serial "
        f"numbers, and {option('sep')}."
    )


def _not_a_date(row: Row, column: int) -> FileFormatError:
    return FileFormatError(
        f"Line {row.line}: {row.cell(column)[:40]!r} is not a date. Correct or remove "
        f"the line, or pass {option('date_format')}. For a file of several tables use "
        "read_french."
    )


def _date_column(
    rows: list[Row], everything: list[Row], dates: DateOptions, given: Any
) -> int:
    if isinstance(given, int) and given >= 0:
        return given
    if given is not None:
        places = [row.cells.index(given) for row in everything if given in row.cells]
        if not places:
            raise FileFormatError(
                f"{option('date_column', given)} is not in the file's header."
            )
        return places[0]
    probes = rows[len(rows) // 2 :][:2] + rows[-5::2]
    columns = sorted(
        {
            j
            for row in probes
            for j, cell in enumerate(row.cells)
            if dates.recognises(cell)
        }
    )
    found = {
        j: [r.cell(j) for r in rows if dates.recognises(r.cell(j))] for j in columns
    }
    most = max(map(len, found.values()), default=0)
    if most < min(2, len(rows) - 1) and any(
        len(dates.among(set(row.cells))) > 2 for row in rows[:3]
    ):
        raise _no_dates(rows)
    if not most or 2 * most < sum(any(map(is_number, row.cells)) for row in rows) - 2:
        raise _no_dates(rows)
    likely = [j for j in columns if len(found[j]) >= 0.7 * most]
    named = [
        j for j in likely if any(DATE_NAME.search(row.cell(j)) for row in everything)
    ]
    if named:  # A full date says more than the year beside it.
        return max(named, key=lambda j: len(found[j][-1].removesuffix(".0")))
    return next((j for j in likely if len(set(found[j])) > 1), likely[0])


def _header(above: list[Row], column: int, used: list[int], width: int) -> int:
    """The line that names the ``used`` columns; a spaced one has ``width`` cells."""

    def fits(row: Row) -> bool:
        named = sum(bool(row.cell(j)) for j in used)
        return named >= max(len(used) - 1, 1) and width in (0, len(row.cells))

    def is_wordy(row: Row) -> bool:
        return not any(map(is_number, row.others(column)))

    plain = [row for row in above if not row.comment]
    for row in plain[-2:]:
        decimals = any(
            is_number(c) and re.search(r"[-.,]", c) for c in row.others(column)
        )
        if decimals and not row.is_prose and not DATE_NAME.search(row.cell(column)):
            raise _not_a_date(row, column)
    candidates = [*filter(fits, plain)] or [row for row in above[-1:] if fits(row)]
    if not candidates and plain and len(plain[-1].others(-1)) > 1:
        raise FileFormatError(
            f"Line {plain[-1].line} does not name the {len(used)} columns of data. "
            f"Correct it, or pass {option('header')} with the header's line, or 0 for "
            "none."
        )
    if len(candidates) < 2 or candidates[-2].line != candidates[-1].line - 1:
        return candidates[-1].line if candidates else 0
    upper, last = candidates[-2:]
    cells = last.others(column)
    if all(map(_UNIT.fullmatch, cells)):
        return upper.line
    if DATE_NAME.search(last.cell(column)):
        return last.line
    if all(map(is_number, cells)) and is_wordy(upper) and all(map(upper.cell, used)):
        warn(f"Line {last.line}, {last.cell(column)!r}, was skipped.", UserWarning)
        return upper.line
    if (
        len(used) > 1
        and len(set(cells)) == len(cells)
        and len(set(upper.others(column))) == len(upper.others(column))
    ):
        raise FileFormatError(
            f"Lines {upper.line} and {last.line} could both be the header. Pass "
            f"{option('header')} with its line number."
        )
    return last.line


def _stacked(rows: list[Row]) -> list[str]:
    """The last row's names, with those that repeat completed from the lines above."""
    names, line = rows[-1].cells, rows[-1].line
    for row in takewhile(
        lambda r: line - r.line == len(rows) - 1 - rows.index(r), rows[-2::-1]
    ):
        counts = Counter(names)
        names = [
            f"{row.cell(j)} {n}".strip() if n and counts[n] > 1 else n
            for j, n in enumerate(names)
        ]
    return names
