"""Evaluate one variable of a formula, step by step, and track its missing rows.

Python calls ``nan > 5`` False, so a result does not show which rows were missing. Here
each step is missing wherever its inputs are, unless it is made to deal with that.
"""

from __future__ import annotations

import ast
import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from factorpricing.inputs.vocabulary import (
    HANDLERS,
    ORDERED,
    TESTS,
    UnknownNameError,
    Vocabulary,
    call_name,
    is_own,
    words_in,
    written_name,
)

_ARRAYS = (
    pd.Series,
    pd.DataFrame,
    pd.Index,
    np.ndarray,
    pd.api.extensions.ExtensionArray,
)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_COMPARISONS = {"eq", "ne", "lt", "le", "gt", "ge", "between", "equal", "not_equal"}
_COMPARISONS |= {"less", "less_equal", "greater", "greater_equal", "isclose"}
# The value of one side that settles a logical operation.
_SETTLED_BY = {"and_": False, "logical_and": False, "or_": True, "logical_or": True}
_HANDLING_OPTIONS = {"fill_value", "na", "na_value", "na_option", "skipna"}
# Their own NaN mark the missing rows, which need not be those of their inputs.
_TRUSTED = HANDLERS | ORDERED | {"replace", "len", "reindex"}
_KEEP_BOOLEANS = {"fillna", "ffill", "bfill", "shift", "combine_first", "replace"}


@dataclass(frozen=True)
class Value:
    """The result of a step.

    Attributes
    ----------
    missing : ndarray of bool or None
        The rows whose ``data`` mean nothing, if there are any.
    is_test : bool
        Whether it comes from a test such as ``x.isna()``.
    coding : dict or None
        The contrast and the levels, if it is wrapped in ``C()``.
    """

    data: Any
    missing: np.ndarray | None = None
    is_test: bool = False
    coding: dict[str, Any] | None = None


