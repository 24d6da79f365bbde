"""The few large controls S, which the dense X~ removes by least squares.

S is what strict Lassos select for the outcome, a target or an instrument. A looser choice would
fit the very traces that the small controls leave.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..problem.problem import Problem, Targets
from ..problem.working import Working
from ..solver import lasso
from ..solver.regressors import gather
from ..tolerances import REPRODUCED
from ..tunings.levels import universal_level
from ..tunings.strict import clustered_lasso, strict_lasso
from .nodewise import union


class LargeControls:
    """Selects at ``multiple`` times the universal level."""

    def __init__(self, problem: Problem, working: Working, multiple: float) -> None:
        self._problem, self._working = problem, working
        self.level = multiple * universal_level(problem) * np.sqrt(working.mean_weight)

    def _select(self, factor: Floats, v: Floats, by_clusters: bool = False) -> Ints:
        fit, z = clustered_lasso if by_clusters else strict_lasso, self._working.regressors
        state, penalty, _ = fit(self._problem, z, factor, v.copy(), self.level)
        return lasso.select(state, penalty)

    @cached_property
    def of_outcome(self) -> Ints:
        return self._select(self._problem.penalty_factor, self._working.y)

    def of(self, targets: Targets) -> Ints:
        """Penalties that count rows can let S use up the clusters. They then count clusters."""
        problem, factor = self._problem, targets.penalty_factor
        # A factor's Lassos are those of all its levels, so that no reference level can matter.
        columns = gather(
            self._working.regressors, targets.basis[problem.original[targets.basis] >= 0]
        )
        if problem.instruments is not None:
            columns = np.hstack([columns, problem.instruments[:, problem.instruments.any(axis=0)]])
        sets = [self.of_outcome, *(self._select(factor, x) for x in columns.T)]
        chosen = np.intersect1d(union(sets), targets.controls)
        if not self.use_up_clusters(chosen, columns):
            return chosen
        sets = [self._select(factor, x, True) for x in columns.T]
        sets.append(self._select(problem.penalty_factor, self._working.y, True))
        return np.intersect1d(union(sets), targets.controls)

    def use_up_clusters(self, chosen: Ints, columns: Floats) -> bool:
        """Whether S is large beside the clusters, and some column varies little within them."""
        problem, z = self._problem, self._working.regressors
        if (
            problem.clusters is None
            or 2 * (ws := lasso.span(z, chosen)).rank <= problem.clusters.max()
        ):
            return False
        left = lasso.residualise(z, ws, columns)
        reproduced = (left**2).sum(axis=0) < REPRODUCED * (columns**2).sum(axis=0)
        return bool((reproduced | problem.set_by_cluster(self._working.unweigh(columns))).any())
