"""Say which of a design's controls may act through curves and products."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ...design import Searchable
from ...exceptions import FormulaError
from ..evaluate.variables import Variable
from ..parse.roles import Roles
from ..parse.terms import Factor
from .layout import Layout

_LEAST_SHARE = 0.01  # of the rows, for a level in a product: so a factor gives at most a hundred


def searchable(
    roles: Roles, layout: Layout, variables: Mapping[Factor, Variable], first: int, plain: bool
) -> list[Searchable]:
    """Return them, from the column ``first`` on. With ``plain``, a bare column means ``s(x)^2``."""
    marks, found = roles.curves, []
    if not (plain or marks.curved):
        return []
    for column, factor, place, is_number in _main_effects(layout, variables, first):
        is_plain = plain and factor.is_column and factor not in marks.straight
        curved, crossed = is_plain or factor in marks.curved, is_plain or factor in marks.crossed
        if factor in marks.named and not (crossed or is_number):
            raise FormulaError(
                f"s({factor.code}) needs a number, and {factor.text!r} has levels. Write it "
                f"plainly; or for a curve in each of its groups, s(x, {factor.code})."
            )
        if crossed or (curved and is_number):
            found.append(Searchable(column, factor, place, curved and is_number, crossed))
    return found


def _main_effects(
    layout: Layout, variables: Mapping[Factor, Variable], first: int
) -> Iterator[tuple[int, Factor, int, bool]]:
    """Yield each one's column, its factor, its place in that, and whether it is a number."""
    for column, name in zip(layout.copied_at.tolist(), layout.copied, strict=True):
        if column >= first:
            yield column, Factor.column(name), 0, True
    for start, block in zip(layout.starts.tolist(), layout.blocks, strict=True):
        if start < first or len(block) != 1 or block[0].matrix is not None:
            continue
        (part,) = block
        variable = variables[part.factor]
        is_common = np.ones(variable.recipe.width, bool)
        if variable.levels:
            is_common = np.bincount(variable.values) >= _LEAST_SHARE * len(variable.values)
        for place in range(part.first, part.first + part.width):
            if is_common[place]:
                yield start + place - part.first, part.factor, place, not variable.levels
