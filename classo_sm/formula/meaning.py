"""Notes on models that fit, but cannot mean what was written."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
import patsy

from .._typing import Floats
from ..exceptions import listing
from .coding import Coder
from .expression import Expression
from .roles import Roles
from .running import Run
from .table import Table, spell
from .terms import Factor, Term, term_name
from .variables import Evaluator

_FAR = 0.1  # standard deviations: a zero nearer than this to a column's values is among them


def doubts(roles: Roles, coder: Coder, evaluator: Evaluator, clusters: Sequence[str]) -> list[str]:
    """``clusters`` names the columns that hold the clusters' labels."""
    return [
        *_endogenous_controls(roles),
        *_numbered_clusters(roles, evaluator, clusters),
        *_effects_at_zero(roles, coder),
        *_single_levels(roles, coder),
        *_patsys_scale(roles, evaluator),
    ]


def guessed_references(coder: Coder) -> list[str]:
    found = ((factor, x.reference.doubt) for factor, x in coder.variables.items())
    return [f"In {factor.text!r}, {doubt}." for factor, doubt in found if doubt]


def impossible_comparisons(expressions: Iterable[Expression], table: Table) -> Iterator[str]:
    """Name a value that a column is compared with but never holds, such as a label's code."""
    for expression in expressions:
        for node in ast.walk(expression.tree):
            match node:
                case ast.Compare(ast.Name(key), [ast.Eq() | ast.NotEq()], [ast.Constant(value)]):
                    pass
                case _:
                    continue
            if not key.startswith("<"):
                continue
            name = expression.reads[int(key[1:-1])]
            column = table.series(name)
            if pd.api.types.is_numeric_dtype(column) and not isinstance(value, str):
                continue
            if column.dtype.kind != "M" and not column.isin([value]).any():
                levels = [
                    repr(x) for x in column.dropna().astype(object).drop_duplicates().head(50)
                ]
                yield (
                    f"In {expression.code!r}, {name!r} is never {value!r}, so that comparison does "
                    f"nothing. Compare it with one of its values: {listing(levels)}."
                )


def _single_levels(roles: Roles, coder: Coder) -> Iterator[str]:
    """Such a term has no column at all, so nothing later can report it."""
    for factor, *others in roles.always:
        levels = coder.variables[factor].levels if factor in coder.variables else []
        if not others and len(levels) == 1:
            yield f"{factor.text!r} in always= does nothing: it is {levels[0]!r} in every row used."


def _patsys_scale(roles: Roles, evaluator: Evaluator) -> Iterator[str]:
    """It has the name of R's, and another divisor. A control's scale changes nothing."""
    for factor in (roles.response, *(x for term in _written(roles.targets) for x in term)):
        if factor.is_column or "scale" not in (expression := roles.expressions[factor]).names:
            continue
        names = expression.resolve(evaluator.scope, ())
        run = Run(code=factor.text, names=names, columns={}, index=pd.Index([]), memory=None)
        calls = (x for x in ast.walk(expression.tree) if run.function(x) is patsy.standardize)
        if "ddof" not in factor.text and any(calls):
            yield (
                "scale() is patsy's, whose standard deviation has the divisor n. For R's, with "
                "n - 1, write scale(x, scale=TRUE). Tests and predictions are the same."
            )
            return


def _written(items: Sequence[object]) -> list[Term]:
    return [item for item in items if isinstance(item, tuple)]


def _reads(terms: Sequence[Term]) -> set[str]:
    return {name for term in terms for factor in term for name in factor.reads}


def _endogenous_controls(roles: Roles) -> Iterator[str]:
    if not roles.instruments:
        return
    controls = [*roles.always, *_written(roles.controls), *roles.absorb]
    # In d:t or I(d / size), a column that is also a control by itself is the exogenous part.
    alone = [term for term in controls if len(_reads([term])) == 1]
    exogenous = _reads(roles.instruments)
    endogenous: set[str] = set()
    for target in _written(roles.targets):
        names = _reads([target])
        endogenous |= names - exogenous - (_reads(alone) if len(names) > 1 else set())
    if found := [term for term in controls if _reads([term]) & endogenous]:
        yield (
            f"The control {listing([repr(term_name(term)) for term in found])} is made from the "
            f"endogenous {listing(sorted(map(repr, _reads(found) & endogenous)))}, but is taken "
            "as exogenous, which biases the estimate. Make it a target with an instrument of its "
            "own, or remove it."
        )


def _numbered_clusters(
    roles: Roles, evaluator: Evaluator, clusters: Sequence[str]
) -> Iterator[str]:
    table, controls = evaluator.table, [*roles.always, *_written(roles.controls)]
    for name in clusters:
        if (Factor.column(name),) in controls and table.numeric[table.position(name)]:
            yield (
                f"{name!r} labels the clusters, but is a control as one number, with one slope. "
                f"Right of '|' stand penalised controls. For a fixed effect of each {name!r}, "
                f"write absorb={spell(name)!r}."
            )


def _effects_at_zero(roles: Roles, coder: Coder) -> Iterator[str]:
    if not roles.has_bar:
        return  # every coefficient is in the table, and reads as in any regression
    far = {
        factor
        for factor, variable in coder.variables.items()
        if not variable.levels and variable.values.shape[1] == 1 and _far_from_zero(variable.values)
    }
    targets = {frozenset(term): term for term in _written(roles.targets)}
    pairs = [
        (term_name(target), factor.text)
        for term in roles.terms()
        for factor in term
        if factor in far and (target := targets.get(frozenset(term) - {factor}))
    ]
    if pairs:
        names, others = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
        yield (
            f"The coefficient of {listing(list(map(repr, names)))} is the effect where "
            f"{listing(list(map(repr, others)))} is 0, since they are crossed, and 0 lies outside "
            f"the data. For the effect at the mean, write center({others[0]}) in the product."
        )


def _far_from_zero(values: Floats) -> bool:
    return bool(max(values.min(), -values.max()) > _FAR * values.std())
