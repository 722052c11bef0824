"""Catch numbers that are not data: missing-value codes and dates."""

from __future__ import annotations

import numpy as np

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.columns import Columns

# French's codes: as written, in single precision, and turned into decimals.
_CODES = [-99.99, -999.0, float(np.float32(-99.99)), -99.99 / 100, -0.9999]
_DATE_RANGES = [(1800, 2200), (18001, 22004), (180001, 220012), (18000101, 22001231)]


def check_missing_codes(data: Columns, refuse: bool = True) -> None:
    """Refuse, or warn of, a column whose least value is a missing-value code."""
    least = np.fmin.reduce(data.values, axis=0)
    for i in np.flatnonzero(
        (least[:, None] == _CODES).any(axis=1) | (np.abs(least + 101) < 1.01)
    ):
        column, is_code = data.values[:, i], least[i] in _CODES
        # Less a risk-free rate the code is no longer exact, but it stands alone.
        if not is_code and np.nanquantile(np.abs(column[column > -99]), 0.9) > 25:
            continue
        message = (
            f"Column {data.names[i]!r} of {data.role} has {least[i]:.6g} at "
            f"{data.place(int(np.nanargmin(column)))}, which looks like the "
            "missing-value code -99.99 or -999. Replace such codes with NaN; "
            "fp.read_french does."
        )
        if is_code and refuse:
            raise ValueError(message)
        warn(message, MissingDataWarning)
        return


def check_not_dates(data: Columns) -> None:
    """Refuse a column of rising whole numbers such as 196307."""
    first = data.values[0]
    for i in np.flatnonzero((first >= 1800) & (first == np.round(first))):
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
