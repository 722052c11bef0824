"""Match the assets and the months of two long frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.calendar import Stamps, Timeline
from factorpricing.inputs.long_format import LongFrame
from factorpricing.inputs.spacing import period_positions
from factorpricing.wording import plural


@contextmanager
def naming(role: str) -> Iterator[None]:
    """Make the errors of reading a second frame name it, where they would say data."""
    try:
        yield
    except (ValueError, TypeError) as error:
        text = str(error)
        is_named = text.startswith("data ")
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(role + text[4:] if is_named else f"In {role}: {text}") from None


def months_of(stamps: Stamps, role: str) -> np.ndarray:
    """The month of each date, from January 1970. A longer period counts by its last."""
    dates = stamps.dates
    if dates is None:
        raise ValueError(
            f"{stamps.labels.name!r} of {role} holds values such as "
            f"{stamps.labels[0]}, which do not show their month. Convert them with "
            "pd.to_datetime, giving it their format or origin."
        )
    if isinstance(dates, pd.DatetimeIndex):
        return dates.tz_localize(None).to_period("M").asi8
    return dates.asfreq("M", "end").asi8


def _months_by_period(timeline: Timeline) -> np.ndarray:
    """The month in which each period ends."""
    if timeline.periods is None:
        return months_of(timeline.stamps, "data")
    return timeline.periods.asfreq("M", "end").asi8


def months_by_time(timeline: Timeline) -> np.ndarray:
    """The month of each place on the calendar. A gap has that of the period before."""
    lengths = np.r_[np.diff(timeline.positions), 1]
    return np.repeat(_months_by_period(timeline), lengths)


def times_before(timeline: Timeline, months: np.ndarray) -> np.ndarray:
    """How many places on the calendar, gaps included, are over before each month."""
    codes, months = pd.factorize(months)
    positions = timeline.positions
    periods = timeline.periods
    counts = np.searchsorted(_months_by_period(timeline), months)
    times = np.where(counts > 0, positions[counts - 1] + 1, 0)
    if periods is None or len(periods) < 2:
        return times[codes]
    opening = pd.PeriodIndex.from_ordinals(months, freq="M").asfreq(periods.freq, "S")
    latest = periods.asi8[counts - 1]
    if periods.freqstr == "D":
        # The calendar's own rule tells a closed market from a gap in the data.
        missed = np.zeros(len(months), dtype=int)
        for i in np.flatnonzero((counts > 0) & (opening.asi8 - latest > 7)):
            days = [latest[i] - 2, latest[i] - 1, latest[i], opening.asi8[i]]
            places = period_positions(pd.PeriodIndex.from_ordinals(days, freq="D"))
            missed[i] = places[-1] - places[-2] - 1
    else:
        step = (periods.asi8[1] - periods.asi8[0]) // positions[1]
        missed = np.maximum((opening.asi8 - latest) // step - 1, 0)
    following = np.r_[positions, np.iinfo(np.int64).max][counts]
    return np.minimum(times + missed, following)[codes]


def by_row(long: LongFrame, values: np.ndarray) -> np.ndarray:
    """Each row's value, given one for each of the frame's distinct dates."""
    timeline = long.timeline
    if len(timeline.labels) == len(values):
        return values[timeline.codes]
    return values[timeline.stamps.places(long.column(long.date))]


def month_span(months: np.ndarray) -> str:
    """Such as "2000-01 to 2009-12"."""
    ends = np.array([months.min(), months.max()]).astype("datetime64[M]")
    return f"{ends[0]} to {ends[1]}"


def all_assets(parts: Iterable[pd.Index]) -> pd.Index:
    """The distinct identifiers of a frame's parts."""
    return _plain(np.concatenate([np.asarray(part) for part in parts])).unique()


def _plain(labels: pd.Index | np.ndarray) -> pd.Index:
    """Identifiers without their container: categories, Arrow or Python objects."""
    return pd.Index(np.asarray(labels)).infer_objects()


def match_assets(labels: pd.Index, known: pd.Index) -> np.ndarray:
    """The place of each identifier among the known ones, or -1."""
    return _plain(known).get_indexer(_plain(labels))


def _bare(labels: pd.Index) -> pd.Index:
    """Identifiers as text, without padding, case or a decimal point."""
    text = labels.astype(str).str.strip().str.upper()
    return text.str.replace(r"^0+(?=.)|\.0$", "", regex=True)


def check_assets(labels: pd.Index, known: pd.Index, roles: tuple[str, str]) -> None:
    """Refuse two frames' identifiers if none match, and warn if spelling parts some."""
    labels = _plain(labels)
    known = _plain(known)
    absent = labels[match_assets(labels, known) < 0]
    if len(absent) == len(labels):
        one, other = (each[:1].tolist()[0] for each in (labels, known))
        found = f"such as {one!r} in {roles[0]} and {other!r} in {roles[1]}"
        if isinstance(one, str) != isinstance(other, str):
            raise TypeError(
                f"The identifiers are text in one frame only, {found}. Give both one "
                "type, as with pd.to_numeric."
            )
        raise ValueError(
            f"No asset is in both frames. They have identifiers {found}. Use one kind "
            "in both, with the same leading zeros, spaces and case."
        )
    unused = known[match_assets(known, labels) < 0]
    alike = absent[_bare(absent).isin(_bare(unused))]
    if len(alike):
        other = unused[_bare(unused) == _bare(alike)[0]].tolist()[0]
        warn(
            f"The identifiers of {plural(len(alike), 'asset')} differ only in type, "
            f"leading zeros, spaces or case, such as {alike.tolist()[0]!r} in "
            f"{roles[0]} and {other!r} in {roles[1]}. They are not matched. If they "
            "are the same assets, write them alike.",
            MissingDataWarning,
        )
