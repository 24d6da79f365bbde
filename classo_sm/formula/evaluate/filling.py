"""Fill a control's gaps, and mark them.

A number takes its mean, and gains a column that marks its gaps. That column is part of the
variable, so it enters each of its interactions too. It is centred, so that a target with which it
is crossed keeps the effect over all the rows, and not over the complete ones. A factor gains a
level.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Bools
from ...exceptions import DataError, listing
from ..parse.terms import Factor
from ..rows.selection import refuse_infinite
from .variables import Evaluator, Recipe, Variable

GAP = "<NA>"  # the label of that column or level


def learn(evaluator: Evaluator, factor: Factor, dotted: bool, centred: bool) -> Variable:
    """Return the variable on all the evaluator's rows. Unless ``centred``, the mark is 0 or 1."""
    known, within = known_rows(evaluator, factor, None)
    if not known.any():
        raise DataError(
            f"{factor.text!r} is missing in every row used, so nothing can fill it. Leave it out, "
            f"as in '. - {factor.code}'."
        )
    variable, gaps = within.learn(factor, dotted=dotted), int((~known).sum())
    recipe, values = variable.recipe, variable.values
    if variable.levels:
        # With no gap in the fit, a new row's takes the commonest level.
        level = [GAP] * (gaps > 0 and GAP not in variable.levels)
        keys = [*(recipe.levels or ()), *level]
        fill = [keys.index(GAP) if gaps else int(np.bincount(values).argmax())]
        variable = replace(variable, levels=variable.levels + level)
        recipe = recipe._replace(levels=keys, width=len(keys), fill=fill)
    else:
        if not np.isfinite(means := values.mean(axis=0)).all():
            refuse_infinite(
                evaluator.table, np.array([evaluator.table.position(factor.text)]), within.rows
            )
        own = variable.suffixes or list(map(str, range(means.size)))
        if gaps:
            variable = replace(variable, suffixes=[*(own if own != ["0"] else [""]), GAP])
        recipe = recipe._replace(
            width=means.size + (gaps > 0),
            fill=means.tolist(),
            mark_centre=gaps / known.size if centred else 0.0,
        )
    return replace(variable, recipe=recipe, values=_spread(values, known, recipe), gaps=gaps)


def repeat(evaluator: Evaluator, recipe: Recipe) -> np.ndarray:
    """Return the values for new rows, filled as in the fit, if they were."""
    if not recipe.fill:
        return evaluator.repeat(recipe)
    known, within = known_rows(evaluator, recipe.factor, recipe)
    if not known.any():
        return _spread(0, known, recipe)
    within.refuse_pooled([recipe])
    plain = recipe if recipe.levels else recipe._replace(width=len(recipe.fill))
    return _spread(within.repeat(plain), known, recipe)


def known_rows(
    evaluator: Evaluator, factor: Factor, recipe: Recipe | None
) -> tuple[Bools, Evaluator]:
    """Mark the rows in which a factor has a value, and return the evaluator of those."""
    table, (names, gaps) = evaluator.table, evaluator.needs([factor], recipe and {factor: recipe})
    gone = table.gaps(np.array(list(map(table.position, names)), np.int64))[0]
    rows = np.arange(table.size) if evaluator.rows is None else evaluator.rows
    known = ~np.any([gone, *gaps.values()], axis=0)[rows]
    return known, evaluator if known.all() else evaluator.on(rows[known])


def _spread(values: Any, known: Bools, recipe: Recipe) -> np.ndarray:
    if recipe.levels:
        codes = np.full(known.size, int(recipe.fill[0]))
        codes[known] = values
        return codes
    size, columns = len(recipe.fill), np.empty((known.size, recipe.width), order="F")
    columns[:, :size] = recipe.fill
    columns[known, :size] = values
    columns[:, size:] = ~known[:, None] - recipe.mark_centre
    return columns


def notes(variables: Mapping[Factor, Variable], filled: Collection[Factor]) -> list[str]:
    """Return the summary's count of what was filled."""
    counts = Counter({x.text: variable.gaps for x, variable in variables.items() if variable.gaps})
    if not counts:
        return ["No control had a gap to fill."] * bool(filled)
    worst = listing([f"{name} ({count:,})" for name, count in counts.most_common()])
    return [
        f"Filled {counts.total():,} missing value(s) in {len(counts):,} control(s), and marked "
        f"the gaps: {worst}. That is sound if the targets were randomised; otherwise impute."
    ]
