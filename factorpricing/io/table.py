"""Read a user's file of dated series, or a long one of dates and assets."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.calendar import Timeline, as_periods, coded
from factorpricing.inputs.checks import check_choice, check_count, refuse_unused
from factorpricing.inputs.long_format import are_distinct
from factorpricing.inputs.mistakes import plain_codes
from factorpricing.inputs.notations import DateError, DateOptions, parse_dates
from factorpricing.inputs.types import File
from factorpricing.io.delimited import Delimited
from factorpricing.io.files import FileFormatError, NotInFileError, opened, text_blocks
from factorpricing.io.layout import SPACES, Layout, Row
from factorpricing.io.parse_numbers import MISSING_SPELLINGS, Notation, is_text
from factorpricing.io.stored import as_rows, cell_text, read_stored
from factorpricing.wording import listing, option, plural

_ASSET_NAME = re.compile(
    r"permno|ticker|symbol|asset|name|firm|gvkey|cusip|isin|rank|port|(^|_)id$", re.I
)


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
    max_bytes: int | None = None,
    asset_column: str | None = None,
) -> pd.DataFrame:
    """Read a table with one row for each date, or for each date and asset.

    The encoding, separator, decimal mark, header and date format are worked out from
    the file. Where it allows two readings, the error names the argument that settles
    it, so the options are rarely needed.

    Parameters
    ----------
    path : path or open file
        CSV, space-aligned text, xlsx, xls, Parquet or Stata, or a zip or gzip of one.
    sheet : str or int, optional
        The name or position of the sheet in a workbook.
    columns : list of str, optional
        Read only these. By default all are read but those of pure text.
    date_column : str or int, optional
        The name or position of the dates.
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
    freq : {"D", "W", "M", "Q", "Y"}, optional
        By default the dates' spacing decides: one date in each month gives months.
    percent : {"number", "fraction"}
        Whether the text ``1.5%`` becomes 1.5 or 0.015. A workbook's numeric cells are
        read as stored, whatever their display format.
    na_values : list
        Missing-value codes, beyond the usual spellings of NA.
    max_bytes : int, optional
        The size limit, for the file and for what it unpacks to: by default 200 MB for a
        workbook and 20 GB for the rest.
    asset_column : str, optional
        In a long file, the column that tells the rows of one date apart.

    Returns
    -------
    DataFrame
        Floats, on a sorted PeriodIndex; weekly data keep their days. A long file is
        indexed by date and asset, and keeps its columns of text.

    Raises
    ------
    FileFormatError
        A ValueError that names the line at fault.
    """
    check_choice("percent", percent, ("number", "fraction"))
    check_choice("decimal", decimal or ".", ".,")
    check_choice("freq", freq or "D", "DWMQY")
    if century is not None and check_count("century", century, 1500) % 100:
        raise ValueError(f"century must be such as 1900 or 2000; got {century}.")
    sep = SPACES if sep == r"\s+" else sep
    if sep is not None and (len(sep) != 1 or sep in '"\r\n' or not sep.isascii()):
        raise ValueError(f"sep must be one character, such as ';'; got {sep!r}.")
    dates, usual = DateOptions(date_format, dayfirst, century), "."
    codes = [
        str(v)
        for v in np.atleast_1d(na_values if np.isscalar(na_values) else [*na_values])
    ]
    with opened(path, max_bytes) as (stream, kind):
        refuse_unused(
            f"A file of this kind ({kind})", sheet=None if "xls" in kind else sheet
        )
        if kind == "text":
            file = Delimited(
                text_blocks(stream, encoding), sep, dates, date_column, header
            )
            body, undated, seen = file.body(decimal, [*MISSING_SPELLINGS, *codes])
            layout, decimal, usual = (
                file.layout,
                decimal or seen,
                "" if file.separator == ";" else ".",
            )
        else:
            refuse_unused(f"A file of this kind ({kind})", sep=sep, encoding=encoding)
            (layout, body), undated = (
                read_stored(stream, kind, sheet, dates, date_column, header),
                [],
            )
    body, cells = _dated(body, layout, undated, dates)
    names, lines = _names(layout, body), body.index.to_numpy()
    stamps = _stamps(body, cells, names, dates)
    index = _index(stamps, body, names, lines, asset_column, freq)
    if columns is not None:
        wanted, known = (
            [columns] if isinstance(columns, str) else [*columns],
            {n: j for j, n in names.items()},
        )
        if not wanted or not set(wanted) <= {*known, *index.names}:
            raise NotInFileError(
                f"The file has no column {listing(set(wanted) - set(known))}; it has "
                f"{listing(known, 20)}."
            )
        names = {known[name]: name for name in wanted if name in known}
    frame = body[list(names)].set_axis(list(names.values()), axis=1).set_axis(index)
    del body
    frame = _as_numbers(
        frame, lines, columns is not None, Notation(decimal, usual, percent, codes)
    )
    order = index.codes[0] if index.nlevels > 1 else index.asi8
    return (
        frame
        if np.all(order[:-1] <= order[1:])
        else frame.take(np.argsort(order, kind="stable"))
    )


def _dated(
    body: pd.DataFrame, layout: Layout, undated: list[Row], dates: DateOptions
) -> tuple[pd.DataFrame, pd.Categorical]:
    """The rows that have a date, and those dates as text."""
    codes, distinct = pd.factorize(body[layout.column], use_na_sentinel=False)
    cells = distinct.tolist()
    if distinct.dtype.kind in "iuf" and not distinct.hasnans:
        cells = distinct.astype(str).tolist()
    elif not all(type(cell) is str for cell in cells) or re.search(
        r"[\s'=\u200b]", "".join(cells)
    ):
        merged, cells = pd.factorize(np.array([*map(cell_text, cells)], dtype=object))
        codes, cells = merged[codes], cells.tolist()
    known = dates.among(set(cells))
    stamps = pd.Categorical.from_codes(codes, pd.Index(cells, object), validate=False)
    if len(known) < len(cells):
        dated = np.array([cell in known for cell in cells])[codes]
        undated, body, stamps = (
            undated + as_rows(body[~dated]),
            body[dated],
            stamps[dated].remove_unused_categories(),
        )
    layout.judge(sorted(undated), body.index[-1] if len(body) else np.inf)
    return body.infer_objects() if (body.dtypes == "object").any() else body, stamps


def _names(layout: Layout, body: pd.DataFrame) -> dict[int, str]:
    """The columns but the dates, spacers and row numbers."""
    names: dict[int, str] = {}
    header = Row(0, layout.labels or [])
    for j in body.columns.drop(layout.column):
        if name := header.cell(j):
            names[j] = name
        elif body[j].isna().all():
            continue
        elif layout.labels is None:
            names[j] = f"x{len(names) + 1}"
        elif not (pd.to_numeric(body[j], errors="coerce").diff()[1:] == 1).all():
            raise FileFormatError(f"Column {j + 1} has data but no name. Give it one.")
    if repeated := [
        name for name, count in Counter(names.values()).items() if count > 1
    ]:
        raise FileFormatError(
            f"The header has duplicate names: {listing(repeated)}. Rename them, or "
            f"pass {option('header', 0)} to number the columns."
        )
    return names


def _stamps(
    body: pd.DataFrame,
    stamps: pd.Categorical,
    names: dict[int, str],
    dates: DateOptions,
) -> pd.Categorical:
    """Each row's date. Columns that complete a year are taken out of ``names``."""
    codes, cells = stamps.codes, stamps.categories.tolist()
    places = {name.lower(): j for j, name in names.items()}
    if {len(cell.removesuffix(".0")) for cell in cells[:50]} == {4}:
        for part in [
            p
            for p in ("quarter", "month", "day")
            if p in places and (p != "quarter" or "month" not in places)
        ]:
            more, texts = pd.factorize(body[places[part]], use_na_sentinel=False)
            codes, pairs = pd.factorize(codes.astype(int) * len(texts) + more)
            mark = "q" if part == "quarter" else "-"
            texts = [cell_text(text).removesuffix(".0").lstrip("Qq") for text in texts]
            cells = [
                cells[k // len(texts)].removesuffix(".0") + mark + texts[k % len(texts)]
                for k in pairs
            ]
            dates = DateOptions()
            del names[places[part]]
    found = dated_lines(cells, dates, lambda row: body.index[np.argmax(codes == row)])
    order, periods = pd.factorize(found, sort=True)
    return pd.Categorical.from_codes(
        order[codes], periods.rename("date"), validate=False
    )


def dated_lines(
    cells: list[str], dates: DateOptions, line_of: Callable[[int], int]
) -> pd.PeriodIndex:
    """`parse_dates`, with errors that name the line."""
    try:
        return parse_dates(cells, dates).rename("date")
    except DateError as error:
        problem = f"the date {cells[error.row]!r} {error} {error.setting}"
        raise FileFormatError(f"Line {line_of(error.row)}: {problem}".strip()) from None


def _index(
    stamps: pd.Categorical,
    body: pd.DataFrame,
    names: dict[int, str],
    lines: np.ndarray,
    asset: str | None,
    freq: str | None,
) -> pd.Index:
    """The periods and, where dates repeat, the assets, which leave ``names``."""

    def periods(dates: pd.PeriodIndex) -> pd.PeriodIndex:
        found = as_periods(dates, freq)
        return dates if freq is None and found.freqstr[0] == "W" else found

    if asset is None and 1.5 * len(stamps.categories) > len(stamps):
        index = periods(stamps.categories)[stamps.codes]
        if index.is_unique:
            return index
        row = index.duplicated().argmax()
        raise FileFormatError(
            f"Line {lines[row]}: the date {str(stamps[row])!r} is a duplicate. The "
            "file needs one row for each period."
        )
    whole = [
        j
        for j, name in names.items()
        if asset in (None, name)
        and (asset or body[j].dtype.kind != "f" or _ASSET_NAME.search(name))
    ]
    for j in sorted(whole, key=lambda j: not _ASSET_NAME.search(names[j])):
        assets, labels = coded(_labels(body[j]))
        if assets.min() < 0:
            continue
        timeline = Timeline.of(stamps, assets, "date")
        codes, dates = pd.factorize(periods(timeline.labels), sort=True)
        codes = codes[timeline.codes]
        if (asset or len(labels) < len(assets)) and are_distinct(codes, assets):
            return pd.MultiIndex(
                [dates, labels],
                [codes, assets],
                verify_integrity=False,
                names=["date", names.pop(j)],
            )
    raise FileFormatError(
        "The dates repeat, so this is a long file, but "
        f"{'no column' if asset is None else repr(asset) + ' is no column that'} tells "
        "each date's rows apart. Remove duplicate rows, or name the assets' column "
        f"with {option('asset_column')}."
    )


def _labels(column: pd.Series) -> pd.Categorical:
    """Names or codes, without the spaces around them."""
    codes, labels = pd.factorize(column)
    if labels.dtype.kind not in "iufb":
        labels = pd.Index([cell_text(label) for label in labels])
    merged, labels = pd.factorize(labels, sort=True)
    return pd.Categorical.from_codes(np.r_[merged, -1][codes], labels, validate=False)


def _as_numbers(
    frame: pd.DataFrame, lines: np.ndarray, chosen: bool, notation: Notation
) -> pd.DataFrame:
    odd = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "fiu"]
    is_long = frame.index.nlevels > 1
    text = (
        [name for name in odd if is_text(frame[name], is_long)]
        if is_long or not chosen
        else []
    )
    odd = [name for name in odd if name not in text]
    if text and not is_long:
        warn(f"Columns {listing(text)} hold only text and were left out.", UserWarning)
    numbers = frame.drop(columns=text) if text else frame
    if numbers.empty:
        raise FileFormatError("The file has dates but no columns of numbers.")
    if odd:
        parsed = notation.parse(
            frame[odd].to_numpy(object),
            lambda i, j: f"Line {lines[i]}, column {odd[j]!r}",
        )
        others = numbers.drop(columns=odd).reset_index(drop=True)
        numbers = pd.concat([others, pd.DataFrame(parsed, columns=odd)], axis=1)[
            numbers.columns
        ]
    values = numbers.to_numpy(float, copy=True, na_value=np.nan)
    if np.isinf(values).any():
        i, j = np.argwhere(np.isinf(values))[0]
        raise FileFormatError(
            f"Line {lines[i]}, column {numbers.columns[j]!r} is infinite. Correct it."
        )
    for code in notation.numeric_codes:
        values[values == code] = np.nan
    for j, rows in [*plain_codes(values)]:
        warn(
            f"Column {numbers.columns[j]!r} has the missing-value code "
            f"{values[rows, j][0]:g} in {plural(rows.sum(), 'row')}, read as NaN.",
            MissingDataWarning,
        )
        values[rows, j] = np.nan
    result = pd.DataFrame(values, frame.index, numbers.columns, copy=False)
    return (
        result.assign(**{n: _labels(frame[n]) for n in text})[frame.columns]
        if is_long and text
        else result
    )
