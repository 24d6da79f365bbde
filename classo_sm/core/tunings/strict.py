"""The Lasso that selects only what is plainly needed, with the noise taken from a refit."""

from __future__ import annotations

import math

from ..._typing import Floats
from .. import constants
from ..problem.problem import Problem
from ..solver import lasso
from ..solver.active_set import WorkingSet
from ..solver.regressors import Regressors
from ..tolerances import INVOLVED
from .levels import LassoFit, scaled_lasso


def strict_lasso(
    problem: Problem, z: Regressors, factor: Floats, y: Floats, level: float
) -> LassoFit:
    """Return the scaled Lasso, solved again at each lower penalty that a refit calls for."""
    state, penalty, raised = scaled_lasso(z, factor, y, level, problem.dof)
    for _ in range(constants.REFITS):
        lower = lowered(problem, z, state.ws, y, level, penalty)
        if lower == penalty:
            break
        state, penalty = lasso.solve(z, state, y, lower, 0.0)
    return LassoFit(state=state, penalty=penalty, raised=raised)


def lowered(
    problem: Problem, z: Regressors, ws: WorkingSet, y: Floats, level: float, penalty: float
) -> float:
    """Return the penalty for the noise that a refit leaves, if that is lower; or else ``penalty``.

    A refit that leaves nothing, or takes half of the degrees of freedom, says nothing of the noise.
    """
    if 2 * ws.rank > problem.dof:
        return penalty
    resid = lasso.least_squares(z, ws, y)[0]
    lower = level * math.sqrt(resid @ resid / (problem.dof - ws.rank))
    return lower if INVOLVED * penalty < lower < (1 - INVOLVED) * penalty else penalty
