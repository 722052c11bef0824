"""Reduce a Dask frame to the sums that the same rows give in memory.

Whatever needs all the rows is decided here, by the code that decides it for pandas: the
calendar, the levels and the guards. The workers only evaluate and add up.
"""

from __future__ import annotations

import ast
import functools
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.exceptions import warn
from factorpricing.extras import require
from factorpricing.inputs.calendar import Timeline
from factorpricing.inputs.coding import Levels, common_order, kept_levels, unquoted
from factorpricing.inputs.long_format import LongFrame
from factorpricing.inputs.mistakes import check_stock_returns
from factorpricing.inputs.subsets import select_rows
from factorpricing.inputs.vocabulary import LOOKUPS, parsed
from factorpricing.stocks.by_period import reach
from factorpricing.stocks.reduction import (
    Layout,
    Reduced,
    Rows,
    Summed,
    is_dask,
    no_complete_rows,
)
from factorpricing.stocks.terms import Terms
from factorpricing.wording import listing

# Columns that are added to each partition. No formula can name them.
_PERIOD = "`period`"
_ROW = "`row`"


def select_on_dask(data: Any, subset: Any) -> Any:
    """Some rows, which stay on Dask if the mask is there too."""
    if is_dask(subset) and subset.dtype.kind == "b":
        return data[subset]
    return select_rows(data.compute(), subset)


def reduce_on_dask(data: Any, terms: Terms, layout: Layout) -> Reduced:
    """The sums of a Dask frame, however its rows are spread over the partitions."""
    dask = require("dask", "dask", "A Dask frame")
    needs = {code: reach(code, terms.vocabulary, layout.asset) for code in terms.codes}
    data = _needed_columns(data, terms, layout)
    parts = data.to_delayed()
    plan, starts = _plan(dask, parts, terms, layout)
    for code, rows in needs.items():
        if rows == "panel" or _reads_outside_rows(code, terms, starts[-1]):
            raise ValueError(
                f"On a Dask frame, {unquoted(code)!r} needs rows of other periods, or "
                "values from outside the frame. Make it a column first."
            )
    # One task holds the plan, so that it is sent to each worker once.
    shared = dask.delayed(plan, traverse=False)
    parts = [
        dask.delayed(_Plan.labelled)(shared, part, start)
        for part, start in zip(parts, starts, strict=False)
    ]
    if "period" in needs.values():
        frames = require("dask.dataframe", "dask", "A Dask frame")
        meta = plan.labelled(data._meta, 0)
        spread = frames.from_delayed(parts, meta, verify_meta=False)
        parts = spread.shuffle(_PERIOD).to_delayed()
    levels: dict[str, list[Any]] = {}
    if terms.codes:
        seen = dask.compute(*(dask.delayed(_Plan.levels)(shared, p) for p in parts))
        for code in {code for each in seen for code in each}:
            levels[code] = kept_levels([each[code] for each in seen if code in each])
    known = dask.delayed(levels, traverse=False)
    totals = [dask.delayed(_Plan.total)(shared, part, known) for part in parts]
    while len(totals) > 1:
        totals = [
            dask.delayed(_added)(totals[i : i + 4]) for i in range(0, len(totals), 4)
        ]
    total = totals[0].compute()
    notes = list(dict.fromkeys(total.notes))
    if total.summed is None:
        raise no_complete_rows(notes)
    for note in notes:
        warn(note, UserWarning)
    outcome = np.full(starts[-1], np.nan)
    for numbers, values in total.outcomes:
        outcome[numbers] = values
    check_stock_returns(outcome, total.summed.names[-1])
    sums = total.summed.sums
    sums = replace(sums, incomplete=starts[-1] - int(sums.counts.sum()))
    return Reduced.of(replace(total.summed, sums=sums), plan.timeline, plan.groups)


def _needed_columns(data: Any, terms: Terms, layout: Layout) -> Any:
    needed = list(dict.fromkeys([layout.date, layout.asset, *layout.columns(terms)]))
    if data.index.name in needed and data.index.name not in data.columns:
        data = data.reset_index()
    if absent := [name for name in needed if name not in data.columns]:
        raise ValueError(
            f"data has no column {listing(absent)}. Name its columns with date=, "
            "asset= and weights=."
        )
    return data[needed]


def _reads_outside_rows(code: str, terms: Terms, nrows: int) -> bool:
    """Whether a variable reads a vector that has no place in the partitions."""
    vocabulary = terms.vocabulary
    node = parsed(code)
    tables = {
        getattr(call.args[-1], "id", None)
        for call in ast.walk(node)
        if isinstance(call, ast.Call) and call.args
        if getattr(call.func, "attr", None) in LOOKUPS
    }
    for name in set(vocabulary.leaves(node)) - set(terms.columns) - tables:
        found = vocabulary.variable(name)
        if isinstance(found, pd.Series | pd.DataFrame) or is_dask(found):
            return True
        shape = (
            (len(found),) if isinstance(found, list) else getattr(found, "shape", ())
        )
        if isinstance(shape, tuple) and shape[:1] == (nrows,):
            return True
    return False


