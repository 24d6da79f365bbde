"""What a tuning decides, and the steps that all tunings share.

A tuning gives two things: the *start*, a Lasso of the outcome at the penalty that the fit will
use; and the *node-wise* Lasso of a target on the controls. A penalty that the user gives replaces
the tuning's own, and leaves the rest of it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._typing import Floats
from ..constants import RAISE, SATURATED
from ..entry import Entry
from ..failure import Failure
from ..problem import solving
from ..problem.problem import Problem
from ..problem.solving import NO_COLUMNS, Solution
from ..problem.working import Working, first_working_model
from ..settings import SolverSettings
from ..solver import lasso
from ..tolerances import LEAST_NOISE
from .clustered import counted
from .levels import LassoFit, quantile_level, scaled_lasso

# A noise scale is wanted to two digits or so: these rounds, solved this roughly, give that.
_NOISE_ROUNDS = 4
_ROUGH_TOL = 1e-4


@dataclass(frozen=True, kw_only=True)
class Start:
    """A Lasso of the outcome on targets and controls together."""

    solution: Solution
    sigma: float
    raised: bool  # whether a penalty was raised because the selection saturated
    loadings: Floats | float = 1.0  # (p,) multiply each column's penalty


@dataclass(frozen=True, kw_only=True)
class TuningSettings(SolverSettings):
    tuning: Tuning
    penalty: float | None
    node_penalty: float | None
    seed: int
    in_full: bool = False  # whether dense weights allow for small effects at any price
    counts_clusters: bool = False  # whether the penalties do: see `clustered`
    penalty_multiple: float = 1.0  # multiplies both penalties, however they were chosen


class Tuning(Entry, ABC):
    only_for: ClassVar[tuple[str, ...]] = ()  # the methods that may use it, if not all
    # Whether X~ is the residual of least squares on the node-wise selection, and a working
    # model's selected controls are refitted without penalty.
    refits: ClassVar[bool] = False
    refits_noise: ClassVar[bool] = False  # whether sigma comes from least squares on a selection
    plugin_errors: ClassVar[bool] = False  # whether the paper's covariance is its default
    dense: ClassVar[bool] = False  # whether X~ is the dense weights, and not a node-wise residual
    counts_clusters: ClassVar[bool] = False  # as a default tuning always does: see `clustered`
    needs_clusters: ClassVar[bool] = False
    scaled: ClassVar[bool] = False  # whether node-wise fits are scaled Lassos at `nodewise_level`
    slow: ClassVar[bool] = False  # whether one target is work enough for a worker's turn
    copies_controls: ClassVar[bool] = False  # whether it needs them all as one dense array

    def suits(self, method: str) -> bool:
        return not self.only_for or method in self.only_for

    def level(self, problem: Problem) -> float:
        """Return the penalty for a noise scale of 1, at which the noise is first estimated."""
        return quantile_level(problem)

    def nodewise_level(self, problem: Problem, settings: TuningSettings, working: Working) -> float:
        """Return the targets' penalty level.

        Working weights rescale the controls, and the level must follow them.
        """
        return self.level(problem) * math.sqrt(working.mean_weight) * settings.penalty_multiple

    @abstractmethod
    def tune_outcome(
        self, problem: Problem, settings: TuningSettings, factor: Floats, pilot: Start
    ) -> Start:
        """Choose the outcome's penalty and fit at it, given the scaled Lasso as a ``pilot``."""

    @abstractmethod
    def tune_nodewise(
        self,
        problem: Problem,
        settings: TuningSettings,
        working: Working,
        factor: Floats,
        x: Floats,
    ) -> LassoFit:
        """Choose the penalty for the working column ``x``, and fit it on the controls."""

    def start(self, problem: Problem, settings: TuningSettings, factor: Floats) -> Start:
        """Estimate the noise, and fit the outcome on the columns that ``factor`` allows."""
        plain = replace(solving.with_ample_steps(settings), penalty_type="lasso", firth=False)
        estimate_noise = self._linear_pilot if problem.family.linear else self._working_pilot
        if settings.counts_clusters and settings.penalty is None:
            empty = solving.refit(problem, plain, solving.empty_fit(problem), NO_COLUMNS)
            factor = counted(problem, empty.working.regressors, factor, empty.state.resid)
        pilot = estimate_noise(problem, plain, factor)
        if settings.penalty is None:
            start = self.tune_outcome(problem, plain, factor, pilot)
        else:
            start = outcome_at(problem, plain, factor, pilot, settings.penalty)
        solution = solving.in_expected_weights(problem, start.solution)
        return replace(start, solution=solution, loadings=np.where(np.isfinite(factor), factor, 1))

    def nodewise(
        self,
        problem: Problem,
        settings: TuningSettings,
        working: Working,
        factor: Floats,
        x: Floats,
    ) -> LassoFit:
        if settings.node_penalty is None:
            if settings.counts_clusters:
                factor = counted(problem, working.regressors, factor, x)
            return self.tune_nodewise(problem, settings, working, factor, x)
        penalty = settings.node_penalty * working.mean_weight
        return nodewise_at(problem, settings, working, factor, x, penalty)

    def _linear_pilot(self, problem: Problem, settings: TuningSettings, factor: Floats) -> Start:
        z = problem.regressors
        y = problem.y
        dof = problem.dof
        state, penalty, raised = scaled_lasso(z, factor, y, self.level(problem), dof)
        solution = Solution.of_lasso(first_working_model(problem), state, penalty)
        resid = state.resid
        if self.refits_noise:
            resid = lasso.least_squares(z, state.ws, y)[0]
            dof = dof - solution.rank
        sigma = max(math.sqrt(resid @ resid / max(dof, 1)), LEAST_NOISE * math.sqrt(y @ y / y.size))
        return Start(solution=solution, sigma=sigma, raised=raised)

    def _working_pilot(self, problem: Problem, settings: TuningSettings, factor: Floats) -> Start:
        """Follow the scaled Lasso for a few rounds, with the scores' spread as the noise."""
        rough = replace(settings, tol=_ROUGH_TOL)
        fitted = solving.refit(problem, rough, solving.empty_fit(problem), NO_COLUMNS)
        for _ in range(_NOISE_ROUNDS):
            scores = fitted.state.resid * fitted.working.root_weights
            sigma = math.sqrt(scores @ scores / max(problem.dof - fitted.rank, 1))
            fitted = solving.solve(problem, rough, fitted, factor, self.level(problem) * sigma)
        return Start(solution=fitted, sigma=sigma, raised=False)


