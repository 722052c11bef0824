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
import patsy.builtins

from factorpricing.inputs.checks import check_unique
from factorpricing.inputs.columns import column_name, numeric_values
from factorpricing.inputs.frames import as_dated_pandas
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
        data = pd.DataFrame(data) if isinstance(data, dict) else as_dated_pandas(data)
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

    def evaluate(self, terms: list[patsy.Term], as_written: bool = False) -> Design:
        """Evaluate terms on every row; missing values are left for the model.

        Categories are coded against an intercept, as a time-series regression always
        has one, unless ``as_written`` lets ``0 +`` keep every level.
        """
        columns = [term for term in terms if term != patsy.INTERCEPT]
        intercept, gaps = len(columns) < len(terms), _MissingLevels()
        coded = (
            [patsy.INTERCEPT, *columns]
            if intercept or not (as_written and columns)
            else columns
        )
        try:
            matrix = patsy.dmatrix(
                patsy.ModelDesc([], coded),
                _PlainColumns(self.frame) if columns else self.frame,
                eval_env=self.namespace,
                NA_action=gaps,
            )
        except (patsy.PatsyError, SyntaxError) as error:
            raise self._explained(error) from None
        info, values = matrix.design_info, np.asarray(matrix)
        self._refuse_text(info)
        for term, span in info.term_slices.items():
            for factor in term.factors:
                values[gaps.rows.get(factor.origin, []), span] = np.nan
                for name in _compared(factor.code):
                    if name in self.frame:
                        values[self.frame[name].isna().to_numpy(), span] = np.nan
        names = [unquoted(name) for name in info.column_names]
        frame = pd.DataFrame(values, index=self.frame.index, columns=names, copy=False)
        groups = {
            unquoted(term): names[span] for term, span in info.term_name_slices.items()
        }
        groups.pop("Intercept", None)
        return Design(frame.iloc[:, len(coded) - len(columns) :], groups, intercept)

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
            name = unquoted(factor.name())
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


class _MissingLevels(patsy.NAAction):
    """Keeps every row, and notes those in which a category is missing."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[Any, np.ndarray] = {}

    def handle_NA(
        self, values: list[Any], is_NAs: list[Any], origins: list[Any]
    ) -> list[Any]:
        for codes, absent, origin in zip(values, is_NAs, origins, strict=True):
            if np.any(absent) and codes.ndim == 1:
                self.rows[origin] = absent
        return [
            np.maximum(each, 0) if origin in self.rows else each
            for each, origin in zip(values, origins, strict=True)
        ]


def _compared(code: str) -> list[str]:
    """The columns in a plain comparison, which would call a missing value False."""
    nodes = list(ast.walk(ast.parse(code)))
    called = {getattr(n.func, "id", None) for n in nodes if isinstance(n, ast.Call)}
    if not called <= set("CIQ") or not any(isinstance(n, ast.Compare) for n in nodes):
        return []
    quoted = [
        ast.literal_eval(text) for text in re.findall(rf"\bQ\(({_STRING})\)", code)
    ]
    return [
        n.id for n in nodes if isinstance(n, ast.Name) and n.id not in called
    ] + quoted


class _Shadowing(pd.Series):
    """A column called C, I or Q, which can still be called as patsy's function."""

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self.name == "Q":
            return patsy.EvalEnvironment.capture(1).namespace[args[0]]
        return getattr(patsy.builtins, self.name)(*args, **options)


class _DateColumnError(TypeError):
    pass


class _PlainColumns:
    """Hands patsy numpy dtypes, converting only the columns it asks for."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __getitem__(self, name: str) -> pd.Series:
        column = self._converted(name)
        return _Shadowing(column, name=name) if name in ("C", "I", "Q") else column

    def _converted(self, name: str) -> pd.Series:
        column = self.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column
        try:
            return pd.Series(numeric_values(column, name, "data"), index=column.index)
        except TypeError as error:
            if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
                raise _DateColumnError(error) from None
            # Text is in order inside C(...) or a comparison.
            return column.astype(object).where(column.notna(), None)


def capture_namespace(eval_env: Any) -> patsy.EvalEnvironment:
    """The namespace of the caller of the function that calls this one."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if eval_env == -1:
        return patsy.EvalEnvironment([{}])
    return patsy.EvalEnvironment.capture(eval_env or 0, reference=2)


def unquoted(name: str) -> str:
    """A name without the ``Q()`` around any part of it."""
    return re.sub(rf"\bQ\(({_STRING})\)", lambda m: ast.literal_eval(m[1]), name)
