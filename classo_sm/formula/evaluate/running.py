"""Run a term's code on some rows of its columns."""

from __future__ import annotations

import ast
import copy
import datetime
import math
import numbers
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._typing import Bools, Ints
from ...exceptions import ClassoError, DataError, FormulaError
from ..parse import advice
from ..parse.dialect import call
from ..r_language import r_bases
from ..r_language.r_functions import Remembering, number
from ..r_language.r_operators import ARITHMETIC, COMPARISONS, arithmetic, compare, ifelse
from ..r_language.scope import MODULES, is_known

# What each stateful transform in an expression learnt, in the order they are called:
# the attributes of its object, or None where they could not be saved.
Memory = Sequence[Mapping[str, Any] | None]

# A call with an argument that only patsy's function takes is patsy's.
_PATSYS = {
    r_bases.scale: (patsy.standardize, {"rescale", "ddof"}),
    r_bases.bs: (patsy.bs, {"include_intercept", "lower_bound", "upper_bound"}),
}
_SUMMARIES = numbers.Real, np.bool_, str, datetime.datetime, datetime.timedelta


class Private(dict[str, Any]):
    """The state of a user's own transform. It may hold their rows, so no file gets it."""


def has_levels(state: Mapping[str, Any] | None) -> bool:
    """Say whether a transform learnt a factor's levels, as ``i(g, x)`` does."""
    return bool(state and state.get("levels"))


