"""Place each row in time, whatever the rows' own order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._typing import Bools, Ints
from ...core.problem.problem import UNITS_APART
from ...exceptions import DataError, OptionError
from ..evaluate.variables import categorise
from ..table import Table, is_missing
from .calendars import BREAK, Calendar, Step, calendar_of, whole_steps

# With more, the step that was found is not the data's own.
_MOST_BREAKS = 0.1  # of the spacings
_MOST_EMPTY = 1 / 3  # of the periods: a year and its week in one number leave half of them empty


@dataclass(frozen=True)
class Clock:
    table: Table
    time: str
    panel: str | None

    def __post_init__(self) -> None:
        rows, calendar, order = self._placed
        cells = self._units * len(calendar.times) + order
        if (again := pd.Series(cells).duplicated().to_numpy()).any():
            first = rows[again][:1]
            when, way = (
                self.table.series(self.time, first).tolist()[0],
                "name the units with panel=",
            )
            if self.panel:
                when = f"{when}, with {self.panel} {self.table.series(self.panel, first).iloc[0]}"
                way = "make a column that tells the units apart"
            raise DataError(
                f"{self.time!r} repeats in {again.sum():,} row(s), first at {when}. Each unit must "
                f"have one row for a time: drop the others, or {way}."
            )

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, self.panel) if name is not None]

    @cached_property
    def _placed(self) -> tuple[Ints, Calendar, Ints]:
        """The rows that have a place, their calendar, and which of its times each row has."""
        holes = [is_missing(self.table.series(name)) for name in self.columns]
        rows = np.flatnonzero(~np.any(holes, axis=0))
        return rows, *calendar_of(self.table.series(self.time, rows), self.time)

    @cached_property
    def _units(self) -> Ints:
        rows = self._placed[0]
        if self.panel is None:
            return np.zeros(rows.size, np.int64)
        return categorise(self.table.series(self.panel, rows), self.panel)[0]

    @cached_property
    def _in_order(self) -> tuple[Ints, Ints, Bools]:
        """Those rows by unit and then time: their numbers, their times, and which begin a unit."""
        rows, _, order = self._placed
        by_unit = np.lexsort((order, self._units))
        return rows[by_unit], order[by_unit], np.diff(self._units[by_unit], prepend=-1) > 0

    def order(self, kept: Bools) -> Ints:
        rows, _, order = self._placed
        return order[kept[rows]]

    def units(self, kept: Bools) -> Ints:
        return self._units[kept[self._placed[0]]]

    def time_index(self, kept: Bools) -> Ints:
        """Number each unit's rows in order, with the units further apart than any lead reaches."""
        rows, _, begins = self._in_order
        index = np.zeros(self.table.size, np.int64)
        index[rows] = np.where(begins, UNITS_APART, 1).cumsum()
        return index[kept]

    @cached_property
    def step(self) -> Step:
        """That of the calendar. It is refused if it leaves the periods in doubt."""
        calendar = self._placed[1]
        _, order, begins = self._in_order
        earlier, later = order[:-1][~begins[1:]], order[1:][~begins[1:]]
        step = calendar.step(earlier, later)
        if calendar.is_ordered_factor or not later.size:
            return step
        positions = calendar.in_steps(step)
        breaks = np.mean(whole_steps(positions[later] - positions[earlier]) == BREAK)
        # One long hole, such as a war, is no sign of a wrong step.
        holes = np.sort(np.maximum(np.rint(np.diff(positions)) - 1, 0))
        empty = holes[:-1].sum() / (np.ptp(positions) + 1 - holes[-1])
        if breaks > _MOST_BREAKS or empty > _MOST_EMPTY:
            doubt = f"{empty:.0%} of its periods have no row"
            if breaks > _MOST_BREAKS:
                doubt = f"{breaks:.0%} of its spacings are no whole number of steps"
            raise DataError(
                f"{self.time!r} mostly moves in steps of {step}, but {doubt}, so the meaning of a "
                "lag is in doubt. Make it an ordered categorical, as in pd.Categorical(t, "
                "ordered=True). Each level is then a period, and a level with no row is a gap."
            )
        return step

    @cached_property
    def span(self) -> int:
        """The number of periods from the first time to the last."""
        positions = self._placed[1].in_steps(self.step)
        return round(np.ptp(positions)) + 1 if positions.size else 0

    def periods(self, step: Step) -> Periods:
        rows, order, begins = self._in_order
        positions = self._placed[1].in_steps(step)[order]
        steps = whole_steps(np.diff(positions, prepend=positions[:1]))
        return Periods(
            self.table.size, rows, np.where(begins, BREAK, steps).cumsum(), begins.cumsum()
        )


@dataclass(frozen=True)
class Periods:
    """The rows that have a place, by unit and then time."""

    size: int  # of the table
    rows: Ints
    numbers: Ints  # a unit's next period has the next number
    units: Ints

    def earlier(self, back: int) -> Ints:
        """Return each row's own unit so many periods back; or -1, if that is not there."""
        wanted = self.numbers - back
        at = np.searchsorted(self.numbers, wanted).clip(max=self.rows.size - 1)
        found = np.full(self.size, -1)
        found[self.rows] = np.where(self.numbers[at] == wanted, self.rows[at], -1)
        return found

    def lost_to_gaps(self, back: int) -> Bools:
        """Mark the rows that lack that period, though their unit has enough rows before them."""
        at = np.arange(self.rows.size) - back
        has_rows = (at >= 0) & (at < at.size) & (self.units.take(at, mode="clip") == self.units)
        found = np.zeros(self.size, bool)
        found[self.rows] = has_rows
        return found & (self.earlier(back) < 0)


def clock_of(table: Table, time: str | None, panel: str | None) -> Clock | None:
    for option, name in ("time", time), ("panel", panel):
        if name is not None and name not in table.positions and name in table.frame.index.names:
            raise OptionError(f"{option}= names a column, not the index. Pass df.reset_index().")
    return None if time is None else Clock(table, time, panel)
