"""Penalties that count the information in clusters, and not rows.

    penalty_j = quantile level * sigma * sqrt(design effect of column j)

A design effect is the variance of the score ``z_j'e``, summed by cluster, over what independent
rows would give. It is near the size of a cluster for a column that is set by cluster, and is
never taken below 1. The residuals e and the penalties are found in turns, as in the scaled Lasso.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ..problem.fixed_effects import indicators
from ..problem.problem import Problem
from ..problem.working import Working
from ..settings import Settings
from ..solver import lasso
from ..solver.regressors import Regressors, blocks
from ..tolerances import REPRODUCED
from .levels import LassoFit, quantile_level
from .tuning import Start, Tuning, outcome_at

_ROUNDS = 6


class Clustered(Tuning):
    name = "clustered"
    refits = refits_noise = uses_clusters = needs_clusters = True

    def tune_outcome(
        self, problem: Problem, settings: Settings, factor: Floats, pilot: Start
    ) -> Start:
        working = pilot.solution.working
        level = quantile_level(problem) * math.sqrt(working.mean_weight)
        state, penalty, _ = _in_turns(problem, working.regressors, factor, working.y, level)
        pilot = replace(pilot, sigma=penalty / quantile_level(problem), raised=False)
        start = outcome_at(problem, settings, state.factor, pilot, penalty)
        return replace(start, loadings=np.where(np.isfinite(factor), state.factor, 1.0))

    def tune_nodewise(
        self, problem: Problem, settings: Settings, working: Working, factor: Floats, x: Floats
    ) -> LassoFit:
        level = quantile_level(problem) * math.sqrt(working.mean_weight)
        return _in_turns(problem, working.regressors, factor, x, level * settings.penalty_multiple)


def _in_turns(problem: Problem, z: Regressors, factor: Floats, y: Floats, level: float) -> LassoFit:
    """Begin with all of y as the noise. The state's factors are the roots of the design effects."""
    assert problem.clusters is not None
    which, count = np.flatnonzero(np.isfinite(factor)), int(problem.clusters.max()) + 1
    state, resid, loadings = lasso.new_state(z, factor), y, factor.copy()
    for _ in range(_ROUNDS):
        loadings[which] = np.sqrt(np.maximum(design_effects(z, which, resid, problem.clusters), 1))
        penalty = level * math.sqrt(resid @ resid / problem.dof)
        state, _ = lasso.solve(z, lasso.copy_state(state, loadings), y, penalty, 0.0)
        resid = state.resid.copy()
        if 2 * state.ws.rank > count or np.linalg.norm(resid) < REPRODUCED * np.linalg.norm(y):
            break
    return LassoFit(state=state, penalty=penalty)


def design_effects(z: Regressors, which: Ints, resid: Floats, clusters: Ints) -> Floats:
    by_cluster, shares = indicators(clusters, resid).T, np.bincount(clusters) / clusters.size
    effects = [np.empty(0)]
    for block in blocks(z, which):
        sums = by_cluster @ block
        sums -= np.outer(shares, sums.sum(axis=0))  # a column's signal is no part of its noise
        effects.append((sums**2).sum(axis=0) / (block**2).mean(axis=0))
    return np.concatenate(effects) / (resid @ resid)
