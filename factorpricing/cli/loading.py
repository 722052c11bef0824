"""Read the command's files, and build its model."""

from __future__ import annotations

import argparse
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.cli.flags import READER_FLAGS
from factorpricing.exceptions import warn
from factorpricing.inputs.dates import common_rows
from factorpricing.inputs.long_format import LongFrame
from factorpricing.inputs.units import RISK_FREE, warn_of_rate
from factorpricing.io.files import MAX_BYTES, FileFormatError, NotInFileError, opened
from factorpricing.io.french import MISSING_CODES, is_french, read_french
from factorpricing.io.table import read_table
from factorpricing.sdf.model import SDFModel
from factorpricing.stocks.model import FamaMacBethModel
from factorpricing.two_pass.model import TwoPassModel
from factorpricing.wording import listing


def read_file(path: str, role: str, args: argparse.Namespace) -> pd.DataFrame:
    """The file of returns or of factors, between ``--start`` and ``--end``."""
    section = getattr(args, f"{role}_section")
    try:
        if section is not None or is_french(path):
            limit = args.max_bytes or MAX_BYTES
            frame = read_french(path, _position_or_name(section), limit)
        else:
            frame = _read_table(path, role, args)
    except FileFormatError as error:
        raise ValueError(f"{path}: {error}") from None
    dates = frame.index.get_level_values(0)
    inside = np.ones(len(dates), dtype=bool)
    if args.start:
        inside &= dates.end_time >= _period(args.start).start_time
    if args.end:
        inside &= dates.start_time <= _period(args.end).end_time
    if not inside.any():
        raise ValueError(
            f"{path} covers {dates[0]} to {dates[-1]}, outside --start and --end."
        )
    return frame[inside]


def _position_or_name(text: str | None) -> int | str | None:
    # No book has a hundred sheets, but many have one called 2020.
    return int(text) if text and text.isdecimal() and len(text) < 3 else text


def _read_table(path: str, role: str, args: argparse.Namespace) -> pd.DataFrame:
    """Shared flags apply to whichever of the files they fit."""
    options = {k: v for k in READER_FLAGS if (v := getattr(args, k)) is not None}
    with opened(path, args.max_bytes) as (_, kind):
        if kind != "text":
            options = {k: v for k, v in options.items() if k not in ("sep", "encoding")}
    if role == "factors":
        options.pop("asset_column", None)
    options["na_values"] = [*MISSING_CODES, *args.na_values]
    own = getattr(args, f"{role}_sheet")
    sheets = (
        [own] if own else [args.sheet, None] if args.sheet and "xls" in kind else [None]
    )
    errors = []
    for sheet, columns in itertools.product(
        sheets, [args.columns, None] if args.columns else [None]
    ):
        try:
            return read_table(
                path, sheet=_position_or_name(sheet), columns=columns, **options
            )
        except NotInFileError as error:
            errors.append(error)
        except FileFormatError as error:
            raise (errors[0] if errors else error) from None
    raise errors[0]


def _widened(frame: pd.DataFrame, name: str | None, path: str) -> pd.DataFrame:
    """The series of a long file side by side."""
    if frame.index.nlevels == 1:
        return frame
    numeric = list(frame.select_dtypes("number"))
    likely = [name] if name else [n for n in numeric if "ret" in n.lower()] or numeric
    if len(likely) != 1 or likely[0] not in numeric:
        raise ValueError(
            f"{path} is a long file. Choose one of {listing(numeric)} with "
            "--returns-column."
        )
    return LongFrame(frame, *frame.index.names).wide(likely[0]).rename(columns=str)


def _period(text: str) -> pd.Period:
    if not re.fullmatch(r"\d{4}(-?\d\d|-\d\d-\d\d|[Qq][1-4])?", text):
        raise ValueError(f"{text!r} is not a date such as 1963, 1963Q3 or 1963-07.")
    return pd.Period(re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text))


def build_model(args: argparse.Namespace) -> Any:
    """The model that the flags describe."""
    if args.model == "fama-macbeth":
        long = read_file(args.returns, "returns", args)
        if long.index.nlevels == 1:
            raise ValueError(
                f"{args.returns} has one row for each date, but fama-macbeth needs one "
                "for each date and asset."
            )
        return FamaMacBethModel(
            long,
            args.formula,
            weights=args.weights,
            asset=long.index.names[1],
            eval_env=-1,
        )
    returns = _widened(
        read_file(args.returns, "returns", args), args.returns_column, args.returns
    )
    factors = _widened(read_file(args.factors, "factors", args), None, args.factors)
    how = "overlap" if args.overlap else "exact"
    rows = common_rows(
        [returns.index, factors.index], [args.returns, args.factors], how
    )
    if rows is not None:
        returns, factors = returns.iloc[rows[0]], factors.iloc[rows[1]]
        factors = factors.set_axis(returns.index)
    rate, rates = args.risk_free, [*filter(RISK_FREE.fullmatch, factors)]
    if rate is not None:
        source = factors if rate in factors else returns
        if rate not in source:
            raise ValueError(
                f"Neither file has a column {rate!r}; the factors are "
                f"{listing(factors)}."
            )
        returns = returns.drop(columns=rate, errors="ignore")
        warn_of_rate(returns, source[rate])
        returns = returns.sub(source[rate], axis=0)
    elif rates:
        warn(
            f"The returns are taken as excess. If not, pass --risk-free {rates[0]}.",
            UserWarning,
        )
    drivers = [f"Q({name!r})" for name in factors if name not in (rate, *rates)]
    formula = args.formula or "~ " + " + ".join(drivers or ["1"])
    kind = SDFModel if args.model == "sdf" else TwoPassModel
    names_assets = "~" in formula and formula.split("~")[0].strip()
    data = factors.join(returns[returns.columns.difference(factors.columns)])
    assets = None if names_assets else returns
    return kind.from_formula(
        formula, data, returns=assets, missing=args.missing or "raise", eval_env=-1
    )
