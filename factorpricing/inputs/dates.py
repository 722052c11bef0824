"""Line up series whose dates mean the same periods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.calendar import (
    DATE_NAME,
    Timeline,
    as_dates,
    as_periods,
    calendar_positions,
    frequency_name,
)
from factorpricing.inputs.checks import check_choice
from factorpricing.inputs.columns import Columns, row_label
from factorpricing.inputs.restoring import is_restoring
from factorpricing.wording import option

LONG_FRAME = (
    "It is a long frame, with a row for each date and asset: use "
    "TwoPassModel.from_long, or FamaMacBethModel for characteristics."
)


def check_order(index: pd.Index | None, role: str) -> None:
    """Refuse dates that are missing, repeated or out of order."""
    dates = None if index is None or is_restoring() else as_dates(index)
    if index is None or dates is None:
        return
    if dates.hasnans:
        row = int(np.argmax(dates.isna()))
        raise ValueError(f"Row {row} of {role} has no date. Drop it or give it one.")
    steps = np.diff(dates.asi8)
    if np.all(steps > 0):
        return
    if not dates.is_unique:
        repeated = row_label(index[dates.duplicated()][0])
        remedy = LONG_FRAME if is_stacked(index) else "Keep one row."
        raise ValueError(f"{role} has duplicate dates, such as {repeated}. {remedy}")
    row = int(np.argmax(steps < 0))
    remedy = "Call .sort_index() on it."
    if isinstance(index[0], str):
        remedy = (
            "Text sorts by the alphabet, so convert them with pd.to_datetime "
            "first, then sort."
        )
    raise ValueError(
        f"The dates of {role} are not sorted: {row_label(index[row + 1])} follows "
        f"{row_label(index[row])}. {remedy}"
    )


def is_stacked(index: pd.Index | None) -> bool:
    """Whether the rows are those of a long frame, with many for each date."""
    if index is None or isinstance(index, pd.RangeIndex):
        return False
    levels = [index.get_level_values(i).unique() for i in range(index.nlevels)]
    dated = [level for level in levels if as_dates(level) is not None]
    # A year beside a month or a quarter is still one date.
    parts = index.nlevels > 1 and all(
        DATE_NAME.search(str(name)) or name == "day" for name in index.names
    )
    return not parts and any(1.5 * len(level) <= len(index) for level in dated)


def row_positions(index: pd.Index | None, rows: np.ndarray) -> np.ndarray:
    """Where some ordered rows lie on the calendar, or else among all the rows."""
    if index is None or is_restoring():
        return rows
    dates = as_dates(index)
    if dates is None:
        return _numbered_positions(index)[rows]
    if not dates.is_monotonic_increasing or not dates.is_unique:
        return rows
    return calendar_positions(dates)[rows]


def _numbered_positions(index: pd.Index) -> np.ndarray:
    """A named index of rising numbers counts periods, if most of its steps are one."""
    is_numbered = index.name is not None and index.dtype.kind in "iuf"
    if is_numbered and index.is_monotonic_increasing and index.is_unique:
        positions = Timeline.of(index, None, str(index.name)).positions
        neighbours = np.count_nonzero(np.diff(positions) == 1)
        if len(positions) == len(index) and 2 * neighbours >= len(index):
            return positions
    return np.arange(len(index))


def paired_periods(times: np.ndarray, lags: int) -> int:
    """How many pairs of these rising calendar positions are at most ``lags`` apart."""
    reach = np.searchsorted(times, times + lags, side="right")
    return int(np.sum(reach - np.arange(1, len(times) + 1)))


def warn_of_unpaired(times: tuple[int, ...] | None, lags: int | None) -> None:
    """Warn if gaps leave a kernel's lags under half of the pairs that they expect."""
    if times is None or lags == 0:
        return
    places = np.array(times)
    reach = min(lags or 1, len(places) - 1)
    pairs = paired_periods(places, reach)
    expected = paired_periods(np.arange(len(places)), reach)
    if 2 * pairs < expected:
        warn(
            f"The dates have so many gaps that the lags join {pairs} pairs of periods, "
            f"where they would join {expected} without gaps. The errors thus allow for "
            f"{'little' if pairs else 'no'} autocorrelation. Check the dates, and for "
            f"a long frame give their frequency with {option('freq')}.",
            MissingDataWarning,
        )


def with_gaps(positions: np.ndarray) -> tuple[int, ...] | None:
    """The positions counted from the first, or None if they skip no period."""
    if positions[-1] - positions[0] + 1 == len(positions):
        return None
    return tuple((positions - positions[0]).tolist())


def gap_count(times: tuple[int, ...] | None) -> int:
    """How many periods the positions from `with_gaps` skip."""
    return times[-1] + 1 - len(times) if times else 0


