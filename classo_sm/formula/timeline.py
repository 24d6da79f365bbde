"""Compute lags, leads and differences, as further columns of the fit's table or of new rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Ints
from ..exceptions import ClassoError, DataError, FormulaError
from .evaluate import filling
from .evaluate.running import Run
from .evaluate.variables import Evaluator, Recipe
from .limits import check_design
from .parse.expression import MARKERS, Expression
from .parse.shifts import SHIFTS, SUMMARIES, Speller
from .parse.terms import Expander, Factor
from .r_language.scope import Scope
from .rows.calendars import Step
from .rows.clock import Clock, clock_of
from .source import Source
from .table import Shift, Table

_MOST_LOST = 0.1  # of the rows: gaps that cost more are worth a warning


@dataclass(frozen=True)
class Timeline:
    """What new rows need, beside the recipes of the arguments that are code."""

    time: str
    panel: str | None
    step: Step
    shifts: Mapping[str, Shift]  # each after those that it reads

    def only(self, names: Iterable[str]) -> Timeline:
        wanted = set(names)
        for name, shift in reversed(list(self.shifts.items())):
            wanted.update(shift.reads if name in wanted else ())
        return replace(self, shifts={k: x for k, x in self.shifts.items() if k in wanted})

    @property
    def needs(self) -> list[str]:
        """The user's columns that it reads."""
        reads = (name for x in self.shifts.values() for name in (*x.reads, self.time, self.panel))
        return [name for name in dict.fromkeys(reads) if name and name not in self.shifts]

    def repeat(self, table: Table, scope: Scope, recipes: Mapping[Factor, Recipe]) -> Table:
        if not self.shifts:
            return table
        made = _Shifted(Clock(table, self.time, self.panel), self, scope, dict(recipes))
        made.refuse_failed(self.shifts)
        return made.table


def _argument(shift: Shift) -> Factor:
    return Factor(shift.of, False, shift.reads, shift.reading)


