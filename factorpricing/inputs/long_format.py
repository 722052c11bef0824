"""Turn a frame with one row for each date and asset into returns and factors."""

from __future__ import annotations

from typing import Any

import pandas as pd

from factorpricing.inputs.columns import numeric_values, row_label
from factorpricing.wording import listing


def widen(
    data: pd.DataFrame, factors: Any, returns: str, date: str, asset: str
) -> tuple[pd.DataFrame, Any]:
    """The T x N returns, and the factors on the same dates."""
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame; got {type(data).__name__}.")
    data = data.reset_index(
        [n for n in (date, asset) if n in data.index.names and n not in data]
    )
    named = isinstance(factors, str | list | tuple)
    columns = [factors] if isinstance(factors, str) else list(factors) if named else []
    absent = [name for name in (date, asset, returns, *columns) if name not in data]
    if absent:
        raise ValueError(
            f"data has no column or index level {listing(absent)}. Name its columns "
            "with returns=, date= and asset=."
        )
    keys = data[[date, asset]]
    if keys.isna().any(axis=None):
        raise ValueError(f"Some rows lack a {date!r} or an {asset!r}. Drop them.")
    repeats = keys[keys.duplicated()]
    if len(repeats):
        when, which = repeats.iloc[0]
        raise ValueError(
            f"Asset {str(which)!r} has two rows for {row_label(when)}. Keep one."
        )
    values = numeric_values(data[returns], returns, "data")
    wide = pd.Series(values, pd.MultiIndex.from_frame(keys)).unstack(asset).sort_index()
    if not named:
        return wide, factors
    by_date = data.groupby(date, observed=True)[columns]
    varying = by_date.nunique().gt(1).stack()
    if varying.any():
        when, which = varying.idxmax()
        raise ValueError(
            f"Factor {which!r} differs across assets at {row_label(when)}. A factor "
            "has one value for each date."
        )
    return wide, by_date.first()
