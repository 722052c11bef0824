"""The one calendar: what period a date stands for, in files and frames alike."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from factorpricing.exceptions import warn
from factorpricing.inputs.notations import DateError, DateOptions, parse_dates

Dates: TypeAlias = pd.PeriodIndex | pd.DatetimeIndex
DATE_NAME = re.compile(r"date|datum|time|period|month|quarter|year|yyyy|caldt$", re.I)
_MONTHS = [
    "JAN",
    "FEB",
    "MAR",
    "APR",
    "MAY",
    "JUN",
    "JUL",
    "AUG",
    "SEP",
    "OCT",
    "NOV",
    "DEC",
]
_NAMES = {"D": "daily", "W": "weekly", "M": "monthly", "Q": "quarterly", "Y": "annual"}
# Markets have closed for up to two weeks. A longer break in daily data is a gap.
_LONGEST_CLOSURE = 10


def as_dates(index: pd.Index) -> Dates | None:
    """The index as dates, if it holds them in any notation that files may use."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or not len(index):
        return None
    if isinstance(index[0], datetime.date | pd.Period):
        try:
            kind = (
                pd.PeriodIndex if isinstance(index[0], pd.Period) else pd.DatetimeIndex
            )
            return kind(index.tolist())
        except (ValueError, TypeError):  # Their offsets from UTC differ.
            return as_dates(index.astype(str))
    options = DateOptions()
    if not all(options.recognises(str(each).strip()) for each in index[[0, -1]]):
        return None
    codes, cells = pd.factorize(index.astype(str).str.strip())
    try:
        dates = parse_dates(cells.tolist(), options)
    except DateError as error:
        if not isinstance(index[0], str) or not all(map(options.recognises, cells)):
            return None
        raise ValueError(
            f"The date {cells[error.row]!r} {error} Convert the dates with "
            "pd.to_datetime, giving it their format."
        ) from None
    if not dates.is_unique and ":" in cells[0]:
        dates = pd.DatetimeIndex(pd.to_datetime(cells, format="mixed", utc=True))
    return dates.take(codes, fill_value=pd.NaT) if codes.min() < 0 else dates[codes]


def _stamps(dates: Dates) -> pd.PeriodIndex:
    if isinstance(dates, pd.DatetimeIndex):
        return dates.tz_localize(None).to_period("D")
    return dates


def frequency(dates: Dates) -> str | None:
    """The frequency that the dates' spacing shows; None for times within a day."""
    if isinstance(dates, pd.PeriodIndex) and (np.diff(dates.asi8) == 1).all():
        return dates.freqstr
    stamps = _stamps(dates.dropna().unique().sort_values())
    if not stamps.is_unique:
        return None
    written = stamps.freqstr
    if len(stamps) < 2 or written not in ("D", "M"):
        return written
    step = np.median(np.diff(stamps.asi8)) * (1 if written == "D" else 30.4)
    months = stamps.asfreq("M")
    if step < 20:
        # Mondays open a week, and Fridays to Sundays close the same one.
        weekday = int(np.bincount(stamps.day_of_week).argmax())
        week = {1: "W-TUE", 2: "W-WED", 3: "W-THU"}.get(weekday, "W-SUN")
        return week if step > 4 and stamps.asfreq(week).is_unique else "D"
    if not months.is_unique:
        return "D"
    if months.month.nunique() == 1:
        opens = stamps.day.max() < 8 if written == "D" else months.month[0] == 1
        return f"Y-{_MONTHS[months.month[0] - 1 - opens]}"
    for name, least in (("Y-DEC", 330), ("Q-DEC", 75)):
        aligned = name == "Q-DEC" and len(set(months.month % 3)) == 1
        if (aligned or least < step < 1.3 * least + 10) and months.asfreq(
            name
        ).is_unique:
            return name
    return "M"


def as_periods(dates: Dates, freq: str | None = None) -> Dates:
    """The period that holds each date. Times within a day are left as they are."""
    freq = freq or frequency(dates)
    return dates if freq is None else _stamps(dates).asfreq(freq)


def periods_of(index: pd.Index | None) -> Dates | None:
    """The period of each label in an index; None if the labels are not dates."""
    dates = None if index is None else as_dates(index)
    return None if dates is None else as_periods(dates)


def frequency_name(periods: pd.Index) -> str:
    """Such as "monthly", or "annual (to JUN)"."""
    if not isinstance(periods, pd.PeriodIndex):
        return "intraday"
    unit, _, end = periods.freqstr.partition("-")
    name = _NAMES.get(unit, unit)
    return name if end in ("", "DEC", "SUN") else f"{name} (to {end})"


