"""Notes on terms that are right, but easily misread."""

from __future__ import annotations

from collections.abc import Iterator

from .._typing import Floats
from ..exceptions import listing
from .matrices.coding import Coder
from .parse.roles import Roles
from .parse.terms import term_name, written

_FAR = 0.1  # standard deviations: a zero nearer than this to a column's values is among them


def doubts(roles: Roles, coder: Coder) -> list[str]:
    return [*_effects_at_zero(roles, coder), *_single_levels(roles, coder)]


def _single_levels(roles: Roles, coder: Coder) -> Iterator[str]:
    """Yield a note on each factor with one level.

    Such a term has no column at all, so nothing later can report it.
    """
    for factor, *others in roles.always:
        levels = coder.variables[factor].levels if factor in coder.variables else []
        if not others and len(levels) == 1:
            yield f"{factor.text!r} in always= does nothing: it is {levels[0]!r} in every row used."


def _effects_at_zero(roles: Roles, coder: Coder) -> Iterator[str]:
    if not roles.has_bar:
        return  # every coefficient is in the table, and reads as in any regression
    far = {
        factor
        for factor, variable in coder.variables.items()
        if not variable.levels and variable.values.shape[1] == 1 and _far_from_zero(variable.values)
    }
    targets = {frozenset(term): term for term in written(roles.targets)}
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
