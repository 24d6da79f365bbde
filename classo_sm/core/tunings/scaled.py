"""The tunings whose penalties are a level times a noise scale: see `levels`."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from ..problem.problem import Problem
from ..problem.working import Working
from ..settings import Settings
from .levels import LassoFit, scaled_lasso, universal_level
from .tuning import Start, Tuning, outcome_at


class Quantile(Tuning):
    """The scaled Lasso at the quantile level, for the outcome and for each target."""

    name = "quantile"
    plugin_errors = True
    scaled = True

    def tune_outcome(
        self, problem: Problem, settings: Settings, factor: Floats, pilot: Start
    ) -> Start:
        return outcome_at(problem, settings, factor, pilot, pilot.solution.penalty)

    def tune_nodewise(
        self, problem: Problem, settings: Settings, working: Working, factor: Floats, x: Floats
    ) -> LassoFit:
        # Working weights rescale the controls, and the penalty must follow them.
        level = self.level(problem) * np.sqrt(working.mean_weight) * settings.penalty_multiple
        if problem.family.timed:
            # These weights are as random as the times. They spread a control's score by
            # sqrt(mean w^2) / mean w, and noise that passes for that reason biases the estimate.
            level *= np.sqrt(np.mean(working.root_weights**4)) / working.mean_weight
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
        self, problem: Problem, settings: Settings, factor: Floats, pilot: Start
    ) -> Start:
        penalty = self.level(problem) * pilot.sigma * problem.family.penalty_share
        return outcome_at(problem, settings, factor, pilot, penalty)
