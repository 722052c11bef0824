"""Read a column of dates in one format, whichever that is."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from factorpricing.inputs.dates import as_periods
from factorpricing.io.files import FileFormatError
from factorpricing.wording import option

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_PARTS = {
    "YEAR": r"(?P<year>1[5-9]\d\d|2[01]\d\d)",
    "SHORT": r"(?P<year>1[5-9]\d\d|2[01]\d\d|\d\d)",
    "NAME": rf"(?P<name>{'|'.join(month[:3] for month in _MONTHS)})[a-z]{{0,6}}\.?",
    "DAY": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "WHOLE": r"(?:[.,]0+)?",
    "TIME": r"(?:[ t]\d\d?:\d\d[\d:.]*(?: ?[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?)?",
}
_FORMATS = [
    re.compile(re.sub("|".join(_PARTS), lambda m: _PARTS[m[0]], pattern), re.ASCII)
    for pattern in (
        r"YEARWHOLE",
        r"YEAR(?P<quarter>[1-4])WHOLE",
        r"YEAR(?P<month>\d\d)(?P<day>\d\d)?WHOLE",
        r"YEAR[-:/ ]?q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[-/ ]?SHORT",
        r"YEAR(?:[-/]| ?m)(?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/]YEAR",
        r"YEAR[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)TIME",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.SHORTTIME",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]SHORTTIME",
        r"NAME[-/ ]?SHORT",
        r"YEAR[-/ ]?NAME",
        r"DAY[-/ ]?NAME[-/ ,]{0,2}SHORTTIME",
        r"NAME DAY,? YEARTIME",
    )
]


@dataclass(frozen=True)
class DateOptions:
    """What settles an ambiguous column; see `read_table`."""

    date_format: str | None = None
    dayfirst: bool | None = None
    century: int | None = None
    freq: str | None = None

    def recognises(self, text: str) -> bool:
        """Whether a cell looks like a date."""
        if self.date_format is None:
            return _match(text) is not None
        return self._formatted(text) is not None

    def _formatted(self, text: str) -> datetime.datetime | None:
        try:
            if self.date_format != "excel":
                return datetime.datetime.strptime(text, self.date_format or "")
            if 61 <= float(text) < 110_000:
                return datetime.datetime(1899, 12, 30) + datetime.timedelta(float(text))
        except (ValueError, re.error):
            pass
        return None


def _match(text: str) -> re.Match[str] | None:
    text = text.lower()
    return next(filter(None, (form.fullmatch(text) for form in _FORMATS)), None)


def parse_dates(
    cells: Sequence[str], lines: Sequence[int], options: DateOptions
) -> pd.PeriodIndex:
    """The periods of recognised dates; ``lines`` places them for messages."""

    def fail(row: int, problem: str) -> FileFormatError:
        return FileFormatError(f"Line {lines[row]}: the date {cells[row]!r} {problem}")

    fields = _fields(cells, options)
    unlike = (fields.isna() != fields.iloc[0].isna()).any(axis=1)
    if unlike.any():
        row = int(unlike.argmax())
        raise fail(row, f"is not written like the first, {cells[0]!r}. Use one format.")
    fields = fields.dropna(axis=1).astype(int)
    if "first" in fields:
        dayfirst = _is_dayfirst(fields, options.dayfirst)
        if dayfirst is None:
            row = int(np.argmax(fields["first"] != fields["second"]))
            raise fail(
                row,
                f"is ambiguous. Pass {option('dayfirst', True)} or "
                f"{option('dayfirst', False)}.",
            )
        order = ["day", "month"] if dayfirst else ["month", "day"]
        fields = fields.rename(
            columns=dict(zip(["first", "second"], order, strict=True))
        )
    short = fields["year"] < 100
    if short.any():
        years = (
            _full_years(fields["year"].to_numpy(), options.century)
            if short.all()
            else None
        )
        if years is None:
            raise fail(
                int(np.argmax(short)),
                "has a two-digit year whose century is unclear. Write years in full, "
                f"or sort the rows and pass {option('century', 1900)} or 2000 for the "
                "earliest.",
            )
        fields["year"] = years
    freq = next(
        (f for k, f in (("day", "D"), ("month", "M"), ("quarter", "Q")) if k in fields),
        "Y",
    )
    month = fields.get("month", 3 * fields.get("quarter", 4))
    parts = pd.DataFrame(
        {"year": fields["year"], "month": month, "day": fields.get("day", 1)}
    )
    days = _days(parts)
    if np.isnat(days).any():
        row = int(np.isnat(days).argmax())
        raise fail(
            row,
            f"does not exist. Correct it, or pass {option('dayfirst')} or "
            f"{option('date_format')}.",
        )
    periods = pd.PeriodIndex.from_ordinals(days.astype("int64"), freq="D").asfreq(freq)
    periods = (
        as_periods(periods) if options.freq is None else periods.asfreq(options.freq)
    )
    if not periods.is_unique:
        row = int(periods.duplicated().argmax())
        raise fail(row, "is a duplicate. The file needs one row for each period.")
    return periods.rename("date")


def _fields(cells: Sequence[str], options: DateOptions) -> pd.DataFrame:
    rows = []
    for cell in cells:
        if options.date_format is not None:
            stamp = options._formatted(cell)
            assert stamp is not None
            year = stamp.year % 100 if "%y" in options.date_format else stamp.year
            rows.append({"year": year, "month": stamp.month, "day": stamp.day})
            continue
        match = _match(cell)
        assert match is not None
        found = {key: value for key, value in match.groupdict().items() if value}
        if "name" in found:
            prefix = found.pop("name")
            found["month"] = str(1 + [month[:3] for month in _MONTHS].index(prefix))
        rows.append({key: int(value) for key, value in found.items()})
    return pd.DataFrame(rows)


def _days(parts: pd.DataFrame) -> np.ndarray:
    """The dates, NaT where they do not exist; numpy's range is wider than pandas'."""
    year, month, day = parts.to_numpy().T
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(real, days, np.datetime64("NaT", "D"))


def _is_dayfirst(fields: pd.DataFrame, given: bool | None) -> bool | None:
    if given is not None:
        return given
    if fields["first"].max() > 12 or fields["first"].equals(fields["second"]):
        return True
    return False if fields["second"].max() > 12 else None


def _full_years(short: np.ndarray, century: int | None) -> np.ndarray | None:
    """Two-digit years of a sorted series, placed so that none is in the future."""
    steps = (np.diff(short) + 50) % 100 - 50
    years = short[0] + np.r_[0, np.cumsum(steps)]
    years = years - 100 * (years.min() // 100)
    if century is not None:
        return years + century
    now = datetime.date.today().year
    if (steps.max(initial=0) > 0 > steps.min(initial=0)) and np.ptp(years) > 50:
        return None
    latest = years + 100 * ((now - years.max()) // 100)
    # US return data start in 1926, so from then on a century earlier is as likely.
    return None if latest.min() - 100 >= 1926 else latest
