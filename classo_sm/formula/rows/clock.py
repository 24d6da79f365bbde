"""Place each row in time, whatever the rows' own order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Bools, Ints
from ...exceptions import DataError, OptionError
from ..evaluate.variables import categorise
from ..table import Table, is_missing, tidy

_DIGITS = r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d)?"  # a month or day as a number: 202012
_UNEVEN = 0.1  # of a step: what rounding may leave in a time such as 2020.083


class Step(NamedTuple):
    """From one period to the next."""

    unit: str  # of the calendar, or nothing for numbers
    size: float

    def __str__(self) -> str:
        if self.unit == "instant":
            return str(pd.Timedelta(self.size))
        return (
            f"{self.size:g} {self.unit}{'s' * (self.size > 1)}" if self.unit else f"{self.size:g}"
        )


@dataclass(frozen=True)
class Clock:
    table: Table
    time: str
    panel: str | None

    def __post_init__(self) -> None:
        rows, times, order = self._placed
        cells = self._units * len(times) + order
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
    def _placed(self) -> tuple[Ints, pd.Index, Ints]:
        """The rows that have a place, their distinct times in order, and which each row has."""
        holes = [is_missing(self.table.series(name)) for name in self.columns]
        rows = np.flatnonzero(~np.any(holes, axis=0))
        order, times = pd.factorize(
            _times(self.table.series(self.time, rows), self.time), sort=True
        )
        return rows, times, order

    @cached_property
    def _units(self) -> Ints:
        rows = self._placed[0]
        if self.panel is None:
            return np.zeros(rows.size, np.int64)
        return categorise(self.table.series(self.panel, rows), self.panel)[0]

    def order(self, kept: Bools) -> Ints:
        rows, _, order = self._placed
        return order[kept[rows]]

    def places(self, kept: Bools) -> Ints:
        """Return that order, with the units set further apart than any lead reaches."""
        return self.order(kept) + (self._units[kept[self._placed[0]]].astype(np.int64) << 32)

    def step(self) -> Step:
        """Return the longest that leads to every time. Of dates, that leaves the fewest gaps."""
        times, found = self._placed[1], []
        for unit, counts in _counts(times).items():
            if (gaps := np.diff(counts)).size and gaps.all():
                size = np.gcd.reduce(gaps) if gaps.dtype.kind == "i" else gaps.min()
                found.append((gaps.sum() / size, Step(unit, float(size))))
        return min(found, key=lambda pair: pair[0])[1] if found else Step("", 1.0)

    def earlier(self, step: Step) -> Callable[[int], Ints]:
        """Return what finds each row's own unit so many periods back; or -1, if it is not there."""
        rows, times, order = self._placed
        counts = _counts(times).get(step.unit, np.zeros(len(times)))
        gaps = np.diff(counts, prepend=counts[:1]) / step.size
        if (abs(gaps - gaps.round()) > _UNEVEN).any() or (gaps[1:] < 0.5).any():
            raise DataError(
                f"{self.time!r} does not move by whole steps of {step}, so a lag has no meaning. "
                "Number the periods 1, 2, 3 and so on, and give that column as time=."
            )
        periods = gaps.round().astype(np.int64).cumsum()
        cells = pd.Index(self._units * len(times) + order)

        @cache
        def find(back: int) -> Ints:
            wanted, found = (
                pd.Index(periods).get_indexer(periods - back)[order],
                np.full(self.table.size, -1),
            )
            at = cells.get_indexer(self._units * len(times) + wanted)
            found[rows] = np.where((wanted >= 0) & (at >= 0), rows[at], -1)
            return found

        return find


def clock_of(table: Table, time: str | None, panel: str | None) -> Clock | None:
    for option, name in ("time", time), ("panel", panel):
        if name is not None and name not in table.positions and name in table.frame.index.names:
            raise OptionError(f"{option}= names a column, not the index. Pass df.reset_index().")
    return None if time is None else Clock(table, time, panel)


def _times(values: pd.Series, name: str) -> pd.Series:
    """Return numbers, or dates and times."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        text = values.cat.ordered and values.cat.categories.inferred_type == "string"
        values = values.cat.codes if text else values.astype(values.cat.categories.dtype)
    values = tidy(values)
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    if values.dtype.kind == "M":
        return values
    if values.dtype.kind == "m":
        return values.dt.total_seconds()
    if values.dtype.kind in "fi" and np.isfinite(values).all():
        if (values % 1).any():
            return values
        values = values.astype(np.int64)
        if not pd.Series(values.unique()).astype(str).str.fullmatch(_DIGITS).all():
            return values
    text = values.astype(str).str.strip().str.replace(r"^(\d{4})(\d\d)$", r"\1-\2", regex=True)
    if text.str.fullmatch(r"\d{4}-?[Qq][1-4]").all():
        return pd.Series(pd.PeriodIndex(text, freq="Q").start_time)
    try:
        return pd.to_datetime(text, format="ISO8601")
    except ValueError:
        raise DataError(
            f"time={name!r} must hold numbers or dates, and begins with {text.iloc[0]!r}. Convert "
            "it, as by pd.to_datetime with its format; or make it an ordered categorical."
        ) from None


def _counts(times: pd.Index) -> dict[str, np.ndarray]:
    """Return the times as a count of each unit that they could have, the longest first."""
    if times.dtype.kind != "M":
        return {"": times.to_numpy()}
    times = pd.DatetimeIndex(times)
    days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
    months = days.astype("datetime64[M]").astype(np.int64)
    counts = {"year": months // 12, "quarter": months // 3, "month": months}
    counts["week"] = (days.astype(np.int64) + 3) // 7  # from Monday
    if np.is_busday(days).all():
        counts["weekday"] = np.busday_count(np.datetime64("1970-01-01"), days)
    instants = times.to_numpy("datetime64[ns]").astype(np.int64)
    return counts | {"day": days.astype(np.int64), "instant": instants}