@dataclass(frozen=True, kw_only=True)
class Run:
    """With a `memory`, nothing is learnt anew."""

    code: str
    names: Mapping[str, Any]  # the functions and constants
    columns: Mapping[str, Any]  # by placeholder
    index: pd.Index
    memory: Memory | None
    learnt: list[Mapping[str, Any] | None] = field(default_factory=list)
    undefined: list[Bools] = field(default_factory=list)  # the rows in which a step made a NaN

    @property
    def size(self) -> int:
        return len(self.index)

    def on(self, rows: Ints) -> Run:
        """Return a trial run on some of the rows, which remembers nothing."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, index=self.index[rows], memory=None, learnt=[])

    def function(self, node: ast.AST) -> Any:
        """Return what a call calls, if that is known without running anything."""
        if not isinstance(node, ast.Call):
            return None
        if isinstance(node.func, ast.Attribute):
            owner = self.names.get(getattr(node.func.value, "id", ""))
            is_module = any(owner is module for module in MODULES.values())
            return getattr(owner, node.func.attr, None) if is_module else None
        found = self.names.get(getattr(node.func, "id", ""))
        other, own = _PATSYS.get(found, (None, ())) if isinstance(found, Remembering) else (0, ())
        return other if any(keyword.arg in own for keyword in node.keywords) else found

    def value(self, tree: ast.expr, gaps: bool = False, unknown: bool = True) -> Any:
        """Return the code's value. With ``gaps``, the columns may have missing values.

        A comparison of one is ``unknown``, or else false.
        """
        names: dict[str, Any] = {"__builtins__": {}, **self.names, "(call)": self._call}
        names |= {"(arithmetic)": self._arithmetic, "(compare)": compare}
        names["(same)"] = lambda x: x
        names |= {f"({ours.name})": theirs for ours, (theirs, _) in _PATSYS.items()}
        as_float = _overflowing(tree)
        for name, column in self.columns.items():
            names[name] = column
            if isinstance(column, pd.Series):
                # Integers that are too large for int64 are held as objects.
                wanted = name in as_float or (column.dtype == object and not _makes_levels(tree))
                integers = wanted and pd.api.types.infer_dtype(column) == "integer"
                # Always a copy, since a user's function may write to its argument.
                names[name] = column.astype(np.float64) if integers else column.copy()
        known = len(self.learnt)
        try:
            code = ast.Expression(_Calls(self, unknown).visit(copy.deepcopy(tree)))
            with np.errstate(all="ignore"):
                return eval(compile(ast.fix_missing_locations(code), "<formula>", "eval"), names)
        except ClassoError:
            raise
        except Exception as error:
            calls = (x for x in ast.walk(tree) if isinstance(x, ast.Call))
            if gaps and not all(is_known(self.function(x)) for x in calls):
                # As when a comparison is made into integers, which cannot be missing.
                del self.learnt[known:]
                with suppress(FormulaError):
                    return self.value(tree, unknown=False)
            raise self.explained(error) from error

    def explained(self, error: Exception) -> ClassoError:
        if r_bases.OUTSIDE in str(error):
            return DataError(
                f"Some values lie outside the range of the spline {self.code!r}. Fit it with "
                "wider Boundary.knots=c(low, high), or use ns(), which extrapolates."
            )
        kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
        hint = advice.for_term(self.code)
        reason = f".{hint}" if hint else f": {kind}{str(error).rstrip('.')}."
        return FormulaError(f"Cannot evaluate {self.code!r}{reason}")

    def _recalled(self, name: str | None = None) -> Mapping[str, Any]:
        assert self.memory is not None
        state = self.memory[len(self.learnt)] if len(self.learnt) < len(self.memory) else None
        if state is None or (name and state.get("transform") != name):
            raise FormulaError(
                f"What {self.code!r} learnt from the data was not saved. Fit the model again to "
                "predict from it."
            )
        return state

    def _noted(self, found: Any, args: Sequence[Any]) -> Any:
        """Return ``found``, and note where it is NaN although its arguments are known."""
        if isinstance(found, pd.Series) and found.size == self.size and found.hasnans:
            known = [np.asarray(pd.notna(x)) for x in args if np.shape(x) in ((), found.shape)]
            self.undefined.append(reduce(np.logical_and, known, found.isna().to_numpy()))
        return found

    def _arithmetic(self, name: str, *operands: Any) -> Any:
        return self._noted(arithmetic(name, *operands), operands)

    def _call(self, function: Any, of_columns: bool, /, *args: Any, **kwargs: Any) -> Any:
        if isinstance(function, Remembering):
            if not of_columns:
                return function.function({}, *args, **kwargs)
            name = function.name
            state = {"transform": name} if self.memory is None else dict(self._recalled(name))
            self.learnt.append(state)
            return function.function(state, *args, **kwargs)
        if function is np.where and isinstance(getattr(args[0], "dtype", 0), pd.BooleanDtype):
            return ifelse(*args)
        if isinstance(function, np.ufunc) and function.types[0][0] == "e":
            args = tuple(map(number, args))  # of a condition, it would give three digits
        kind = getattr(function, "__patsy_stateful_transform__", None)
        if kind is None:
            found = function(*args, **kwargs)
            if of_columns and isinstance(found, _SUMMARIES):  # as x.mean() is
                name = getattr(function, "__name__", "")
                state = {"transform": "summary", "function": name, "value": found}
                self.learnt.append(state if self.memory is None else self._recalled("summary"))
                return (self.learnt[-1] or state)["value"]
            return self._noted(found, args) if is_known(function) else found
        transform = kind()
        if self.memory is None:
            _learn(transform, function, args, kwargs)
        else:
            vars(transform).update(self._recalled())
        self.learnt.append(vars(transform) if is_known(function) else Private(vars(transform)))
        return transform.transform(*args, **kwargs)


class _Calls(ast.NodeTransformer):
    """Send every call through the run, which gives each transform its memory."""

    def __init__(self, run: Run, unknown: bool) -> None:
        self._run, self._unknown = run, unknown

    def visit_Call(self, node: ast.Call) -> ast.Call:
        run = self._run
        for ours, (theirs, _) in _PATSYS.items():
            if run.function(node) is theirs:
                node.func = ast.Name(f"({ours.name})", ast.Load())
        of_columns = self._reads(node)
        self.generic_visit(node)
        arguments = [node.func, ast.Constant(of_columns), *node.args]
        return ast.Call(ast.Name("(call)", ast.Load()), arguments, node.keywords)

    def visit_Subscript(self, node: ast.Subscript) -> ast.Call:
        """One value of a column, such as x.iloc[0], is remembered as a mean is."""
        of_columns = ast.Constant(self._reads(node))
        self.generic_visit(node)
        return call("(call)", ast.Name("(same)", ast.Load()), of_columns, node)

    def _reads(self, node: ast.AST) -> bool:
        return any(getattr(x, "id", None) in self._run.columns for x in ast.walk(node))

    def _operator(self, node: Any) -> Any:
        self.generic_visit(node)
        if (name := ARITHMETIC.get(type(node.op).__name__)) is None:
            return node
        operands = [x for x in ast.iter_child_nodes(node) if x is not node.op]
        return call("(arithmetic)", ast.Constant(name), *operands)  # type: ignore[arg-type]

    visit_BinOp = visit_UnaryOp = _operator

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        name = COMPARISONS.get(type(node.ops[0]).__name__)
        if not (self._unknown and name):
            return node
        return call("(compare)", ast.Constant(name), node.left, *node.comparators)


def _makes_levels(tree: ast.expr) -> bool:
    return getattr(getattr(tree, "func", None), "id", "") in ("C", "factor", "as.factor", "i")


def _overflowing(tree: ast.expr) -> set[str]:
    """Return the columns to take as floats, since products of integers overflow silently.

    Those that make levels, or that stand beside a bitwise operator, must stay integers.
    """
    nodes = list(ast.walk(tree))
    called = (
        getattr(x.func, "attr", getattr(x.func, "id", "")) for x in nodes if isinstance(x, ast.Call)
    )
    multiplies = any(isinstance(node, ast.Mult | ast.Pow) for node in nodes) or any(
        word in name for name in called for word in ("pow", "square", "mul", "prod")
    )
    if not multiplies or _makes_levels(tree):
        return set()
    bitwise = (
        x
        for x in nodes
        if isinstance(getattr(x, "op", None), ast.Invert)
        or getattr(getattr(x, "func", None), "attr", "").startswith("bitwise")
    )
    whole = {getattr(x, "id", "") for node in bitwise for x in ast.iter_child_nodes(node)}
    return {node.id for node in nodes if isinstance(node, ast.Name)} - whole


def _learn(transform: Any, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    if function is patsy.standardize and args:  # patsy would loop over the rows in Python
        x = np.asarray(args[0], dtype=np.float64).reshape(len(args[0]), -1)
        transform.current_n = len(x)
        transform.current_mean, transform.current_M2 = x.mean(axis=0), x.var(axis=0) * len(x)
    else:
        widths = [np.shape(x)[1] for x in args if function is patsy.te and np.ndim(x) == 2]
        df, degree = kwargs.get("df", (*args, 0, 0)[1]), kwargs.get("degree")
        sizes: list[Any] = [math.prod(widths), np.size(kwargs.get("knots", 0)), df, degree]
        if is_known(function) and any(
            np.ndim(x) == 0 and (x or 0) > r_bases.MOST_COLUMNS for x in sizes
        ):
            raise ValueError(f"a spline may have at most {r_bases.MOST_COLUMNS:,} columns")
        transform.memorize_chunk(*args, **kwargs)
        transform.memorize_finish()
