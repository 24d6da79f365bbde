"""The Lasso that selects only what is plainly needed, with the noise taken from a refit."""

from __future__ import annotations

import math

from ..._typing import Floats
from ..problem.problem import Problem
from ..solver import lasso
from ..solver.active_set import WorkingSet
from ..solver.regressors import Regressors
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
