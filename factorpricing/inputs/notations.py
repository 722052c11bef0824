"""Read a column of dates in one format, whichever that is."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.exceptions import warn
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
    re.compile(
        re.sub("|".join(_PARTS), lambda m: _PARTS[m[0]], pattern), re.ASCII | re.I
    )
    for pattern in (
        r"YEARWHOLE",
        r"YEAR(?P<quarter>[1-4])WHOLE",
        r"YEAR(?P<month>\d\d)(?P<day>\d\d)?WHOLE",
        # Shiller's form, in which a spreadsheet has cut October down to .1.
        r"YEAR\.(?P<month>0[1-9]|1[0-2]?)",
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


# Two-digit years that read the same way in both these years do not depend on today.
_SETTLED = (2026, 2050)
_SMALL_NUMBER = re.compile(r"-.*|\d{0,3}(\.\d*)?")


class DateError(ValueError):
    """The date at position ``row`` has a problem, which ``setting`` may mend."""

    def __init__(self, row: Any, problem: str, setting: str = "") -> None:
        super().__init__(problem)
        self.row = int(row)
        self.setting = setting


@dataclass(frozen=True)
class DateOptions:
    """What settles an ambiguous column; see `read_table`."""

    date_format: str | None = None
    dayfirst: bool | None = None
    century: int | None = None

    def recognises(self, text: str) -> bool:
        """Whether a cell looks like a date."""
        if self.date_format is None:
            return _match(text) is not None
        return self._formatted(text) is not None

    def among(self, cells: set[str]) -> set[str]:
        """Those that look like dates; quick if they share one notation."""
        first = None if self.date_format else _match(next(iter(cells), ""))
        alike = set(filter(first.re.fullmatch, cells)) if first else set()
        return alike | set(filter(self.recognises, cells - alike))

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
    # Most cells are numbers such as -0.52, which one look rules out.
    if _SMALL_NUMBER.fullmatch(text):
        return None
    return next(filter(None, (form.fullmatch(text) for form in _FORMATS)), None)


def parse_dates(cells: Sequence[str], options: DateOptions) -> pd.PeriodIndex:
    """Dates in one notation, as the days, months, quarters or years that it writes."""
    fields = _fields(cells, options)
    if fields["year"].min() < 100:
        years = _full_years(fields["year"], options.century)
        if years is None:
            raise DateError(
                fields["year"].argmin(),
                "has a two-digit year whose century is unclear, even if no date is "
                "after today's.",
                f"Sort the rows and pass {option('century', 1900)} or 2000 for the "
                "earliest.",
            )
        fields["year"] = years
    if "first" in fields:
        order = ("day", "month") if _is_dayfirst(fields, options) else ("month", "day")
        fields |= dict(zip(order, (fields["first"], fields["second"]), strict=True))
    if cells[0][:6].isdigit() and "day" not in fields and _counts_quarters(fields):
        fields["quarter"] = fields.pop("month")
    units = {"day": "D", "month": "M", "quarter": "Q", "year": "Y"}
    month = fields.get("month", 3 * fields.get("quarter", 4))
    days = _days(fields["year"], month, fields.get("day", 1))
    if np.isnat(days).any():
        setting = f"Or pass {option('dayfirst')} or {option('date_format')}."
        raise DateError(np.isnat(days).argmax(), "does not exist. Correct it.", setting)
    periods = pd.PeriodIndex.from_ordinals(days.astype("int64"), freq="D")
    return periods.asfreq(next(units[key] for key in units if key in fields))


def _fields(cells: Sequence[str], options: DateOptions) -> dict[str, Any]:
    if options.date_format == "%Y.%m" and all(map(_match, cells)):
        options = DateOptions()
    if options.date_format is not None:
        stamps = [options._formatted(cell) for cell in cells]
        if None in stamps:
            raise DateError(stamps.index(None), "does not fit the format.")
        year, month, day = np.array([s.timetuple()[:3] for s in stamps if s]).T
        return {
            "year": year % 100 if "%y" in options.date_format else year,
            "month": month,
            "day": day,
        }
    first = _match(cells[0])
    if first is None:
        raise DateError(0, "is not a date.")
    # Dates of one length and layout, as most are, can be cut up all at once.
    names = [name for name, text in first.groupdict().items() if text]
    text = np.array(cells, dtype=str)
    letters = text.view(np.uint32).reshape(len(text), -1).astype(np.int32) - ord("0")
    shapes = np.where((letters >= 0) & (letters <= 9), 0, letters)
    if "name" not in names and (shapes == shapes[0]).all():
        spans = {name: letters[:, slice(*first.span(name))] for name in names}
        fields = {k: v @ 10 ** np.arange(v.shape[1])[::-1] for k, v in spans.items()}
        if all(
            _match(text[i]) for v in fields.values() for i in (v.argmin(), v.argmax())
        ):
            return fields
    rows = []
    for row, cell in enumerate(cells):
        match = first.re.fullmatch(cell) or _match(cell)
        found = {k: v for k, v in (match.groupdict() if match else {}).items() if v}
        if found.keys() != set(names):
            raise DateError(
                row, f"is not written like the first, {cells[0]!r}. Use one format."
            )
        if "name" in found:
            found["name"] = str(
                1 + [m[:3] for m in _MONTHS].index(found["name"].lower())
            )
        rows.append(
            [10 if (k, cell[4:]) == ("month", ".1") else int(found[k]) for k in names]
        )
    return {
        "month" if k == "name" else k: v
        for k, v in zip(names, np.array(rows).T, strict=True)
    }


def _counts_quarters(fields: dict[str, Any]) -> bool:
    """Whether 195204 is followed by 195301, and nothing ever by 195205."""
    months = fields.get("month", np.zeros(1))
    return set(months) == {1, 2, 3, 4} and len(months) > 4


def _days(year: np.ndarray, month: Any, day: Any) -> np.ndarray:
    """The dates, NaT where they do not exist; numpy's range is wider than pandas'."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.asarray(day - 1, "timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(real, days, np.datetime64("NaT", "D"))


