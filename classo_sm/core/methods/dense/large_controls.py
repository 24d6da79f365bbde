"""The few large controls S, which the dense X~ removes by least squares.

S is what strict Lassos select for the outcome, a target or an instrument. A looser choice would
fit the very traces that the small controls leave.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._typing import Floats, Ints
from ...problem.problem import Problem, Targets
from ...problem.working import Working
from ...solver import lasso
from ...solver.regressors import gather
from ...tunings.clustered import counted
from ...tunings.levels import universal_level
from ...tunings.strict import strict_lasso
from ...tunings.tuning import TuningSettings
from ..nodewise import union


class LargeControls:
    """Selects at the universal level."""

    def __init__(self, problem: Problem, working: Working, settings: TuningSettings) -> None:
        self._problem, self._working, self._settings = problem, working, settings
        level = settings.penalty_multiple * universal_level(problem)
        self.level = level * np.sqrt(working.mean_weight)

    def _select(self, factor: Floats, v: Floats) -> Ints:
        problem, working, v = self._problem, self._working, v.copy()
        if self._settings.counts_clusters:
            factor = counted(problem, working.regressors, factor, v)
        state, penalty, _ = strict_lasso(problem, working.regressors, factor, v, self.level)
        return lasso.select(state, penalty)

    @cached_property
    def of_outcome(self) -> Ints:
        return self._select(self._problem.penalty_factor, self._working.y)

    def of(self, targets: Targets) -> Ints:
        problem, factor = self._problem, targets.penalty_factor
        # A factor's Lassos are those of all its levels, so that no reference level can matter.
        columns = gather(
            self._working.regressors, targets.basis[problem.original[targets.basis] >= 0]
        )
        if problem.instruments is not None:
            columns = np.hstack([columns, problem.instruments[:, problem.instruments.any(axis=0)]])
        key = "large", self._settings, columns[0].tobytes()
        sets = problem.once(key, lambda: [self._select(factor, x) for x in columns.T])
        return np.intersect1d(union([self.of_outcome, *sets]), targets.controls)