def _survey(part: pd.DataFrame, layout: Layout, group: str | None) -> dict[str, Any]:
    """A partition's dates and assets as categories, and the levels of other columns."""
    found = {}
    for name, column in part.items():
        if name in (layout.date, layout.asset):
            found[name] = pd.Categorical(column)
        elif name == group or isinstance(column.dtype, pd.CategoricalDtype):
            found[name] = pd.Categorical(column)[:0]
    return found


def _plan(
    dask: Any, parts: list[Any], terms: Terms, layout: Layout
) -> tuple[_Plan, list[int]]:
    """Read the calendar and the categories; and count the rows before each part."""
    survey = functools.partial(_survey, layout=layout, group=terms.group)
    surveys = dask.compute(*map(dask.delayed(survey), parts))
    starts = np.cumsum([0, *(len(each[layout.date]) for each in surveys)]).tolist()
    whole = {
        name: _concatenated([each[name] for each in surveys]) for name in surveys[0]
    }
    keys = pd.DataFrame({name: whole[name] for name in (layout.date, layout.asset)})
    timeline = LongFrame(keys, layout.date, layout.asset, freq=layout.freq).timeline
    dates = whole[layout.date]
    periods = np.zeros(len(dates.categories), dtype=int)
    periods[dates.codes] = timeline.codes
    plan = _Plan(
        terms,
        layout,
        replace(timeline, codes=periods),
        {name: each.dtype for name, each in whole.items()},
    )
    return plan, starts


def _concatenated(pieces: list[pd.Categorical]) -> pd.Categorical:
    """One categorical, with the categories in the order that pandas would give."""
    order = common_order([piece.categories.tolist() for piece in pieces])
    dtype = pd.CategoricalDtype(order, all(piece.ordered for piece in pieces))
    codes = [piece.set_categories(dtype.categories).codes for piece in pieces]
    return pd.Categorical.from_codes(np.concatenate(codes), dtype=dtype)


class _Part(LongFrame):
    """A partition, whose index has its rows' numbers in the whole frame."""

    def place(self, row: Any) -> str:
        """A row as the user knows it."""
        return (
            super().place(row).replace(f"row {row}", f"row {self.frame.index[row]}", 1)
        )


@dataclass(frozen=True)
class _Total:
    """What some partitions give: sums, if a row is complete, and rows' outcomes."""

    summed: Summed | None
    outcomes: list[tuple[pd.Index, np.ndarray]]
    notes: list[str]


@dataclass(frozen=True)
class _Plan:
    """What a worker must know of the whole frame.

    The timeline's ``codes`` are the periods of the distinct dates, in the order of
    their entry in ``categories``.
    """

    terms: Terms
    layout: Layout
    timeline: Timeline
    categories: dict[str, pd.CategoricalDtype]

    @property
    def groups(self) -> list[Any]:
        group = self.terms.group
        return [] if group is None else self.categories[group].categories.tolist()

    def _codes(self, column: pd.Series) -> np.ndarray:
        levels = self.categories[str(column.name)].categories
        return pd.Categorical(column).set_categories(levels).codes

    def labelled(self, part: pd.DataFrame, start: int) -> pd.DataFrame:
        """A partition with the shared categories, and each row's period and number."""
        part = part.reset_index(drop=True)
        for name, dtype in self.categories.items():
            if isinstance(part[name].dtype, pd.CategoricalDtype):
                codes = self._codes(part[name])
                part[name] = pd.Categorical.from_codes(codes, dtype=dtype)
        part[_PERIOD] = self.timeline.codes[self._codes(part[self.layout.date])]
        part[_ROW] = start + np.arange(len(part))
        return part

    def _rows(self, part: pd.DataFrame) -> Rows:
        if not part[_ROW].is_monotonic_increasing:
            part = part.sort_values(_ROW)
        part = part.set_index(_ROW).rename_axis(None)
        timeline = replace(self.timeline, codes=part[_PERIOD].to_numpy())
        long = _Part(part, self.layout.date, self.layout.asset, timeline=timeline)
        group = self.terms.group
        groups = None if group is None else self._codes(part[group]).astype(int)
        return Rows(long, self.terms, self.layout.weights, groups, part.index)

    def levels(self, part: pd.DataFrame) -> dict[str, Levels]:
        return {} if part.empty else self._rows(part).levels()

    def total(self, part: pd.DataFrame, levels: dict[str, list[Any]]) -> _Total:
        if part.empty:
            return _Total(None, [], [])
        rows = self._rows(part)
        # A variable without any value does not show which columns it would make.
        if any(each.missing.all() for each in rows.variables.values()):
            return _Total(None, [], rows.notes)
        summed, outcome = rows.summed(levels, len(self.groups))
        has_rows = summed.sums.counts.any()
        outcomes = [(rows.long.frame.index, outcome)]
        return _Total(summed if has_rows else None, outcomes, rows.notes)


def _added(parts: list[_Total]) -> _Total:
    found = [part.summed for part in parts if part.summed is not None]
    if any(each.names != found[0].names for each in found):
        raise ValueError(
            "The formula gives other columns in some partitions. Make its terms "
            "columns first."
        )
    summed = None
    if found:
        sums = functools.reduce(operator.add, (each.sums for each in found))
        summed = replace(found[0], sums=sums)
    outcomes = [each for part in parts for each in part.outcomes]
    return _Total(summed, outcomes, [note for part in parts for note in part.notes])
