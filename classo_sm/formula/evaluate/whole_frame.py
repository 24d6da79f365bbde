"""Find the parts of a term's code that must see every row, before any row is dropped.

Four kinds do: what looks at neighbouring rows; what fills or tests for missing values; R's
functions that learn from the data, since R too drops rows afterwards; and R's operators that can do
without a value, as ``NA | TRUE`` and ``NA^0`` do. Each such part is computed first, and then stands
in the rest of the code as a column would: a row that it leaves missing is dropped.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Bools, Ints
from ...exceptions import FormulaError
from ..parse.expression import Expression, calls, placeholders
from ..r_language import r_bases, r_factors, r_operators
from ..r_language import r_functions as r
from ..r_language.references import Box
from ..r_language.scope import is_known
from ..table import Table, is_missing, tidy, tidy_with_gaps
from .running import Memory, Run

_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num", "fmax", "fmin"}
_NEIGHBOURS = {"shift", "diff", "pct_change", "cumsum", "cumprod", "cummax", "cummin"}
_WINDOWS = {"rolling", "expanding", "ewm"}  # whose next call gives the values
_REINDEXING = {"reset_index", "droplevel", "sort_index"}  # which a grouped window needs after it
_OF_R = (
    *(r.is_na, r.pmin, r.pmax, r.quantile, *r.STATISTICS.values()),
    *(r_operators.ifelse, r_operators.among, r_operators.subscript),
    *(r_bases.poly, r_bases.ns, r_bases.bs, r_bases.s, r_bases.scale),
    *(r_factors.factor, r_factors.cut, r_factors.as_numeric),
)


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """A term's code, with those parts computed."""

    rest: ast.expr
    run: Run  # it holds the parts, for every row, and what they learnt
    reads: dict[str, str]  # the columns that the rest reads itself, by placeholder
    gaps: Bools  # the rows that a part leaves missing

    def finish(self, table: Table, rows: Ints | None) -> tuple[Any, pd.Index, Memory]:
        """Return the value on some complete rows, their labels, and all that was learnt."""
        columns = {key: tidy(table.series(name, rows)) for key, name in self.reads.items()}
        for key, part in self.run.columns.items():
            part = part if rows is None else part.take(rows)
            columns[key] = _tidy_part(part) if isinstance(part, pd.Series) else part.to_numpy()
        index = self.run.index if rows is None else self.run.index[rows]
        run = replace(self.run, columns=columns, index=index, learnt=list(self.run.learnt))
        return run.value(self.rest), index, run.learnt


def _tidy_part(part: pd.Series) -> pd.Series:
    return tidy_with_gaps(part) if part.hasnans else tidy(part)  # a NaN that the code made


def prepare(
    expression: Expression,
    names: dict[str, Any],
    table: Table,
    memory: Memory | None,
    everything: bool = False,
) -> Prepared:
    """Return the code, with its parts that see every row.

    With ``everything``, the whole code is such a part. It takes over the expression's tree.
    """
    reads = {f"<{at}>": name for at, name in enumerate(expression.reads)}
    run = Run(code=expression.code, names=names, columns={}, index=table.frame.index, memory=memory)
    return _Frame(table, reads, run, names).prepared(expression.tree, everything)


@dataclass(frozen=True)
class _Frame:
    """Computes the parts of one term."""

    table: Table
    reads: dict[str, str]
    run: Run
    names: dict[str, Any]  # the run's own, which gain the parts that are constants

    def prepared(self, tree: ast.expr, everything: bool = False) -> Prepared:
        index, size = self.run.index, self.table.size
        swaps, computed, gaps = {}, {}, np.zeros(size, bool)
        for part in [tree] if everything else _parts(tree, self.run, self._complete):
            value, undefined = self._value(part, everything)
            swaps[part] = ast.Name(key := f"(part {id(part)})", ast.Load())
            if isinstance(value, list | tuple) or np.shape(value)[:1] != (size,):
                self.names[key] = value  # such as a mean
                continue
            if np.ndim(value) > 2 or not getattr(value, "index", index).equals(index):
                raise not_by_row(self.run.code)
            computed[key] = value = (pd.Series if np.ndim(value) == 1 else pd.DataFrame)(
                value, index
            )
            holes = is_missing(value) if value.ndim == 1 else value.isna().any(axis=1).to_numpy()
            gaps |= holes & ~undefined  # the others are refused, if their rows are used
        rest = _Swap(swaps).visit(tree) if swaps else tree
        left = placeholders(rest)
        return Prepared(
            rest=rest,
            run=replace(self.run, columns=computed),
            reads={key: name for key, name in self.reads.items() if key in left},
            gaps=gaps,
        )

    def _value(self, part: ast.expr, everything: bool) -> tuple[Any, Bools]:
        """Return a part on every row, and the rows in which its code made a NaN."""
        run, series = replace(self.run, undefined=[]), self.table.series
        if not everything and _can_do_without(part):
            # Each side sees only the rows that it can, as any other code does.
            sides = {x: self._side(x, run) for x in _operands(part) if placeholders(x)}
            keys = {x: ast.Name(f"(side {at})", ast.Load()) for at, x in enumerate(sides)}
            columns = {keys[x].id: value for x, value in sides.items() if np.ndim(value)}
            constants = {keys[x].id: value for x, value in sides.items() if not np.ndim(value)}
            run, part = replace(run, names=self.names | constants), _Swap(keys).visit(part)
        else:
            columns = {key: tidy_with_gaps(series(self.reads[key])) for key in placeholders(part)}
        value = replace(run, columns=columns).value(part, gaps=True)
        return value, np.any([np.zeros(run.size, bool), *run.undefined], axis=0)

    def _side(self, node: ast.expr, run: Run) -> Any:
        """Return an operand, which is missing in the rows that it cannot be computed for."""
        inner = self.prepared(node)
        holes = (is_missing(self.table.series(name)) for name in inner.reads.values())
        known = ~np.any([inner.gaps, *holes], axis=0)
        value, _, run.learnt[:] = inner.finish(self.table, np.flatnonzero(known))
        if not np.ndim(value):
            return value
        if np.shape(value) != (known.sum(),):
            raise not_by_row(run.code)
        try:
            numbers = r.floats(pd.Series(value))
        except TypeError as error:
            raise run.explained(error) from error
        found = pd.Series(np.full(run.size, np.nan), run.index)
        found.iloc[known] = np.asarray(numbers)
        run.undefined.append(known & is_missing(found))
        return found

    def _complete(self, node: ast.AST) -> Run:
        """Return a trial run on the rows in which the columns of some code have no gaps."""
        columns = {key: self.table.series(self.reads[key]) for key in placeholders(node)}
        rows = np.flatnonzero(~np.any([is_missing(x) for x in columns.values()], axis=0))
        tidied = {key: tidy(column.take(rows)) for key, column in columns.items()}
        return replace(self.run, columns=tidied, index=self.run.index[rows], memory=None, learnt=[])


