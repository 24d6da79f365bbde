"""Sums over the rows at risk at each event, in time and memory that are linear in the rows.

Event l has the denominator ``S_l = sum_i c_il w_i exp(eta_i)``. A row at risk has ``c_il = 1``.
Under Efron's rule, the k-th of d tied events, from 0, gives each of those d rows ``1 - k / d``. A
row is at risk after its entry, up to and at its time, and in its own stratum alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..tolerances import REPRODUCED

_LEAST_TOTAL = np.finfo(float).tiny ** 0.5


@dataclass(frozen=True, kw_only=True)
class Survival:
    entry: Floats
    time: Floats
    strata: Ints
    efron: bool


class _RunningSums:
    """Cumulative sums that begin afresh in each of some runs, so that no run rounds another."""

    def __init__(self, sizes: Ints) -> None:
        # Runs of about one size are the rows of one table, filled out with a spare position.
        starts = np.cumsum(sizes) - sizes
        spare = sizes.sum()
        size_class = np.frexp(sizes)[1]
        self._tables = []
        for runs in (size_class == k for k in np.unique(size_class)):
            within = np.arange(sizes[runs].max())
            inside = within < sizes[runs, None]
            self._tables.append(np.where(inside, starts[runs, None] + within, spare))

    def __call__(self, values: np.ndarray, backwards: bool = False) -> np.ndarray:
        values = np.append(values, 0.0)
        sums = np.empty(values.size, np.longdouble)
        for table in self._tables:
            table = table[:, ::-1] if backwards else table
            sums[table] = np.cumsum(values[table], axis=1, dtype=np.longdouble)
        return sums[:-1]


class RiskSets:
    """A *moment* is a stratum and a time at which some event happens."""

    _last: tuple[bytes, Hazard | None] = b"", None

    def __init__(self, survival: Survival, event: Floats, weights: Floats) -> None:
        self.strata = survival.strata
        self.weights = weights
        clock, ticks = np.unique(
            np.concatenate([survival.entry, survival.time]), return_inverse=True
        )
        entered, left = np.split(ticks + np.tile(self.strata, 2) * clock.size, 2)
        # The rows of the events, in order of time.
        self.rows = np.flatnonzero(event)[np.argsort(left[event > 0], kind="stable")]
        moments, self.moment, tied = np.unique(
            left[self.rows], return_inverse=True, return_counts=True
        )
        self.moment_strata = moments // clock.size
        self.moment_times = clock[moments % clock.size]
        self._first, self._end = (
            np.searchsorted(moments, x, side="right") for x in (entered, left)
        )
        # A stratum has a slot for its beginning, and then one for each of its moments.
        slots = 1 + np.bincount(self.moment_strata, minlength=self.strata.max() + 1)
        self._running = _RunningSums(slots)
        self._slot_count = int(slots.sum())
        self._moment_slots = np.arange(moments.size) + self.moment_strata + 1
        self._entry_slots = self._first + self.strata
        self._exit_slots = self._end + self.strata
        rank = np.arange(self.rows.size) - (np.cumsum(tied) - tied)[self.moment]
        self._gone = survival.efron * rank / tied[self.moment]
        self.event_weights = self.tied_mean(weights[self.rows])

    def _by_moment(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.moment, values, self.moment_times.size), np.float64)

    def tied_mean(self, values: Floats) -> Floats:
        return (self._by_moment(values) / np.bincount(self.moment))[self.moment]

    def relative_risks(self, eta: Floats) -> Floats:
        """Return ``exp(eta)`` over its stratum's largest, which the likelihood does not notice."""
        return np.exp(eta - self.largest(eta)[self.strata])

    def largest(self, eta: Floats) -> Floats:
        found = np.full(self.strata.max() + 1, -np.inf)
        np.maximum.at(found, self.strata, eta)
        return found

    def at_risk(self, values: Floats) -> Floats:
        """Return ``sum_i c_il values_i`` for each event l."""
        changes = np.bincount(self._exit_slots, values, self._slot_count)
        changes -= np.bincount(self._entry_slots, values, self._slot_count)
        # From the last moment back, since late sets are small and must not be left by subtraction.
        sums = self._running(changes, backwards=True)[self._moment_slots].astype(float)
        return sums[self.moment] - self._gone * self._by_moment(values[self.rows])[self.moment]

    def exposed(self, values: Floats) -> Floats:
        """Return ``sum_l c_il values_l`` for each row i."""
        by_slot = np.zeros(self._slot_count)
        by_slot[self._moment_slots] = self._by_moment(values)
        running = self._running(by_slot)
        sums = (running[self._exit_slots] - running[self._entry_slots]).astype(float)
        sums[self.rows] -= self._by_moment(self._gone * values)[self.moment]
        return sums

    def ordered_by(self, values: Floats) -> bool:
        """Whether each event has the largest value in its risk set, and some has not the least.

        The likelihood then rises for ever with the coefficient of such a column.
        """
        tolerance = REPRODUCED * np.ptp(values)
        least = np.full(self.moment_times.size, np.inf)
        np.minimum.at(least, self.moment, values[self.rows])
        # Find the least event of each row's moments, from those of runs that double in length.
        first, end = np.array([self._first, self._end])
        lengths = end - first
        bounds = np.full(values.size, np.inf)
        run = 1
        while run <= lengths.max():
            fits = lengths >= run
            bounds[fits] = np.minimum(least[first[fits]], least[end[fits] - run])
            least = np.minimum(least[:-run], least[run:])
            run = 2 * run
        spread = self.hazard(np.zeros(values.size)).information(values.reshape(-1, 1)).sum()
        return bool((bounds - values).min() >= -tolerance and spread > tolerance * np.ptp(values))

    def hazard(self, eta: Floats) -> Hazard:
        """Return that at a predictor. One step of a fit asks for the same one several times."""
        at, found = self._last
        if (key := eta.tobytes()) != at or found is None:
            self._last = key, (found := Hazard(self, eta))
        return found


