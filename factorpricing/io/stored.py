"""Workbooks, Parquet and Stata files, whose cells pandas' engines already know."""

from __future__ import annotations

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from typing import IO, Any

import numpy as np
import pandas as pd

from factorpricing.exceptions import is_main_thread, warn
from factorpricing.extras import require
from factorpricing.inputs.columns import column_name
from factorpricing.inputs.notations import DateOptions
from factorpricing.io.files import FileFormatError, NotInFileError
from factorpricing.io.layout import (
    COMMENT,
    SAMPLE_ROWS,
    Layout,
    Row,
    find_layout,
    is_data,
)
from factorpricing.io.parse_numbers import trimmed
from factorpricing.wording import listing, option

_ENGINES = {
    "xlsx": ("openpyxl", "excel"),
    "xls": ("python_calamine", "excel"),
    "parquet": ("pyarrow", "parquet"),
}
_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def cell_text(value: Any) -> str:
    """A stored value as a text file would have it."""
    if isinstance(value, datetime.date) and not pd.isna(value):
        return value.isoformat()[:10]
    return "" if pd.isna(value) else trimmed(str(value))


def as_rows(frame: pd.DataFrame) -> list[Row]:
    """Cells by line as text, without the blank rows."""
    rows = (
        Row(line, [*map(cell_text, values)]) for line, *values in frame.itertuples()
    )
    return [
        row._replace(comment=bool(COMMENT.match(row.cells[0])))
        for row in rows
        if any(row.cells)
    ]


def read_stored(
    stream: IO[bytes],
    kind: str,
    sheet: Any,
    dates: DateOptions,
    date_column: Any,
    header: int | None,
) -> tuple[Layout, pd.DataFrame]:
    """The layout, and the cells by line from the first row of data on."""
    if kind in _ENGINES:
        require(*_ENGINES[kind], f"Reading .{kind} files")
    try:
        with contextlib.ExitStack() as stack:
            if (
                is_main_thread()
            ):  # openpyxl warns of styles, which do not affect values.
                stack.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", module="openpyxl")
            frame = (
                _sheet(stream, kind, sheet, dates)
                if "xls" in kind
                else getattr(pd, f"read_{kind}")(stream)
            )
    except (FileFormatError, MemoryError):
        raise
    except Exception as error:  # A damaged file can fail in any of many parsers.
        raise FileFormatError(
            f"The file is not a readable {kind} file, or has a password ({error}). "
            "Save it again."
        ) from None
    names = []
    if "xls" not in kind:
        frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index()
        names, header = [Row(1, [*map(column_name, frame.columns)])], 1
    frame = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(
        np.arange(len(frame)) + 1 + len(names)
    )
    layout = find_layout(
        names + as_rows(frame.iloc[: SAMPLE_ROWS + (header or 0)]),
        dates,
        date_column,
        header,
    )
    return layout, frame.loc[layout.sample[0].line :]


def _sheet(
    stream: IO[bytes], kind: str, sheet: Any, dates: DateOptions
) -> pd.DataFrame:
    options = {
        "header": None,
        "dtype": object,
        "keep_default_na": False,
        "na_values": [""],
    }
    with pd.ExcelFile(
        io.BytesIO(content := stream.read()), _ENGINES[kind][0].removeprefix("python_")
    ) as book:
        names = book.sheet_names
        if sheet is None and len(names) > 1:
            heads = pd.read_excel(book, None, nrows=60, **options)
            dated = [
                n
                for n in names
                if sum(is_data(r.cells, dates) for r in as_rows(heads[n])) > 1
            ]
            if len(dated) > 1:
                raise FileFormatError(
                    f"Sheets {listing(dated, 20)} all hold data. Choose with "
                    f"{option('sheet')}."
                )
            sheet = dated[0] if dated else None
        if sheet not in (None, *names, *range(len(names))):
            raise NotInFileError(
                f"There is no sheet {sheet!r}, only {listing(names, 20)}."
            )
        frame = pd.read_excel(book, sheet or 0, **options)
    if kind == "xlsx" and frame.isna().any(axis=None):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            suspect = any(
                _UNCALCULATED.search(archive.read(n))
                for n in archive.namelist()
                if "worksheets/" in n
            )
        if suspect:
            formulas = pd.read_excel(
                io.BytesIO(content),
                sheet or 0,
                engine="openpyxl",
                engine_kwargs={"data_only": False},
                **options,
            )
            if (formulas.notna() & frame.reindex_like(formulas).isna()).any(axis=None):
                warn(
                    "Some formulas have no stored value, and are read as missing. Open "
                    "the workbook in a spreadsheet and save it.",
                    UserWarning,
                )
    return frame
