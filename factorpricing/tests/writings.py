"""One panel, written in each of the ways that the package accepts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import factorpricing as fp

NOBS = 30
NASSETS = 6
FILES = ["csv", "xlsx", "parquet", "dta"]
CONTAINERS = ["pandas", "polars", "pyarrow", "dask", *FILES]


def _ends(periods):
    return periods.to_timestamp(how="end").normalize()


def _as_number(periods):
    """199001 for a month, 19901 for a quarter, 1990 for a year, 19900131 for a day."""
    unit = periods.freqstr[0]
    pattern = {"D": "%Y%m%d", "M": "%Y%m", "Q": "%Y%q", "Y": "%Y"}[unit]
    return periods.strftime(pattern).astype(int)


NOTATIONS = {
    "periods": lambda periods: periods,
    "starts": lambda periods: periods.to_timestamp(),
    "ends": _ends,
    "zoned": lambda periods: _ends(periods).tz_localize("America/New_York"),
    "date objects": lambda periods: pd.Index(_ends(periods).date, object),
    "ISO text": lambda periods: _ends(periods).strftime("%Y-%m-%d"),
    "period text": lambda periods: periods.astype(str),
    "day first": lambda periods: _ends(periods).strftime("%d/%m/%Y"),
    "month first": lambda periods: _ends(periods).strftime("%m/%d/%Y"),
    "month names": lambda periods: _ends(periods).strftime("%d %b %Y"),
    "whole numbers": _as_number,
    "floats": lambda periods: _as_number(periods).astype(float),
    "yyyymmdd": lambda periods: _ends(periods).strftime("%Y%m%d").astype(int),
    "day numbers": lambda periods: (_ends(periods) - pd.Timestamp("1960")).days,
}
IDENTIFIERS = {
    "integers": [10107, 14593, 18163, 19561, 20011, 93436],
    "floats": [10107.0, 14593.0, 18163.0, 19561.0, 20011.0, 93436.0],
    "padded": ["001004", "001045", "012141", "160329", "000007", "020000"],
    "cusips": ["29379E10", "03783310", "59491810", "68389X10", "12345E12", "00206R10"],
    "tickers": ["NA", "TRUE", "NAN", "T", "NULL", "INF"],
}
LONG_EXTRAS = ["size_rank", "datadate", "name", "fyear", "Unnamed: 0", "port_id"]
WIDE_EXTRAS = ["Unnamed: 0", "index", "year", "period_end", "note"]


@dataclass(frozen=True)
class Writing:
    """The choices that must not change a result. ``seed`` sets the data and orders."""

    seed: int
    container: str
    is_long: bool
    freq: str
    has_gap: bool
    notation: str
    date_name: str
    identifiers: str
    row_order: str
    shuffles_columns: bool
    keeps_index: bool
    extras: tuple

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)

        def pick(choices):
            return list(choices)[rng.integers(len(choices))]

        is_long = pick([True, False])
        extras = LONG_EXTRAS if is_long else WIDE_EXTRAS
        return cls(
            seed,
            pick(CONTAINERS),
            is_long,
            pick("MMQYD"),
            pick([True, False]),
            pick(NOTATIONS),
            pick(["date", "Date", "eom", "caldt"]),
            pick(IDENTIFIERS),
            pick(["sorted", "sorted", "reversed", "shuffled"]),
            pick([True, False]),
            pick([True, False]),
            tuple(name for name in extras if rng.random() < 0.2),
        )

    def panel(self):
        """Clean returns, a characteristic and a factor, on a PeriodIndex."""
        rng = np.random.default_rng(self.seed)
        periods = pd.period_range("1985-01", periods=NOBS, freq=self.freq)
        if self.freq == "D":
            periods = pd.bdate_range("1985-01-02", periods=NOBS).to_period("D")
        elif self.has_gap:
            periods = periods.delete([11, 12])
        market = rng.normal(0.5, 4, len(periods)).round(2)
        returns = np.outer(market, np.linspace(0.5, 1.5, NASSETS))
        returns += rng.standard_normal(returns.shape)
        return (
            pd.DataFrame(returns.round(2), periods),
            pd.DataFrame(rng.standard_normal(returns.shape).round(2), periods),
            pd.DataFrame({"market": market}, periods),
        )

    def frame(self):
        """The panel as a pandas frame with the dates in a column."""
        rng = np.random.default_rng(self.seed)
        returns, signal, _ = self.panel()
        periods = returns.index
        labels = IDENTIFIERS[self.identifiers]
        if self.is_long:
            periods = periods.repeat(NASSETS)
            columns = {
                "permno": labels * len(returns),
                "ret": returns.to_numpy().ravel(),
                "signal": signal.to_numpy().ravel(),
            }
        else:
            columns = {
                f"p{label}": returns[i].to_numpy() for i, label in enumerate(labels)
            }
        ranks = returns.rank(axis=1, method="first").to_numpy(int).ravel()
        extras = {
            "size_rank": ranks,
            "port_id": ranks % 2,
            "datadate": _ends(periods - 6),
            "name": list("ABCDEF") * len(returns),
            "fyear": periods.year - 1,
            "year": periods.year,
            "period_end": _ends(periods),
            "note": "final",
            "Unnamed: 0": np.arange(len(periods)),
            "index": np.arange(len(periods)) + 5,
        }
        frame = pd.DataFrame(
            {self.date_name: NOTATIONS[self.notation](periods)} | columns
        )
        frame = frame.assign(**{name: extras[name] for name in self.extras})
        if self.shuffles_columns:
            frame = frame.iloc[:, rng.permutation(frame.shape[1])]
        if self.row_order == "shuffled":
            return frame.iloc[rng.permutation(len(frame))]
        return frame[::-1] if self.row_order == "reversed" else frame

    def stored(self, folder):
        """That frame in its container, or the path of its file."""
        frame = self.frame()
        container = self.container
        dates = frame[self.date_name]
        if container in ("xlsx", "dta") and self.notation == "zoned":
            frame[self.date_name] = dates.dt.tz_localize(None)
        if container in ("xlsx", "dta") and self.notation in (
            "periods",
            "date objects",
        ):
            frame[self.date_name] = dates.astype(str)
        if container == "pandas":
            return frame if self.is_long else frame.set_index(self.date_name)
        if container == "dask":
            dask = pytest.importorskip("dask.dataframe")
            frame = frame.reset_index(drop=True)
            if self.notation == "date objects":  # Dask would turn them into text.
                frame[self.date_name] = pd.to_datetime(frame[self.date_name])
            return dask.from_pandas(frame, npartitions=3)
        if container in ("pyarrow", "polars"):
            table = pytest.importorskip("pyarrow").Table.from_pandas(
                frame, preserve_index=self.keeps_index
            )
            if container == "pyarrow":
                return table
            return pytest.importorskip("polars").from_arrow(table)
        path = folder / f"panel.{container}"
        if container == "dta":
            frame = frame.rename(
                columns=lambda name: name.replace(".", "_").replace(": ", "_")
            )
            frame.to_stata(path, write_index=self.keeps_index and "index" not in frame)
        else:
            write = getattr(frame, f"to_{container.replace('xlsx', 'excel')}")
            write(path, index=self.keeps_index)
        return path


LAGS = {"maxlags": 3}


def long_numbers(data, factors, date, asset):
    """Premia, slopes and their errors, which depend on the calendar through lags."""
    two_pass = fp.TwoPassModel.from_long(data, factors, "ret", date, asset)
    slopes = fp.FamaMacBethModel(data, "ret ~ signal", date=date, asset=asset)
    fits = [model.fit(cov_kwds=LAGS) for model in (two_pass, slopes)]
    lagged = fp.stocks.lag(data, "signal", date=date, asset=asset)
    lagged = np.asarray(getattr(lagged, "compute", lambda: lagged)()["signal"], float)
    return [*np.ravel([[fit.params, fit.bse] for fit in fits]), np.nansum(lagged)]


def wide_numbers(returns, factors):
    fit = fp.TwoPassModel(returns, factors).fit(cov_kwds=LAGS)
    return [*fit.params, *fit.bse, fit.model.nassets]


def expected_numbers(writing):
    returns, signal, factors = writing.panel()
    if not writing.is_long:
        return wide_numbers(returns, factors)
    data = pd.DataFrame({"ret": returns.stack(), "signal": signal.stack()})
    return long_numbers(data.rename_axis(["date", "asset"]), factors, "date", "asset")


def found_numbers(writing, folder):
    """The numbers from the written panel. A file's columns are left to be guessed."""
    data = writing.stored(folder)
    factors = writing.panel()[2]
    names = writing.date_name, "permno"
    if writing.container in FILES:
        data = fp.read_table(data)
        names = data.index.names
    if writing.is_long:
        return long_numbers(data, factors, *names)
    return wide_numbers(data, factors)
