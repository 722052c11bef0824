"""Several sets of factors, each given as data, names or a formula, lined up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import patsy

from factorpricing.exceptions import MissingDataWarning, SampleSizeError, warn
from factorpricing.inputs.checks import check_choice
from factorpricing.inputs.columns import Columns, as_columns
from factorpricing.inputs.dates import align, with_gaps
from factorpricing.inputs.factor_formula import read_factor_formula, selected_columns
from factorpricing.inputs.formula import FormulaData
from factorpricing.inputs.mistakes import check_missing_codes, check_not_dates
from factorpricing.inputs.panel import check_factors, usable_rows
from factorpricing.inputs.types import Data, Frame
from factorpricing.wording import plural

Factors: TypeAlias = Data | str | Sequence[str]


def read_factors(
    given: Factors, data: Frame | None, namespace: patsy.EvalEnvironment
) -> Any:
    """``given`` itself, or what its formula or names make of ``data``."""
    is_names = isinstance(given, list | tuple) and all(
        isinstance(n, str) for n in given
    )
    if not (isinstance(given, str) or is_names):
        return given
    if data is None:
        raise TypeError(
            f"The names in {given!r} need data=, the frame that has those columns."
        )
    source = FormulaData(data, namespace)
    if not isinstance(given, str):
        return selected_columns(given, source.frame)
    formula = given if "~" in given else f"~ {given}"
    if source.parse(formula).lhs_termlist:
        raise ValueError(
            f"Give only factors, as in 'MktRF + SMB', and nothing left of '~'; got "
            f"{given!r}."
        )
    return read_factor_formula(formula, source, None, []).factors.frame


def line_up(
    sets: Mapping[str, Any], missing: str, how: str
) -> tuple[list[Columns], tuple[int, ...] | None]:
    """The checked sets on their common periods, and their calendar if it has gaps."""
    check_choice("missing", missing, ("raise", "drop"))
    columns = [as_columns(data, role, "f") for role, data in sets.items()]
    lead = next((each for each in columns if each.index is not None), columns[0])
    for each in columns:
        lead, _, positions = align(lead, each, how)
    columns = [align(lead, each, how)[1] for each in columns]
    for each in columns:
        check_missing_codes(each)
        check_not_dates(each)
    kept = np.flatnonzero(
        np.all([usable_rows(each, missing) for each in columns], axis=0)
    )
    if len(kept) < len(positions):
        warn(
            f"{plural(len(positions) - len(kept), 'period')} with missing values were "
            f"dropped from every set.",
            MissingDataWarning,
        )
    columns = [each.take(kept) for each in columns]
    for each in columns:
        if len(kept) < len(each.names) + 3:
            raise SampleSizeError(
                f"Too few periods: T = {len(kept)} for the {len(each.names)} factors "
                f"in {each.role}. Use at least {len(each.names) + 3}, with periods in "
                f"rows."
            )
        check_factors(each)
    return columns, with_gaps(positions[kept])
