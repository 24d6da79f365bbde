"""Python code in a formula: which columns it reads, whether it is safe, and its value."""

from __future__ import annotations

import ast
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..exceptions import ClassoError, DataError, FormulaError, did_you_mean
from .scope import KNOWN, Scope, is_known, needs_trust

# What each stateful transform in an expression learnt, in the order they are called:
# the attributes of its object, or None where they could not be saved.
Memory = Sequence[Mapping[str, Any] | None]

_REFUSED = (
    *(ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp),
    *(ast.NamedExpr, ast.JoinedStr, ast.Await, ast.Yield, ast.YieldFrom),
)
_SAFE = (
    *(ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Call, ast.keyword, ast.Attribute),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)


class Expression(ast.NodeTransformer):
    """Parsed code, in which every column is replaced by a placeholder.

    A column's name is thus never run, and a column called `C` or `np` hides no function.
    Placeholders are not valid identifiers, so no name in the code can collide with them.
    """

    def __init__(self, code: str, columns: Container[str]) -> None:
        self.code = code
        self.reads: list[str] = []  # columns
        self.names: dict[str, bool] = {}  # all other names, and whether each is called
        self._columns = columns
        try:
            self.tree = self.visit(ast.parse(code, mode="eval").body)
        except ClassoError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise FormulaError(
                f"Cannot read the term {code[:100]!r}. Join terms with '+', and write a name "
                "that has spaces or other unusual characters as Q('the name')."
            ) from error

    @property
    def column(self) -> str | None:
        """The column, if the code is nothing more than that."""
        return self.reads[0] if self.reads and isinstance(self.tree, ast.Name) else None

    @property
    def categorised(self) -> str | None:
        """The column, if the code is ``C(column, ...)``."""
        arguments = self.tree.args if _calls(self.tree, "C") else []
        return self.reads[0] if arguments and getattr(arguments[0], "id", "") == "<0>" else None

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _REFUSED):
            raise FormulaError(
                f"{self.code!r} has a lambda, comprehension or the like, which a formula cannot "
                "hold. Define a function, and call that."
            )
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            power = getattr(node.right, "value", None)
            if isinstance(power, int | float):
                raise FormulaError(f"'^' is not a power in {self.code!r}. Write '**': I(x**2).")
        return super().visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._read(node.id) if node.id in self._columns else self._other(node, False)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)  # R's names, such as Sepal.Length
        return self._read(dotted) if dotted in self._columns else self._member(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _calls(node, "Q"):
            try:
                (name,) = map(ast.literal_eval, node.args)
            except (ValueError, TypeError):
                raise FormulaError(f"Q() takes one name, in quotes: see {self.code!r}.") from None
            return self._read(str(name))
        if isinstance(node.func, ast.Name):
            self._other(node.func, True)
        else:
            is_member = isinstance(node.func, ast.Attribute)
            node.func = (self._member if is_member else self.visit)(node.func)
        for at, argument in enumerate(node.args):
            if at == 1 and _calls(node, "C") and isinstance(argument, ast.Name):
                self._other(argument, argument.id in KNOWN)  # a contrast, such as Sum
            else:
                node.args[at] = self.visit(argument)
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _member(self, node: Any) -> Any:
        if getattr(node.value, "id", "") in ("np", "pd"):
            self._other(node.value, False)
        else:
            node.value = self.visit(node.value)
        return node

    def _other(self, node: ast.Name, called: bool) -> ast.Name:
        self.names[node.id] = called or self.names.get(node.id, False)
        return node

    def _read(self, column: str) -> ast.Name:
        if column not in self.reads:
            self.reads.append(column)
        return ast.Name(f"<{self.reads.index(column)}>", ast.Load())

    def resolve(self, scope: Scope, columns: Sequence[str]) -> dict[str, Any]:
        """Look up the names that are not columns; check the code if the scope is untrusted."""
        namespace = {}
        for name, called in self.names.items():
            try:
                namespace[name] = scope.lookup(name, called)
            except KeyError:
                if not scope.trusted:
                    raise needs_trust(repr(name)) from None
                hint = f" Did you mean np.{name}?" if called and hasattr(np, name) else ""
                raise FormulaError(
                    f"{name!r} in {self.code!r} is not a column of the data, nor defined where "
                    f"the model is fitted.{hint or did_you_mean(name, columns)}"
                ) from None
        if not scope.trusted and not all(
            _is_safe(node, namespace, scope) for node in ast.walk(self.tree)
        ):
            raise needs_trust(repr(self.code))
        return namespace

    def evaluate(
        self, columns: list[pd.Series], namespace: dict[str, Any], memory: Memory | None
    ) -> tuple[Any, Memory]:
        """Return the value, and what was learnt. With a `memory`, nothing is learnt anew."""
        learnt: list[Mapping[str, Any] | None] = []

        def call(function: Any, /, *args: Any, **kwargs: Any) -> Any:
            kind = getattr(function, "__patsy_stateful_transform__", None)
            if kind is None:
                return function(*args, **kwargs)
            transform = kind()
            if memory is None:
                _learn(transform, function, args, kwargs)
            elif (state := memory[len(learnt)]) is None:
                raise FormulaError(
                    f"What your own transform in {self.code!r} learnt from the data was not "
                    "saved. Fit the model again to predict from it."
                )
            else:
                vars(transform).update(state)
            learnt.append(vars(transform) if is_known(function) else Private(vars(transform)))
            return transform.transform(*args, **kwargs)

        # Powers and products of integers overflow silently; levels should stay integers.
        numeric = not _calls(self.tree, "C")
        multiplies = any(word in self.code for word in ("*", "pow", "square"))
        names = {"__builtins__": {}, "<call>": call, **namespace}
        for at, column in enumerate(columns):
            integers = pd.api.types.infer_dtype(column) == "integer"
            as_float = numeric and integers and (multiplies or column.dtype == object)
            # Always a copy, since a user's function may write to its argument.
            names[f"<{at}>"] = column.astype(np.float64) if as_float else column.copy()
        try:
            tree = ast.Expression(Expression(self.code, self.reads).tree)
            for node in [node for node in ast.walk(tree) if isinstance(node, ast.Call)]:
                node.func, node.args = ast.Name("<call>", ast.Load()), [node.func, *node.args]
            with np.errstate(all="ignore"):
                value = eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), names)
        except ClassoError:
            raise
        except Exception as error:
            if "outermost knots" in str(error):
                raise DataError(
                    f"Some values lie outside the range of the spline {self.code!r}. Fit it with "
                    "wider lower_bound= and upper_bound=, or use cr(), which extrapolates."
                ) from error
            reason = f"{type(error).__name__}: {error}"
            raise FormulaError(f"Cannot evaluate {self.code!r}. {reason}") from error
        return value, learnt


class Private(dict[str, Any]):
    """The state of a user's own transform. It may hold their rows, so no file gets it."""


def _learn(transform: Any, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    if function is patsy.standardize and args:  # patsy would loop over the rows in Python
        x = np.asarray(args[0], dtype=np.float64).reshape(len(args[0]), -1)
        transform.current_n = len(x)
        transform.current_mean, transform.current_M2 = x.mean(axis=0), x.var(axis=0) * len(x)
    else:
        transform.memorize_chunk(*args, **kwargs)
        transform.memorize_finish()


def _calls(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == name


def _is_safe(node: ast.AST, namespace: dict[str, Any], scope: Scope) -> bool:
    """Allow columns, stored data, operators and `KNOWN`: nothing else is then callable."""
    if isinstance(node, ast.Attribute):
        return namespace.get(getattr(node.value, "id", "")) is np and f"np.{node.attr}" in KNOWN
    if isinstance(node, ast.Name) and node.id in namespace:
        value = namespace[node.id]
        return is_known(value) or (node.id in scope.values and value is scope.values[node.id])
    return isinstance(node, _SAFE)
