"""What the names in a formula stand for, and which rows each function looks at."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Collection, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from factorpricing.wording import suggestion

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_LIBRARIES = {"builtins", "numpy", "pandas", "patsy", "scipy", "statsmodels", "sklearn"}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Functions that say whether a value is missing.
TESTS = _words("isna isnull isnan isnat notna notnull isfinite")
# Those that are there to deal with missing values.
HANDLERS = TESTS | _words(
    "fillna nan_to_num fmax fmin combine_first ffill bfill interpolate dropna nansum "
    "nanmean nanmedian nanmax nanmin nanprod nanstd nanvar nancumsum nancumprod"
)
# Those whose result depends on which row comes before which.
ORDERED = _words(
    "shift diff pct_change rolling expanding ewm cumsum cumprod cummax cummin cumcount "
    "nancumsum nancumprod accumulate ffill bfill interpolate roll gradient convolve "
    "lfilter resample"
)
# Those that look at one row at a time, besides numpy's ufuncs.
_BY_ROW = TESTS | _words(
    "I C where mask select clip round around abs astype fillna nan_to_num between "
    "combine_first eq ne lt le gt ge add sub mul div truediv floordiv mod pow to_numpy "
    "asarray array float64 isclose startswith endswith contains lower upper strip"
)
# Those that look each row up in a table, which is their later argument.
LOOKUPS = _words("isin map replace digitize")
_ATTRIBUTES = _words("values str dt year quarter month day")


class Vocabulary:
    """The columns of a frame, and behind them the caller's variables."""

    def __init__(self, columns: Collection[str], namespace: patsy.EvalEnvironment):
        self.columns = columns
        self.namespace = namespace.with_outer_namespace({"np": np})

    def column(self, node: ast.AST) -> str | None:
        """The column that is written as ``x`` or ``Q("x")``, if the node is one."""
        name = written_name(node)
        return name if name in self.columns else None

    def variable(self, name: str, called: bool = False) -> Any:
        """The caller's variable, or else patsy's or Python's of that name."""
        for known in (self.namespace.namespace, _PATSY, vars(builtins)):
            if name in known and (callable(known[name]) or not called):
                return known[name]
        raise UnknownNameError(
            f"The formula uses {name!r}, which is not "
            + ("a known function." if called else "a column of data.")
            + suggestion(name, _PATSY if called else self.columns)
        )

    def constant(self, node: ast.AST, called: bool = False) -> Any:
        """A function or a module's member, whatever the columns are called, or None."""
        if isinstance(node, ast.Name):
            return self.variable(node.id, True) if called else self._module(node.id)
        if isinstance(node, ast.Attribute):
            owner = self.constant(node.value)
            if isinstance(owner, ModuleType):
                return getattr(owner, node.attr, None)
        return None

    def _module(self, name: str) -> ModuleType | None:
        found = self.namespace.namespace.get(name)
        return found if isinstance(found, ModuleType) else None

    def leaves(self, node: ast.AST) -> Iterator[str]:
        """The names of the columns and variables that an expression reads."""
        if (name := written_name(node)) is not None:
            yield name
        elif not (isinstance(node, ast.Attribute) and self.constant(node) is not None):
            bound = _bound_names(node)
            for child in ast.iter_child_nodes(node):
                if not (isinstance(child, ast.Name) and child is _callee(node)):
                    yield from (n for n in self.leaves(child) if n not in bound)

    def is_by_row(self, node: ast.AST) -> bool:
        """Whether each row's value is sure to depend on that row alone."""
        if written_name(node) is not None or self._is_fixed(node):
            return True
        children = [c for c in ast.iter_child_nodes(node) if isinstance(c, ast.expr)]
        if isinstance(node, ast.Call):
            receiver = getattr(node.func, "value", None)
            children = [*node.args, *(each.value for each in node.keywords)]
            children += [] if receiver is None else [receiver]
        return self.steps_by_row(node) and all(map(self.is_by_row, children))

    def steps_by_row(self, node: ast.AST) -> bool:
        """`is_by_row` for the outermost operation of an expression."""
        if isinstance(node, ast.BinOp):
            return not isinstance(node.op, ast.MatMult)
        if isinstance(node, ast.Compare):
            return not any(isinstance(op, ast.In | ast.NotIn) for op in node.ops)
        if isinstance(node, ast.Attribute):
            return node.attr in _ATTRIBUTES
        if not isinstance(node, ast.Call):
            return isinstance(node, ast.UnaryOp | ast.List | ast.Tuple)
        function = self.constant(node.func, called=True)
        if isinstance(function, np.ufunc):
            return function.signature is None
        arguments = [*node.args, *(each.value for each in node.keywords)]
        if is_own(function) or any(isinstance(a, ast.Lambda) for a in arguments):
            return False
        if function is pd.cut:
            return self.has_fixed_bins(node)
        name = call_name(node, function)
        if name in LOOKUPS:
            tables = arguments if function is None else arguments[1:]
            return all(map(self._is_fixed, tables))
        return name in _BY_ROW

    def has_fixed_bins(self, node: ast.AST) -> bool:
        """Whether this calls ``pd.cut`` with edges that do not come from the data."""
        if (
            not isinstance(node, ast.Call)
            or self.constant(node.func, True) is not pd.cut
        ):
            return False
        given = [*node.args[1:2], *(k.value for k in node.keywords if k.arg == "bins")]
        if not given or not self._is_fixed(given[0]):
            return False
        if isinstance(given[0], ast.Name):
            return np.ndim(self.variable(given[0].id)) == 1
        return isinstance(given[0], ast.List | ast.Tuple | ast.Call)

    def _is_fixed(self, node: ast.AST) -> bool:
        """Whether an expression reads no column, nor a variable that could be one."""
        for name in self.leaves(node):
            found = self.namespace.namespace.get(name)
            if name in self.columns or isinstance(found, pd.DataFrame):
                return False
            is_table = isinstance(node, ast.Name)
            if isinstance(found, pd.Series | np.ndarray) and not is_table:
                return False
        return True

    def words(self, node: ast.AST) -> set[str]:
        """The functions and strings in an expression, and in the user's functions."""
        found: set[str] = set()
        for each in ast.walk(node):
            if isinstance(each, ast.Attribute):
                found |= {each.attr} | words_in(self.constant(each))
            elif isinstance(each, ast.Constant) and isinstance(each.value, str):
                found |= {each.value} - set(self.columns)
            elif isinstance(each, ast.Name) and each.id not in self.columns:
                function = self.namespace.namespace.get(each.id)
                if callable(function):
                    found |= {each.id} | words_in(function)
        return found