def outcome_at(
    problem: Problem, settings: TuningSettings, factor: Floats, pilot: Start, penalty: float
) -> Start:
    """Fit the outcome at ``penalty``, raising it if it saturates and is not the user's own."""
    penalty *= settings.penalty_multiple
    if penalty == 0.0:
        require_room(problem, problem.width, "penalty=0", "Give a positive penalty.")
    fitted = pilot.solution
    raised = pilot.raised
    while True:
        fitted = solving.solve(problem, settings, fitted, factor, penalty)
        if settings.penalty is not None or fitted.rank <= SATURATED * problem.dof:
            return Start(solution=fitted, sigma=pilot.sigma, raised=raised)
        penalty = penalty * RAISE
        raised = True


def nodewise_at(
    problem: Problem,
    settings: TuningSettings,
    working: Working,
    factor: Floats,
    x: Floats,
    penalty: float,
) -> LassoFit:
    z = working.regressors
    penalty = penalty * settings.penalty_multiple
    if penalty == 0.0:
        require_room(problem, problem.width, "node_penalty=0", "Raise it.")
    state, _ = lasso.solve(z, lasso.new_state(z, factor), x, penalty, 0.0)
    return LassoFit(state=state, penalty=penalty)


def require_room(problem: Problem, columns: int, what: str, remedy: str) -> None:
    """Refuse, before trying, least squares on far more columns than there are rows."""
    if columns >= 2 * problem.dof:
        raise Failure(
            f"Too few rows for {what}: there are {problem.nobs:,} rows and {columns:,} "
            f"columns. {remedy}"
        )
