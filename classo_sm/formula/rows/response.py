"""Read an outcome that is a number, has two levels, or has ordered ones."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from ...exceptions import DataError, FormulaError, listing
from ..evaluate.variables import Evaluator, level_key
from ..matrices.coding import level_name
from ..parse.expression import Expression
from ..parse.terms import Factor
from ..table import spell

_MOST_LEVELS = 50


def outcome_of(
    factor: Factor, evaluator: Evaluator, binary: bool
) -> tuple[Floats, tuple[str, str] | None, str]:
    """Return its values; and for two levels, what 0 and 1 stand for, and how to swap them."""
    name, table = factor.text, evaluator.table
    text = binary and factor.is_column and table.series(name).dtype.kind == "O"
    variable = evaluator.learn(factor, labels=text)
    levels, code = variable.levels, factor.code
    if not factor.is_column:  # C(y) cannot be compared, but y can
        column = Expression(name, factor.reads).categorised
        code = code if column is None else spell(column)
    if not levels:
        if variable.recipe.width != 1:
            way = "Use classo.cox." if name.startswith("Surv(") else "List them, as in c(y1, y2)."
            raise FormulaError(f"The outcome {name!r} has several columns. {way}")
        return variable.values[:, 0].copy(), None, ""
    if all(isinstance(level, bool) for level in levels):
        endog = np.array(levels, dtype=np.float64)[variable.values]
        return endog, ("False", "True") if binary else None, ""
    if binary and len(levels) == 2:
        reverse = f"I({code} == {level_key(levels[0])!r})"
        return variable.values.astype(np.float64), (str(levels[0]), str(levels[1])), reverse
    raise DataError(
        f"The outcome {name!r} must {'have two levels' if binary else 'be a number'}, but has "
        f"the levels {listing([repr(level) for level in levels])}. Convert it, or choose one "
        f"level: I({code} == {levels[-1]!r}). classo.ate takes ordered levels too, as in "
        f"factor({code}, levels=c(...))."
    )


def ordered_outcome(factor: Factor, evaluator: Evaluator) -> tuple[Floats, tuple[str, ...]] | None:
    """Return its codes and its levels, if it has over two, and they are in some order.

    They are if its column says so, if the formula lists them, or if they are a factor's numbers.
    """
    name = factor.text if factor.is_column else factor.parsed().categorised
    dtype = None if name is None else evaluator.table.series(name).dtype
    is_listed = not factor.is_column and "levels" in factor.text
    is_numbers = not factor.is_column and dtype is not None and dtype.kind in "fiu"
    if not (getattr(dtype, "ordered", False) or is_listed or is_numbers):
        return None
    variable = evaluator.learn(factor)
    if len(variable.levels) > _MOST_LEVELS:
        raise DataError(
            f"The outcome {factor.text!r} has {len(variable.levels):,} levels, and may have "
            f"{_MOST_LEVELS}. Merge some, or leave it a number."
        )
    if len(variable.levels) <= 2:
        return None
    return variable.values.astype(np.float64), tuple(map(level_name, variable.levels))
