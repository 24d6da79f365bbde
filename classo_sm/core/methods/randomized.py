"""The default fit of a declared trial: least squares on the outcome less its prognostic score.

The design has made the targets independent of the controls, so X~ is the targets themselves:

    X' (y - score - X theta) = 0
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..problem import solving
from ..problem.problem import Targets
from ..problem.solving import NO_COLUMNS, Constraint
from ..solver.regressors import stored
from ..trials.baseline import Baseline
from ..trials.prognosis import prognosis
from .fit import Fit, fit_at_root
from .method import Estimator
from .nodewise import Nodewise


def fit(estimator: Estimator, targets: Targets) -> Fit:
    problem = estimator.problem
    unpenalised = problem.unpenalised
    root = unpenalised.root_weights
    controls = targets.controls
    columns = stored(problem.regressors)[controls].T
    free = unpenalised.basis.T / root[:, None]
    baseline = Baseline(
        columns=sparse.diags(1 / root) @ columns if unpenalised.weighted else columns,
        free=free,
        effects=unpenalised.effects.factors if unpenalised.effects else [],
        weights=root**2,
        known_large=np.flatnonzero(np.isin(controls, problem.known_large)),
        prespecified=NO_COLUMNS,
        never_large=NO_COLUMNS,
        penalty_multiple=estimator.settings.penalty_multiple,
    )
    x = targets.columns
    found = prognosis(baseline, problem.y / root, x / root[:, None], problem.clusters)
    score = np.array(found.score[:, None], order="F")
    unpenalised.remove(score)

    constraint = Constraint(x=x, x_tilde=x, guess=np.zeros(x.shape[1]))
    start = solving.empty_fit(problem)
    solved = solving.refit(problem, estimator.settings, start, NO_COLUMNS, constraint, score[:, 0])
    untouched = Nodewise(resid=x, sets=(NO_COLUMNS,) * x.shape[1])
    plain = fit_at_root(
        problem, targets, solved=solved, nodewise=untouched, x_tilde=x, start=None, sigma=None
    )
    coef = np.zeros(problem.regressors.width)
    coef[controls] = found.coef
    return replace(
        plain, selected=controls[found.large], penalty=np.nan, offset=score[:, 0], coef=coef
    )
