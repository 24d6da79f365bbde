"""Work out what a file without the data may hold of each factor.

A value is somebody's *own* if few rows have it, or if they all lie in one unit: a cluster, or a
member of a panel. Such a level is hidden. Such a number is moved a little, and the factor's
transforms learn again from the moved numbers, so no knot or bound can hold one, however it was
computed. If the factor's columns then differ too much from the fit's, it is withheld.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..exceptions import ClassoError, DataError
from .evaluate import filling
from .evaluate.running import Private, has_levels
from .evaluate.variables import Evaluator, Recipe, Variable
from .parse.terms import Factor
from .r_language.r_factors import FEW_ROWS
from .r_language.r_functions import as_time, days, is_time, label
from .r_language.scope import Scope
from .rows.vectors import Vector, is_code
from .source import Source
from .table import Table, tidy_with_gaps
from .timeline import Timed

_MOST_MOVED = 0.01  # of a column's standard deviation; or of the value, if that is less
_OF_GAP = 0.2  # of the way to the nearest value: a quartile then stays between the same two rows
_MOST_CHANGED = 0.05  # of its range: what a column of the design may change by, in any row
_ROUND_DIGITS = 3  # a number with more was computed, and not chosen
# These learn only levels, or sums over all the rows.
_SUMS = {"factor", "as_numeric", "i", "poly", "scale", "mean", "sd", "std", "var", "sum", "len"}
_PATSYS_SUMS = {"_sum", "current_mean"}  # attributes of center and standardize
_INTERVAL = re.compile(r"[\[(]([^,()\[\]]+), ?([^,()\[\]]+)[\])]")


class Owners:
    """Tells which of a table's values are somebody's own."""

    def __init__(
        self, table: Table, rows: Ints | None, clusters: Sequence[Vector], panel: str | None
    ) -> None:
        """``rows`` are those of the fit."""
        self.table = table
        self.rows = np.arange(table.size) if rows is None else rows
        self._clusters, self._panel = clusters, panel
        self._marked: dict[str, Bools] = {}

    @cached_property
    def _units(self) -> list[Ints]:
        """Each row's unit, for each set of them."""
        names = {name for x in self._clusters for name in x.reads}
        if self._panel is not None:
            names.add(self._panel)
        labels = [*(x.values for x in self._clusters), *map(self.table.series, names)]
        return [pd.factorize(x)[0] for x in labels]

    def few(self, codes: Ints, rows: Ints, size: int) -> Bools:
        """Mark each of ``size`` codes that few of the rows have, or only those of one unit."""
        found = np.bincount(codes, minlength=size) < FEW_ROWS
        for units in self._units:
            one_unit = np.empty(size, np.int64)
            one_unit[codes] = units[rows]
            found |= np.bincount(codes, units[rows] != one_unit[codes], size) == 0
        return found

    def marked(self, name: str) -> Bools:
        """Mark the rows of the table in which a column holds an own value."""
        if name not in self._marked:
            column = self.table.series(name)
            try:
                codes, distinct = pd.factorize(column)
            except (TypeError, NotImplementedError):  # lists and the like
                codes, distinct = pd.factorize(column.map(str))
            known, size = np.flatnonzero(codes >= 0), len(distinct)
            used = self.rows[codes[self.rows] >= 0]
            few = self.few(codes[known], known, size)
            few[codes[used]] = self.few(codes[used], used, size)[codes[used]]
            self._marked[name] = np.append(few, False)[codes]
        return self._marked[name]

    def holds(self, name: str, values: Iterable[Any]) -> bool:
        """Say whether any of some values is an own value of a column."""
        return bool(self.table.series(name)[self.marked(name)].astype(object).isin(values).any())

    def moved(self, name: str, rows: Ints, side: int) -> pd.Series:
        """Return a column with its own values moved: the extremes outwards, the rest to a side."""
        column = as_time(tidy_with_gaps(self.table.series(name)))
        own = self.marked(name)
        if not own.any():
            return column
        if not (is_time(column) or column.dtype.kind in "fi"):
            return column.mask(own)
        x = np.asarray(days(column))
        own = own & np.isfinite(x)
        distinct, places = np.unique(x[np.isfinite(x)], return_inverse=True)
        gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
        room = _OF_GAP * np.minimum(gaps[:-1], gaps[1:])[places[own[np.isfinite(x)]]]
        sides = np.full(own.sum(), side)
        for some in x[rows], x:  # patsy's transforms learn from the rows used, and R's from all
            least = x[own] == some.min(initial=np.inf, where=np.isfinite(some))
            greatest = x[own] == some.max(initial=-np.inf, where=np.isfinite(some))
            sides[least] = -1
            sides[greatest] = 1
            room[least | greatest] = np.inf
        found = x.copy()
        found[own] = _moved(x[own], x[np.isfinite(x)].std(), sides, room)
        if is_time(column):
            return column + pd.to_timedelta(found - x, "D").to_numpy()
        return pd.Series(found, column.index)


