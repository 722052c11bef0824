"""Checks of a GMM model's data, where their form allows any."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from factorpricing.inputs.columns import Columns
from factorpricing.inputs.dates import as_dates, common_rows, inner_gaps
from factorpricing.inputs.mistakes import check_missing_codes


def _members(data: Any) -> dict[Any, Any]:
    if type(data) is dict:
        return data
    return (
        dict(enumerate(data)) if type(data) in (tuple, list) and len(data) < 20 else {}
    )


def lined_up(data: Any, how: str | None) -> tuple[Any, int]:
    """A dict or tuple of dated pandas objects on their shared periods.

    Anything else is returned as it is. The count is of inner periods lost.
    """
    members = _members(data)
    dated = {
        key: value
        for key, value in members.items()
        if isinstance(value, pd.DataFrame | pd.Series)
        and as_dates(value.index) is not None
    }
    if how is None or len(dated) < 2:
        return data, 0
    indexes = [value.index for value in dated.values()]
    rows = common_rows(indexes, [f"data[{key!r}]" for key in dated], how)
    if rows is None:
        return data, 0
    index = indexes[0][rows[0]]
    members = members | {
        key: value.iloc[each].set_axis(index)
        for (key, value), each in zip(dated.items(), rows, strict=True)
    }
    same_type = members if type(data) is dict else type(data)(members.values())
    return same_type, max(map(inner_gaps, rows))


def warn_of_missing_codes(data: Any) -> None:
    """Only warn, as the moment function may not use the column."""
    for value in (data, *_members(data).values()):
        if isinstance(value, pd.DataFrame | pd.Series):
            frame = pd.DataFrame(value).select_dtypes("number")
            names = [str(name) for name in frame.columns]
            values = frame.to_numpy(dtype=float, na_value=np.nan)
            if values.size:
                check_missing_codes(Columns(values, names, frame.index, "data"), False)