def _is_dayfirst(fields: dict[str, Any], options: DateOptions) -> bool:
    year = fields["year"]
    first = fields["first"]
    second = fields["second"]
    if options.dayfirst is not None:
        return options.dayfirst
    if max(first.max(), second.max()) > 12 or np.array_equal(first, second):
        return bool(second.max() <= 12)
    # The wrong reading turns evenly spaced months into runs of days, a year apart.
    readings = (_days(year, *pair) for pair in ((second, first), (first, second)))
    steps = [np.diff(np.unique(days).astype("int64")) for days in readings]
    by_day, by_month = (each.max(initial=1) / each.min(initial=10**6) for each in steps)
    if max(by_day, by_month) < 5 * min(by_day, by_month):
        setting = f"Pass {option('dayfirst', True)} or {option('dayfirst', False)}."
        raise DateError(np.argmax(first != second), "is ambiguous.", setting)
    return bool(by_day < by_month)


def _full_years(short: np.ndarray, century: int | None) -> np.ndarray | None:
    """Two-digit years, placed so that none is in the future."""
    if short.max() >= 100:
        return None
    # The sample starts after the longest run of absent years, whatever the rows' order.
    distinct = np.unique(short)
    gaps = np.diff(distinct, prepend=distinct[-1] - 100)
    if gaps.max() > 5 and np.count_nonzero(2 * gaps >= gaps.max()) == 1:
        years = short + 100 * (short < distinct[gaps.argmax()])
    else:
        # No such run stands out, so only the order of the rows can tell.
        steps = (np.diff(short) + 50) % 100 - 50
        years = short[0] + np.r_[0, np.cumsum(steps)]
        years = years - 100 * (years.min() // 100)
        longest = 50 if steps.max() > 0 > steps.min() else 300
        if century is None and np.ptp(years) > longest:
            return None
    if century is not None:
        return years + century
    today = datetime.date.today().year
    shift, *others = (100 * ((now - years.max()) // 100) for now in (today, *_SETTLED))
    years = years + shift
    # US return data start in 1926, so from then on a century earlier is as likely.
    if years.min() - 100 >= 1926:
        return None
    if any(other != shift for other in others):
        warn(
            f"The two-digit years were read as {years.min()} to {years.max()}, the "
            "latest that do not pass today's date. Write them in full or, for a file, "
            f"pass {option('century', int(years.min()) // 100 * 100)}.",
            UserWarning,
        )
    return years
