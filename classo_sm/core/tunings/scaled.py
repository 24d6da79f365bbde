"""The tunings whose penalties are a level times a noise scale: see `levels`."""

from __future__ import annotations

from ..._typing import Floats
from ..problem.problem import Problem
from ..problem.working import Working
from .levels import LassoFit, scaled_lasso, universal_level
from .tuning import Start, Tuning, TuningSettings, outcome_at


class Quantile(Tuning):
    """The scaled Lasso at the quantile level, for the outcome and for each target."""

    name = "quantile"
    plugin_errors = True
    scaled = True

    def tune_outcome(
        self, problem: Problem, settings: TuningSettings, factor: Floats, pilot: Start
    ) -> Start:
        return outcome_at(problem, settings, factor, pilot, pilot.solution.penalty)

    def tune_nodewise(
        self,
        problem: Problem,
        settings: TuningSettings,
        working: Working,
        factor: Floats,
        x: Floats,
    ) -> LassoFit:
        level = self.nodewise_level(problem, settings, working)
        return scaled_lasso(working.regressors, factor, x, level, problem.dof)


class Universal(Quantile):
    """The same at the universal level: the recipe that the paper prints."""

    name = "universal"

    def level(self, problem: Problem) -> float:
        return universal_level(problem)


class Calibrated(Quantile):
    """``penalty = share * quantile level * sigma``, with least squares after each selection."""

    name = "calibrated"
    refits = refits_noise = True
    plugin_errors = False

    def tune_outcome(
        self, problem: Problem, settings: TuningSettings, factor: Floats, pilot: Start
    ) -> Start:
        penalty = self.level(problem) * pilot.sigma * problem.family.penalty_share
        return outcome_at(problem, settings, factor, pilot, penalty)


class Auto(Calibrated):
    """The same penalties, with the dense weights as X~."""

    name = "auto"
    only_for = ("classo",)
    dense = counts_clusters = True


class Clustered(Calibrated):
    """The same penalties, which count the clusters, with the node-wise X~."""

    name = "clustered"
    counts_clusters = needs_clusters = True
