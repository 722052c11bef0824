"""Take polars, pyarrow and other frames, through narwhals."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.inputs.calendar import DATE_NAME, as_dates

_FAMILIAR = pd.DataFrame, pd.Series, pd.Index, np.ndarray, list, tuple, dict, str, Real


def is_foreign(data: Any) -> bool:
    """Whether ``data`` is a frame or a series of a library other than pandas."""
    if data is None or isinstance(data, _FAMILIAR):
        return False
    import narwhals.stable.v2 as nw  # Slow to import.

    found = nw.from_native(data, pass_through=True, allow_series=True)
    return isinstance(found, nw.DataFrame | nw.LazyFrame | nw.Series)


def as_pandas(data: Any, columns: Collection[str] | None = None) -> Any:
    """Another library's frame, or some of its columns, in pandas."""
    if not is_foreign(data):
        return data
    import narwhals.stable.v2 as nw

    found = nw.from_native(data, allow_series=True)
    if isinstance(found, nw.Series):
        return pd.Series(_values(found), name=found.name or None)
    if columns is not None:
        found = found.select(
            [n for n in found.collect_schema().names() if n in columns]
        )
    frame = found.collect() if isinstance(found, nw.LazyFrame) else found
    return pd.DataFrame(
        {name: _values(frame[name]) for name in frame.columns}, copy=False
    )


def _values(series: Any) -> Any:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if getattr(dtype, "time_zone", None):
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.DatetimeIndex(instants.to_numpy(), tz="UTC").tz_convert(
            dtype.time_zone
        )
    if dtype == nw.Date:
        return series.cast(nw.Datetime("ms")).to_numpy()
    if dtype in (nw.Categorical, nw.Enum):
        return pd.Categorical(
            series.cast(nw.String).to_numpy(), getattr(dtype, "categories", None)
        )
    return (series.cast(nw.Float64) if dtype == nw.Decimal else series).to_numpy()


def as_dated_pandas(data: Any) -> Any:
    """`as_pandas`, with the column of dates as the index, which other frames lack."""
    if not is_foreign(data):
        return data
    frame = as_pandas(data)
    if isinstance(frame, pd.Series):
        return frame
    for name, column in frame.items():
        named = DATE_NAME.search(name) or column.dtype.kind not in "fiub"
        if named and as_dates(pd.Index(column)) is not None:
            return frame.set_index(name)
    return frame


def as_labelled_pandas(data: Any) -> Any:
    """`as_pandas`, with a leading column of names as the index."""
    if not is_foreign(data):
        return data
    frame = as_pandas(data)
    if isinstance(frame, pd.DataFrame) and frame.iloc[:, 0].dtype.kind not in "fiub":
        return frame.set_index(frame.columns[0])
    return frame
