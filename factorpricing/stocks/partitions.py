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

from factorpricing.exceptions import attempt, collected, warn
from factorpricing.extras import require
from factorpricing.inputs.calendar import Stamps, Timeline
from factorpricing.inputs.coding import Levels, common_order, kept_levels, unquoted
from factorpricing.inputs.frames import is_dask
from factorpricing.inputs.long_format import LongFrame, are_distinct
from factorpricing.inputs.mistakes import check_stock_returns
from factorpricing.inputs.spacing import Steps
from factorpricing.inputs.subsets import select_rows
from factorpricing.inputs.vocabulary import LOOKUPS, parsed
from factorpricing.stocks.by_period import reach
from factorpricing.stocks.reduction import (
    Layout,
    Reduced,
    Rows,
    Summed,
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
    plan, starts = _plan(dask, data, parts, terms, layout)
    for code, rows in needs.items():
        if rows == "panel" or _reads_outside_rows(code, terms, starts[-1]):
            raise _refusal(code)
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
    if pooled := total.failed - total.worked:
        raise _refusal(min(pooled), *notes)
    if total.summed is None:
        raise no_complete_rows(notes)
    for note in notes:
        warn(note, UserWarning)
    name = total.summed.names[-1]
    # The guard needs every outcome only if the least of them could be a code.
    with collected() as doubts:
        refusal = attempt(lambda: check_stock_returns(np.array([total.least]), name))
    if doubts or refusal:
        read = dask.delayed(_Plan.outcome)
        pieces = dask.compute(*(read(shared, part, known) for part in parts))
        outcome = pd.concat(pieces).reindex(range(starts[-1]))
        check_stock_returns(outcome.to_numpy(), name)
    sums = total.summed.sums
    sums = replace(sums, incomplete=starts[-1] - int(sums.counts.sum()))
    return Reduced.of(replace(total.summed, sums=sums), plan.timeline, plan.groups)


def _refusal(code: str, *notes: str) -> ValueError:
    cause = (
        f"On a Dask frame, {unquoted(code)!r} must work within each period, on the "
        "frame's own columns."
    )
    return ValueError(" ".join([cause, *notes, "Make it a column first."]))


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


def _survey(
    part: pd.DataFrame, date: str, group: str | None
) -> tuple[int, dict[str, pd.Categorical]]:
    """A partition's length, and the distinct entries of its dates and categories."""
    found = {}
    for name, column in part.items():
        if name in (date, group) or isinstance(column.dtype, pd.CategoricalDtype):
            found[name] = pd.Categorical(column.drop_duplicates())
    return len(part), found


def _plan(
    dask: Any, data: Any, parts: list[Any], terms: Terms, layout: Layout
) -> tuple[_Plan, list[int]]:
    """Read the calendar and the categories; and count the rows before each part."""
    survey = functools.partial(_survey, date=layout.date, group=terms.group)
    sizes, seen = zip(*dask.compute(*map(dask.delayed(survey), parts)), strict=True)
    whole = {name: _concatenated([each[name] for each in seen]) for name in seen[0]}
    categories = {name: each.dtype for name, each in whole.items()}
    keys = data[[layout.date, layout.asset]]
    timeline = _timeline(dask, keys, whole[layout.date], layout)
    return _Plan(terms, layout, timeline, categories), np.cumsum([0, *sizes]).tolist()


def _timeline(dask: Any, keys: Any, dates: pd.Categorical, layout: Layout) -> Timeline:
    """The calendar, from the steps that the assets take between the distinct dates."""

    def check_rows() -> None:
        # A message names its rows, so only then are the two columns brought together.
        frame = keys.compute().reset_index(drop=True)
        LongFrame(frame, layout.date, layout.asset, freq=layout.freq)

    if not len(dates):
        check_rows()
    try:
        stamps = Stamps.read(dates, layout.date)[0]
    except ValueError:
        check_rows()
        raise
    count = dask.delayed(functools.partial(_steps, stamps=stamps, layout=layout))
    found = dask.compute(*map(count, keys.shuffle(layout.asset).to_delayed()))
    if any(each is None for each in found):
        check_rows()
    steps = functools.reduce(operator.add, found)
    timeline = Timeline.from_steps(stamps, steps, layout.freq)
    if steps.count(timeline.codes, 0):
        check_rows()
    return timeline


def _steps(part: pd.DataFrame, stamps: Stamps, layout: Layout) -> Steps | None:
    """Those of some whole assets; None if a row lacks its asset, or is repeated."""
    ndates = len(stamps.labels)
    if part.empty:
        none = np.empty(0, dtype=int)
        return Steps(np.zeros(ndates, dtype=int), none, none, none)
    places = stamps.places(part[layout.date])
    assets = pd.factorize(part[layout.asset])[0]
    if assets.min() < 0 or not are_distinct(places, assets):
        return None
    return Steps.of(places, assets, ndates)


def _concatenated(pieces: list[pd.Categorical]) -> pd.Categorical:
    """One categorical, with the categories in the order that pandas would give."""
    order = common_order([piece.categories.tolist() for piece in pieces])
    dtype = pd.CategoricalDtype(order, all(piece.ordered for piece in pieces))
    codes = [piece.set_categories(dtype.categories).codes for piece in pieces]
    return pd.Categorical.from_codes(np.concatenate(codes), dtype=dtype)


class _Part(LongFrame):
    """A partition, whose index has its rows' numbers in the whole frame."""

    def _earlier_reports(self, one_row: bool) -> np.ndarray:
        # Repeated rows were looked for in the whole frame.
        return np.empty(0, dtype=int)

    def place(self, row: Any) -> str:
        """A row as the user knows it."""
        number = self.frame.index[row]
        return super().place(row).replace(f"row {row}", f"row {number}", 1)


@dataclass(frozen=True)
class _Total:
    """What some partitions give: sums, if a row is complete, and the least outcome."""

    summed: Summed | None
    least: float
    notes: list[str]
    failed: set[str]
    worked: set[str]


@dataclass(frozen=True)
class _Plan:
    """What a worker must know of the whole frame."""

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
        part[_PERIOD] = self.timeline.for_rows(part[self.layout.date]).codes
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
            return _Total(None, np.inf, [], set(), set())
        rows = self._rows(part)
        summed = None
        # A variable without any value does not show which columns it would make.
        if not any(each.missing.all() for each in rows.variables.values()):
            summed = rows.summed(levels, len(self.groups))
        return _Total(
            summed if summed and summed.sums.counts.any() else None,
            np.fmin.reduce(rows.outcome(levels), initial=np.inf),
            rows.notes,
            rows.evaluated.failed,
            rows.evaluated.worked,
        )

    def outcome(self, part: pd.DataFrame, levels: dict[str, list[Any]]) -> pd.Series:
        if part.empty:
            return pd.Series(dtype=float)
        rows = self._rows(part)
        return pd.Series(rows.outcome(levels), rows.long.frame.index)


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
    return _Total(
        summed,
        min(part.least for part in parts),
        [note for part in parts for note in part.notes],
        set().union(*(part.failed for part in parts)),
        set().union(*(part.worked for part in parts)),
    )
