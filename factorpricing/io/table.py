"""Read a user's CSV, text or xlsx file of dated series."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from factorpricing.exceptions import warn
from factorpricing.inputs.checks import check_choice, check_count
from factorpricing.inputs.types import File
from factorpricing.io.files import (
    MAX_BYTES,
    FileFormatError,
    decode,
    is_zip,
    read_bytes,
)
from factorpricing.io.grid import SPACES, text_grid, workbook_grid
from factorpricing.io.layout import Layout, find_layout
from factorpricing.io.parse_dates import DateOptions, parse_dates
from factorpricing.io.parse_numbers import is_missing, parse_numbers
from factorpricing.wording import listing


def read_table(
    path: File,
    *,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    date_column: str | int | None = None,
    header: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
    dayfirst: bool | None = None,
    century: int | None = None,
    freq: str | None = None,
    percent: Literal["number", "fraction"] = "number",
    na_values: Iterable[str | float] = (),
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a table with one row for each date.

    The encoding, separator, decimal mark, header and date format are worked out from
    the file. Where it allows two readings, the error names the argument that settles
    it, so the options are rarely needed.

    Parameters
    ----------
    path : path or open file
        CSV, space-aligned text or xlsx, or a zip of one of those.
    sheet : str or int, optional
    columns : list of str, optional
        Read only these. By default all are read but those of pure text.
    date_column : str or int, optional
    header : int, optional
        The line of the names, counted from 1; 0 if there are none.
    sep, decimal, encoding : str, optional
        A space as ``sep`` means any run of spaces.
    date_format : str, optional
        As for ``strptime``, or "excel" for serial numbers.
    dayfirst : bool, optional
        Whether 01/02/1990 is in February.
    century : int, optional
        That of the earliest two-digit year, such as 1900. By default the series ends
        as late as it can without reaching the future.
    freq : {"D", "M", "Q", "Y"}, optional
        By default the dates' spacing decides: one date in each month gives months.
    percent : {"number", "fraction"}
        Whether the text ``1.5%`` becomes 1.5 or 0.015. A workbook's numeric cells are
        read as stored, whatever their display format.
    na_values : list
        Missing-value codes, beyond the usual spellings of NA.
    max_bytes : int
        The size limit, for the file and for what it unpacks to.

    Returns
    -------
    DataFrame
        Floats, on a sorted PeriodIndex.

    Raises
    ------
    FileFormatError
        A ValueError that names the line at fault.
    """
    check_choice("percent", percent, ("number", "fraction"))
    check_choice("decimal", decimal or ".", ".,")
    check_choice("freq", freq or "D", "DMQY")
    if century is not None and check_count("century", century, 1500) % 100:
        raise ValueError(f"century must be such as 1900 or 2000; got {century}.")
    sep = SPACES if sep == r"\s+" else sep
    if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ';'; got {sep!r}.")
    dates = DateOptions(date_format, dayfirst, century, freq)
    content = read_bytes(path, max_bytes)
    if is_zip(content):
        grid = workbook_grid(content, sheet, dates)
    else:
        grid = text_grid(decode(content, encoding), sep, dates)
    layout = find_layout(grid, dates, date_column, header)
    names = _without_text(layout) if columns is None else _chosen(layout.names, columns)
    lines, positions = [row.line for row in layout.rows], list(names)
    index = parse_dates(layout.dates, lines, dates)

    cells = np.array(
        [[row.cells[j] for j in names] for row in layout.rows], dtype=object
    )
    stored = np.full(cells.shape, np.nan)
    if grid.numbers:
        stored[:] = [
            [grid.numbers.get((line, j), np.nan) for j in names] for line in lines
        ]
        cells[~np.isnan(stored)] = ""
    na_values = (
        np.array(na_values, dtype=object, ndmin=1).tolist()
        if np.isscalar(na_values)
        else list(na_values)
    )
    values = parse_numbers(
        cells,
        lambda row, column: f"Line {lines[row]}, column {names[positions[column]]!r}",
        decimal,
        None if grid.separator == ";" else ".",
        percent,
        na_values,
    )
    stored[np.isin(stored, [v for v in na_values if not isinstance(v, str)])] = np.nan
    values = np.where(np.isnan(stored), values, stored)
    return pd.DataFrame(values, index, list(names.values())).sort_index()


def _without_text(layout: Layout) -> dict[int, str]:
    """The columns, less those of remarks or labels, which have no digit anywhere."""

    def is_text(column: int) -> bool:
        cells = [row.cells[column] for row in layout.rows]
        return not all(map(is_missing, cells)) and not re.search(r"\d", "".join(cells))

    names = {
        column: name for column, name in layout.names.items() if not is_text(column)
    }
    if not names:
        raise FileFormatError("The file has dates but no columns of numbers.")
    if len(names) < len(layout.names):
        text = listing(
            name for column, name in layout.names.items() if column not in names
        )
        warn(f"Columns {text} hold only text and were left out.", UserWarning)
    return names


def _chosen(names: dict[int, str], columns: Sequence[str]) -> dict[int, str]:
    wanted = [columns] if isinstance(columns, str) else list(columns)
    positions = {name: position for position, name in names.items()}
    absent = [name for name in wanted if name not in positions]
    if absent or not wanted:
        raise FileFormatError(
            f"The file has no column {listing(absent)}; it has "
            f"{listing(positions, 20)}."
        )
    return {positions[name]: name for name in wanted}