class Hazard:
    """The partial likelihood and its derivatives, at one linear predictor."""

    def __init__(self, sets: RiskSets, eta: Floats) -> None:
        self.sets = sets
        self.risk = sets.relative_risks(eta)
        self.totals = np.maximum(sets.at_risk(sets.weights * self.risk), _LEAST_TOTAL)
        self.steps = sets.event_weights / self.totals  # of the baseline's cumulative hazard
        self.expected = np.maximum(self.risk * sets.exposed(self.steps), 0.0)  # events of each row

    @property
    def underflows(self) -> bool:
        """Whether some risk set has lost all its weight to rounding, and the likelihood with it."""
        return bool((self.totals <= _LEAST_TOTAL).any())

    def log_likelihood(self) -> float:
        sets = self.sets
        own = sets.weights[sets.rows] @ np.log(self.risk[sets.rows])
        return float(own - sets.event_weights @ np.log(self.totals))

    def means(self, x: Floats) -> Floats:
        """Return each column's mean in each event's risk set."""
        mass = self.sets.weights * self.risk
        return np.column_stack([self.sets.at_risk(mass * column) / self.totals for column in x.T])

    def information(self, x: Floats, by_event: Floats | float = 1.0) -> Floats:
        """Return the sum of the risk sets' covariances of the columns, each times ``by_event``."""
        sets = self.sets
        x = x - x.mean(axis=0)
        means = self.means(x)
        mass = sets.weights * self.risk * sets.exposed(self.steps * by_event)
        return (x.T * mass) @ x - (means.T * (sets.event_weights * by_event)) @ means

    def information_times(self, x: Floats) -> Floats:
        """Return the product of one column with the information in the rows' predictors."""
        seen = self.sets.exposed(self.steps * self.means(x[:, None])[:, 0])
        return self.sets.weights * (self.expected * x - self.risk * seen)

    def schoenfeld(self, x: Floats) -> Floats:
        """Return each event's own values, less the means of its risk set."""
        means = np.column_stack([self.sets.tied_mean(column) for column in self.means(x).T])
        return x[self.sets.rows] - means

    def score_residuals(self, x: Floats) -> Floats:
        """Return each row's whole part in the score: as an event, and as one of those at risk."""
        sets = self.sets
        x = x - x.mean(axis=0)
        seen = np.column_stack([sets.exposed(self.steps * mean) for mean in self.means(x).T])
        found = self.risk[:, None] * seen - self.expected[:, None] * x
        found[sets.rows] += self.schoenfeld(x)
        return found * sets.weights[:, None]
