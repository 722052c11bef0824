"""Reduce a long frame, in memory or on Dask, to each period's sums."""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.extras import require
from factorpricing.inputs.calendar import Timeline, coded
from factorpricing.inputs.frames import is_foreign
from factorpricing.inputs.long_format import LongFrame
from factorpricing.inputs.mistakes import check_stock_returns
from factorpricing.stocks.sums import Sums
from factorpricing.stocks.terms import Terms
from factorpricing.wording import listing


@dataclass(frozen=True)
class Reduced:
    """All that a Fama-MacBeth model keeps of its data.

    ``names`` are the columns of the sums, and ``levels`` the groups. ``terms`` has the
    columns of each term, and none for the groups' term.
    """

    sums: Sums
    dates: pd.Index
    positions: np.ndarray
    names: list[str]
    terms: dict[str, list[str]]
    levels: list[str]


def is_dask(data: Any) -> bool:
    """Whether the frame is spread over partitions."""
    return hasattr(data, "map_partitions") and hasattr(data, "to_delayed")


def column_names(data: Any) -> list[str]:
    """The columns and named index levels of any frame."""
    if isinstance(data, pd.DataFrame):
        return [*data.columns, *(n for n in data.index.names if n and n not in data)]
    if is_dask(data):
        return column_names(data._meta)
    if not is_foreign(data):
        raise TypeError(f"data must be a DataFrame; got {type(data).__name__}.")
    return list(
        data.collect_schema().names()
        if hasattr(data, "collect_schema")
        else getattr(data, "column_names", data.columns)
    )


def reduce_in_memory(
    data: Any, terms: Terms, weights: str | None, date: str, asset: str
) -> Reduced:
    """The sums of a pandas, polars or pyarrow frame."""
    long = LongFrame(data, date, asset, [*terms.columns, *filter(None, [weights])])
    groups, levels = (
        (None, []) if terms.group is None else coded(long.column(terms.group))
    )
    sums, names, by_term = _sums(
        long, terms, weights, long.by_period_rows(), groups, len(levels)
    )
    return Reduced(
        sums,
        long.timeline.labels,
        long.timeline.positions,
        names,
        by_term,
        [*map(str, levels)],
    )


def _sums(
    long: LongFrame,
    terms: Terms,
    weights: str | None,
    periods: list[np.ndarray],
    groups: np.ndarray | None,
    ngroups: int,
) -> tuple[Sums, list[str], dict[str, list[str]]]:
    with np.errstate(divide="ignore", invalid="ignore"):
        columns, by_term = terms.evaluate(long)
    for name, values in columns.items():
        long.refuse_infinite(values, name)
    *_, outcome = columns
    check_stock_returns(columns[outcome], outcome)
    count = ngroups or int(terms.intercept)
    return (
        Sums.of([*columns.values()], periods, long.weights(weights), groups, count),
        list(columns),
        by_term,
    )


def reduce_on_dask(
    data: Any, terms: Terms, weights: str | None, date: str, asset: str
) -> Reduced:
    """The sums of a Dask frame, however its rows are spread over the partitions."""
    dask = require("dask", "dask", "A Dask frame")
    terms.require_row_by_row()
    data = data if data.index.name is None else data.reset_index()
    needed = [*dict.fromkeys([date, asset, *terms.columns, *filter(None, [weights])])]
    if absent := [name for name in needed if name not in data.columns]:
        raise ValueError(
            f"data has no column {listing(absent)}. Name its columns with date=, "
            "asset= and weights=."
        )
    data = data[needed]
    stamps, counts, found = dask.compute(
        data[date].unique(),
        data[asset].value_counts(),
        data[terms.group or date].unique(),
    )
    # The calendar needs every date, and the spacing of the asset that is seen most.
    own = data.loc[data[asset] == counts.idxmax(), date].compute().drop_duplicates()
    stamps = pd.Index(stamps)
    timeline = Timeline.of(
        stamps.append(pd.Index(own)),
        np.r_[1 + np.arange(len(stamps)), np.zeros(len(own), int)],
        date,
    )
    levels = pd.Index([]) if terms.group is None else pd.Index(coded(found)[1])
    periods = pd.Series(timeline.codes[: len(stamps)], stamps)

    def as_long(part: pd.DataFrame) -> LongFrame:
        codes = periods.reindex(part[date]).to_numpy()
        return LongFrame(part, date, asset, timeline=replace(timeline, codes=codes))

    def summed(part: pd.DataFrame) -> Any:
        if part.empty:
            return None
        long = as_long(part)
        groups = None if terms.group is None else levels.get_indexer(part[terms.group])
        return _sums(long, terms, weights, long.by_period_rows(), groups, len(levels))

    def check_repeats(part: pd.DataFrame) -> None:
        if not part.empty:
            as_long(part)

    parts = [dask.delayed(summed)(part) for part in data.to_delayed()]
    while len(parts) > 1:
        parts = [
            dask.delayed(_added)(parts[i : i + 4]) for i in range(0, len(parts), 4)
        ]
    by_asset = data[[date, asset]].shuffle(asset).to_delayed()
    sums, names, by_term = dask.compute(
        parts[0], *map(dask.delayed(check_repeats), by_asset)
    )[0]
    return Reduced(
        sums, timeline.labels, timeline.positions, names, by_term, [*map(str, levels)]
    )


def _added(parts: list[Any]) -> Any:
    parts = [part for part in parts if part is not None]
    if any(part[1] != parts[0][1] for part in parts):
        raise ValueError(
            "The formula gives other columns in some partitions. Use numeric columns, "
            "and at most one C(column)."
        )
    return (
        (functools.reduce(operator.add, (part[0] for part in parts)), *parts[0][1:])
        if parts
        else None
    )
