"""Frames with one row for each date and asset."""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.exceptions import warn
from factorpricing.inputs.calendar import (
    Timeline,
    calendar_positions,
    coded,
    frequency,
    whole_calendar,
)
from factorpricing.inputs.columns import numeric_values, row_label
from factorpricing.inputs.frames import as_pandas
from factorpricing.inputs.roles import are_distinct
from factorpricing.inputs.spacing import MONTHS_IN, unit_of
from factorpricing.wording import listing, option, plural, suggestion


class LongFrame:
    """A long frame with its periods and assets coded.

    An asset has one row in a period. Only a firm that moves its fiscal year may have
    two reports in a quarter or a year; ``superseded`` lists the rows of the earlier
    ones. With ``one_row``, as for returns, that too is refused.

    ``timeline`` is for a part of a larger frame, whose calendar is known.
    """

    def __init__(
        self,
        data: Any,
        date: str,
        asset: str,
        columns: Collection[str] | None = None,
        timeline: Timeline | None = None,
        freq: str | None = None,
        one_row: bool = False,
    ) -> None:
        data = as_pandas(data, None if columns is None else [date, asset, *columns])
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"data must be a DataFrame; got {type(data).__name__}.")
        if asset not in data and data.index.nlevels == 2 and date in data.index.names:
            asset = (
                next(name for name in data.index.names if name != date)
                if asset == "asset"
                else asset
            )
        self.frame = data
        self.date = date
        self.asset = asset
        self.require(date, asset, *(columns or ()))
        if not len(data):
            raise ValueError(
                "data has no rows. Check the selection of dates and assets."
            )
        self.assets, self.asset_labels = coded(self.column(asset))
        if self.assets.min() < 0:
            raise ValueError(f"Row {self.assets.argmin()} has no {asset!r}. Drop it.")
        self.timeline = timeline or Timeline.of(
            self.column(date), self.assets, date, freq
        )
        self.superseded = self._earlier_reports(one_row)

    def require(self, *names: str) -> None:
        """Refuse names that are neither columns nor index levels."""
        require_columns(names, [*self.frame.columns, *self.frame.index.names])

    def with_columns(self, columns: pd.DataFrame) -> LongFrame:
        """A copy with more columns, which are in the order of its rows."""
        other = copy.copy(self)
        other.frame = self.frame.copy(deep=False)
        for name, column in columns.items():
            other.frame[name] = column.array
        return other

    def column(self, name: str) -> pd.Series:
        """A column or an index level."""
        if name in self.frame:
            return self.frame[name]
        return pd.Series(self.frame.index.get_level_values(name), self.frame.index)

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats, which the caller must not change."""
        return numeric_values(self.column(name), name, "data")

    def finite(self, name: str) -> np.ndarray:
        """`numbers`, refusing infinite ones."""
        values = self.numbers(name)
        self.refuse_infinite(values, name)
        return values

    def refuse_infinite(self, values: np.ndarray, name: str) -> None:
        """Name the first row where a column, read or computed, is infinite."""
        self.refuse(
            np.isinf(values), f"{name!r} is infinite", "Correct it, or make it NaN."
        )

    def weights(self, name: str | None) -> np.ndarray | None:
        """A column of weights, refusing negative ones."""
        if name is None:
            return None
        values = self.finite(name)
        self.refuse(
            values < 0,
            f"The weight {name!r} is negative",
            "CRSP's negative prices need their absolute value.",
        )
        return values

    def flags(self, name: str | None) -> np.ndarray:
        """A column of True and False; all True without one."""
        if name is None:
            return np.ones(len(self.frame), dtype=bool)
        column = self.column(name)
        if not column.dropna().isin([0, 1]).all():
            raise ValueError(
                f"{name!r} must hold True or False. Make such a column, as with "
                f"data[{name!r}] == 'NYSE'."
            )
        return column.eq(1).fillna(False).to_numpy(bool)

    def refuse(self, bad: np.ndarray, problem: str, remedy: str) -> None:
        """Raise if ``bad`` marks any row, naming the first."""
        if bad.any():
            raise ValueError(f"{problem} in {self.place(bad.argmax())}. {remedy}")

    def by_period_rows(self) -> list[np.ndarray]:
        """The rows of each period."""
        return rows_by_code(self.timeline.codes, len(self.timeline.labels))

    def groups(self, names: Sequence[str]) -> np.ndarray:
        """A code for each combination of the columns' values; -1 if one is missing."""
        columns = {j: self.column(name).array for j, name in enumerate(names)}
        grouped = pd.DataFrame(columns).groupby([*columns], sort=False, observed=True)
        return grouped.ngroup().fillna(-1).to_numpy(np.int64)

    def rows_at(self, times: np.ndarray) -> np.ndarray:
        """Each row's asset's row at another place on the calendar; -1 if none."""
        span = self.timeline.positions[-1] + 1
        keys = self.assets * span + self.times
        # No lookup reaches a negative key, so a period's later report stands for it.
        keys[self.superseded] = -1 - self.superseded
        return np.where(
            (times >= 0) & (times < span),
            pd.Index(keys).get_indexer(self.assets * span + times),
            -1,
        )

    @property
    def times(self) -> np.ndarray:
        """Each row's place on the calendar."""
        return self.timeline.positions[self.timeline.codes]

    def row_number(self, row: Any) -> int:
        """A row's place in the whole frame, counted from 0."""
        return int(row)

    def place(self, row: Any) -> str:
        """A row as the user knows it."""
        when = row_label(self.timeline.labels[self.timeline.codes[row]])
        asset = str(self.asset_labels[self.assets[row]])
        return f"row {self.row_number(row)} (asset {asset!r}, {when})"

    def _earlier_reports(self, one_row: bool) -> np.ndarray:
        """The rows that another of the same asset follows within their period."""
        timeline = self.timeline
        if are_distinct(timeline.codes, self.assets):
            return np.empty(0, dtype=int)
        keys = timeline.codes * len(self.asset_labels) + self.assets
        rows = np.flatnonzero(pd.Index(keys).duplicated(keep=False))
        stamps = timeline.stamps
        moments = stamps.places(self.column(self.date).iloc[rows])
        if stamps.dates is not None:
            moments = stamps.dates.asi8[moments]
        order = np.lexsort((moments, keys[rows]))
        rows = rows[order]
        is_pair = np.diff(keys[rows]) == 0
        is_copy = is_pair & (np.diff(moments[order]) == 0)
        # Numbers share a period only if they count the months of quarters or years.
        has_reports = MONTHS_IN.get(unit_of(timeline.freq or "Y"), 1) > 1
        has_third = is_pair & np.r_[is_pair[1:], False]
        refused = has_third if has_reports and not one_row else is_pair
        first = next(x for x in (is_copy, refused, is_pair) if x.any()).argmax()
        one, other = sorted(rows[first : first + 2])
        asset = str(self.asset_labels[self.assets[one]])
        when = row_label(timeline.labels[timeline.codes[one]])
        found = (
            f"Asset {asset!r} has two rows for {when}: rows {one} and {other}, counted "
            "from 0."
        )
        if is_copy.any():
            raise ValueError(f"{found} Keep one.")
        if refused.any():
            raise ValueError(f"{found} Keep one. {timeline.advice}")
        warn(
            f"{found} That happens {plural(is_pair.sum(), 'time')}, as when a firm "
            "changes its fiscal year. Both rows stay in the period, and a lag takes "
            f"the later one. {timeline.advice}",
            UserWarning,
        )
        return rows[:-1][is_pair]

    def on_calendar(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of the periods, with empty rows if it would be misread without."""
        timeline = self.timeline
        if not isinstance(table.index, pd.PeriodIndex) or (
            unit_of(frequency(table.index)) == unit_of(timeline.freq)
            and np.array_equal(calendar_positions(table.index), timeline.positions)
        ):
            return table
        return table.reindex(whole_calendar(table.index, timeline.positions))

    def wide(self, name: str) -> pd.DataFrame:
        """One column as periods by assets, with NaN where there is no row."""
        values = np.full((len(self.timeline.labels), len(self.asset_labels)), np.nan)
        values[self.timeline.codes, self.assets] = self.numbers(name)
        return pd.DataFrame(values, self.timeline.labels, self.asset_labels, copy=False)

    def by_period(self, names: Sequence[str]) -> pd.DataFrame:
        """Columns that have one value for each period."""
        periods = self.timeline.codes
        table = {}
        for name in names:
            values = self.numbers(name)
            table[name] = np.full(len(self.timeline.labels), np.nan)
            present = ~np.isnan(values)
            table[name][periods[present]] = values[present]
            differs = present & (values != table[name][periods])
            if differs.any():
                row = differs.argmax()
                when = row_label(self.timeline.labels[periods[row]])
                raise ValueError(
                    f"Factor {name!r} differs across assets at {when}, as in row "
                    f"{self.row_number(row)}. A factor has one value for each date."
                )
        return pd.DataFrame(table, self.timeline.labels)


def require_columns(names: Collection[str], known: list[Any]) -> None:
    """Refuse names that are not among a frame's columns and index levels."""
    absent = [name for name in names if name not in known]
    if absent:
        raise ValueError(
            "data has no column or index level "
            f"{listing(absent)}.{suggestion(absent[0], known)} Name its columns "
            f"with {option('date')} and {option('asset')}, and the others likewise."
        )


def rows_by_code(codes: np.ndarray, count: int) -> list[np.ndarray]:
    """The rows that have each code from 0 to ``count - 1``."""
    # Small integers sort in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])


def named_columns(factors: Any) -> list[str] | None:
    """The names, if ``factors`` is a name or a list of them and not data."""
    if isinstance(factors, str):
        return [factors]
    return list(factors) if isinstance(factors, list | tuple) else None


def widen(
    data: Any,
    factors: Any,
    returns: str,
    date: str,
    asset: str,
    freq: str | None = None,
) -> tuple[pd.DataFrame, Any]:
    """The T x N returns, and the factors on the same dates."""
    names = named_columns(factors)
    columns = [returns, *(names or ())]
    long = LongFrame(data, date, asset, columns, freq=freq, one_row=True)
    if names is not None:
        factors = long.on_calendar(long.by_period(names))
    return long.on_calendar(long.wide(returns)), factors