@dataclass
class Evaluator:
    """Evaluates expressions on some rows.

    Attributes
    ----------
    read : callable
        Gives a column or a variable on these rows, by name.
    ddof : int
        What ``standardize`` takes off the divisor of its variance.
    notes : list of str
        What the user should be warned of, as phrases that follow the term's name.
    has_lone_groups : bool
        Whether a ``groupby`` left every row in a group of its own.
    """

    vocabulary: Vocabulary
    read: Callable[[str], Any]
    index: pd.Index
    ddof: int = 0
    notes: list[str] = field(default_factory=list)
    has_lone_groups: bool = False

    def __call__(self, node: ast.expr) -> Value:
        """The value of an expression."""
        if (name := written_name(node)) is not None:
            found = self.read(name)
            is_frame = isinstance(found, pd.DataFrame)
            return Value(found) if is_frame else self._value(found)
        if isinstance(node, ast.Call) and not _has_stars(node):
            value = self._call(node)
            if isinstance(value.data, SeriesGroupBy | DataFrameGroupBy):
                self.has_lone_groups |= bool(
                    value.data.size().to_numpy().max(initial=0) == 1
                )
            return value
        if isinstance(node, ast.Attribute):
            if (found := self.vocabulary.constant(node)) is not None:
                return Value(found)
            owner = self(node.value)
            found = getattr(owner.data, node.attr)
            is_whole = np.isscalar(found) or node.attr in ("shape", "index")
            return self._value(found, [] if is_whole else [owner])
        if isinstance(node, ast.Subscript):
            owner = self(node.value)
            key = self(node.slice)
            found = self._with_nan(owner)[key.data]
            return self._value(found, [owner, key] if self._has_rows(found) else [])
        if isinstance(node, ast.List | ast.Tuple) and not _has_stars(node):
            items = [self(each) for each in node.elts]
            kind = list if isinstance(node, ast.List) else tuple
            return Value(kind(item.data for item in items), _union(items))
        function, operands = _operation(node)
        if function is None:
            return self._as_python(node)
        inputs = [self(each) for each in operands]
        by_row = self.vocabulary.steps_by_row(node)
        return self._step(function.__name__, function, inputs, by_row)

    def _call(self, node: ast.Call) -> Value:
        function = self.vocabulary.constant(node.func, called=True)
        name = "" if is_own(function) else call_name(node, function)
        keywords = [str(each.arg) for each in node.keywords]
        arguments = [*node.args, *(each.value for each in node.keywords)]
        if name == "select" and len(node.args) > 1 and function is np.select:
            return self._select(node)
        is_method = function is None and isinstance(node.func, ast.Attribute)
        if function is None:
            first = (
                node.func.value if isinstance(node.func, ast.Attribute) else node.func
            )
            arguments.insert(0, first)
        inputs = [self(each) for each in arguments]
        if function is patsy.builtins.I and len(inputs) == 1:
            return inputs[0]
        if function is patsy.builtins.C:
            named = dict(zip(("data", "contrast", "levels"), inputs, strict=False))
            named = dict(list(named.items())[: len(node.args)])
            named |= zip(keywords, inputs[len(node.args) :], strict=True)
            return self._categorical(**named)

        def run(*given: Any) -> Any:
            count = len(given) - len(keywords)
            options = dict(zip(keywords, given[count:], strict=True))
            if function is None:
                target = getattr(given[0], name) if is_method else given[0]
                return target(*given[1:count], **options)
            is_scaling = function is patsy.builtins.standardize
            target = self._standardize if is_scaling else function
            return target(*given[:count], **options)

        # Such as center and bs, which learn from the rows that they are given.
        if hasattr(function, "__patsy_stateful_transform__"):
            return self._value(self._on_present_rows(run, inputs), inputs)
        if name in ("where", "mask") and len(inputs) > 1:
            found = run(*(each.data for each in inputs))
            return self._chosen(found, inputs, name, is_method)
        own = [f for f in (function, *(each.data for each in inputs)) if is_own(f)]
        if own:
            return self._own_step(run, inputs, set().union(*map(words_in, own)))
        receiver = inputs[0].data if is_method else None
        # Windows, groups and the rows of a frame skip missing values by design.
        is_summary = isinstance(receiver, pd.DataFrame) or hasattr(receiver, "obj")
        if name in _TRUSTED or _HANDLING_OPTIONS & set(keywords) or is_summary:
            return self._trusted_step(name, run, inputs)
        if name == "map" and isinstance(inputs[-1].data, dict):
            return self._trusted_step(name, run, inputs)
        return self._step(name, run, inputs, self.vocabulary.steps_by_row(node))

    def _step(
        self, name: str, run: Callable[..., Any], inputs: list[Value], by_row: bool
    ) -> Value:
        """A step whose result is missing wherever an input is."""
        found = self._attempt(run, inputs, by_row)
        if not by_row and (np.isscalar(found) or _is_short(found, len(self.index))):
            return Value(found)
        missing = self._value(found, inputs).missing
        if name in _COMPARISONS and any(_is_nan(each.data) for each in inputs):
            missing = np.ones(len(self.index), dtype=bool)
        if name in _SETTLED_BY and missing is not None:
            # In ``x.notna() & (x > 0)`` the test settles the rows without an x.
            for test in (each for each in inputs if each.is_test):
                settles = np.asarray(test.data) == _SETTLED_BY[name]
                missing = missing & ~(settles & ~self._mask(test))
        is_logical = name in (*_SETTLED_BY, "invert", "logical_not")
        return Value(found, missing, is_logical and any(v.is_test for v in inputs))

    def _trusted_step(
        self, name: str, run: Callable[..., Any], inputs: list[Value]
    ) -> Value:
        """A step that sees the missing rows as NaN, and decides what they become."""
        given = [self._with_nan(each) for each in inputs]
        first = inputs[0].data if inputs else None
        is_boolean = isinstance(first, pd.Series) and first.dtype.kind == "b"
        stays_boolean = is_boolean and name in _KEEP_BOOLEANS
        if stays_boolean:
            given[0] = given[0].astype(float)
            given = [float(each) if isinstance(each, bool) else each for each in given]
        found = self._value(run(*given))
        if stays_boolean and found.data.dropna().isin([0, 1]).all():
            return Value(found.data == 1, found.missing)
        if isinstance(found.data, pd.Series) and found.data.dtype == object:
            found = replace(found, data=found.data.infer_objects())
        return replace(found, is_test=name in TESTS)

    def _own_step(
        self, run: Callable[..., Any], inputs: list[Value], words: set[str]
    ) -> Value:
        """A step through the user's code, which is trusted if it deals with NaN."""
        invalid: list[Any] = []
        with np.errstate(invalid="call", call=lambda *cause: invalid.append(cause)):
            found = self._value(self._attempt(run, inputs, False))
        if words & HANDLERS or not self._has_rows(np.asarray(found.data)):
            return found
        is_number = np.asarray(found.data).dtype.kind == "f"
        if invalid and found.missing is None:
            self.notes.append(
                "makes NaN inside a function, which then gives those rows a value. "
                "Write its steps in the formula, so that the rows count as missing."
            )
        if words & ORDERED and is_number:
            return found
        kept = replace(found, missing=_union([found, *inputs]))
        if (self._mask(kept) & ~self._mask(found)).any():
            self.notes.append(
                "has a function that gives a value where its input is missing. Those "
                "rows count as missing. To keep them, fill the input with .fillna()."
            )
        return kept

    def _as_python(self, node: ast.expr) -> Value:
        """Anything else, such as a constant, a lambda or a comprehension."""
        if isinstance(node, ast.Constant):
            return Value(node.value)
        names = {}
        called = [n.id for n in ast.walk(node) if isinstance(n, ast.Name)]
        for name in {*self.vocabulary.leaves(node), *called}:
            try:
                names[name] = self.read(name)
            except UnknownNameError:
                continue  # The expression binds it.
        code = compile(ast.Expression(node), "<formula>", "eval")

        def run(*given: Any) -> Any:
            scope = dict(zip(names, given, strict=True))
            return eval(code, scope | {"Q": scope.__getitem__, "__name__": "formula"})

        if isinstance(node, ast.Lambda | ast.Slice | ast.Dict | ast.Set):
            return Value(run(*names.values()))
        inputs = [self._value(each) for each in names.values()]
        return self._own_step(run, inputs, self.vocabulary.words(node))

    def _categorical(
        self, data: Value, contrast: Value | None = None, levels: Value | None = None
    ) -> Value:
        given = {"contrast": contrast, "levels": levels}
        coding = {key: each.data for key, each in given.items() if each is not None}
        return replace(data, coding=(data.coding or {}) | coding)

    def _chosen(
        self, found: Any, inputs: list[Value], name: str, is_method: bool
    ) -> Value:
        """``where`` is missing where its condition is, or the side that it takes."""
        first, second, *rest = inputs
        condition, kept = (second, first) if is_method else (first, second)
        if not self._has_rows(condition.data) or np.ndim(condition.data) != 1:
            return self._value(found, inputs)
        keeps = np.asarray(condition.data, dtype=bool) != (name == "mask")
        other = rest[0] if rest else Value(np.nan)
        missing = np.where(keeps, self._mask(kept), self._mask(other))
        return self._value(found, [condition, Value(None, missing)])

    def _select(self, node: ast.Call) -> Value:
        """``np.select``, as a chain of ``np.where``."""
        conditions, choices, *rest = *node.args, *(k.value for k in node.keywords)
        if not isinstance(conditions, ast.List) or not isinstance(choices, ast.List):
            return self._as_python(node)
        found = self(rest[0]) if rest else Value(0)
        for pair in reversed(list(zip(conditions.elts, choices.elts, strict=True))):
            inputs = [*map(self, pair), found]
            data = np.where(*(each.data for each in inputs))
            found = self._chosen(data, inputs, "where", False)
        return found

    def _attempt(
        self, run: Callable[..., Any], inputs: list[Value], by_row: bool
    ) -> Any:
        """The result on all the rows or, if missing ones spoil it, on the others."""
        given = [each.data if by_row else self._with_nan(each) for each in inputs]
        missing = _union(inputs)
        if missing is None or missing.all():
            return run(*given)
        try:
            found = run(*given)
        except (ValueError, TypeError, LookupError, AttributeError):
            return self._on_present_rows(run, inputs)
        is_data = isinstance(found, (*_ARRAYS, float))
        if not by_row and is_data and np.all(np.asarray(pd.isna(found))):
            return self._on_present_rows(run, inputs)
        return found

    def _on_present_rows(self, run: Callable[..., Any], inputs: list[Value]) -> Any:
        missing = _union(inputs)
        if missing is None:
            return run(*(each.data for each in inputs))
        present = ~missing
        if not present.any():
            return pd.Series(np.nan, self.index)
        found = run(
            *(v.data[present] if self._has_rows(v.data) else v.data for v in inputs)
        )
        if not isinstance(found, (*_ARRAYS, list)) or np.ndim(found) == 0:
            return found
        if len(found) != present.sum():
            return found
        # The missing rows borrow a neighbour's value, which keeps the type.
        rows = np.maximum(np.cumsum(present) - 1, 0)
        if np.ndim(found) > 1:
            return np.where(missing[:, None], np.nan, np.asarray(found)[rows])
        spread = pd.Series(found).iloc[rows].set_axis(self.index)
        return spread.mask(missing) if spread.dtype.kind == "f" else spread

    def _standardize(
        self, x: Any, center: bool = True, rescale: bool = True, ddof: int | None = None
    ) -> Any:
        values = np.asarray(x, dtype=float)
        if np.isinf(values).any():
            return x  # The models refuse it, and name the row.
        spread: Any = 1.0
        if rescale and np.ptp(values, axis=0).all():
            spread = values.std(axis=0, ddof=self.ddof if ddof is None else ddof)
        elif rescale:
            self.notes.append(
                "has no spread to divide by in some rows, which become NaN."
            )
            spread = np.nan
        scores = (values - center * values.mean(axis=0)) / spread
        return pd.Series(scores, x.index) if isinstance(x, pd.Series) else scores

    def _has_rows(self, data: Any) -> bool:
        return isinstance(data, _ARRAYS) and data.shape[:1] == (len(self.index),)

    def _value(self, data: Any, inputs: Iterable[Value] = ()) -> Value:
        """``data``, missing where it is NaN and where any of the inputs is missing."""
        own = None
        if self._has_rows(data):
            cells = np.asarray(pd.isna(data))
            own = cells if cells.ndim == 1 else np.asarray(cells.any(axis=1))
        return Value(data, _union([Value(None, own), *inputs]))

    def _mask(self, value: Value) -> np.ndarray:
        if value.missing is None:
            return np.full(len(self.index), _is_nan(value.data) or value.data is None)
        return value.missing

    def _with_nan(self, value: Value) -> Any:
        """The data, with NaN in the missing rows."""
        data = value.data
        if value.missing is None or not self._has_rows(data) or data.ndim != 1:
            return data
        series = pd.Series(data, copy=False)
        series = series.astype(float) if series.dtype.kind in "biu" else series
        series = series.mask(value.missing)
        return series.to_numpy() if isinstance(data, np.ndarray) else series


def _union(values: Iterable[Value]) -> np.ndarray | None:
    masks = [v.missing for v in values if v.missing is not None and v.missing.any()]
    return functools.reduce(operator.or_, masks) if masks else None


def _is_nan(data: Any) -> bool:
    return isinstance(data, float | np.floating) and bool(np.isnan(data))


def _is_short(data: Any, nrows: int) -> bool:
    """Whether this is an array, such as of quantiles, that has not a value a row."""
    return isinstance(data, _ARRAYS) and data.shape[:1] != (nrows,)


def _has_stars(node: ast.expr) -> bool:
    return any(
        isinstance(each, ast.Starred)
        or (isinstance(each, ast.keyword) and not each.arg)
        for each in ast.iter_child_nodes(node)
    )


def _operation(node: ast.expr) -> tuple[Callable[..., Any] | None, list[ast.expr]]:
    """An operator's function and its operands."""
    if isinstance(node, ast.BinOp):
        return _OPERATORS.get(type(node.op)), [node.left, node.right]
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS.get(type(node.op)), [node.operand]
    if isinstance(node, ast.Compare) and len(node.ops) == 1:
        return _OPERATORS.get(type(node.ops[0])), [node.left, *node.comparators]
    return None, []