class _Shifted:
    """A table with its shifts. The dot may turn out not to need one, so a failure is only noted."""

    def __init__(
        self, clock: Clock, timeline: Timeline, scope: Scope, recipes: dict[Factor, Recipe]
    ) -> None:
        self.table, self.recipes, self._scope = clock.table, recipes, scope
        self.absent: dict[str, Bools] = {}  # the rows for which a shift's period is not there
        self._failed: dict[str, ClassoError] = {}
        self._values: dict[str, Any] = {}
        self.periods = clock.periods(timeline.step)
        earlier = cache(self.periods.earlier)
        waiting = dict(timeline.shifts)
        check_design(self.table.size, len(waiting))
        while waiting:
            ready = {k: x for k, x in waiting.items() if waiting.keys().isdisjoint(x.reads)}
            columns = {
                k: self._column(k, waiting.pop(k), earlier(x.back)) for k, x in ready.items()
            }
            frame = pd.DataFrame(columns).set_axis(self.table.frame.index)
            self.table = Table(
                pd.concat([self.table.frame, frame], axis=1), {**self.table.shifts, **ready}
            )

    def refuse_failed(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._failed:
                raise self._failed[name]

    def _column(self, name: str, shift: Shift, rows: Ints) -> Any:
        inner = (self.absent[x] for x in shift.reads if x in self.absent)
        before = np.any([np.zeros(rows.size, bool), *inner], axis=0)
        self.absent[name] = (rows < 0) | before[rows] | (before & shift.differenced)
        try:
            if shift.of not in self._values:
                self._values[shift.of] = self._evaluated(shift)
            values = self._values[shift.of]
            if shift.differenced and values.dtype.kind == "b":
                values = values.astype("Int64")
            found = pd.api.extensions.take(values, rows, allow_fill=True)
            if not shift.differenced:
                return found
            if values.dtype.kind not in "fimM":
                raise DataError(
                    f"{name!r} needs numbers, and {shift.of!r} holds labels. Leave it out, as in "
                    "'diff(.) - name'."
                )
            return values - found
        except ClassoError as error:
            self._failed[name] = error
            return np.zeros(rows.size)

    def _evaluated(self, shift: Shift) -> Any:
        """Return the argument for every row, in a type that can have gaps."""
        if not shift.reading:
            column = self.table.series(shift.reads[0])
            if column.dtype.kind in "iu":
                return column.astype("Int64").array
            if column.dtype.kind == "f":
                return self.table.numbers(shift.reads[0], None)
            return column.astype("boolean").array if column.dtype == bool else column.array
        factor = _argument(shift)
        recipe = self.recipes.get(factor)
        known, evaluator = filling.known_rows(
            Evaluator(self.table, None, self._scope), factor, recipe
        )
        if recipe is None:
            variable = evaluator.learn(factor)
            values, recipe = variable.values, self.recipes.setdefault(factor, variable.recipe)
        else:
            evaluator.refuse_pooled([recipe])
            values = evaluator.repeat(recipe) if known.any() else np.empty((0, 1), np.int64)
        if recipe.levels is None and recipe.width > 1:
            raise FormulaError(
                f"{shift.of!r} has several columns. Put the shift inside, as in poly(lag(x), 2)."
            )
        found: Any = values.ravel()
        if recipe.levels is not None:
            found = pd.Categorical.from_codes(found, recipe.levels)
            found = found.astype("boolean") if isinstance(recipe.levels[0], bool) else found
        return pd.api.extensions.take(
            found, np.where(known, known.cumsum() - 1, -1), allow_fill=True
        )


class Timed:
    """A source's table, with every shift that some texts mention, and the expander for it."""

    def __init__(self, source: Source, texts: Iterable[Any], time: Any, panel: Any) -> None:
        self._source, table = source, Table(source.checked())
        self.clock, own = (
            clock_of(table, time, panel),
            source.own_functions((*MARKERS, *SHIFTS, *SUMMARIES, "c", "cbind", "s")),
        )
        self._ranges: dict[str, Expression] = {}
        speller = self._speller = Speller(table, own, self._steps)
        calls = [x for text in texts if isinstance(text, str) for x in speller.calls(text)]
        self._shifted = self._timeline = None
        if calls:
            if self.clock is None:
                raise FormulaError(
                    f"{calls[0]!r} needs the order of the rows. Name its column, as in "
                    "time='year'; and in a panel, the units too, as in panel='firm'."
                )
            for call in calls:
                speller.spelt(call, [x for x in table.names if x not in self.clock.columns])
            self._timeline = Timeline(time, panel, self.clock.step, speller.shifts)
            scope = source.seen(name for x in speller.arguments.values() for name in x.names)
            self._shifted = _Shifted(self.clock, self._timeline, scope, {})
            table = self._shifted.table
        self.table = table
        self.expander = Expander(table, own, source.pinned, speller if calls else None)

    def _steps(self, code: str) -> list[int]:
        expression = self._ranges.setdefault(code, Expression(code.strip(), ()))
        names = expression.resolve(self._source.seen(expression.names), ())
        run = Run(code=code, names=names, columns={}, index=pd.RangeIndex(0), memory=None)
        steps = np.ravel(run.value(expression.tree))
        if (
            not steps.size
            or steps.dtype.kind not in "fi"
            or not (abs(steps) < 2**31).all()
            or (steps % 1).any()
        ):
            raise FormulaError(
                f"A lag's steps are whole numbers, such as 2 or 1:4, and not {code!r}."
            )
        assert self.clock is not None
        if (longest := int(abs(steps).max())) >= self.clock.span:
            raise FormulaError(
                f"A lag or lead of {longest:,} is too long: {self.clock.time!r} spans "
                f"{self.clock.span:,} period(s) of {self.clock.step}. Use fewer steps."
            )
        return list(dict.fromkeys(map(int, steps)))

    def used(self, names: Iterable[str]) -> Used:
        """Return what belongs to the shifts among some columns."""
        if self._shifted is None or self._timeline is None:
            return Used()
        timeline = self._timeline.only(names)
        self._shifted.refuse_failed(timeline.shifts)
        coded = [x for x in timeline.shifts.values() if x.reading]
        within = f", within each {timeline.panel!r}" * bool(timeline.panel)
        notes = [f"Lags and leads move {timeline.time!r} in steps of {timeline.step}{within}."]
        lost = np.zeros(self.table.size, bool)
        for back in {x.back for x in timeline.shifts.values()}:
            lost |= self._shifted.periods.lost_to_gaps(back)
        if lost.any():
            notes.append(
                f"Gaps in {timeline.time!r} leave {lost.sum():,} of {lost.size:,} rows without a "
                "lag or lead. To step over the gaps, number each unit's rows in order, and give "
                "that column as time=."
            )
        return Used(
            timeline,
            [*self._ranges.values(), *(self._speller.arguments[x.reading] for x in coded)],
            {factor: self._shifted.recipes[factor] for factor in map(_argument, coded)},
            notes,
            gaps_cost_much=lost.mean() > _MOST_LOST,
        )

    def edges(self, positions: Ints) -> dict[str, Bools]:
        """Return the rows that the dot's shifts lack by nature, and not by a missing value."""
        if self._shifted is None:
            return {}
        absent = self._shifted.absent
        found = [absent[name] for name in self.table.names_at(positions) if name in absent]
        return {"the lags of '.'": np.any(found, axis=0)} if found else {}


@dataclass(frozen=True)
class Used:
    timeline: Timeline | None = None
    codes: list[Expression] = field(default_factory=list)
    recipes: dict[Factor, Recipe] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    gaps_cost_much: bool = False  # whether the last note is a warning too
