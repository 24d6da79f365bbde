"""Turn new rows into the columns of a fitted design."""

from __future__ import annotations

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._typing import Bools, Floats, Ints
from ..exceptions import DataError, OptionError, listing
from .evaluate import filling
from .evaluate.running import has_levels
from .evaluate.variables import Evaluator, Recipe
from .matrices.layout import Layout, multiply
from .parse.terms import Factor, term_name
from .r_language.scope import Scope
from .rows.selection import refuse_infinite
from .rows.vectors import Vector, read_vector, total_offset
from .table import Table, as_frame, is_missing
from .timeline import Timeline


@dataclass(frozen=True)
class NewRows:
    """New data, coded as in the fit. Incomplete rows stay in place, and hold zeros."""

    columns: Floats  # (m, number requested)
    unpenalised: Floats  # (m, k)
    absorbed: tuple[Ints, ...]  # each (m,), in the fit's codes
    offset: Floats | None  # (m,): offset + log(exposure); infinite for a level that was set aside
    complete: Bools  # (m,)
    index: pd.Index


class Absorbed(NamedTuple):
    """A fixed effect: its factors, and for each of its codes, their level codes."""

    recipes: list[Recipe]
    cells: Ints  # (size, len(recipes))


class SetAside(NamedTuple):
    """A fixed effect before the fit dropped its levels whose outcomes were all 0, or all 1.

    Their effects are infinite. Where two disagree, the one that was set aside first prevails.
    """

    effect: Absorbed
    steps: Ints  # for each of its codes: see `selection.separated`


