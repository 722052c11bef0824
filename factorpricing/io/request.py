"""What the caller of `read_table` has declared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from factorpricing.inputs.notations import DateOptions

SPACES = " "


@dataclass(frozen=True)
class Request:
    """The checked options of `read_table`; None leaves a matter to be worked out."""

    sheet: str | int | None
    columns: Sequence[str] | None
    date_columns: Sequence[str | int]
    asset_column: str | None
    header: int | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    dates: DateOptions
    freq: str | None
    percent: str
    codes: Sequence[str]
