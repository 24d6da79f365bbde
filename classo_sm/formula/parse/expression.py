"""Code in a formula: which columns it reads, and whether it is safe to run."""

from __future__ import annotations

import ast
from collections.abc import Collection, Container, Sequence
from typing import Any

import numpy as np

from ...exceptions import ClassoError, FormulaError, did_you_mean
from ..r_language.scope import (
    FUNCTIONS,
    KNOWN,
    MODULES,
    R_VALUES,
    SUBSCRIPT,
    Scope,
    is_from_r,
    is_known,
    known_name,
    needs_trust,
)
from . import advice, dialect

# A call of one of these changes how a term is read, unless the user has a function of that name.
MARKERS = ("factor", "relevel", "i", "offset", "strata")

_SAFE = (
    *(ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Call, ast.keyword, ast.Attribute),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)


class Expression(ast.NodeTransformer):
    """Parsed code, in which every column is replaced by a placeholder.

    A column's name is thus never run, and a column called `C` or `np` hides no function.
    Placeholders are not valid identifiers, so no name in the code can collide with them.
    """

    def __init__(self, code: str, columns: Container[str], own: Collection[str] = ()) -> None:
        """``own`` are the `MARKERS` that the user has taken."""
        self.code = code
        self.reads: list[str] = []  # columns
        self.names: dict[str, bool] = {}  # all other names, and whether each is called
        self._columns, self._own = columns, own
        try:
            self.tree = self.visit(dialect.parse(code, columns))
        except ClassoError:
            raise
        except dialect.Unheld:
            raise FormulaError(
                f"{self.code!r} has a lambda or a comprehension, which a formula cannot hold. "
                "Define a function, and call that."
            ) from None
        except (IndexError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise FormulaError(
                f"Cannot read the term {code[:100]!r}."
                + (
                    advice.for_term(code)
                    or " Join terms with '+', and put a name that has spaces or other unusual "
                    "characters in backticks: `the name`."
                )
            ) from error

    @property
    def column(self) -> str | None:
        """The column, if the code is nothing more than that."""
        return self.reads[0] if self.reads and isinstance(self.tree, ast.Name) else None

    @property
    def categorised(self) -> str | None:
        """The column, if the code only makes a factor of it, as ``C(column, ...)`` does."""
        node = self.tree
        while isinstance(node, ast.Call) and node.args and self._keeps_levels(node):
            node = node.args[0]
        is_column = node is not self.tree and getattr(node, "id", "") == "<0>"
        return self.reads[0] if is_column else None

    def is_marked(self, marker: str) -> bool:
        return calls(self.tree, marker) and marker not in self._own

    def _keeps_levels(self, call: ast.Call) -> bool:
        name, keywords = getattr(call.func, "id", ""), {x.arg for x in call.keywords}
        if name in self._own:
            return False
        if name == "i":
            several = any(isinstance(x.value, ast.Call | ast.List) for x in call.keywords)
            return len(call.args) == 1 and keywords <= {"ref"} and not several
        if name in ("factor", "as.factor"):
            return len(call.args) <= 2 and "labels" not in keywords
        return name in ("C", "relevel")

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._read(node.id) if node.id in self._columns else self._other(node, False)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = getattr(node.value, "id", "")
        if isinstance(node.value, ast.Name) and name in (*MODULES, "pd"):
            self._other(node.value, False)
        else:
            node.value = self.visit(node.value)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if calls(node, "Q"):
            try:
                (name,) = map(ast.literal_eval, node.args)
            except (ValueError, TypeError):
                raise FormulaError(f"Q() takes one name, in quotes: see {self.code!r}.") from None
            return self._read(str(name))
        if isinstance(node.func, ast.Name):
            self._other(node.func, True)
        else:
            node.func = self.visit(node.func)
        for at, argument in enumerate(node.args):
            if at == 1 and calls(node, "C") and isinstance(argument, ast.Name):
                self._other(argument, argument.id in KNOWN)  # a contrast, such as Sum
            else:
                node.args[at] = self.visit(argument)
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.names |= {SUBSCRIPT: True, "%:%": True}  # which it calls, if it is R's
        return self.generic_visit(node)

    def _other(self, node: ast.Name, called: bool) -> ast.Name:
        self.names[node.id] = called or self.names.get(node.id, False)
        return node

    def _read(self, column: str) -> ast.Name:
        if column not in self.reads:
            self.reads.append(column)
        return ast.Name(f"<{self.reads.index(column)}>", ast.Load())

    def resolve(self, scope: Scope, columns: Sequence[str]) -> dict[str, Any]:
        """Return what the names that are not columns stand for.

        That settles which subscripts are R's. The code is checked if the scope is untrusted.
        """
        namespace = {}
        for name, called in self.names.items():
            try:
                namespace[name] = scope.lookup(name, called)
            except KeyError:
                if not scope.trusted:
                    raise needs_trust(repr(name)) from None
                hint = did_you_mean(name, FUNCTIONS if called else columns)
                if called and isinstance(getattr(np, name, None), np.ufunc):
                    hint = f" Did you mean np.{name}?"
                what = "a known function" if called else "a column of the data"
                raise FormulaError(
                    f"{name!r} in {self.code!r} is not {what}, nor defined where "
                    f"the model is fitted.{advice.for_term(self.code) or hint}"
                ) from None
        if is_from_r(SUBSCRIPT, namespace.get(SUBSCRIPT)):
            self.tree = _Subscripts(self.code, namespace).visit(self.tree)
        if not (scope.trusted or self.is_safe(namespace, scope)):
            raise needs_trust(repr(self.code))
        return namespace

    def is_safe(self, namespace: dict[str, Any], scope: Scope) -> bool:
        return all(_is_safe(node, namespace, scope) for node in ast.walk(self.tree))


class _Subscripts(ast.NodeTransformer):
    """Make a call of each subscript that is R's: one of R's results, or one written as x[, 1]."""

    def __init__(self, code: str, namespace: dict[str, Any]) -> None:
        self._code, self._namespace = code, namespace

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        places = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if self._from_r(node.value) or any(getattr(x, "value", 0) is ... for x in places):
            return dialect.call(SUBSCRIPT, node.value, *map(self._place, places))
        return node

    def _from_r(self, node: ast.AST) -> bool:
        """Say whether a value is the result of one of R's functions, or arithmetic on one."""
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare) or calls(node, "I"):
            return any(map(self._from_r, ast.iter_child_nodes(node)))
        name = getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""
        return is_from_r(name, self._namespace.get(name))

    def _place(self, node: ast.expr) -> ast.expr:
        """Return 2:4 as R's sequence. In 2:n - 1, R would take the sequence first."""
        if not isinstance(node, ast.Slice):
            return node
        ends = [x for x in (node.lower, node.upper) if x and not isinstance(x, ast.BinOp)]
        if len(ends) < 2 or node.step:
            raise FormulaError(
                f"In {self._code!r}, the subscript of an R function's result counts from 1, as in "
                "R. Write [, 2] for the second column, and [2:4] or [seq(2, n - 1)] for a range."
            )
        return dialect.call("%:%", *ends)


def placeholders(node: ast.AST) -> set[str]:
    """Return the placeholders of the columns that a part of the code reads."""
    return {x.id for x in ast.walk(node) if isinstance(x, ast.Name) and x.id.startswith("<")}


def calls(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == name


def _is_safe(node: ast.AST, namespace: dict[str, Any], scope: Scope) -> bool:
    """Allow columns, stored data, operators and `KNOWN`: nothing else is then callable."""
    if isinstance(node, ast.Attribute):
        owner = known_name(namespace.get(getattr(node.value, "id", "")))
        return f"{owner}.{node.attr}" in KNOWN
    if isinstance(node, ast.Name) and node.id in namespace:
        value = namespace[node.id]
        if node.id in R_VALUES and value is R_VALUES[node.id]:
            return True
        return is_known(value) or (value is scope.values.get(node.id) and not callable(value))
    return isinstance(node, _SAFE)
