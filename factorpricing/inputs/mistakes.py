"""Catch numbers that are not data: missing-value codes, dates and row numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.columns import Columns
from factorpricing.inputs.overrides import is_guarded, override

# French's codes: as written, in single precision, and turned into decimals.
_FRENCH = [-99.99, -999.0, float(np.float32(-99.99)), -99.99 / 100, -0.9999]
# Those of CRSP and of Pastor and Stambaugh, which a return in percent can equal.
_WHOLE = [-44.0, -55.0, -66.0, -77.0, -88.0, -99.0, -9999.0]
_DATE_RANGES = [(1800, 2200), (18001, 22004), (180001, 220012), (18000101, 22001231)]
_INDEX_NAME = re.compile(r"index|level_\d+|Unnamed: \d+|__index_level_\d+__")


class _Suspect(NamedTuple):
    """A column whose least value is near a code, and what its other values are like.

    ``size`` is the upper decile of their magnitudes, and ``next_least`` their least.
    """

    column: int
    least: float
    size: float
    next_least: float

    @property
    def stands_apart(self) -> bool:
        """Whether no other value comes halfway to the least, as true losses would."""
        return self.next_least > self.least / 2


def _suspects(values: np.ndarray) -> Iterator[_Suspect]:
    if not is_guarded("codes"):
        return
    least = np.fmin.reduce(values, axis=0)
    if all(value > -43 and not -1 < value < -0.9998 for value in least.tolist()):
        return
    near = (np.abs(least[:, None] - _WHOLE) < 0.05).any(axis=1)
    near |= np.isin(least, _FRENCH) | (np.abs(least + 101) < 1.01)
    for i in np.flatnonzero(near):
        others = values[:, i]
        # A stock may have too few returns of its own to show their units.
        if np.sum(others > -43) < 10:
            others = values[:, max(i - 100, 0) : i + 100]
        others = others[(others > least[i]) & ~np.isin(others, _WHOLE)]
        # Zeros, as in a series of policy surprises, say nothing of the units.
        others = others[others != 0]
        size = np.quantile(np.abs(others), 0.9) if others.size else 0.0
        yield _Suspect(int(i), least[i], size, others.min(initial=0.0))


def plain_codes(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that has codes which cannot be data, and where they are."""
    for suspect in _suspects(values):
        column = values[:, suspect.column]
        if suspect.least in _WHOLE and suspect.size < 1:
            yield suspect.column, np.isin(column, _WHOLE)
        elif suspect.least in (*_FRENCH[:3], -9999) and suspect.size < 25:
            whole = _WHOLE if suspect.size < 1 else []
            yield suspect.column, np.isin(column, [suspect.least, *whole])


def check_missing_codes(
    data: Columns, refuse: bool = True, stocks: bool = False
) -> None:
    """Refuse, or warn of, a column whose least value is a missing-value code.

    In a column that stacks ``stocks``, any row can be a firm's last.
    """
    doubts = []
    for suspect in _suspects(data.values):
        column = data.values[:, suspect.column]
        row = int(np.nanargmin(column))
        # A firm that fails loses everything once, in its last period.
        ends_early = row + 1 < len(column) and np.isnan(column[row + 1 :]).all()
        repeats = int(np.sum(column == suspect.least))
        is_certain = _is_code(suspect, repeats, stocks or ends_early, data.role)
        if is_certain is None:
            continue
        message = (
            f"Column {data.names[suspect.column]!r} of {data.role} has "
            f"{suspect.least:.6g} at {data.place(row)}, which looks like a "
            "missing-value code. Replace such codes with NaN, as the package's readers "
            f"do. If it is a true value, pass {override('codes')}."
        )
        if is_certain and refuse:
            raise ValueError(message)
        doubts.append(message)
    if doubts:
        warn(doubts[0], MissingDataWarning)


def _is_code(suspect: _Suspect, repeats: int, is_last: bool, role: str) -> bool | None:
    """True for a code, False for what may be one, and None for data."""
    least = suspect.least
    if least in _FRENCH:
        is_possible = is_last or (repeats == 1 and not suspect.stands_apart)
        return suspect.stands_apart if least == -999 else not is_possible
    if suspect.size < 1:
        return least in _WHOLE
    if suspect.size >= 25:
        return None
    if least in (-99, -9999) and repeats > 2:
        return True
    # Less a risk-free rate, French's code for a return is no longer exact.
    is_shifted = -102.01 < least < -99.99 and least != -100
    if is_shifted and not is_last and (role != "factors" or repeats > 1):
        return False
    return None


def check_stock_returns(values: np.ndarray, name: str) -> None:
    """`check_missing_codes` for one column that stacks the returns of many stocks."""
    check_missing_codes(Columns(values[:, None], [name], None, "data"), stocks=True)


def check_not_dates(data: Columns, allow_years: bool = False) -> None:
    """Refuse a column of dates such as 196307, and returns that number the rows."""
    first = data.values[0]
    # Few series start with a whole number, so this spares nearly all of them.
    for i in np.flatnonzero(first == np.round(first)):
        column = data.values[:, i]
        if not np.all(column == np.round(column)):
            continue
        name = data.names[i]
        subject = f"Column {name!r} of {data.role}"
        span = f"from {column[0]:.0f} to {column[-1]:.0f}"
        if _are_dates(column, allow_years):
            if is_guarded("dates"):
                raise ValueError(
                    f"{subject} holds dates, {span}. Make it the index with "
                    f".set_index({name!r}). If it is data, pass {override('dates')}."
                )
        elif _are_row_numbers(column, name, data.role) and is_guarded("row_numbers"):
            raise ValueError(
                f"{subject} numbers the rows or the periods, {span}. Drop it, or make "
                f"it the index. If it is data, pass {override('row_numbers')}."
            )


def _are_dates(column: np.ndarray, allow_years: bool) -> bool:
    # A year beside a monthly date repeats.
    steps = np.diff(column)
    is_sorted = np.all(steps >= 0) or np.all(steps <= 0)
    ranges = _DATE_RANGES[1:] if allow_years else _DATE_RANGES
    return bool(is_sorted) and any(
        low <= column.min() and column.max() <= high for low, high in ranges
    )


def _are_row_numbers(column: np.ndarray, name: str, role: str) -> bool:
    """Whether whole numbers count something, in any order.

    A trend is a possible factor, so outside the returns only pandas' names show that.
    """
    if len(column) < 8 or len(np.unique(column)) < len(column):
        return False
    if role != "returns":
        return bool(_INDEX_NAME.fullmatch(name))
    return bool(column.min() >= 0 or np.all(np.diff(column) > 0))
