"""The command line: from two files to a summary and a LaTeX table."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

import factorpricing as fp
from factorpricing.inputs.dates import common_rows
from factorpricing.io.files import MAX_BYTES, read_bytes
from factorpricing.io.french import MISSING_CODES
from factorpricing.reporting.writing import write_whole
from factorpricing.wording import listing, options_spelled

_READER_FLAGS = (
    "sheet",
    "encoding",
    "decimal",
    "date_format",
    "dayfirst",
    "header",
    "century",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"factorpricing: error: {message} (see --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="factorpricing",
        description="Fit a factor model to two files of dated series: French's zips, "
        "CSV, text or xlsx. With no arguments, run two models on the bundled data.",
    )
    add = parser.add_argument
    add("returns", metavar="RETURNS", help="the file of asset returns")
    add("factors", metavar="FACTORS", help="the file of factors")
    add(
        "--formula",
        help='such as "~ Mkt-RF + SMB"; default: all but the risk-free rate',
    )
    add("--risk-free", metavar="COLUMN", help="subtract this column from the returns")
    add("--start", metavar="DATE", help="the first period, such as 1963-07")
    add("--end", metavar="DATE", help="the last period")
    add("--overlap", action="store_true", help="use the dates that the files share")
    add(
        "--missing",
        choices=["raise", "drop", "available"],
        default="raise",
        help="what to do with missing values",
    )
    add(
        "--model",
        choices=["two-pass", "sdf"],
        default="two-pass",
        help="default: two-pass",
    )
    add("--method", help="the estimator, such as ols, gls or iterated")
    add("--cov-type", help="the covariance, such as shanken or misspecification")
    add("--lags", type=int, help="Newey-West lags")
    add("--latex", metavar="FILE", help="also write the summary as LaTeX")
    add("--version", action="version", version=f"factorpricing {fp.__version__}")
    add = parser.add_argument_group("reading the files").add_argument
    add(
        "--returns-section",
        metavar="TITLE",
        help="a table's title or position, in French's files",
    )
    add("--factors-section", metavar="TITLE", help="the same for the factors")
    add("--sheet", help="a workbook's sheet")
    add("--encoding", help="such as cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--date-format", help="such as %%Y.%%m, or excel")
    add(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="is 01/02 in February?",
    )
    add("--header", type=int, metavar="LINE", help="the line of the names; 0 for none")
    add("--century", type=int, help="that of the earliest two-digit year")
    return parser


def _run_examples() -> None:
    monthly, quarterly = fp.datasets.load_french(), fp.datasets.load_consumption()
    size_and_value = quarterly.returns.loc[:, "S1V1":"S5V5"]
    for title, results in (
        (
            "Four factors, monthly: a false model whose premia are well measured",
            fp.TwoPassModel(monthly.returns, monthly.factors).fit(),
        ),
        (
            "Consumption, quarterly: a significant t-ratio that means nothing",
            fp.TwoPassModel(size_and_value, quarterly.factors).fit("gls"),
        ),
    ):
        print(results.summary(title=title), end="\n\n")


def _read(path: str, section: str | None, args: argparse.Namespace) -> pd.DataFrame:
    try:
        content = read_bytes(path, MAX_BYTES)
        file = io.BytesIO(content)
        if section is not None or re.search(
            rb"(CRSP|Bloomberg) database", content[:2000]
        ):
            frame = fp.read_french(
                file, int(section) if section and section.isdecimal() else section
            )
        else:
            options = {name: getattr(args, name) for name in _READER_FLAGS}
            frame = fp.read_table(file, na_values=MISSING_CODES, **options)
    except fp.io.FileFormatError as error:
        raise ValueError(f"{path}: {error}") from None
    first, last = frame.index[[0, -1]]
    if args.start:
        frame = frame[frame.index.end_time >= _period(args.start).start_time]
    if args.end:
        frame = frame[frame.index.start_time <= _period(args.end).end_time]
    if frame.empty:
        raise ValueError(f"{path} covers {first} to {last}, outside --start and --end.")
    return frame


def _period(text: str) -> pd.Period:
    if not re.fullmatch(r"\d{4}(-?\d\d|-\d\d-\d\d|[Qq][1-4])?", text):
        raise ValueError(f"{text!r} is not a date such as 1963, 1963Q3 or 1963-07.")
    return pd.Period(re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text))


def _build(args: argparse.Namespace) -> Any:
    returns = _read(args.returns, args.returns_section, args)
    factors = _read(args.factors, args.factors_section, args)
    how = "overlap" if args.overlap else "exact"
    rows = common_rows(
        [returns.index, factors.index], [args.returns, args.factors], how
    )
    if rows is not None:
        returns, factors = returns.iloc[rows[0]], factors.iloc[rows[1]]
    rate = args.risk_free
    if rate is not None:
        source = factors if rate in factors else returns
        if rate not in source:
            raise ValueError(
                f"Neither file has a column {rate!r}; the factors are "
                f"{listing(factors)}."
            )
        returns = returns.drop(columns=rate, errors="ignore").sub(source[rate], axis=0)
    elif "RF" in factors:
        warnings.warn(
            "The returns are taken as excess. If not, pass --risk-free RF.",
            stacklevel=1,
        )
    drivers = [f"Q({name!r})" for name in factors if name not in (rate, "RF")]
    formula = args.formula or "~ " + " + ".join(drivers or ["1"])
    kind = fp.SDFModel if args.model == "sdf" else fp.TwoPassModel
    names_assets = "~" in formula and formula.split("~")[0].strip()
    data = factors.join(returns[returns.columns.difference(factors.columns)])
    assets = None if names_assets else returns
    return kind.from_formula(
        formula, data, returns=assets, missing=args.missing, eval_env=-1
    )


def _run(args: argparse.Namespace) -> None:
    inputs = {Path(path).resolve() for path in (args.returns, args.factors)}
    if args.latex and Path(args.latex).resolve() in inputs:
        raise ValueError("--latex names an input file. Choose another name.")
    options = {"method": args.method, "cov_type": args.cov_type}
    if args.lags is not None:
        options["cov_kwds"] = {"maxlags": args.lags}
    summary = _build(args).fit(**{k: v for k, v in options.items() if v}).summary()
    if args.latex:
        write_whole(args.latex, (summary.as_latex() + "\n").encode())
    encoding = sys.stdout.encoding or "utf-8"
    print(summary.as_text().encode(encoding, "replace").decode(encoding))


def _as_flag(name: str, value: Any) -> str:
    """An option of the library, as this command takes it."""
    if name == "align":
        return f"--{value}"
    flag = name.replace("_", "-")
    if value is False:
        return f"--no-{flag}"
    return f"--{flag}" if value is ... or value is True else f"--{flag} {value}"


def _report(kind: str, message: object) -> None:
    print(f"factorpricing: {kind}:", *str(message).split(), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    with warnings.catch_warnings(record=True) as caught, options_spelled(_as_flag):
        try:
            if argv:
                _run(_parser().parse_args(argv))
            else:
                _run_examples()
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader, such as head, has left. Python would flush again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ValueError, TypeError, OSError, ImportError) as error:
            _report("error", error)
            return 1
    for warning in caught:
        _report("warning", warning.message)
    return 0
