"""Penalties for a noise scale of 1, and the Lasso that finds its own noise scale.

universal = sqrt(2 log p / n)
quantile  = L sqrt(2 / n),  where Phi(-L) = (L^4 + 2 L^2) / p   (Sun and Zhang)
scaled Lasso:  penalty = level * |resid| / sqrt(dof)
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

from ..._typing import Floats
from ..constants import RAISE, SATURATED
from ..problem.problem import Problem
from ..solver import lasso
from ..solver.lasso import State
from ..solver.regressors import Regressors

_ROOT_TOL = 1e-13  # for L, which is near 2: its last digits


class LassoFit(NamedTuple):
    state: State
    penalty: float
    raised: bool = False  # whether the penalty was raised because the selection saturated


def universal_level(problem: Problem) -> float:
    return math.sqrt(2 * math.log(max(problem.width, 2)) / problem.nobs)


def quantile_level(problem: Problem) -> float:
    return sun_zhang_quantile(max(problem.width, 1)) * math.sqrt(2 / problem.nobs)


@lru_cache(maxsize=256)
def sun_zhang_quantile(p: int) -> float:
    """Return L, by bisection."""
    low = 0.0
    high = 10.0
    while high - low > _ROOT_TOL:
        middle = 0.5 * (low + high)
        if 0.5 * math.erfc(middle / math.sqrt(2)) > (middle**4 + 2 * middle**2) / p:
            low = middle
        else:
            high = middle
    return low


def scaled_lasso(z: Regressors, factor: Floats, y: Floats, level: float, dof: int) -> LassoFit:
    """Solve the scaled Lasso, raising the level if it saturates."""
    ratio = level * math.sqrt(z.nobs / dof)
    raised = False
    while True:
        first = ratio * math.sqrt(y @ y / y.size)
        state, penalty = lasso.solve(z, lasso.new_state(z, factor), y, first, ratio)
        if state.ws.rank <= SATURATED * dof:
            return LassoFit(state=state, penalty=penalty, raised=raised)
        ratio = ratio * RAISE
        raised = True