def common_rows(
    indexes: Sequence[pd.Index], roles: Sequence[str], how: str
) -> list[np.ndarray] | None:
    """The rows of each index that hold the shared periods; None if all are equal."""
    check_choice("align", how, ("exact", "overlap"))
    if all(indexes[0].equals(index) for index in indexes[1:]):
        check_order(indexes[0], " and ".join(roles))
        return None
    indexes = _in_one_zone(indexes)
    keys = [
        _comparable(index, role) for index, role in zip(indexes, roles, strict=True)
    ]
    shared = keys[0]
    for key, role in zip(keys[1:], roles[1:], strict=True):
        _check_same_kind(keys[0], key, roles[0], role)
        shared = shared[shared.isin(key)]
    if not len(shared) or (how == "exact" and any(len(k) > len(shared) for k in keys)):
        raise _mismatch(keys, roles, shared)
    return [key.get_indexer(shared) for key in keys]


def _in_one_zone(indexes: Sequence[pd.Index]) -> Sequence[pd.Index]:
    """Stamps that are the same instants, shown where they fall on midnight if anywhere.

    Other stamps in different zones, such as two markets' closes, keep their own days.
    """
    zoned = [index for index in indexes if getattr(index, "tz", None) is not None]
    if len(zoned) < 2 or not any(zoned[0].isin(other).any() for other in zoned[1:]):
        return indexes
    zone = next((index for index in zoned if index.is_normalized), zoned[0]).tz
    return [
        index.tz_convert(zone) if getattr(index, "tz", None) else index
        for index in indexes
    ]


def _comparable(index: pd.Index, role: str) -> pd.Index:
    check_order(index, role)
    dates = as_dates(index)
    if dates is None and not index.is_unique:
        raise ValueError(
            f"The index of {role} has duplicates, so it cannot be matched."
        )
    return index if dates is None else as_periods(dates)


def _check_same_kind(one: pd.Index, other: pd.Index, first: str, second: str) -> None:
    dated = [isinstance(key, pd.PeriodIndex | pd.DatetimeIndex) for key in (one, other)]
    if dated[0] != dated[1]:
        has, lacks = (first, second) if dated[0] else (second, first)
        labels = other if dated[0] else one
        remedy = "Give it a date index."
        if labels.dtype.kind in "iuf" and not isinstance(labels, pd.RangeIndex):
            remedy += (
                f" If numbers such as {labels[0]:g} count days, convert them with "
                "pd.to_datetime(days, unit='D', origin='1960-01-01'), or their origin."
            )
        raise ValueError(
            f"The dates do not match: {has} is indexed by date, but {lacks} is not. "
            f"{remedy}"
        )
    if dated[0] and frequency_name(one) != frequency_name(other):
        raise ValueError(
            f"The dates do not match: {first} is {frequency_name(one)} and {second} is "
            f"{frequency_name(other)}. Both must be returns over the same periods; "
            "fp.compound turns days or months into months, quarters or years."
        )


def _mismatch(
    keys: list[pd.Index], roles: Sequence[str], shared: pd.Index
) -> ValueError:
    spans = " and ".join(
        f"{role} covers {row_label(key[0])} to {row_label(key[-1])}"
        for key, role in zip(keys, roles, strict=True)
    )
    if not len(shared):
        return ValueError(f"The dates do not match: {spans}, with none in common.")
    role, key = next(
        (r, k) for r, k in zip(roles, keys, strict=True) if len(k) > len(shared)
    )
    remedy = (
        f"Pass {option('align', 'overlap')} to use the {len(shared)} periods they "
        "share."
    )
    if all(len(each) == len(shared) + 1 for each in keys) and keys[0][0] != keys[1][0]:
        # Taking the overlap would then pair each return with its neighbour's factors.
        remedy = (
            "They are one period apart, as happens when a time zone or a stamp "
            "on the next period's first day moves one of them. Correct those dates or, "
            "if they are right, cut both to one span."
        )
    only = row_label(key[~key.isin(shared)][0])
    return ValueError(
        f"The dates do not match: {spans}; {only} is only in {role}. {remedy}"
    )


def align(
    one: Columns, other: Columns, how: str = "exact"
) -> tuple[Columns, Columns, np.ndarray]:
    """The two on their shared periods, and where those lie on the calendar."""
    if one.index is None or other.index is None:
        check_choice("align", how, ("exact", "overlap"))
        if len(one.values) != len(other.values):
            raise ValueError(
                f"{one.role} has {len(one.values)} rows and {other.role} has "
                f"{len(other.values)}. Both need one row for each period."
            )
        for data in (one, other):
            check_order(data.index, data.role)
        rows = None
    else:
        rows = common_rows([one.index, other.index], [one.role, other.role], how)
    if rows is None:
        index = other.index if one.index is None else one.index
        return one, other, row_positions(index, np.arange(len(one.values)))
    return one.take(rows[0]), other.take(rows[1]), row_positions(one.index, rows[0])
