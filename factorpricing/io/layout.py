"""Find the dates, the header and the data among a file's rows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from factorpricing.exceptions import warn
from factorpricing.io.files import FileFormatError
from factorpricing.io.grid import SPACES, Grid, Row
from factorpricing.io.parse_dates import DateOptions
from factorpricing.io.parse_numbers import is_missing, is_number
from factorpricing.wording import listing, option

_DATE_NAME = re.compile(r"date|datum|time|period|month|quarter|year|yyyy|^caldt$", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|(in )?(%|percent|pct|bps?|decimal)", re.I)
_NOTE = re.compile(r"source|note|copyright|\u00a9|downloaded|generated|exported", re.I)
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|median|st(an)?d.*", re.I)


@dataclass(frozen=True)
class Layout:
    """The data rows, their dates as text, and the names of the other columns."""

    rows: list[Row]
    dates: list[str]
    names: dict[int, str]


def find_layout(
    grid: Grid, dates: DateOptions, date_column: Any, header: int | None
) -> Layout:
    """Locate the table; ``header`` is a line number, or 0 for none."""
    rows = [row for row in grid.rows if not row.comment and row.line > (header or 0)]
    column = _date_column(rows, grid.rows, dates, date_column)
    dated = [dates.recognises(row.cell(column)) for row in rows]
    # A title can start with a year, but has no numbers beside it.
    first = next(
        (i for i, row in enumerate(rows) if dated[i] and _has_values(row, column)), None
    )
    if first is None:
        raise _no_dates(rows)
    while (
        first
        and dated[first - 1]
        and _is_blank(rows[first - 1], column, len(rows[first].cells))
    ):
        first -= 1
    above = [row for row in grid.rows if row.line < rows[first].line]
    labels = _header(above, rows[first], column, header, grid.separator)
    data = _data_rows(rows[first:], dated[first:], column, labels)
    names = _names(labels, data, column)
    texts = [row.cell(column) for row in data]
    for position, name in list(names.items()):
        # Dates split over a year and a month or quarter column.
        if name.lower() in ("month", "quarter") and all(
            len(text) == 4 for text in texts
        ):
            texts = [
                f"{r.cell(column)}{name[0]}{r.cell(position).lstrip('Qq')}"
                for r in data
            ]
            for row, text in zip(data, texts, strict=True):
                if not DateOptions().recognises(text):
                    raise FileFormatError(f"Line {row.line} has no valid {name!r}.")
            del names[position]
    return Layout(data, texts, names)


def _others(row: Row, column: int) -> list[str]:
    return row.cells[:column] + row.cells[column + 1 :]


def _has_values(row: Row, column: int) -> bool:
    return any(map(is_number, _others(row, column)))


def _is_blank(row: Row, column: int, width: int) -> bool:
    return len(row.cells) >= width and all(map(is_missing, _others(row, column)))


def _no_dates(rows: list[Row]) -> FileFormatError:
    if not rows:
        return FileFormatError("The file has no data.")
    row = rows[len(rows) // 2]
    return FileFormatError(
        f"No column of dates with numbers beside it was found; line {row.line} starts "
        f"with {row.cell(0)[:40]!r}. Dates must run down a column. For other notations "
        f"pass {option('date_format')}, such as '%Y.%m', or 'excel' for serial "
        "numbers, and sep=."
    )


def _date_column(
    rows: list[Row], everything: list[Row], dates: DateOptions, given: Any
) -> int:
    if isinstance(given, int) and given >= 0:
        return given
    if given is not None:
        for row in everything[:200]:
            if given in row.cells:
                return row.cells.index(given)
        raise FileFormatError(f"date_column={given!r} is not in the file's header.")
    sample = rows[:150] + rows[150:][-50:]
    width = max((len(row.cells) for row in sample), default=0)
    counts = [
        sum(dates.recognises(row.cell(j)) for row in sample) for j in range(width)
    ]
    numeric = sum(any(map(is_number, row.cells)) for row in sample)
    if not any(counts) or 2 * max(counts) < numeric - 2:
        raise _no_dates(rows)
    likely = [j for j, count in enumerate(counts) if count >= 0.7 * max(counts)]
    named = (j for j in likely if any(_DATE_NAME.search(row.cell(j)) for row in sample))
    return next(named, likely[0])


def _header(
    above: list[Row], first: Row, column: int, header: int | None, separator: str | None
) -> list[str] | None:
    width = max(j for j, cell in enumerate(first.cells) if cell) + 1

    def labels(row: Row) -> list[str]:
        cells = row.cells
        if separator == SPACES and len(cells) > width and '"' not in row.text:
            cells = re.split(r"\s{2,}", row.text.strip())
        # R and French's text files leave the dates' column without a heading.
        if len(cells) == len(first.cells) - 1 and column == 0:
            return ["", *cells]
        return cells + [""] * (column + 1 - len(cells))

    def fits(row: Row) -> bool:
        cells = labels(row)
        named = [cell for j, cell in enumerate(cells[:width]) if j != column and cell]
        return len(named) >= max(width - 2, 1) and (
            separator != SPACES or len(cells) == width
        )

    if header is not None:
        found = [labels(row) for row in above if row.line == header]
        if header and not found:
            raise FileFormatError(
                f"{option('header', header)} is not a line above the data."
            )
        return found[0] if header else None
    plain = [row for row in above if not row.comment]
    for row in (row for row in plain[-2:] if not _is_prose(row)):
        numeric = [cell for cell in _others(row, column) if is_number(cell)]
        if any(re.search(r"[-.,]", cell) for cell in numeric) and not _DATE_NAME.search(
            row.cell(column)
        ):
            raise _not_a_date(row, column)
    candidates = [row for row in plain if fits(row)]
    if not candidates:
        if above and above[-1].comment and fits(above[-1]):
            return labels(above[-1])
        if plain and len([cell for cell in plain[-1].cells if cell]) > 1:
            raise FileFormatError(
                f"Line {plain[-1].line} does not name the {width - 1} columns of data. "
                f"Correct it, or pass {option('header')} with the header's line, or 0 "
                "for none."
            )
        return None
    last = candidates[-1]
    if len(candidates) > 1 and candidates[-2].line == last.line - 1:
        if all(_UNIT.fullmatch(cell) for cell in _others(last, column) if cell):
            return labels(candidates[-2])
        if not _DATE_NAME.search(labels(last)[column]) and width > 2:
            raise FileFormatError(
                f"Lines {last.line - 1} and {last.line} could both be the header. Pass "
                f"{option('header')} with its line number."
            )
    return labels(last)


def _not_a_date(row: Row, column: int) -> FileFormatError:
    return FileFormatError(
        f"Line {row.line}: {row.cell(column)[:40]!r} is not a date. Correct or remove "
        f"the line, or pass {option('date_format')}. For a file of several tables use "
        "read_french."
    )


def _data_rows(
    rows: list[Row], dated: list[bool], column: int, labels: Any
) -> list[Row]:
    data: list[Row] = []
    for i, row in enumerate(rows):
        if dated[i]:
            data.append(row)
        elif _has_values(row, column) or re.match(r"\d", row.cell(column)):
            is_last = not any(dated[i:])
            if is_last and _SUMMARY.fullmatch(row.cell(column)):
                warn(
                    f"Line {row.line}, {row.cell(column)!r}, was skipped.", UserWarning
                )
            elif not (is_last and _is_prose(row)) and row.cells != labels:
                raise _not_a_date(row, column)
        elif any(dated[i:]) and row.cells != labels:
            raise _not_a_date(row, column)
    return data


def _is_prose(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    words = sum(bool(re.search(r"[^\W\d]{3}", cell)) for cell in filled)
    return 2 * words > len(filled) or bool(_NOTE.match(filled[0]))


def _names(labels: list[str] | None, data: list[Row], column: int) -> dict[int, str]:
    used = max(j for row in data for j, cell in enumerate(row.cells) if cell) + 1
    width = (
        used if labels is None else max(j for j, cell in enumerate(labels) if cell) + 1
    )
    width = max(width, column + 1)
    for row in data:
        if len(row.cells) < width or any(row.cells[width:]):
            raise FileFormatError(
                f"Line {row.line} has {len(row.cells)} fields where {width} are "
                "expected. Check it for a missing value or a stray separator, or pass "
                "sep=."
            )
    names: dict[int, str] = {}
    for j in (j for j in range(width) if j != column):
        cells = [row.cells[j] for row in data]
        counts_rows = any(
            cells == [str(i + k) for i in range(len(data))] for k in (0, 1)
        )
        if labels is None:
            names[j] = f"x{len(names) + 1}"
        elif labels[j]:
            names[j] = labels[j]
        elif any(cells) and not counts_rows:
            raise FileFormatError(f"Column {j + 1} has data but no name. Give it one.")
    repeated = {name for name in names.values() if list(names.values()).count(name) > 1}
    if repeated:
        raise FileFormatError(
            f"The header has duplicate names: {listing(sorted(repeated))}. Rename "
            f"them, or pass {option('header', 0)} to number the columns."
        )
    return names
