"""The mean outcome of one arm of a trial, given a score m that is free of each unit's treatment.

In stratum s, whose share of the population is q_s, that is

    mu_s = mean of (y - m) in the arm  +  mean of m in every arm,        mu = sum_s q_s mu_s

Its error has three parts: the noise in the arm, the sampling of the scores, and the sampling of
the strata. With no score and one stratum, the difference of two arms has Welch's standard error.

A stratum with a single unit in some arm, such as a pair, cannot show the noise within it. It counts
as one observation of mu, as in a paired t test.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...core.covariances import Covariance
from ...core.covariances.effective import Reference, Units
from ...core.covariances.groups import first_rows, group_means, group_totals
from ...core.covariances.leverage import Hat
from ...core.problem.fixed_effects import FixedEffects
from ...core.tolerances import WHOLE_LEVERAGE
from ..doubly_robust import Estimate


@dataclass(frozen=True, kw_only=True)
class Cells:
    """A trial's units, by stratum and arm. A unit is a row, or a cluster."""

    unit_of_row: Ints
    row_weights: Floats
    strata: Ints  # (units,)
    arms: Ints  # (units,)

    @cached_property
    def weights(self) -> Floats:
        return group_totals(self.row_weights, self.unit_of_row)

    def _totals(self, values: Floats) -> Floats:
        """Return their sums, with a row for each stratum and a column for each arm."""
        found = np.zeros((self.strata.max() + 1, self.arms.max() + 1))
        np.add.at(found, (self.strata, self.arms), values)
        return found

    @cached_property
    def _masses(self) -> Floats:
        return self._totals(self.weights)

    @cached_property
    def fewest(self) -> Floats:
        """For each stratum, the number of units in its smallest arm."""
        return self._totals(np.ones(self.arms.size)).min(axis=1)

    @property
    def left_out(self) -> Bools:
        """Mark the rows whose stratum lacks an arm."""
        return self.fewest[self.strata[self.unit_of_row]] == 0

    def population(self, estimand: str, arm: int) -> Floats:
        """Return q, for the effect of one arm."""
        masses = np.where(self.fewest[:, None] > 0, self._masses, np.nan)
        if estimand == "att":
            shares = masses[:, arm]
        elif estimand == "overlap":
            shares = 1 / (1 / masses).sum(axis=1)
        else:
            shares = masses.sum(axis=1)
        return np.nan_to_num(shares / np.nansum(shares))

    def mean(self, y: Floats, score: Floats, arm: int, population: Floats) -> Estimate:
        """Return mu, from each unit's outcome and score."""
        strata = self.strata
        arm_masses = self._masses[strata, self.arms]
        in_arm = self.weights * (self.arms == arm) / arm_masses
        in_stratum = self.weights / self._masses.sum(axis=1)[strata]
        mean_resid = np.bincount(strata, in_arm * (y - score))
        mean_score = np.bincount(strata, in_stratum * score)
        mean = float(population @ (mean_resid + mean_score))
        gaps = mean_resid + mean_score - mean

        noise = in_arm * (y - score - mean_resid[strata]) / _root_of_rest(in_arm)
        scores = in_stratum * (score - mean_score[strata])
        # The gaps between strata hold a share of the noise too, which must not count twice.
        in_gaps = (1 - population) * np.bincount(strata, in_stratum**2)
        within = (noise + scores) * np.sqrt(1 - in_gaps)[strata]
        influence = within + in_stratum * gaps[strata]

        is_whole = self.fewest < 2
        influence[is_whole[strata]] = 0.0
        influence[first_rows(strata)[is_whole]] = (gaps / _root_of_rest(population))[is_whole]
        shares = population[strata]
        return Estimate(mean, self._by_row(shares * influence), self._by_row(shares * in_arm))

    def arm_weights(self, arm: int, population: Floats) -> Floats:
        """Return the weights, by row, that make an arm like the population."""
        in_arm = self.weights * (self.arms == arm) / self._masses[self.strata, self.arms]
        return self._by_row(population[self.strata] * in_arm)

    def of_units(self, values: Floats) -> Floats:
        """Return each unit's mean."""
        return group_means(values, self.unit_of_row, self.row_weights)

    def _by_row(self, values: Floats) -> Floats:
        """Share each unit's value out among its rows."""
        return (values / self.weights)[self.unit_of_row] * self.row_weights

    def reference(self, estimates: Sequence[Estimate], covariance: Covariance) -> Reference:
        """Return the tests' degrees of freedom. The residuals pay for a mean in each cell.

        The strata that count as one observation each share one mean for an arm.
        """
        weights = np.column_stack([x.weights for x in estimates])
        is_whole = self.fewest[self.strata] < 2
        cells = np.where(is_whole, -1, self.strata) * (self.arms.max() + 1) + self.arms
        observations = np.where(is_whole, -1 - self.strata, np.arange(self.strata.size))
        cells, codes = (_numbered(x)[self.unit_of_row] for x in (cells, observations))
        sizes = np.abs(weights).sum(axis=1)
        means = FixedEffects([cells], np.maximum(sizes, WHOLE_LEVERAGE * sizes.max()))
        hat = Hat(np.empty((0, sizes.size)), means, np.empty((sizes.size, 0)))
        if covariance.units and not covariance.clusters:  # blocks of time
            codes = covariance.units[0]
        return Reference.resting_on([Units.of(weights, hat, codes, float(codes.max()))])


def _root_of_rest(shares: Floats) -> Floats:
    """Return ``sqrt(1 - share)``: what a weighted mean leaves of each term's own noise."""
    return np.sqrt(np.maximum(1 - shares, WHOLE_LEVERAGE))


def _numbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]
