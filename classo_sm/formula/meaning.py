"""Notes on models that fit, but cannot mean what was written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._typing import Floats
from ..exceptions import listing
from .coding import Coder
from .roles import Roles
from .table import spell
from .terms import Factor, Term, term_name
from .variables import Evaluator

_FAR = (
    0.1  # standard deviations: a zero that is nearer to a column's values is as good as among them
)


def doubts(roles: Roles, coder: Coder, evaluator: Evaluator, clusters: Sequence[str]) -> list[str]:
    """``clusters`` names the columns that hold the clusters' labels."""
    return [
        *_endogenous_controls(roles),
        *_numbered_clusters(roles, evaluator, clusters),
        *_effects_at_zero(roles, coder),
    ]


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
                f"write absorb={spell(name)!r}; or in a nonlinear model, always='C({spell(name)})'."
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