def _operands(node: Any) -> list[ast.expr]:
    return node.args if isinstance(node, ast.Call) else [node.left, node.right]


def _can_do_without(node: ast.AST) -> bool:
    """Say whether an operator may have a value where one side has none."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        is_plain = isinstance(node.right, ast.Constant) and node.right.value  # as in x^2
        return bool(placeholders(node)) and not is_plain
    return any(calls(node, x) for x in ("%and%", "%or%", "and", "or")) and bool(placeholders(node))


def not_by_row(code: str) -> FormulaError:
    return FormulaError(
        f"{code!r} must give a value, or a row of numbers, for each row of the data, in the same "
        "order. Compute it as a new column instead."
    )


class _Swap(ast.NodeTransformer):
    def __init__(self, swaps: dict[ast.expr, ast.Name]) -> None:
        self._swaps = swaps

    def visit(self, node: Any) -> Any:
        return self._swaps.get(node) or self.generic_visit(node)


def _parts(tree: ast.expr, run: Run, complete: Callable[[ast.AST], Run]) -> list[ast.expr]:
    """Return the outermost such parts. ``complete`` gives a run on the rows with no gaps."""
    tested = [placeholders(node) for node in ast.walk(tree) if _tests(node, run)]
    # In np.where(x.isna(), 0, x), the test guards every other use of x.
    guards = [_holding_all(tree, name) for names in tested for name in names]

    def search(node: ast.AST) -> list[ast.expr]:
        wanted = node in guards or _by_name(node, run) or _can_do_without(node)
        wanted = wanted or _by_trial(node, run, complete)
        if wanted and isinstance(node, ast.expr) and not _waits_for_rows(node, run):
            return [node]
        return [part for child in ast.iter_child_nodes(node) for part in search(child)]

    return search(tree)


def _method(node: Any) -> str:
    return getattr(node.func, "attr", "") if isinstance(node, ast.Call) else ""


def _tests(node: ast.AST, run: Run) -> bool:
    return _method(node) in _TESTS or run.function(node) is r.is_na


def _holding_all(tree: ast.expr, name: str) -> ast.AST | None:
    """Return the smallest part that holds every use of a column, if it is used twice."""
    node: ast.AST = tree
    while len(inner := [x for x in ast.iter_child_nodes(node) if name in placeholders(x)]) == 1:
        node = inner[0]
    return node if inner else None


def _by_name(node: Any, run: Run) -> bool:
    if (method := _method(node)) in _REINDEXING:
        return _by_name(node.func.value, run)
    if method:
        return method in _TESTS | _FILLS | _NEIGHBOURS or _method(node.func.value) in _WINDOWS
    return any(run.function(node) is one for one in _OF_R) and bool(placeholders(node))


def _waits_for_rows(node: ast.AST, run: Run) -> bool:
    """Whether a call must wait until the rows are chosen.

    patsy's transforms learn from the rows used, and a contrast belongs to the finished term.
    """
    return any(
        hasattr(function, "__patsy_stateful_transform__")
        or any(function is one for one in (r_factors.relevel, r_factors.i, run.names.get("C")))
        for function in map(run.function, ast.walk(node))
        if function is not None
    )


def _by_trial(node: ast.AST, run: Run, complete: Callable[[ast.AST], Run]) -> bool:
    """Whether an unknown function looks at neighbours, as it shows when its rows are shuffled.

    Nothing else can tell. A user's own lag, run on the complete rows alone, would reach across the
    gaps and silently give other numbers.
    """
    if not isinstance(node, ast.Call) or is_known(run.function(node)) or not placeholders(node):
        return False
    inner = (x for x in ast.walk(node) if x is not node)
    if _waits_for_rows(node, run) or any(_by_name(x, run) for x in inner):
        return False
    whole = complete(node)
    order = np.random.default_rng(0).permutation(whole.size)
    try:
        plain, shuffled = whole.value(node), whole.on(order).value(node)
        if isinstance(plain, Box) or np.shape(plain)[:1] != (whole.size,):
            return False
        if not getattr(shuffled, "index", whole.index[order]).equals(whole.index[order]):
            return False
        before, after = (pd.DataFrame(np.asarray(x)) for x in (plain, shuffled))
        pd.testing.assert_frame_equal(before.take(order).reset_index(drop=True), after)
    except AssertionError:
        return True
    except Exception:  # it will fail again on the rows used, and be reported then
        return False
    return False
