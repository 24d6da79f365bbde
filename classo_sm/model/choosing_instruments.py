"""Choose among many instruments, after Belloni, Chen, Chernozhukov and Hansen (2012).

A Lasso of each endogenous target on the instruments and the controls together, at the rigorous
penalty, keeps the instruments that plainly move it. The usual fit then has those alone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Ints
from ..core.methods.method import Settings
from ..core.methods.nodewise import union
from ..core.problem.precision import lengths, orthonormal
from ..core.problem.problem import Problem, Targets
from ..core.problem.projections import residualise
from ..core.solver import lasso
from ..core.solver.regressors import dense_regressors, gather
from ..core.tolerances import REPRODUCED
from ..core.tunings.clustered import counted
from ..core.tunings.rigorous import rigorous_lasso


class Choice(NamedTuple):
    problem: Problem  # with the instruments to use: if too few were selected, the best stand in
    selected: Ints  # without those that are targets themselves
    endogenous: Ints  # positions among the targets

    @property
    def enough(self) -> bool:
        return self.selected.size >= self.endogenous.size


def choose(problem: Problem, settings: Settings, targets: Targets) -> Choice:
    """Return the instruments selected.

    Controls that are not penalised are removed first, as exogenous targets always are.
    """
    assert problem.instruments is not None
    n = problem.nobs
    z = problem.regressors
    x = targets.columns
    w = problem.instruments
    own = np.abs(x.T @ w) / n > 1 - REPRODUCED  # a target that is its own instrument
    exogenous = own.any(axis=1)
    endogenous = np.flatnonzero(~own.any(axis=1))
    controls = gather(z, targets.controls)
    free = x[:, exogenous]
    if not settings.penalised:
        controls, free = controls[:, :0], np.hstack([free, controls])
    both = residualise(orthonormal(free), np.hstack([w, controls, x[:, endogenous]]))
    columns, wanted = np.hsplit(both, [both.shape[1] - endogenous.size])
    sizes = lengths(columns) / np.sqrt(n)
    factor = np.where(sizes > REPRODUCED, 1.0, np.inf)
    columns = np.asfortranarray(columns / np.maximum(sizes, REPRODUCED))
    every = dense_regressors(columns)
    sets = []
    for target in np.ascontiguousarray(wanted.T):
        loadings = counted(problem, every, factor, target) if settings.counts_clusters else factor
        state, penalty, _ = rigorous_lasso(every, loadings, target, settings)
        sets.append(lasso.select(state, penalty))
    used = selected = np.intersect1d(union(sets), np.arange(w.shape[1]))
    if selected.size < endogenous.size:
        strength = np.abs(columns[:, : w.shape[1]].T @ wanted).max(axis=1)
        used = np.argsort(-strength * np.isfinite(factor[: w.shape[1]]))[: endogenous.size]
    kept = np.union1d(used, np.flatnonzero(own.any(axis=0)))
    return Choice(replace(problem, instruments=np.asfortranarray(w[:, kept])), selected, endogenous)
