"""Turn arrays and pandas objects into named columns of floats."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.inputs.checks import check_unique
from factorpricing.inputs.frames import as_dated_pandas, is_foreign
from factorpricing.wording import listing


@dataclass(frozen=True)
class Columns:
    """A private copy of the user's data. ``index`` is None for an array."""

    values: np.ndarray
    names: list[str]
    index: pd.Index | None
    role: str
    # Whether the columns had names although the rows had no labels.
    named: bool = False

    def take(self, rows: np.ndarray) -> Columns:
        """Some of the rows."""
        index = None if self.index is None else self.index[rows]
        return replace(self, values=self.values[rows], index=index)

    def place(self, row: int) -> str:
        """A row as the user knows it."""
        return f"row {row}" if self.index is None else row_label(self.index[row])

    def refuse(self, bad: np.ndarray, what: str, remedy: str) -> None:
        """Raise if ``bad`` marks any cell, naming the first."""
        if bad.any():
            row, column = np.unravel_index(np.argmax(bad), bad.shape)
            count = np.count_nonzero(bad)
            raise ValueError(
                f"Column {self.names[column]!r} of {self.role} has {what} at "
                f"{self.place(int(row))}"
                + (f" ({count} such values in all)" if count > 1 else "")
                + f". {remedy}"
            )


def row_label(label: Any) -> str:
    """An index entry as text, without a midnight time."""
    return str(label).removesuffix(" 00:00:00")


def column_name(label: Any) -> str:
    """A column label as text; the levels of a MultiIndex are joined by ``_``."""
    if isinstance(label, tuple):
        return "_".join(str(level) for level in label if level != "")
    return str(label)


def as_columns(data: Any, role: str, prefix: str) -> Columns:
    """Copy ``data``; unnamed columns are called ``prefix`` 1, 2, ..."""
    if isinstance(data, Columns):
        return data
    if is_foreign(data):
        data = as_dated_pandas(data, only_series=True)
        if isinstance(data.index, pd.RangeIndex):
            # Rows without dates are matched by position, as an array's are.
            return replace(as_columns(data, role, prefix), index=None, named=True)
    if isinstance(data, pd.Series):
        data = data.to_frame(f"{prefix}1" if data.name is None else data.name)
    elif isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        labels = data.columns.tolist()
        names = [each if type(each) is str else column_name(each) for each in labels]
        check_unique(names, role)
        columns = Columns(_frame_values(data, names, role), names, data.index, role)
    else:
        array = _as_array(data, role)
        names = [f"{prefix}{i + 1}" for i in range(array.shape[1])]
        if array.dtype.kind in "fiub":
            values = np.array(array, dtype=float, order="F")
        else:
            values = _frame_values(pd.DataFrame(array), names, role)
        columns = Columns(values, names, None, role)
    if columns.values.size == 0:
        raise ValueError(
            f"{role} is empty: its shape is {columns.values.shape}. Check the "
            "selection of dates and columns."
        )
    return columns


def _as_array(data: Any, role: str) -> np.ndarray:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {role} differ in length.") from error
    if array.ndim not in (1, 2):
        raise TypeError(
            f"{role} must be a DataFrame, a Series or an array of one or two "
            f"dimensions; got {type(data).__name__} with {array.ndim} dimensions."
        )
    return array[:, None] if array.ndim == 1 else array


def _frame_values(frame: pd.DataFrame, names: list[str], role: str) -> np.ndarray:
    # One memory order for every input makes results identical to the last bit.
    whole = frame.to_numpy()
    if whole.dtype.kind in "fiub":
        return np.array(whole, dtype=float, order="F")
    values = np.empty(frame.shape, order="F")
    for i, name in enumerate(names):
        values[:, i] = numeric_values(frame.iloc[:, i], name, role)
    return values


def numeric_values(column: pd.Series, name: str, role: str) -> np.ndarray:
    """One column as floats, or an error naming the first entry that is no number."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        raise TypeError(
            f"Column {name!r} of {role} holds dates. Make it the index with "
            f".set_index({name!r})."
        )
    present = column.dropna()
    foreign = present[[not isinstance(item, Real | Decimal) for item in present]]
    if len(foreign):
        unreadable = pd.to_numeric(foreign.astype(str), errors="coerce").isna()
        first = int(np.argmax(unreadable))
        raise TypeError(
            f"Column {name!r} of {role} holds text or other non-numeric values, such "
            f"as {foreign.iloc[first]!r} at {row_label(foreign.index[first])}. Drop "
            "the column, or convert it with pd.to_numeric."
        )
    return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=float)


def by_label(data: Any, names: list[str], role: str) -> Any:
    """The rows of a Series or DataFrame in the order of ``names``.

    Rows that were never labelled are taken in the order given.
    """
    labels = [column_name(label) for label in data.index]
    absent = sorted(set(names) - set(labels))
    if absent and data.index.equals(pd.RangeIndex(len(names))):
        return data
    if absent:
        raise ValueError(
            f"{role} has no entry for {listing(absent)}. Label it with those names, "
            "or pass an array in their order."
        )
    check_unique(labels, f"labels of {role}")
    return data.set_axis(labels).loc[names]


def frozen(values: np.ndarray) -> np.ndarray:
    """A copy that cannot be edited."""
    values = np.array(values)
    values.flags.writeable = False
    return values
