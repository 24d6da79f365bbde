"""Make a Lasso's penalties count the information in clusters, and not rows.

    penalty_j = the usual penalty * sqrt(design effect of column j)

A design effect is the variance of the score ``z_j'e``, summed by cluster, over what independent
rows would give (Belloni, Chernozhukov, Hansen and Kozbur, 2016). It is taken between 1 and the size
of the column's clusters, so clusters of one row change nothing.
"""

from __future__ import annotations

import math

import numpy as np

from ..._typing import Floats, Ints
from ..problem.fixed_effects import indicators
from ..problem.problem import Problem
from ..solver import lasso
from ..solver.regressors import Regressors, blocks
from ..tolerances import REPRODUCED
from .levels import scaled_lasso, universal_level


def counted(problem: Problem, z: Regressors, factor: Floats, y: Floats) -> Floats:
    """Return each column's factor on the penalty, for a Lasso of y.

    The noise e is first all of y, and then what is left by a strict Lasso under those factors.
    """
    assert problem.clusters is not None
    which = np.flatnonzero(np.isfinite(factor))
    clusters = problem.clusters
    loadings = factor.copy()
    if not y.any():
        return loadings
    loadings[which] = np.sqrt(design_effects(z, which, y, clusters, 0))
    weights = z.root_weights**2 if z.root_weights.size else 1.0
    level = universal_level(problem) * math.sqrt(np.mean(weights))
    ws = scaled_lasso(z, loadings.copy(), y, level, problem.dof).state.ws
    resid = lasso.least_squares(z, ws, y)[0]
    if ws.rank and np.linalg.norm(resid) > REPRODUCED * np.linalg.norm(y):
        loadings[which] = np.sqrt(design_effects(z, which, resid, clusters, ws.rank))
    return loadings


def design_effects(z: Regressors, which: Ints, resid: Floats, clusters: Ints, spent: int) -> Floats:
    """Return each column's design effect.

    The ``spent`` columns that were fitted have each taken about one cluster's noise.
    """
    sizes = np.bincount(clusters)
    by_cluster = indicators(clusters, resid).T
    effects = [np.empty(0)]
    restored = sizes.size / max(sizes.size - 1 - spent, 1) / (resid @ resid / resid.size)
    for block in blocks(z, which):
        sums = by_cluster @ block
        squares = block**2
        sums -= np.outer(sizes / resid.size, sums.sum(axis=0))  # its signal is no part of its noise
        found = np.minimum(restored * (sums**2).sum(axis=0), sizes[clusters] @ squares)
        effects.append(found / np.maximum(squares.sum(axis=0), np.finfo(float).tiny))
    return np.maximum(np.concatenate(effects), 1.0)
