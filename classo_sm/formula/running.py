"""Run a term's code on some rows of its columns."""

from __future__ import annotations

import ast
import copy
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._typing import Ints
from ..exceptions import ClassoError, DataError, FormulaError
from . import advice, r_bases
from .r_functions import Remembering, ifelse
from .scope import R_LOGICAL, is_known

# What each stateful transform in an expression learnt, in the order they are called:
# the attributes of its object, or None where they could not be saved.
Memory = Sequence[Mapping[str, Any] | None]

_COMPARISONS = {
    **{ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt"},
    **{ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"},
}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert, ast.LShift, ast.RShift)


class Private(dict[str, Any]):
    """The state of a user's own transform. It may hold their rows, so no file gets it."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """With a `memory`, nothing is learnt anew."""

    code: str
    names: Mapping[str, Any]  # the functions and constants
    columns: Mapping[str, Any]  # by placeholder
    index: pd.Index
    memory: Memory | None
    learnt: list[Mapping[str, Any] | None] = field(default_factory=list)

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
            return getattr(np, node.func.attr, None) if owner is np else None
        found = self.names.get(getattr(node.func, "id", ""))
        if found is patsy.standardize:  # patsy's, unless it has arguments that only R's takes
            values = [*node.args, *(keyword.value for keyword in node.keywords)]
            logical = any(getattr(value, "id", "") in R_LOGICAL for value in values)
            if logical or any(keyword.arg == "scale" for keyword in node.keywords):
                return r_bases.scale
        return found

    def value(self, tree: ast.expr, gaps: bool = False) -> Any:
        """With ``gaps``, the columns may have missing values, and so may a comparison of them."""
        names = {"__builtins__": {}, **self.names}
        names |= {"(call)": self._call, "(compare)": _compare, "(scale)": r_bases.scale}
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
            code = ast.Expression(_Calls(self, gaps).visit(copy.deepcopy(tree)))
            with np.errstate(all="ignore"):
                return eval(compile(ast.fix_missing_locations(code), "<formula>", "eval"), names)
        except ClassoError:
            raise
        except Exception as error:
            if gaps:  # as when a comparison is made into integers, which cannot be missing
                del self.learnt[known:]
                return self.value(tree)
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> ClassoError:
        if "outermost knots" in str(error):
            return DataError(
                f"Some values lie outside the range of the spline {self.code!r}. Fit it with "
                "wider lower_bound= and upper_bound=, or use ns(), which extrapolates."
            )
        kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
        hint = advice.for_term(self.code)
        reason = f".{hint}" if hint else f": {kind}{str(error).rstrip('.')}."
        return FormulaError(f"Cannot evaluate {self.code!r}{reason}")

    def _recalled(self) -> Mapping[str, Any]:
        assert self.memory is not None
        if len(self.learnt) >= len(self.memory) or (state := self.memory[len(self.learnt)]) is None:
            raise FormulaError(
                f"What your own transform in {self.code!r} learnt from the data was not saved. "
                "Fit the model again to predict from it."
            )
        return state

    def _call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if isinstance(function, Remembering):
            state = {"transform": function.name} if self.memory is None else dict(self._recalled())
            self.learnt.append(state)
            return function.function(state, *args, **kwargs)
        if function is np.where and isinstance(getattr(args[0], "dtype", 0), pd.BooleanDtype):
            return ifelse(*args)
        kind = getattr(function, "__patsy_stateful_transform__", None)
        if kind is None:
            return function(*args, **kwargs)
        transform = kind()
        if self.memory is None:
            _learn(transform, function, args, kwargs)
        else:
            vars(transform).update(self._recalled())
        self.learnt.append(vars(transform) if is_known(function) else Private(vars(transform)))
        return transform.transform(*args, **kwargs)


class _Calls(ast.NodeTransformer):
    """Send every call through the run, which gives each transform its memory."""

    def __init__(self, run: Run, gaps: bool) -> None:
        self._run, self._gaps = run, gaps

    def visit_Call(self, node: ast.Call) -> ast.Call:
        if self._run.function(node) is r_bases.scale:
            node.func = ast.Name("(scale)", ast.Load())
        self.generic_visit(node)
        return ast.Call(ast.Name("(call)", ast.Load()), [node.func, *node.args], node.keywords)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        name = _COMPARISONS.get(type(node.ops[0]))
        if not (self._gaps and name and len(node.ops) == 1):
            return node
        arguments = [ast.Constant(name), node.left, *node.comparators]
        return ast.Call(ast.Name("(compare)", ast.Load()), arguments, [])


def _compare(name: str, left: Any, right: Any) -> Any:
    found = getattr(operator, name)(left, right)
    if not isinstance(found, pd.Series):
        return found
    unknown = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right)) | np.zeros(len(found), bool)
    return found.astype("boolean").mask(unknown) if unknown.any() else found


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
    bitwise = (x for x in nodes if isinstance(getattr(x, "op", None), _BITWISE))
    whole = {getattr(x, "id", "") for node in bitwise for x in ast.iter_child_nodes(node)}
    return {node.id for node in nodes if isinstance(node, ast.Name)} - whole


def _learn(transform: Any, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    if function is patsy.standardize and args:  # patsy would loop over the rows in Python
        x = np.asarray(args[0], dtype=np.float64).reshape(len(args[0]), -1)
        transform.current_n = len(x)
        transform.current_mean, transform.current_M2 = x.mean(axis=0), x.var(axis=0) * len(x)
    else:
        transform.memorize_chunk(*args, **kwargs)
        transform.memorize_finish()
