"""Formulas whose sides are lists of columns, evaluated by patsy."""

from __future__ import annotations

import ast
import keyword
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from factorpricing.inputs.checks import check_unique
from factorpricing.inputs.columns import column_name, numeric_values
from factorpricing.wording import suggestion

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""


@dataclass(frozen=True)
class Design:
    """One evaluated side of a formula, without its intercept."""

    frame: pd.DataFrame
    terms: dict[str, list[str]]
    intercept: bool


class FormulaData:
    """The user's frame and namespace, against which formulas are evaluated."""

    def __init__(self, data: Any, namespace: patsy.EvalEnvironment) -> None:
        if isinstance(data, dict):
            data = pd.DataFrame(data)
        if not isinstance(data, pd.DataFrame):
            raise TypeError(
                f"data must be a DataFrame with the formula's columns; got "
                f"{type(data).__name__}."
            )
        names = [column_name(label) for label in data.columns]
        check_unique(names, "columns of data")
        self.frame = data.set_axis(names, axis=1)
        self.namespace = namespace.with_outer_namespace({"np": np})

    def parse(self, formula: str) -> patsy.ModelDesc:
        """Parse ``formula``, quoting column names that are not Python names."""
        if not isinstance(formula, str):
            raise TypeError(f"formula must be a string; got {type(formula).__name__}.")
        try:
            return patsy.ModelDesc.from_formula(self._quoted(formula))
        except (patsy.PatsyError, SyntaxError) as error:
            reason = getattr(error, "message", error)
            raise ValueError(
                f"Cannot read the formula {formula!r}: {reason}."
            ) from None

    def evaluate(self, terms: list[patsy.Term]) -> Design:
        """Evaluate terms on every row; missing values are left for the model."""
        columns = [term for term in terms if term != patsy.INTERCEPT]
        try:
            # Categories are coded against an intercept whether or not it is wanted.
            matrix = patsy.dmatrix(
                patsy.ModelDesc([], [patsy.INTERCEPT, *columns]),
                _PlainColumns(self.frame) if columns else self.frame,
                eval_env=self.namespace,
                NA_action=patsy.NAAction(NA_types=[]),
            )
        except (patsy.PatsyError, SyntaxError) as error:
            raise self._explained(error) from None
        info = matrix.design_info
        self._refuse_text(info)
        names = [_unquoted(name) for name in info.column_names]
        frame = pd.DataFrame(np.asarray(matrix), index=self.frame.index, columns=names)
        groups = {
            _unquoted(term): names[span] for term, span in info.term_name_slices.items()
        }
        del groups["Intercept"]
        return Design(frame.iloc[:, 1:], groups, len(columns) < len(terms))

    def _quoted(self, formula: str) -> str:
        awkward = [
            re.escape(name)
            for name in sorted(self.frame.columns, key=len, reverse=True)
            if name in formula
            and re.search(r"[^\W\d]", name)
            and (keyword.iskeyword(name) or not name.isidentifier())
        ]
        bare = rf"(?<![\w.])({'|'.join(awkward) or '(?!)'})(?![\w.])"

        def quote(match: re.Match[str]) -> str:
            name = match[1] or match[2]
            return f"Q({name!r})" if name else match[0]

        return re.sub(rf"{_STRING}|`([^`]+)`|{bare}", quote, formula)

    def _refuse_text(self, info: patsy.DesignInfo) -> None:
        # patsy would turn a column of mistyped numbers into dummies without a word.
        for factor, about in info.factor_infos.items():
            name = _unquoted(factor.name())
            if about.type == "categorical" and name in self.frame:
                column = self.frame[name]
                if not isinstance(column.dtype, pd.CategoricalDtype):
                    numeric_values(column, name, "data")

    def _explained(self, error: Exception) -> Exception:
        cause = error.__cause__
        if isinstance(cause, NameError):
            found = re.search(r"'(.*)'", str(cause))
            name = found[1] if found else str(cause)
            return ValueError(
                f"The formula uses {name!r}, which is not a column of data."
                + suggestion(name, self.frame.columns)
            )
        if isinstance(cause, _DateColumnError):
            return TypeError(str(cause))
        reason = getattr(error, "message", error)
        return ValueError(f"Cannot evaluate the formula: {reason}")


class _DateColumnError(TypeError):
    pass


class _PlainColumns:
    """Hands patsy numpy dtypes, converting only the columns it asks for."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __getitem__(self, name: str) -> pd.Series:
        column = self.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column
        try:
            return pd.Series(numeric_values(column, name, "data"), index=column.index)
        except TypeError as error:
            if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
                raise _DateColumnError(error) from None
            # Text is in order inside C(...) or a comparison.
            return column.astype(object)


def capture_namespace(eval_env: Any) -> patsy.EvalEnvironment:
    """The namespace of the caller of the function that calls this one."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if eval_env == -1:
        return patsy.EvalEnvironment([{}])
    return patsy.EvalEnvironment.capture(eval_env or 0, reference=2)


def _unquoted(name: str) -> str:
    return re.sub(rf"\bQ\(({_STRING})\)", lambda m: ast.literal_eval(m[1]), name)
