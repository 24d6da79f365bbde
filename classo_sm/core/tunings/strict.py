"""Lassos that select only what is plainly needed, with the noise taken from a refit.

    penalty_j = level * sigma * sqrt(design effect of column j)

For independent rows the design effect is 1. For clusters, see `clustered`.
"""

from __future__ import annotations

import math

import numpy as np

from ..._typing import Floats
from ..problem.problem import Problem
from ..solver import lasso
from ..solver.active_set import WorkingSet
from ..solver.regressors import Regressors
from ..tolerances import REPRODUCED
from .clustered import design_effects
from .levels import LassoFit, scaled_lasso

REFITS = 4
# A refit lowers the penalty only to a share between these: not by nothing, nor to nothing.
_LOWERED = 0.01, 0.99


def strict_lasso(
    problem: Problem, z: Regressors, factor: Floats, y: Floats, level: float
) -> LassoFit:
    state, penalty, raised = scaled_lasso(z, factor, y, level, problem.dof)
    for _ in range(REFITS):
        if (lower := lowered(problem, z, state.ws, y, level, penalty)) == penalty:
            break
        state, penalty = lasso.solve(z, state, y, lower, 0.0)
    return LassoFit(state=state, penalty=penalty, raised=raised)


def lowered(
    problem: Problem, z: Regressors, ws: WorkingSet, y: Floats, level: float, penalty: float
) -> float:
    """Return the penalty for the noise of a refit; or ``penalty`` itself, if it is to stay.

    Strong controls inflate the scaled Lasso's noise, and some are then missed. Those would pass for
    small confounders.
    """
    if ws.rank > problem.dof / 2:
        return penalty
    resid = lasso.least_squares(z, ws, y)[0]
    lower = level * math.sqrt(resid @ resid / (problem.dof - ws.rank))
    return lower if _LOWERED[0] * penalty < lower < _LOWERED[1] * penalty else penalty


def clustered_lasso(
    problem: Problem, z: Regressors, factor: Floats, y: Floats, level: float
) -> LassoFit:
    """Begin with all of y as the noise, and lower the penalties while few are selected."""
    assert problem.clusters is not None
    which, count = np.flatnonzero(np.isfinite(factor)), int(problem.clusters.max()) + 1
    state, resid, loadings = lasso.new_state(z, factor), y, factor.copy()
    for _ in range(1 + REFITS):
        effects = design_effects(z, which, resid, problem.clusters)
        loadings[which] = np.sqrt(np.maximum(effects * count / (count - state.ws.rank), 1.0))
        penalty = level * math.sqrt(resid @ resid / (problem.dof - state.ws.rank))
        state, _ = lasso.solve(z, lasso.copy_state(state, loadings), y, penalty, 0.0)
        resid = lasso.least_squares(z, state.ws, y)[0]
        if 2 * state.ws.rank > count or np.linalg.norm(resid) < REPRODUCED * np.linalg.norm(y):
            break
    return LassoFit(state=state, penalty=penalty)