def _moved(x: Floats, sd: float, sides: Ints | int, room: Floats | float = np.inf) -> Floats:
    """Return x rounded, and then set aside by an irrational step, so that it is nobody's value."""
    reach = np.minimum(room, _MOST_MOVED * np.where(x == 0, sd, np.minimum(np.abs(x), sd)))
    with np.errstate(all="ignore"):  # a lone value has no spread, and becomes missing
        step = 2 ** np.floor(np.log2(reach / 2))
        return (np.round(x / step) + sides * np.sqrt(2)) * step


def moved_outcomes(y: Floats, lone: Sequence[int]) -> dict[float, float]:
    """Return what a file holds in place of the outcome of each row that is alone in a level."""
    if not lone:
        return {}
    distinct, counts = np.unique(y, return_counts=True)
    own = np.intersect1d(y[list(lone)], distinct[(counts < FEW_ROWS) & (distinct != 0)])
    return dict(zip(own.tolist(), _moved(own, y.std(), 1).tolist(), strict=True))


def is_computed(number: float) -> bool:
    return float(f"{number:.{_ROUND_DIGITS}g}") != number


def disclosed(variable: Variable, rows: Ints, owners: Owners, scope: Scope) -> Recipe:
    """Return the recipe of a variable on these rows, with its ``rare`` and ``public`` set."""
    recipe, factor = variable.recipe, variable.recipe.factor
    if not (recipe.levels or recipe.memory or recipe.fill):
        return recipe
    public = _relearnt(variable, rows, owners, scope)
    if public is None:
        memory = [x if has_levels(x) else None for x in recipe.memory]
        public = recipe._replace(memory=memory, fill=(), withheld=True)
    origins = owners.table.origins(factor.reads)
    has_learnt_bounds = (  # and not ones that were written in the formula
        public.withheld
        or _breaks(public) != _breaks(recipe)
        or recipe.pooled is not None  # as from pd.qcut
        or origins != set(factor.reads)  # perhaps inside a lag
    )

    def has_own_bound(level: Any) -> bool:
        intervals = _INTERVAL.findall(str(level)) if has_learnt_bounds else []
        bounds = pd.to_numeric([x for pair in intervals for x in pair], errors="coerce").tolist()
        return any(is_computed(x) or any(owners.holds(k, [x]) for k in origins) for x in bounds)

    def with_rare(state: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
        if state is None or isinstance(state, Private):
            return None
        if not has_levels(state):
            return state
        hidden = {*state["rare"], *_of_units(state["levels"], factor, owners)}
        return {**state, "rare": [x for x in state["levels"] if x in hidden or has_own_bound(x)]}

    public = public._replace(memory=list(map(with_rare, public.memory)))
    if not (recipe.levels and public.levels):
        # The columns of i(g, x) are named after the levels that it learnt.
        last = with_rare(recipe.memory[-1]) if recipe.memory and variable.suffixes else None
        return recipe._replace(rare=(last or {}).get("rare", ()), public=public)
    few = owners.few(variable.values, rows, recipe.width)
    few &= [not (isinstance(x, bool) or x == filling.GAP) for x in recipe.levels]
    hidden = [
        at
        for at, (old, new) in enumerate(zip(recipe.levels, public.levels, strict=True))
        if few[at] or has_own_bound(old) or has_own_bound(new)
    ]
    public = public._replace(rare=[public.levels[at] for at in hidden])
    if recipe.fill and recipe.fill[0] in hidden:  # gaps would take a coefficient that is left out
        public = public._replace(withheld=True)
    return recipe._replace(rare=[variable.levels[at] for at in hidden], public=public)


def disclosed_argument(recipe: Recipe, owners: Owners, scope: Scope) -> Recipe:
    """Return the same for the code inside a lag, which is evaluated on every row."""
    everywhere = Evaluator(owners.table, None, scope)
    known, evaluator = filling.known_rows(everywhere, recipe.factor, recipe)
    variable = Variable(recipe, evaluator.repeat(recipe), recipe.levels or [])
    found = disclosed(variable, np.flatnonzero(known), owners, scope)
    if found.public and found.public.levels != recipe.levels:  # the lag knows the fit's names
        return found._replace(public=found.public._replace(withheld=True))
    return found


def hidden_groups(
    source: Source, by: str, groups: Mapping[str, Bools], time: str | None, panel: str | None
) -> list[str]:
    """Return the labels of those groups of ``by=`` that are intervals with an own bound."""
    timed = Timed(source, [by], time, panel)
    term = timed.expander.option(by, "by").written()[0] if is_code(timed.table, by) else ()
    scope = source.seen(name for x in term if not x.is_column for name in x.parsed().names)
    rows = np.flatnonzero(np.any(list(groups.values()), axis=0))
    owners = Owners(timed.table, rows, (), None)
    hidden = np.zeros(timed.table.size, bool)
    for factor in term:
        variable = Evaluator(timed.table, rows, scope).learn(factor, labels=True)
        rare = disclosed(variable, rows, owners, scope).rare
        hidden[rows] |= np.array([x in rare for x in variable.levels])[variable.values]
    return [name for name, own in groups.items() if hidden[own].any() and _INTERVAL.search(name)]


def _breaks(recipe: Recipe) -> list[list[float]]:
    return [list(state["breaks"]) for state in recipe.memory if state and "breaks" in state]


def _of_units(levels: Sequence[str], factor: Factor, owners: Owners) -> set[str]:
    """Return the levels that a transform may have taken from a column of units' labels."""
    common: set[str] = set()
    names_units = False
    for name in factor.reads:
        column, own = owners.table.series(name), owners.marked(name)
        common.update(map(label, column[~own].dropna().unique()))
        is_measured = column.dtype.kind == "f" and (owners.table.numbers(name, None) % 1 > 0).any()
        names_units |= not is_measured and own.sum() == column.count()
    return set(levels) - common if names_units else set()


def _relearnt(variable: Variable, rows: Ints, owners: Owners, scope: Scope) -> Recipe | None:
    """Return a recipe that holds no own number and gives nearly the same values, or None."""
    recipe, factor = variable.recipe, variable.recipe.factor
    if not (recipe.memory or (recipe.fill and not recipe.levels)):
        return recipe
    known = rows
    if variable.gaps:
        known = rows[filling.known_rows(Evaluator(owners.table, rows, scope), factor, recipe)[0]]
    if owners.few(np.zeros(known.size, np.int64), known, 1)[0]:
        return None  # even their mean is somebody's own
    if all(_is_sum(state, factor, owners) for state in recipe.memory):
        return recipe
    if scope.private & factor.parsed().names.keys():
        return None  # they would learn it again from the caller's variable
    if not any(owners.marked(name).any() for name in factor.reads):
        return recipe
    # A row on a cut point must stay in its interval, which may be closed on either side.
    for side in 1, -1:
        columns = {name: owners.moved(name, known, side).array for name in factor.reads}
        with suppress(ClassoError):
            found = _learnt_from(Evaluator(Table(pd.DataFrame(columns)), rows, scope), variable)
            values = filling.repeat(Evaluator(owners.table, rows, scope), found)
            allowed = 0 if recipe.levels else _MOST_CHANGED * np.ptp(variable.values, axis=0)
            if (np.abs(values - variable.values) <= allowed).all():
                return found
    return None


def _is_sum(state: Mapping[str, Any] | None, factor: Factor, owners: Owners) -> bool:
    if state is None or isinstance(state, Private):  # which no file holds
        return True
    if state.get("function", state.get("transform")) not in _SUMS:
        return not _PATSYS_SUMS.isdisjoint(state)
    # The mean of a selection may be that of one row.
    return "value" not in state or not any(owners.holds(x, [state["value"]]) for x in factor.reads)


def _learnt_from(evaluator: Evaluator, variable: Variable) -> Recipe:
    """Return the variable's recipe, with what its transforms learn from another table."""
    recipe, factor = variable.recipe, variable.recipe.factor
    known, within = filling.known_rows(evaluator, factor, None)
    if not known.any():
        raise DataError("Nothing is left to learn from.")
    found = within.learn(factor, labels=bool(recipe.levels))
    pairs = zip(recipe.memory, found.recipe.memory, strict=False)
    memory = [old if has_levels(old) else new for old, new in pairs]
    recipe = recipe._replace(memory=memory)
    if not recipe.levels or _breaks(recipe) == _breaks(variable.recipe):
        return recipe
    # Intervals are named after their bounds.
    names = np.array(recipe.levels, object)
    names[variable.values[known]] = np.array(found.recipe.levels, object)[found.values]
    return recipe._replace(levels=names.tolist())
