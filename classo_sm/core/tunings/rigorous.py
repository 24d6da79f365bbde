"""The penalty of Belloni, Chernozhukov and Hansen, as double selection uses it.

    penalty_j = c Phi^-1(1 - gamma / 2p) / sqrt(n) * sqrt(mean(z_j^2 e^2)),  gamma = 0.1 / log n

The residuals e come from least squares on the selection, so the two are found in turns.
The constants are the defaults of R's hdm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._typing import Floats
from ..problem.problem import Problem
from ..problem.working import Working
from ..solver import lasso
from ..solver.active_set import TIED
from ..solver.regressors import Regressors, blocks, correlate
from .levels import LassoFit
from .tuning import Start, Tuning, TuningSettings

_MARGIN = 1.1  # c
_RISK = 0.1  # gamma, times log n
_ROUNDS = 15
_FIRST = 5  # the first residual comes from this many columns
_SETTLED = 1e-6  # of the residual's spread: it moves only when the selection does
_EXACT_FIT = 1e-9  # of the largest outcome: a smaller residual is rounding error
_LEAST_LOADING = 1e-3  # a column that lives on perfectly fitted rows stays penalised


class Rigorous(Tuning):
    name = "rigorous"
    only_for = ("double_selection",)

    def tune_outcome(
        self, problem: Problem, settings: TuningSettings, factor: Floats, pilot: Start
    ) -> Start:
        working = pilot.solution.working
        state, penalty, _ = rigorous_lasso(working.regressors, factor, working.y, settings)
        selected = lasso.select(state, penalty)
        solution = replace(pilot.solution, state=state, penalty=penalty, selected=selected)
        return Start(solution=solution, sigma=pilot.sigma, raised=False)

    def tune_nodewise(
        self,
        problem: Problem,
        settings: TuningSettings,
        working: Working,
        factor: Floats,
        x: Floats,
    ) -> LassoFit:
        return rigorous_lasso(working.regressors, factor, x, settings)


def rigorous_level(n: int, p: int) -> float:
    return float(-_MARGIN * ndtri(_RISK / np.log(n) / (2 * p)) / np.sqrt(n))


def rigorous_lasso(z: Regressors, factor: Floats, y: Floats, settings: TuningSettings) -> LassoFit:
    """Return the fit, and the penalty of a column whose score has the usual spread."""
    n = z.nobs
    which = np.flatnonzero(np.isfinite(factor))
    state = lasso.new_state(z, factor)
    penalty = 0.0
    if which.size == 0:
        return LassoFit(*lasso.solve(z, state, y, penalty, 0.0))
    level = rigorous_level(n, which.size)
    strengths = np.abs(correlate(z, which, y))
    least = np.sort(strengths)[::-1][: min(_FIRST, n // 4)].min(initial=np.inf)
    first = which[strengths >= least * (1 - TIED)]  # with ties, which rounding must not break
    resid = lasso.least_squares(z, lasso.span(z, first), y)[0]
    loadings = factor.copy()
    spread = 0.0
    floor = _EXACT_FIT * np.abs(y).max()
    for turn in range(_ROUNDS):
        before = spread
        spread = float(np.sqrt(resid @ resid / n))
        if turn and (abs(spread - before) <= _SETTLED * spread or spread <= floor):
            break
        if spread > floor:
            squares = np.concatenate([(block**2).T @ resid**2 for block in blocks(z, which)])
            own = np.maximum(np.sqrt(squares / n) / spread, _LEAST_LOADING)
            loadings[which] = np.where(factor[which] > 1, np.maximum(own, factor[which]), own)
        penalty = level * max(spread, floor) * (1.0 if turn else 0.5)
        state, _ = lasso.solve(z, lasso.copy_state(state, loadings), y, penalty, 0.0)
        resid = lasso.least_squares(z, state.ws, y)[0]
    return LassoFit(*lasso.solve(z, state, y, float(penalty * settings.penalty_multiple), 0.0))
