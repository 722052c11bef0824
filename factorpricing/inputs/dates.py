"""Line up series whose dates mean the same periods."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from factorpricing.inputs.checks import check_choice
from factorpricing.inputs.columns import Columns, row_label
from factorpricing.wording import option

_ISO = re.compile(r"\d{4}(-\d\d(-\d\d)?|Q[1-4])")
_FREQUENCIES = {"D": "daily", "M": "monthly", "Q": "quarterly", "Y": "annual"}


def as_dates(index: pd.Index) -> pd.PeriodIndex | pd.DatetimeIndex | None:
    """The index as dates, if it plainly holds them: 199001 and "1990Q1" count."""
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or not len(index):
        return None
    first = index[0]
    try:
        if isinstance(first, datetime.date):
            return pd.DatetimeIndex(index)
        if isinstance(first, str) and all(_ISO.fullmatch(str(each)) for each in index):
            freq = "Q" if "Q" in first else "M" if len(first) == 7 else "D"
            return pd.PeriodIndex(index, freq=freq)
        if index.dtype.kind in "iu" and 180001 <= index.min() <= index.max() <= 220012:
            return pd.to_datetime(index.astype(str), format="%Y%m").to_period("M")
    except (ValueError, TypeError):
        pass
    return None


def as_periods(dates: pd.PeriodIndex | pd.DatetimeIndex) -> pd.Index:
    """The periods that dates stand for, judged by their spacing.

    One date in each month means months, whether it is the first day or the last.
    Times within a day are left as they are.
    """
    periods = dates
    if isinstance(dates, pd.DatetimeIndex):
        periods = dates.tz_localize(None).to_period("D")
        if not periods.is_unique:
            return dates
    if len(periods) < 2 or periods.freqstr not in ("D", "M"):
        return periods
    months = periods.asfreq("M")
    if not months.is_unique:
        return periods
    seen = set(months.month)
    if seen in ({1}, {12}):
        return months.asfreq("Y")
    return (
        months.asfreq("Q") if seen <= {1, 4, 7, 10} or seen <= {3, 6, 9, 12} else months
    )


def frequency_name(periods: pd.Index) -> str:
    """Such as "monthly"."""
    code = getattr(periods, "freqstr", None) or "intraday"
    return _FREQUENCIES.get(code.removesuffix("-DEC"), code)


def check_order(index: pd.Index | None, role: str) -> None:
    """Refuse dates that are missing, repeated or out of order."""
    dates = None if index is None else as_dates(index)
    if dates is None:
        return
    if dates.hasnans:
        row = int(np.argmax(dates.isna()))
        raise ValueError(f"Row {row} of {role} has no date. Drop it or give it one.")
    steps = np.diff(dates.asi8)
    if np.all(steps > 0):
        return
    if not dates.is_unique:
        repeated = row_label(dates[dates.duplicated()][0])
        raise ValueError(
            f"{role} has duplicate dates, such as {repeated}. Keep one row."
        )
    row = int(np.argmax(steps < 0))
    raise ValueError(
        f"The dates of {role} are not sorted: {row_label(dates[row + 1])} follows "
        f"{row_label(dates[row])}. Call .sort_index() on it."
    )


def common_rows(
    indexes: Sequence[pd.Index], roles: Sequence[str], how: str
) -> list[np.ndarray] | None:
    """The rows of each index that hold the shared periods; None if all are equal."""
    check_choice("align", how, ("exact", "overlap"))
    if all(indexes[0].equals(index) for index in indexes[1:]):
        check_order(indexes[0], " and ".join(roles))
        return None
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
        raise ValueError(
            f"The dates do not match: {has} is indexed by date, but {lacks} is not. "
            "Give it a date index, or pass its values as an array."
        )
    if dated[0] and frequency_name(one) != frequency_name(other):
        raise ValueError(
            f"The dates do not match: {first} is {frequency_name(one)} and {second} is "
            f"{frequency_name(other)}. Convert one, for example with fp.compound."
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
    return ValueError(
        f"The dates do not match: {spans}; {row_label(key[~key.isin(shared)][0])} is "
        f"only in {role}. Pass {option('align', 'overlap')} to use the {len(shared)} "
        "periods they "
        "share."
    )


def align(
    one: Columns, other: Columns, how: str = "exact"
) -> tuple[Columns, Columns, int]:
    """The two on their shared periods, and how many inner periods that cost."""
    if one.index is None or other.index is None:
        check_choice("align", how, ("exact", "overlap"))
        if len(one.values) != len(other.values):
            raise ValueError(
                f"{one.role} has {len(one.values)} rows and {other.role} has "
                f"{len(other.values)}. Both need one row for each period."
            )
        for data in (one, other):
            check_order(data.index, data.role)
        return one, other, 0
    rows = common_rows([one.index, other.index], [one.role, other.role], how)
    if rows is None:
        return one, other, 0
    return one.take(rows[0]), other.take(rows[1]), max(map(inner_gaps, rows))


def inner_gaps(rows: np.ndarray) -> int:
    """How many positions are skipped between the first and the last of ``rows``."""
    return int(np.ptp(rows) + 1 - len(rows))
