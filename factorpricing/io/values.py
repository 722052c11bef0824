"""Turn a file's columns into floats, with NaN for the missing-value codes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from factorpricing.exceptions import MissingDataWarning, warn
from factorpricing.inputs.mistakes import plain_codes
from factorpricing.inputs.overrides import is_guarded, override
from factorpricing.io.files import FileFormatError
from factorpricing.io.parse_numbers import Notation
from factorpricing.wording import plural


def as_floats(
    frame: pd.DataFrame, notation: Notation, place: Callable[[int], str]
) -> np.ndarray:
    """The values of named columns, in an array of their own; ``place`` names a row."""
    dtypes = frame.dtypes.tolist()
    names = frame.columns
    odd = [j for j, dtype in enumerate(dtypes) if dtype.kind not in "fiu"]
    if odd:
        plain = [j for j, dtype in enumerate(dtypes) if dtype.kind in "fiu"]
        values = np.empty(frame.shape, order="F")
        values[:, plain] = frame.iloc[:, plain].to_numpy(float, na_value=np.nan)
        values[:, odd] = notation.parse(
            frame.iloc[:, odd].to_numpy(object),
            lambda i, j: f"{place(i)}, column {names[odd[j]]!r}",
        )
    else:
        values = frame.to_numpy(float, copy=True, na_value=np.nan)
    if np.isinf(values).any():
        i, j = np.argwhere(np.isinf(values))[0]
        raise FileFormatError(
            f"{place(i)}, column {names[j]!r} is infinite. Correct it."
        )
    for code in notation.numeric_codes:
        # Single precision, Stata's default, stores -9.99 as -9.98999977.
        stored = [dtype.type(code) if dtype.kind == "f" else code for dtype in dtypes]
        values[values == np.array(stored, dtype=float)] = np.nan
    # The least code in a column hides any other, so look again after each is gone.
    while is_guarded("codes") and (found := [*plain_codes(values)]):
        for j, rows in found:
            warn_of_code(names[j], values[rows, j][0], rows.sum())
            values[rows, j] = np.nan
    return values


def warn_of_code(name: str, code: float, count: int) -> None:
    """Say that a value was taken for a missing-value code, and how to keep it."""
    warn(
        f"Column {name!r} has the missing-value code {code:g} in "
        f"{plural(count, 'row')}, read as NaN. If it is a true value, pass "
        f"{override('codes')}.",
        MissingDataWarning,
    )
