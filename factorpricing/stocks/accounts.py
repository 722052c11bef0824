"""Carry annual or quarterly accounts onto the rows that could have known them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.calendar import Stamps, Timeline
from factorpricing.inputs.checks import check_choice, check_count
from factorpricing.inputs.frames import as_pandas, is_foreign
from factorpricing.inputs.long_format import LongFrame, require_columns
from factorpricing.inputs.types import Frame
from factorpricing.stocks.matching import (
    all_assets,
    by_row,
    check_assets,
    match_assets,
    month_span,
    months_of,
    naming,
)
from factorpricing.stocks.spread import open_panel


def attach(
    data: Frame,
    accounts: Frame,
    columns: str | Sequence[str],
    delay: int | Literal["july"] = 7,
    keep: int = 12,
    *,
    date: str = "date",
    asset: str = "asset",
    dated: str | None = None,
    freq: str | None = None,
) -> pd.DataFrame:
    """Give each row its asset's latest accounts, after a delay and until they expire.

    A report dated in month m is used from month m + ``delay``, for ``keep`` months or
    until a newer report takes over, even one with missing values.

    Parameters
    ----------
    data : DataFrame
        One row for each date and asset, in any order; monthly or daily, usually.
    accounts : DataFrame
        One row for each report. Fiscal years may end in any month, and may change. The
        columns that are used are held in memory, even those of a Dask frame.
    columns : str or list of str
        The columns of ``accounts`` to carry over, of any type.
    delay : int or "july"
        In months. With "july", as in Fama and French, a report is used from July of the
        calendar year after its date.
    keep : int
        The most months for which a report is used.
    date, asset : str
        Columns or index levels of both frames.
    dated : str, optional
        The dates of ``accounts``, if they have another name, such as "datadate".
    freq : str, optional
        The frequency of ``data``, in whose periods an asset has one row. By default the
        assets' dates show it. Every row goes by the month of its own date.

    Returns
    -------
    DataFrame
        The columns, on the index of ``data``; lazy if that is a Dask frame. They are
        missing where no report is in use.

    Examples
    --------
    >>> import pandas as pd
    >>> import factorpricing as fp
    >>> data = pd.DataFrame({"date": [200106, 200107, 200108], "asset": 1})
    >>> books = pd.DataFrame({"date": [199912, 200012], "asset": 1, "book": [5.0, 6.0]})
    >>> fp.stocks.attach(data, books, "book", delay="july")["book"].tolist()
    [5.0, 6.0, 6.0]
    """
    names = [columns] if isinstance(columns, str) else list(columns)
    if isinstance(delay, str):
        check_choice("delay", delay, ["july"])
    else:
        check_count("delay", delay, 0)
    check_count("keep", keep)
    with naming("accounts"):
        reports = _read_reports(accounts, dated or date, asset, names)
    starts = _first_months(reports.timeline.stamps, delay)
    panel = open_panel(data, date, asset, [], freq=freq)
    months = months_of(panel.timeline.stamps, "data")
    schedule = _Schedule(reports, starts, months, keep)
    values = {name: reports.column(name).array for name in names}
    known = reports.asset_labels

    def carried(long: LongFrame) -> tuple[dict[str, Any], tuple[pd.Index, bool]]:
        rows = schedule.rows(long)
        found = {name: values[name].take(rows, allow_fill=True) for name in names}
        return found, (long.asset_labels, rows.max() >= 0)

    def report(parts: list[tuple[pd.Index, bool]]) -> None:
        labels = all_assets(each for each, _ in parts)
        check_assets(labels, known, ("data", "accounts"))
        if not any(has_report for _, has_report in parts):
            warn(
                f"No row has a report in use. The data cover {month_span(months)}, and "
                f"the reports come into use from {month_span(starts)}. Check the "
                "dates, delay and keep.",
                MissingDataWarning,
            )

    return panel.rows(carried, None, report)


def _read_reports(accounts: Any, date: str, asset: str, names: list[str]) -> LongFrame:
    """The reports with each date as its own period, since they need no frequency."""
    if is_foreign(accounts):
        accounts = as_pandas(accounts, [date, asset, *names])
    if not isinstance(accounts, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame; got {type(accounts).__name__}.")
    known = [*accounts.columns, *accounts.index.names]
    if date not in known:
        raise ValueError(
            f"data has no column or index level {date!r}. Name its dates with dated=."
        )
    require_columns(names, known)
    if not len(accounts):
        raise ValueError("data has no rows. Check the selection of dates and assets.")
    column = (
        accounts[date] if date in accounts else accounts.index.get_level_values(date)
    )
    stamps, codes = Stamps.read(column, date)
    places = np.arange(len(stamps.labels))
    timeline = Timeline(stamps.labels, codes, places, stamps=stamps)
    return LongFrame(accounts, date, asset, timeline=timeline)


def _first_months(stamps: Stamps, delay: int | str) -> np.ndarray:
    """The month from which a report of each date is used."""
    months = months_of(stamps, "accounts")
    dates: Any = stamps.dates
    has_days = isinstance(dates, pd.DatetimeIndex) or dates.freqstr == "D"
    on_firsts = has_days and bool((dates.day == 1).all())
    if on_firsts and not np.any(months % 12):
        warn(
            "Every date of accounts is 1 January, and counts as January. If it stands "
            "for the whole year, the reports are used too early: give the year alone, "
            "or its last day.",
            UserWarning,
        )
    if not isinstance(delay, str):
        return months + delay
    if has_days and not on_firsts:
        # A year of 52 or 53 weeks may end in the first days of January.
        months = months - np.asarray(dates.day <= 7)
    return 12 * (months // 12 + 1) + 6


class _Schedule:
    """Which report is in use, for any asset and month of the data.

    A key is an asset's code times ``span``, plus the months since the earliest one.
    """

    def __init__(
        self, reports: LongFrame, starts: np.ndarray, months: np.ndarray, keep: int
    ) -> None:
        origin = min(starts.min(), months.min())
        length = int(max(starts.max(), months.max()) - origin + 1)
        self.labels = reports.asset_labels
        self.months = months - origin
        self.keep = min(keep, length)
        # The room after each asset's months lets its last report expire.
        self.span = length + self.keep
        dates = reports.timeline.codes
        keys = reports.assets * self.span + (starts - origin)[dates]
        # Of two reports that start together, the later one comes last and is found.
        order = np.lexsort((dates, keys))
        # The first entry stands for no report, and precedes any key that is sought.
        self.keys = np.r_[-self.span, keys[order]]
        self.order = np.r_[-1, order]

    def rows(self, long: LongFrame) -> np.ndarray:
        """The row of the accounts for each row of a part of the data; -1 if none."""
        keys = (match_assets(long.asset_labels, self.labels) * self.span)[long.assets]
        keys += by_row(long, self.months)
        places = np.searchsorted(self.keys, keys, "right")
        places -= 1
        # What is left of a key is the number of months that its report has been in use.
        keys -= self.keys[places]
        places[keys >= self.keep] = 0
        del keys
        return self.order[places]
