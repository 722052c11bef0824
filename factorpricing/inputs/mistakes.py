"""Catch numbers that are not data: missing-value codes and dates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.columns import Columns
from factorpricing.inputs.restoring import is_restoring

# French's codes: as written, in single precision, and turned into decimals.
_FRENCH = [-99.99, -999.0, float(np.float32(-99.99)), -99.99 / 100, -0.9999]
# Those of CRSP and of Pastor and Stambaugh, which a return in percent can equal.
_WHOLE = [-44.0, -55.0, -66.0, -77.0, -88.0, -99.0, -9999.0]
_DATE_RANGES = [(1800, 2200), (18001, 22004), (180001, 220012), (18000101, 22001231)]


def _suspects(values: np.ndarray) -> Iterator[tuple[int, float, float]]:
    """Each column whose least value is near a code, that value, and the rest's size."""
    least = np.fmin.reduce(values, axis=0)
    if all(value > -43 and not -1 < value < -0.9998 for value in least.tolist()):
        return
    near = (np.abs(least[:, None] - _WHOLE) < 0.05).any(axis=1) | np.isin(
        least, _FRENCH
    )
    for i in np.flatnonzero(near | (np.abs(least + 101) < 1.01)):
        # A stock may have too few returns of its own to show their units.
        others = (
            values[:, i]
            if np.sum(values[:, i] > -43) >= 10
            else values[:, max(i - 100, 0) : i + 100]
        )
        others = np.abs(others[(others > least[i]) & ~np.isin(others, _WHOLE)])
        yield int(i), least[i], np.quantile(others, 0.9) if others.size else 0.0


def plain_codes(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that has codes which cannot be data, and where they are."""
    for i, least, size in _suspects(values):
        if (least in _WHOLE and size < 1) or (
            least in (*_FRENCH[:3], -9999) and size < 25
        ):
            yield i, np.isin(values[:, i], [least, *_WHOLE] if size < 1 else least)


def check_missing_codes(
    data: Columns, refuse: bool = True, stocks: bool = False
) -> None:
    """Refuse, or warn of, a column whose least value is a missing-value code.

    In a column that stacks ``stocks``, any row can be a firm's last.
    """
    for i, least, size in () if is_restoring() else _suspects(data.values):
        column = data.values[:, i]
        row = int(np.nanargmin(column))
        # A firm that fails loses everything once, in its last period.
        is_last = stocks or (
            row + 1 < len(column) and np.isnan(column[row + 1 :]).all()
        )
        if least in _FRENCH:
            certain = least == -999 or not is_last
        elif size < 1:
            certain = least in _WHOLE
        elif least in (-99, -9999) and size < 25 and np.sum(column == least) > 2:
            certain = True
        # Less a risk-free rate French's code is no longer exact, but it stands alone.
        elif -102.01 < least < -99.99 and least != -100 and size < 25 and not is_last:
            certain = False
        else:
            continue
        message = (
            f"Column {data.names[i]!r} of {data.role} has {least:.6g} at "
            f"{data.place(row)}, which looks like a missing-value code. Unless it is a "
            "true value, replace such codes with NaN; the package's readers do."
        )
        if certain and refuse:
            raise ValueError(message)
        warn(message, MissingDataWarning)
        return


def check_stock_returns(values: np.ndarray, name: str) -> None:
    """`check_missing_codes` for one column that stacks the returns of many stocks."""
    check_missing_codes(Columns(values[:, None], [name], None, "data"), stocks=True)


def check_not_dates(data: Columns, allow_years: bool = False) -> None:
    """Refuse a column of rising whole numbers such as 196307."""
    first = data.values[0]
    least = np.inf if is_restoring() else 18001 if allow_years else 1800
    if np.fmax.reduce(first) < least:
        return
    for i in np.flatnonzero((first >= least) & (first == np.round(first))):
        column = data.values[:, i]
        rising = np.all(np.diff(column) > 0) and np.all(column == np.round(column))
        dated = any(
            low <= column[0] and column[-1] <= high for low, high in _DATE_RANGES
        )
        if rising and dated:
            raise ValueError(
                f"Column {data.names[i]!r} of {data.role} holds dates, from "
                f"{column[0]:.0f} to {column[-1]:.0f}. Make it the index with "
                f".set_index({data.names[i]!r})."
            )