@dataclass(frozen=True, repr=False, eq=False)
class Encoder:
    """What a fit learnt about its columns."""

    columns: Layout
    unpenalised: Layout
    recipes: Mapping[Factor, Recipe]
    absorbed: Sequence[Absorbed]
    offsets: Mapping[str, str | None]  # "offset", "exposure": a column, or None for an array
    scope: Scope
    offset_terms: Sequence[Recipe] = ()
    timeline: Timeline | None = None
    set_aside: Sequence[SetAside] = ()
    # A coefficient may be the outcome of a row that is alone in its level. No file holds these.
    lone_rows: Sequence[int] = ()
    lone_outcomes: Mapping[float, float] = field(default_factory=dict)  # and their stand-ins

    def transform(
        self,
        new_data: Any,
        columns: Ints,
        *,
        offset: Any = None,
        exposure: Any = None,
        env: EvalEnvironment | None = None,
    ) -> NewRows:
        """Code new rows, for the given positions of ``Design.columns``.

        A Series, or a dict of single values, is one row. `env` supplies the user's functions
        where they could not be saved.
        """
        if not all(effect.cells.size for effect in self.absorbed):
            raise DataError(
                "A prediction needs the levels of the absorbed effects or strata, which are "
                "saved only with include_data=True."
            )
        table = Table(as_frame(_as_rows(new_data)))
        columns = np.asarray(columns, dtype=np.int64)
        if ((columns < 0) | (columns >= self.columns.size)).any():
            raise IndexError("a requested column is not in the design")
        sizes = len(columns), self.unpenalised.size
        plans = self.columns.select(columns), self.unpenalised.select(np.arange(sizes[1]))
        factors = {part.factor: 0 for plan in plans for _, block, _ in plan[2] for part in block}
        recipes = {factor: self.recipes[factor] for factor in factors}
        others = (*(x for effect in self.absorbed for x in effect.recipes), *self.offset_terms)
        recipes |= {recipe.factor: recipe for recipe in others}
        copied = [*plans[0][1], *plans[1][1]]
        used = dict.fromkeys([*(name for factor in recipes for name in factor.reads), *copied])
        timeline = self.timeline and self.timeline.only(used)
        wanted = (
            [*(x for x in used if x not in timeline.shifts), *timeline.needs] if timeline else used
        )
        if lacking := [repr(name) for name in dict.fromkeys(wanted) if name not in table.positions]:
            raise DataError(f"The new data lack columns that the model uses: {listing(lacking)}.")

        shifts = self._shift(table, "offset", offset), self._shift(table, "exposure", exposure)
        scope = self.scope.capture(self.scope.lost, env and env.namespace)
        table = timeline.repeat(table, scope, self.recipes) if timeline else table
        evaluator = Evaluator(table, None, scope)
        recipes = {factor: recipe for factor, recipe in recipes.items() if not recipe.fill}
        needed, gaps = evaluator.needs(recipes, recipes) if table.size else ([], {})
        positions = [table.position(name) for name in dict.fromkeys([*needed, *copied])]
        gone, _, infinite = table.gaps(np.array(positions, np.int64))
        gone = np.any([gone, *gaps.values()], axis=0)
        for vector in shifts:
            if vector is not None:
                gone |= is_missing(vector.values)
        rows = np.flatnonzero(~gone) if gone.any() else None
        refuse_infinite(table, infinite, rows)
        complete, limits = ~gone, np.zeros(table.size)
        if self.set_aside and complete.any():
            # Such rows need no other column, of which the fit may not know their levels.
            limits[complete] = self._limits(evaluator.on(rows))
            gone = gone | (limits != 0)
            rows = np.flatnonzero(~gone)

        def spread(values: Any) -> Any:
            if rows is None or values is None:
                return values
            full = np.zeros((table.size, *values.shape[1:]), dtype=values.dtype, order="F")
            full[rows] = values
            return full

        count = int((~gone).sum())
        matrices = [np.empty((count, size), order="F") for size in sizes]
        codes = [np.empty(0, dtype=np.int64) for _ in self.absorbed]
        terms = [np.empty(0) for _ in self.offset_terms]
        if count:
            evaluator = evaluator.on(rows)
            evaluator.refuse_pooled(recipes.values())
            terms = [evaluator.repeat(recipe)[:, 0] for recipe in self.offset_terms]
            values = {x: filling.repeat(evaluator, self.recipes[x]) for x in factors}
            for out, (at, names, products) in zip(matrices, plans, strict=True):
                _copy(out, at, names, evaluator)
                multiply(out, products, values)
            codes = [_absorbed_codes(effect, evaluator) for effect in self.absorbed]
        offsets = spread(total_offset(*shifts, terms, rows))
        if limits.any():
            offsets = limits if offsets is None else offsets + limits
        return NewRows(
            spread(matrices[0]),
            spread(matrices[1]),
            tuple(map(spread, codes)),
            offsets,
            complete,
            table.frame.index,
        )

    def _limits(self, evaluator: Evaluator) -> Floats:
        """Return each row's infinite effect, or 0 if none of its levels was set aside."""
        steps = np.array([x.steps[_absorbed_codes(x.effect, evaluator)] for x in self.set_aside])
        first = np.where(steps == 0, np.inf, np.abs(steps)).argmin(axis=0)
        step = steps[first, np.arange(first.size)]
        return np.where(step == 0, 0.0, np.copysign(np.inf, step))

    def factor_columns(self) -> Ints:
        """Return one column of each block that involves a categorical factor."""
        factors = {
            factor
            for factor, recipe in self.recipes.items()
            if recipe.levels is not None or any(map(has_levels, recipe.memory))
        }
        categorical = [any(x.factor in factors for x in block) for block in self.columns.blocks]
        return np.asarray(self.columns.starts, np.int64)[np.array(categorical, bool)]

    def _shift(self, table: Table, option: str, value: Any) -> Vector | None:
        if option not in self.offsets:
            if value is not None:
                raise OptionError(f"The model was fitted without {option}=. Leave it out.")
            return None
        if value is None:
            value = self.offsets[option]
            if value not in table.positions:
                column = "" if value is None else f", or add the column {value!r}"
                raise OptionError(f"The model has an {option}. Pass {option}= as well{column}.")
        elif isinstance(value, int | float):
            value = np.full(table.size, value)
        return read_vector(table, value, option)

    def __deepcopy__(self, memo: dict[int, Any]) -> Encoder:
        return replace(self)  # nothing in it ever changes

    def __getstate__(self) -> dict[str, Any]:
        def portable(recipe: Recipe) -> Recipe:
            try:
                pickle.dumps(recipe.memory)
            except Exception:  # a user's own transform holds something local
                return recipe._replace(memory=[None] * len(recipe.memory))
            return recipe

        return {**vars(self), "recipes": {k: portable(x) for k, x in self.recipes.items()}}


def _as_rows(data: Any) -> Any:
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping) and not any(map(pd.api.types.is_list_like, data.values())):
        return {name: [value] for name, value in data.items()}
    return data


def _copy(out: Floats, at: Ints, names: list[str], evaluator: Evaluator) -> None:
    table = evaluator.table
    positions = np.array([table.positions[name] for name in names], dtype=np.int64)
    numeric = table.numeric[positions]
    table.copy_into(out, at[numeric], positions[numeric], evaluator.rows)
    for other in np.flatnonzero(~numeric):
        recipe = Recipe(Factor.column(names[other]), None, 1, ())
        out[:, at[other]] = evaluator.repeat(recipe)[:, 0]


def _absorbed_codes(effect: Absorbed, evaluator: Evaluator) -> Ints:
    found = [evaluator.repeat(recipe) for recipe in effect.recipes]
    if len(found) == 1:
        return found[0]
    known = pd.MultiIndex.from_arrays(list(effect.cells.T))
    codes = known.get_indexer(pd.MultiIndex.from_arrays(found))
    if (codes < 0).any():
        row = int(np.argmin(codes))
        pairs = zip(effect.recipes, found, strict=True)
        cell = tuple((recipe.levels or [])[column[row]] for recipe, column in pairs)
        name = term_name(tuple(recipe.factor for recipe in effect.recipes))
        raise DataError(f"{name!r} has a level that the fit never saw: {cell}. Drop those rows.")
    return codes.astype(np.int64)
