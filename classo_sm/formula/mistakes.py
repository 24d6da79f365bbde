"""Find what would fit, but cannot mean what was written. Each message has the way out."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import listing
from .disclosure import Owners, is_computed
from .evaluate.variables import Evaluator
from .matrices.coding import Coder
from .parse.expression import Expression, calls, placeholders
from .parse.roles import Roles
from .parse.terms import Factor, Term, term_name, written
from .r_language.r_functions import as_time, days, is_time, label
from .r_language.scope import Scope
from .table import Table, spell

_BY_POSITION = ("shift", "diff", "pct_change", "roll")
_RANKED = 5  # so many columns that each number the rows are ranks, and no identifiers


def mistakes(
    roles: Roles, codes: Sequence[Expression], evaluator: Evaluator, clusters: Sequence[str]
) -> Iterator[str]:
    """Yield each refusal. ``clusters`` names the columns that hold the clusters' labels."""
    table = evaluator.table
    for code in codes:
        yield from in_code(code, table, evaluator.scope)
    dotted = roles.dotted
    if table.shifts:
        dotted = np.array(sorted(map(table.position, table.origins(table.names_at(dotted)))), int)
    if 0 < len(counters := table.counters(dotted)) < _RANKED:
        names = list(map(spell, counters))
        yield (
            f"'.' holds {listing(list(map(repr, counters)))}, which only counts the rows, and "
            f"would stand in for whatever they were sorted by. Write '. - {' - '.join(names)}' to "
            f"leave it out, or '. + {' + '.join(names)}' to keep it, as for a trend."
        )
    yield from _endogenous_controls(roles, table)
    controls = [*roles.always, *written(roles.controls)]
    for name in clusters:
        if (Factor.column(name),) in controls and table.numeric[table.position(name)]:
            yield (
                f"{name!r} labels the clusters or their strata, but is a control as one number, "
                f"with one slope. For a fixed effect of each, write absorb={spell(name)!r}; for a "
                f"trend, I({spell(name)})."
            )


def in_code(code: Expression, table: Table, scope: Scope) -> Iterator[str]:
    yield from _missed_labels(code, table, scope)
    yield from _surprises_of_r(code, table)


def shifts_by_position(codes: Iterable[Expression]) -> list[str]:
    """Refuse pandas' and NumPy's shifts, where the user has said what the order in time is."""
    return [
        f"In {code.code!r}, {node.func.attr}() follows the rows as they stand, and heeds neither "
        "time= nor panel=. Write lag(x), lead(x) or diff(x), and give both options for a panel."
        for code in codes
        for node in ast.walk(code.tree)
        if isinstance(node, ast.Call)
        and isinstance(node.func, ast.Attribute)
        and node.func.attr in _BY_POSITION
    ]


def guessed_references(coder: Coder) -> list[str]:
    found = ((factor, x.reference.mistake) for factor, x in coder.variables.items())
    return [f"In {factor.text!r}, {mistake}." for factor, mistake in found if mistake]


def _column(node: ast.AST, code: Expression) -> str | None:
    """Return the column that some code is, or only makes a factor of."""
    match node:
        case ast.Call(ast.Name("factor" | "as.factor" | "as.character"), [inner], []):
            return _column(inner, code)
        case ast.Name(key) if key.startswith("<"):
            return code.reads[int(key[1:-1])]
    return None


def _matched(code: Expression) -> Iterator[tuple[str, ast.expr]]:
    """Yield each column whose values are looked for among some labels, and the code of those."""
    for node in ast.walk(code.tree):
        pairs: list[tuple[ast.expr, ast.expr]] = []
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                pairs = [(left, right), (right, left)]
            case ast.Call(
                ast.Name("%in%" | "factor") | ast.Attribute(_, "isin"), [left, right, *_]
            ):
                pairs = [(left, right)]
            case ast.Call(ast.Name("factor"), [left], keywords):
                pairs = [(left, x.value) for x in keywords if x.arg == "levels"]
            case ast.Call(ast.Attribute(left, "isin" | "eq" | "ne"), [right]):
                pairs = [(left, right)]
        for left, right in pairs:
            if (name := _column(left, code)) and not placeholders(right):
                yield name, right


def _labels(node: ast.AST, scope: Scope) -> list[Any]:
    """Return the values that some code lists, or nothing if it computes them."""
    match node:
        case ast.Constant(value):
            return [value]
        case ast.Name(name) if name in scope.values:
            value = scope.values[name]
            return list(value) if pd.api.types.is_list_like(value) else [value]
        case ast.List(items) | ast.Tuple(items) | ast.Set(items) | ast.Call(ast.Name("c"), items):
            return [x for item in items for x in _labels(item, scope)]
    return []


def _levels(column: pd.Series) -> list[str]:
    """Return the labels that a column holds, if they are all text."""
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    is_text = pd.api.types.infer_dtype(column.dtype.categories if is_factor else column) == "string"
    return list(column.dropna().unique()) if is_text else []


