"""A file as rows of text cells, split by pandas' readers."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from factorpricing.extras import require
from factorpricing.io.files import FileFormatError
from factorpricing.io.parse_dates import DateOptions
from factorpricing.io.parse_numbers import is_missing, is_number
from factorpricing.wording import listing, option

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
# A comment mark, but not a spreadsheet's #N/A or a name such as "% change,".
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NA\b|NV\b|\w+!|DIV)|%|//)')
_MAX_CELLS = 100_000_000


@dataclass(frozen=True)
class Row:
    """One line: its number, its trimmed cells, and whether it is a comment."""

    line: int
    cells: list[str]
    comment: bool = False
    text: str = ""

    def cell(self, column: int) -> str:
        """A cell, or nothing beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank. ``numbers`` has a workbook's numeric cells."""

    rows: list[Row]
    separator: str | None
    numbers: dict[tuple[int, int], float] = field(default_factory=dict)


def is_data(cells: list[str], dates: DateOptions) -> bool:
    """Whether a row has a date, and otherwise mostly numbers."""
    if len(cells) < 2 or not any(map(dates.recognises, cells[:50] + cells[-1:])):
        return False
    odd = sum(
        not (is_number(c) or is_missing(c) or dates.recognises(c)) for c in cells[:50]
    )
    return 2 * odd < len(cells[:50])


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [_trimmed(cell) for cell in cells]


def _trimmed(cell: str) -> str:
    # Spreadsheets keep a cell as text by writing ="..." or a leading apostrophe.
    cell = " ".join(cell.replace("\u200b", "").split())
    return re.sub(
        r"""^="(.*)"$|^'([-\d][^']*)'?$""", lambda m: m[1] or m[2] or "", cell
    )


def text_grid(text: str, separator: str | None, dates: DateOptions) -> Grid:
    """Split delimited or space-aligned text."""
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=([^"\n])"?[,;\t ]*', lines[0]):
        separator, lines[0] = separator or hint[1], ""
    if separator is None:
        sample = [line for line in lines if line.strip()]
        sample = sample[:150] + sample[150:][-50:]
        scores = {
            s: sum(is_data(_split(t, s), dates) for t in sample) for s in _SEPARATORS
        }
        best = max(scores.values())
        separator = next((s for s in _SEPARATORS if scores[s] >= 0.7 * best > 0), ",")
    comments = {
        number: Row(
            number, _split(line[mark.end() :], separator), True, line[mark.end() :]
        )
        for number, line in enumerate(lines, 1)
        if (mark := _COMMENT.match(line))
    }
    kept = ["" if number in comments else line for number, line in enumerate(lines, 1)]
    if separator == SPACES:
        kept = [line.replace("\t", " ").strip() for line in kept]
    rows, number = list(comments.values()), 1
    for raw in _read_csv(kept, separator):
        cells = [cell for cell in raw if isinstance(cell, str)]
        breaks = sum(cell.count("\n") for cell in cells)
        if any(cell.count("\n") > 2 for cell in cells):
            raise FileFormatError(f"Line {number} has an unclosed quotation mark.")
        rows.append(
            Row(number, [_trimmed(cell) for cell in cells], False, lines[number - 1])
        )
        number += 1 + breaks
    return Grid(
        sorted((r for r in rows if any(r.cells)), key=lambda r: r.line), separator
    )


def _read_csv(lines: list[str], separator: str) -> list[list[Any]]:
    runs = re.compile(" +" if separator == SPACES else re.escape(separator))
    width = 1 + max(len(runs.findall(line)) for line in lines)
    if width * len(lines) > _MAX_CELLS:
        raise FileFormatError("The file has too many cells to be one table of series.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            # This engine pads short rows with None, so they differ from empty cells.
            frame = pd.read_csv(
                io.StringIO("\n".join(lines) + "\n"),
                sep=separator,
                engine="python",
                names=range(width),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, csv.Error, pd.errors.ParserWarning) as error:
        raise FileFormatError(
            f"The file cannot be split into cells ({error}). Check its quotation marks."
        ) from None
    return frame.to_numpy().tolist()


def workbook_grid(content: bytes, sheet: Any, dates: DateOptions) -> Grid:
    """The chosen sheet of an xlsx file, or its only sheet of dated rows."""
    require("openpyxl", "excel", "Reading .xlsx files")
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which do not affect values.
            warnings.simplefilter("ignore", UserWarning)
            options = {"header": None, "dtype": object, "na_filter": False}
            book = pd.read_excel(
                io.BytesIO(content), None, engine="openpyxl", **options
            )
    except Exception as error:  # A damaged workbook can fail in any of many parsers.
        raise FileFormatError(
            f"The file is not a readable .xlsx workbook ({error}). Save it again."
        ) from None
    names = list(book)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet is not None:
        if sheet not in book:
            raise FileFormatError(
                f"There is no sheet {sheet!r}, only {listing(names)}."
            )
        return _sheet_grid(book[sheet])
    grids = {name: _sheet_grid(frame) for name, frame in book.items()}
    dated = [
        n
        for n, g in grids.items()
        if sum(is_data(r.cells, dates) for r in g.rows[:99]) > 1
    ]
    if len(dated) > 1:
        raise FileFormatError(
            f"Sheets {listing(dated)} all hold data. Choose with {option('sheet')}."
        )
    return grids[dated[0]] if dated else next(iter(grids.values()), Grid([], None))


def _sheet_grid(frame: pd.DataFrame) -> Grid:
    rows, numbers = [], {}
    for line, values in enumerate(frame.to_numpy().tolist(), 1):
        cells = []
        for column, value in enumerate(values):
            if pd.isna(value):
                value = ""
            elif isinstance(value, datetime.date):
                value = value.isoformat()[:10]
            elif isinstance(value, int | float) and not isinstance(value, bool):
                numbers[line, column] = float(value)
            cells.append(_trimmed(str(value)))
        if any(cells):
            rows.append(Row(line, cells, bool(_COMMENT.match(cells[0]))))
    return Grid(rows, None, numbers)
