"""Choose penalties, and fit the first Lasso, on all the columns, that every target shares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._typing import Floats
from . import lasso, solving
from .cross_validation import cross_validate
from .failure import Failure
from .lasso import State
from .pool import Pool
from .problem import Problem
from .rigorous import rigorous_lasso
from .settings import Settings
from .solving import Solution

SATURATED = 0.75  # of the degrees of freedom
_RAISE = 1.2
# The calibrated penalty, as a share of the quantile level. Less than the whole level keeps
# shrinkage bias small. A logit cannot afford the extra controls that it lets in.
_LIGHTER = 0.7


@dataclass(frozen=True)
class Start:
    solution: Solution  # the Lasso on targets and controls together
    sigma: float
    raised: bool  # whether a penalty was raised because the selection saturated


@lru_cache(maxsize=256)
def _quantile(p: int) -> float:
    """Return the positive root of ``Phi(-L) = (L**4 + 2 L**2) / p``, by bisection."""
    low, high = 0.0, 10.0
    while high - low > 1e-13:
        middle = 0.5 * (low + high)
        if 0.5 * math.erfc(middle / math.sqrt(2)) > (middle**4 + 2 * middle**2) / p:
            low = middle
        else:
            high = middle
    return low


def level(problem: Problem, tuning: str) -> float:
    """Return the penalty for a noise scale of 1."""
    n, p = problem.pool.nobs, problem.width
    if tuning == "universal":
        return math.sqrt(2 * math.log(max(p, 2)) / n)
    return _quantile(p) * math.sqrt(2 / n)


def scaled_lasso(
    pool: Pool, factor: Floats, y: Floats, level: float, dof: int
) -> tuple[State, float, bool]:
    """Solve for ``penalty = level * |r| / sqrt(dof)``, raising the level if it saturates."""
    ratio, raised = level * math.sqrt(pool.nobs / dof), False
    while True:
        first = ratio * math.sqrt(y @ y / y.size)
        state, penalty = lasso.solve(pool, lasso.new_state(pool, factor), y, first, ratio)
        if state.ws.sizes[1] <= SATURATED * dof:
            return state, penalty, raised
        ratio, raised = ratio * _RAISE, True


def start(problem: Problem, settings: Settings, factor: Floats | None = None) -> Start:
    """Estimate the noise, choose the outcome's penalty, and fit the Lasso at it.

    All the columns take part, unless ``factor`` bars some.
    """
    factor = problem.factor if factor is None else factor
    chosen = level(problem, settings.tuning)
    plain = replace(settings, penalty_type="lasso", maxiter=max(settings.maxiter, 100))
    noise_scale = _family_noise if problem.family else _linear_noise
    warm, sigma, raised = noise_scale(problem, plain, factor, chosen)
    if settings.penalty is not None:
        penalty = settings.penalty
    elif settings.tuning == "rigorous":
        working = warm.working
        state, penalty = rigorous_lasso(working.pool, factor, working.y, settings.stretch)
        return Start(replace(warm, state=state, penalty=penalty), sigma, raised=False)
    elif settings.tuning == "cv":
        penalty = cross_validate(problem, warm.working, factor, warm.working.y, settings)
    elif settings.tuning == "calibrated":
        penalty = chosen * sigma * (1.0 if problem.family and problem.family.inflates else _LIGHTER)
    else:
        penalty = warm.penalty
    penalty *= settings.stretch
    if penalty == 0.0:
        require_room(problem, problem.width, "penalty=0", "Give a positive penalty.")
    while True:
        warm = solving.solve(problem, plain, warm, factor, penalty)
        if settings.penalty is not None or warm.rank <= SATURATED * problem.dof:
            return Start(warm, sigma, raised)
        penalty, raised = penalty * _RAISE, True


def require_room(problem: Problem, columns: int, what: str, remedy: str) -> None:
    """Refuse, before trying, least squares on far more columns than there are rows."""
    if columns >= 2 * problem.dof:
        raise Failure(
            f"Too few rows for {what}: there are {problem.pool.nobs:,} rows and {columns:,} "
            f"columns. {remedy}"
        )


def _linear_noise(
    problem: Problem, settings: Settings, factor: Floats, level: float
) -> tuple[Solution, float, bool]:
    pool, y, dof = problem.pool, problem.y, problem.dof
    state, penalty, raised = scaled_lasso(pool, factor, y, level, dof)
    working = solving.Working(pool, problem.unpenalised.basis, y)
    resid = state.resid
    if settings.tuning in ("calibrated", "cv"):
        lasso.selection(state, penalty)
        resid, dof = lasso.least_squares(pool, state.ws, y)[0], dof - state.ws.sizes[1]
    sigma = max(math.sqrt(resid @ resid / max(dof, 1)), 1e-10 * math.sqrt(y @ y / y.size))
    return Solution(working, state, penalty, np.empty((1, 0))), sigma, raised


def _family_noise(
    problem: Problem, settings: Settings, factor: Floats, level: float
) -> tuple[Solution, float, bool]:
    """Follow the scaled Lasso for a few rounds, with the spread of y - mean as the noise."""
    rough = replace(settings, tol=1e-4)
    warm = solving.refit(problem, rough, solving.origin(problem), np.empty(0, np.int64))
    for _ in range(4):
        resid = warm.state.resid * warm.working.pool.root
        sigma = math.sqrt(resid @ resid / max(problem.dof - warm.rank, 1))
        warm = solving.solve(problem, rough, warm, factor, level * sigma)
    return warm, sigma, False
