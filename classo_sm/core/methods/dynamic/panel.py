"""The rows of a panel, and the few things that are done to them unit by unit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._typing import Bools, Floats, Ints
from ...covariances.groups import centred, group_means
from ...covariances.leverage import group_sums
from ...tolerances import INVOLVED

_LARGEST_SHARE = 0.4  # between those of two equal rows and of three
_MOST_LAGS = 100  # noise is followed this far. What it adds later is a small part of a small bias


@dataclass(frozen=True, kw_only=True)
class Panel:
    """A *unit* is a level of the effects. Columns are in the rows' own order, and not weighted."""

    units: Ints
    time_index: Ints
    periods: Ints  # those of the calendar, from 0
    weights: Floats

    def rows_ahead(self, steps: int) -> Ints:
        """Return each row's own, so many periods on; or -1, if that is not there."""
        order = self._in_time
        ordered = self.time_index[order]
        at = np.searchsorted(ordered, ordered + steps).clip(max=order.size - 1)
        found = np.empty(order.size, np.int64)
        found[order] = np.where(ordered[at] == ordered + steps, order[at], -1)
        return found

    @cached_property
    def _in_time(self) -> Ints:
        return np.argsort(self.time_index)

    @cached_property
    def previous(self) -> Ints:
        return self.rows_ahead(-1)

    @cached_property
    def follows(self) -> Bools:
        """Mark the rows that have a previous one."""
        return self.previous >= 0

    def within(self, values: Floats) -> Floats:
        return centred(values, self.units, self.weights)

    def within_following(self, values: Floats) -> Floats:
        """Return the same among the rows that follow another, and 0 for the rest."""
        cells = np.unique(2 * self.units + self.follows, return_inverse=True)[1]
        return (centred(values, cells, self.weights).T * self.follows).T

    def by_date(self, values: Floats) -> Floats:
        """Return the mean of each row's period."""
        return group_means(values, self.periods, self.weights)[self.periods]

    @cached_property
    def shares(self) -> Floats:
        """Each row's share of its unit's mean."""
        return self.weights / np.bincount(self.units, self.weights)[self.units]

    @cached_property
    def later_shares(self) -> Floats:
        """Those of the rows 1, 2, 3 and so on periods after each, with a column for each."""
        first = np.full(self.units.max() + 1, np.iinfo(np.int64).max)
        np.minimum.at(first, self.units, self.time_index)
        longest = int((self.time_index - first[self.units]).max())
        found = np.empty((min(longest, _MOST_LAGS), self.units.size))
        for steps, shares in enumerate(found, 1):
            rows = self.rows_ahead(steps)
            shares[:] = self.shares[rows] * (rows >= 0) * (self.units[rows] == self.units)
        return found.T

    def on_squared_residuals(self, c: Floats) -> Floats:
        """Return c', for which ``sum w c' resid^2`` has the mean ``sum w c variance`` in each unit.

        A residual is its row's noise less the unit's mean, so with s for the `shares`,

            E resid^2 = (1 - 2 s) variance + sum s^2 variance

        That is solved for the variances (Hartley, Rao and Kiefer, 1969). Two rows cannot tell
        theirs apart, so where one row has nearly half of the weight, they are taken to be equal.
        """
        s = self.shares
        is_apart = np.bincount(self.units, s > _LARGEST_SHARE)[self.units] == 0
        own = np.where(is_apart, 1 - 2 * s, np.maximum(1 - s, INVOLVED))[:, None]
        on_mean = (s * is_apart)[:, None]
        totals = group_sums(on_mean * c / own, self.units)
        common = totals / (1 + group_sums(on_mean**2 / own, self.units))
        return (c - on_mean * common[self.units]) / own

    def accumulated(self, values: Floats, memory: float) -> Floats:
        """Return ``sum_j memory^j v_t-j``."""
        found = values.copy()
        for steps in range(1, self.later_shares.shape[1] + 1):
            rows = self.rows_ahead(-steps)
            found += memory**steps * values[rows] * (rows >= 0)
        return found

    def sums_before(self, values: Floats) -> Floats:
        """Return the sum of each unit's earlier rows, for an (n, m) array."""
        order = np.lexsort((self.time_index, self.units))
        before = values[order].cumsum(axis=0) - values[order]
        first = np.searchsorted(self.units[order], self.units[order])
        found = np.empty(values.shape)
        found[order] = before - before[first]
        return found