def _missed_labels(code: Expression, table: Table, scope: Scope) -> Iterator[str]:
    def folded(text: str) -> str:
        return "".join(text.casefold().split())

    for name, node in _matched(code):
        levels = _levels(table.series(name))
        held, near = set(levels), {folded(level): level for level in levels}
        has_numbers = pd.to_numeric(pd.Series(levels, dtype=object), "coerce").notna().any()
        for value in _labels(node, scope) if levels else ():
            start = f"In {code.code!r}, {name!r} is never {value!r}"
            if label(value) in held:
                continue
            if isinstance(value, str) and folded(value) in near:
                yield f"{start}, but it is {near[folded(value)]!r}. Write that."
            elif isinstance(value, int | float) and not has_numbers:
                yield (
                    f"{start}: it holds labels, and not their codes. Name one of "
                    f"{listing(list(map(repr, levels)))}."
                )


def listing_own_values(codes: Sequence[Expression], owners: Owners, scope: Scope) -> frozenset[str]:
    """Return the caller's variables that hold somebody's own value, as a list of cases does."""
    found = set()
    for code in codes:
        matched = {name for name, _ in _matched(code)}
        for variable in code.names.keys() & scope.values.keys():
            value = scope.values[variable]
            keys = list(value.keys()) if isinstance(value, dict | pd.Series) else []
            items = [x for _, x in value.items()] if keys else _labels(ast.Name(variable), scope)
            items = [x for x in items if isinstance(x, Hashable) and not callable(x)]
            for name in code.reads if keys or items else ():
                taken = items if name in matched else _not_chosen(items, owners.table.series(name))
                if owners.holds(name, [*keys, *taken]):
                    found.add(variable)
    return frozenset(found)


def _not_chosen(items: list[Any], column: pd.Series) -> list[Any]:
    """Return the items but for round numbers, which as knots or thresholds meet a row by chance."""
    ends = [column.min(), column.max()] if column.dtype.kind in "fiu" and column.count() else []
    return [x for x in items if not isinstance(x, Real) or is_computed(float(x)) or x in ends]


def idle_comparisons(codes: Sequence[Expression], table: Table) -> Iterator[str]:
    """Name a label that a column is compared with but never holds. That may be meant."""
    for code in codes:
        for name, node in _matched(code):
            value, levels = getattr(node, "value", None), _levels(table.series(name))
            if isinstance(value, str) and levels and value not in levels:
                yield (
                    f"In {code.code!r}, {name!r} is never {value!r}, so that comparison does "
                    f"nothing. Its values are {listing(list(map(repr, levels)))}."
                )


def _surprises_of_r(code: Expression, table: Table) -> Iterator[str]:
    """Refuse where R's answer is not the one that the code seems to ask for."""

    def is_factor(node: ast.AST) -> bool:
        if isinstance(node, ast.Name) and (name := _column(node, code)):
            return isinstance(table.series(name).dtype, pd.CategoricalDtype)
        return any(calls(node, x) for x in ("factor", "as.factor", "interaction"))

    def has_hours(key: str) -> bool:
        column = as_time(table.series(code.reads[int(key[1:-1])]))
        return is_time(column) and bool((days(column) % 1 > 0).any())

    for node in (x for x in ast.walk(code.tree) if isinstance(x, ast.Call)):
        if calls(node, "ifelse") and any(map(is_factor, node.args[1:])):
            yield (
                f"In {code.code!r}, R's ifelse() gives a factor's positions, and not its labels. "
                "Put the factor inside as.character() or as.numeric()."
            )
        if calls(node, "as.numeric") and len(node.args) + len(node.keywords) == 1:
            inner = list(ast.walk(node))[1:]
            settled = any(
                isinstance(x, ast.Attribute | ast.Compare)
                or calls(x, "as.Date")
                or calls(x, "difftime")
                for x in inner
            )
            if not settled and any(map(has_hours, placeholders(node))):
                yield (
                    f"{code.code!r} has times of day, for which R chooses a unit of its own. Say "
                    "which, as in as.numeric(end - start, units='days')."
                )


def _endogenous_controls(roles: Roles, table: Table) -> Iterator[str]:
    def reads(terms: Iterable[Term]) -> set[str]:
        return table.origins((x for term in terms for part in term for x in part.reads), True)

    if not roles.instruments:
        return
    controls = [*roles.always, *written(roles.controls), *roles.absorb]
    targets = written(roles.targets)
    # In d:t or I(d / size), a column that is also a control by itself is the exogenous part.
    alone = reads(term for term in controls if len(reads([term])) == 1)
    endogenous: set[str] = set()
    for names in (reads([target]) for target in targets):
        endogenous |= names - reads(roles.instruments) - (alone if len(names) > 1 else set())
    if found := [term for term in controls if reads([term]) & endogenous]:
        yield (
            f"The control {listing([repr(term_name(term)) for term in found])} is made from the "
            f"endogenous {listing(sorted(map(repr, reads(found) & endogenous)))}, and would bias "
            "the estimate. Make it a target with an instrument of its own, or remove it. If it is "
            "exogenous, give it as a column; or if it is a lag, write lag()."
        )
