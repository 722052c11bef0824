"""A cross-sectional formula, evaluated without copying plain columns."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from factorpricing.inputs.formula import FormulaData, unquoted
from factorpricing.inputs.long_format import LongFrame

_NAME = r"""(?:(?P<bare>[^\W\d]\w*)|Q\((?P<quoted>'[^']*'|"[^"]*")\))"""


def _column_in(pattern: str, term: patsy.Term, columns: Collection[str]) -> str | None:
    found = len(term.factors) == 1 and re.fullmatch(pattern, term.factors[0].code)
    name = found and (found["bare"] or found["quoted"][1:-1])
    return name if name and name in columns else None


@dataclass(frozen=True)
class Terms:
    """The parts of a formula.

    Attributes
    ----------
    plain : dict
        The column of each term that is just a column, and occurs in no other term.
    group : str or None
        The column of the first such term inside ``C()``. Its means are taken out in
        place of forming its dummies.
    columns : list of str
        Every column that the formula may use.
    """

    formula: str
    outcome: patsy.Term
    regressors: list[patsy.Term]
    intercept: bool
    plain: dict[patsy.Term, str]
    group: str | None
    group_term: patsy.Term | None
    columns: list[str]
    namespace: patsy.EvalEnvironment

    @classmethod
    def read(
        cls, formula: str, names: Sequence[str], namespace: patsy.EvalEnvironment
    ) -> Terms:
        """Parse a formula for a frame whose columns are ``names``."""
        sides = FormulaData(pd.DataFrame(columns=list(names)), namespace).parse(formula)
        if len(sides.lhs_termlist) != 1 or not sides.rhs_termlist:
            raise ValueError(
                f"The formula {formula!r} needs one variable left of '~', and "
                "regressors right of it."
            )
        outcome, regressors = (
            sides.lhs_termlist[0],
            [t for t in sides.rhs_termlist if t.factors],
        )
        uses = Counter(factor for term in regressors for factor in term.factors)
        alone = [term for term in regressors if uses[term.factors[0]] == 1]
        plain = {
            t: name for t in (outcome, *alone) if (name := _column_in(_NAME, t, names))
        }
        groups = (
            (name, t) for t in alone if (name := _column_in(rf"C\({_NAME}\)", t, names))
        )
        group, group_term = next(groups, (None, None))
        used = [name for name in names if name in formula]
        intercept = patsy.INTERCEPT in sides.rhs_termlist
        return cls(
            formula,
            outcome,
            regressors,
            intercept,
            plain,
            group,
            group_term,
            used,
            namespace,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask's workers need the terms, and patsy's objects cannot be pickled.
        known = self.namespace.namespace
        words = set(re.findall(r"\w+", self.formula)) - set(self.columns)
        names = {word: known[word] for word in words if word in known}
        return _read_again, (self.formula, self.columns, names)

    @property
    def computed(self) -> list[patsy.Term]:
        """The regressors that patsy must evaluate."""
        return [
            t for t in self.regressors if t not in self.plain and t != self.group_term
        ]

    def _column(self, long: LongFrame, name: str) -> Any:
        """As categories if only ``C()`` uses it, so that levels keep their names."""
        column, word = long.column(name), rf"\b{re.escape(name)}\b"
        codes = [f.code for term in self.computed for f in term.factors]
        uses = {code for code in codes if re.search(word, code)}
        return (
            column.astype("category").array if uses == {f"C({name})"} else column.array
        )

    def evaluate(
        self, long: LongFrame
    ) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
        """The regressors but the group's, then the outcome; and the columns by term."""
        source = FormulaData(
            pd.DataFrame({n: self._column(long, n) for n in self.columns}, copy=False),
            self.namespace,
        )
        found: dict[str, np.ndarray] = {}
        terms: dict[str, list[str]] = {}
        for listed in (
            self.computed,
            [] if self.outcome in self.plain else [self.outcome],
        ):
            if listed:
                constant = [patsy.INTERCEPT] if self.intercept or self.group else []
                design = source.evaluate([*constant, *listed], as_written=True)
                found |= {
                    name: column.to_numpy() for name, column in design.frame.items()
                }
                terms |= design.terms
        for name in self.plain.values():
            if isinstance(long.column(name).dtype, pd.CategoricalDtype):
                raise TypeError(
                    f"Column {name!r} holds categories. Write C({name}) for its "
                    "dummies."
                )
            found[name], terms[name] = long.numbers(name), [name]
        *regressors, outcome = (
            unquoted(t.name()) for t in (*self.regressors, self.outcome)
        )
        if len(terms[outcome]) != 1 or outcome in regressors:
            raise ValueError(
                f"The outcome {outcome!r} must be one numeric column, and no regressor."
            )
        names = [
            name for term in (*regressors, outcome) for name in terms.get(term, ())
        ]
        return {name: found[name] for name in names}, {
            term: terms.get(term, []) for term in regressors
        }

    def require_row_by_row(self) -> None:
        """Refuse terms whose value in a row depends on other rows."""
        for term in (self.outcome, *self.computed):
            nodes = (
                node
                for factor in term.factors
                for node in ast.walk(ast.parse(factor.code))
            )
            for call in (
                ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)
            ):
                is_ufunc = call.startswith("np.") and isinstance(
                    getattr(np, call[3:], None), np.ufunc
                )
                if call not in ("I", "Q") and not is_ufunc:
                    raise ValueError(
                        f"On a Dask frame, {term.name()!r} could differ from one "
                        "partition to the next. Make it a column first. Arithmetic, "
                        "numpy's elementwise functions and one C(column) are allowed."
                    )


def _read_again(formula: str, columns: list[str], names: dict[str, Any]) -> Terms:
    return Terms.read(formula, columns, patsy.EvalEnvironment([names]))