def calendar_positions(dates: Dates) -> np.ndarray:
    """How many periods each of some sorted, distinct dates lies after the first.

    Daily data count their own trading days, and the weekdays of any long break.
    """
    periods = as_periods(dates)
    if not isinstance(periods, pd.PeriodIndex) or len(periods) < 2:
        return np.arange(len(periods))
    steps = np.diff(periods.asi8)
    if periods.freqstr == "D" and np.median(steps) < 5:
        days = periods.asi8.astype("datetime64[D]")
        steps = np.busday_count(days[:-1], days[1:])
        steps = np.where(steps > _LONGEST_CLOSURE + 1, steps, 1)
    elif periods.freqstr == "D" or periods.freqstr[0] not in _NAMES:
        steps = np.maximum(np.rint(steps / np.median(steps)).astype(int), 1)
    return np.r_[0, np.cumsum(steps // np.gcd.reduce(steps))]


@dataclass(frozen=True)
class Timeline:
    """The periods of a long frame's rows.

    Attributes
    ----------
    labels : Index
        One for each period, in order: the user's own where each period has just one.
    codes : ndarray
        Each row's position in ``labels``.
    positions : ndarray
        Each period's distance from the first, on the calendar.
    freq : str or None
        Such as "M" or "Y-DEC"; None if the labels are not dates, or are times of day.
    declared : bool
        Whether the frequency was given, and not guessed.
    """

    labels: pd.Index
    codes: np.ndarray
    positions: np.ndarray
    freq: str | None = None
    declared: bool = False

    @property
    def description(self) -> str:
        """What was decided, such as "monthly (guessed)"."""
        if self.freq is None:
            return "not known"
        name = frequency_name(pd.PeriodIndex([], freq=self.freq))
        return f"{name} ({'declared' if self.declared else 'guessed'})"

    @classmethod
    def of(
        cls, stamps: Any, assets: np.ndarray | None, name: str, freq: str | None = None
    ) -> Timeline:
        """Read a column of dates, given the code of each row's asset."""
        codes, labels = coded(stamps)
        if codes.min(initial=0) < 0:
            raise ValueError(f"Row {codes.argmin()} has no {name!r}. Drop it.")
        labels = pd.Index(labels, name=name)
        dates = as_dates(labels)
        if dates is None:
            if isinstance(labels[0], str) and not getattr(labels, "ordered", False):
                warn(
                    f"{name!r} holds text such as {labels[0]!r}, which is not a date, "
                    "so the periods are in alphabetical order. Convert it with "
                    "pd.to_datetime.",
                    UserWarning,
                )
            return cls(labels, codes, _counted(labels))
        # Stocks stop trading on different days, so one stock's spacing is what counts.
        own = dates
        if assets is not None:
            own = dates[np.unique(codes[assets == np.bincount(assets).argmax()])]
        declared = freq is not None
        freq = freq or frequency(own if len(own) > 2 else dates)
        order, periods = pd.factorize(
            as_periods(dates, freq) if freq else dates, sort=True
        )
        shown = (
            labels[np.argsort(order)]
            if len(periods) == len(labels)
            else periods.rename(name)
        )
        if not np.array_equal(order, np.arange(len(order))):
            codes = order[codes]
        return cls(shown, codes, calendar_positions(periods), freq, declared)


def _counted(labels: pd.Index) -> np.ndarray:
    """Whole numbers count periods; other labels are taken as neighbours."""
    if labels.dtype.kind not in "iu" or len(labels) < 2:
        return np.arange(len(labels))
    steps = np.diff(labels.to_numpy(np.int64))
    return np.r_[0, np.cumsum(steps // np.gcd.reduce(steps))]


def coded(values: Any) -> tuple[np.ndarray, Any]:
    """The sorted distinct values, and each row's place among them; -1 if missing."""
    values = getattr(values, "array", values)
    if isinstance(values, pd.Categorical):
        used = (
            np.bincount(values.codes + 1, minlength=len(values.categories) + 1)[1:] > 0
        )
        labels = (
            pd.CategoricalIndex(values.categories[used], dtype=values.dtype)
            if values.ordered
            else values.categories[used]
        )
        return np.r_[np.cumsum(used) - 1, -1][values.codes], labels
    return pd.factorize(pd.Series(values, copy=False), sort=True)