class UnknownNameError(ValueError):
    """A formula has a name that stands for nothing."""


def written_name(node: ast.AST) -> str | None:
    """The name in ``x`` or ``Q("x")``."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
        return getattr(node.args[0], "value", None) if node.args else None
    return None


def _bound_names(node: ast.AST) -> set[str]:
    """The names that a lambda or a comprehension makes for its own use."""
    if isinstance(node, ast.Lambda):
        return {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
    targets = [each.target for each in getattr(node, "generators", ())]
    return {n.id for each in targets for n in ast.walk(each) if isinstance(n, ast.Name)}


def _callee(node: ast.AST) -> ast.AST | None:
    return node.func if isinstance(node, ast.Call) else None


def call_name(node: ast.Call, function: Any) -> str:
    """The name of a function or a method, whatever it was imported as."""
    return getattr(function, "__name__", None) or getattr(node.func, "attr", "")


def is_own(function: Any) -> bool:
    """Whether this is a function whose behaviour its name does not tell."""
    if not callable(function) or isinstance(function, np.ufunc):
        return False
    module = getattr(function, "__module__", None) or "builtins"
    return module.partition(".")[0] not in _LIBRARIES


def words_in(function: Any, seen: tuple[Any, ...] = ()) -> set[str]:
    """The names in the code of a user's function, and of the user's that it calls."""
    function = getattr(function, "__func__", getattr(function, "func", function))
    if not (isinstance(function, FunctionType) and is_own(function)):
        return set()
    found: set[str] = set()
    codes = [] if function in seen else [function.__code__]
    for code in codes:
        found.update(code.co_names)
        codes.extend(each for each in code.co_consts if isinstance(each, CodeType))
    for name in list(found):
        called = function.__globals__.get(name)
        if isinstance(called, FunctionType):
            found |= words_in(called, (*seen, function))
    return found


def parsed(code: str) -> ast.expr:
    """The syntax tree of one variable of a formula."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"Cannot read {code!r} in the formula: {error.msg}.") from None
