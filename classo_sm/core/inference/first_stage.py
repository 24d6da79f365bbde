"""How strongly the instruments move each target."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from ..covariances import Covariance
from ..covariances.scores import count_scores
from ..methods import Fit
from ..methods.nodewise import union
from ..problem.problem import Problem, Targets
from ..solver import lasso
from ..tolerances import REPRODUCED
from .score_test import score_test


def conditional_f(problem: Problem, targets: Targets, fit: Fit, covariance: Covariance) -> Floats:
    """Return each target's first-stage F, given the others (Sanderson and Windmeijer).

    It is infinite for a target that is its own instrument.
    """
    z, chosen = problem.regressors, union([fit.nodewise.sets[0], fit.target_controls])
    left, basis = fit.scores.x, fit.nodewise.resid
    if not fit.scores.partialled:
        ws = lasso.span(z, chosen)
        left = lasso.residualise(z, ws, targets.columns)
        basis = np.linalg.qr(lasso.residualise(z, ws, basis))[0]
    m, d = basis.shape[1], left.shape[1]
    strength = np.full(d, np.inf)
    for j in range(d):
        own_part = left[:, j] - basis @ (basis.T @ left[:, j])
        if np.linalg.norm(own_part) < REPRODUCED * np.linalg.norm(left[:, j]):
            continue
        others = np.delete(left, j, axis=1)
        slopes = np.linalg.lstsq(basis.T @ others, basis.T @ left[:, j], rcond=None)[0]
        resid, working = left[:, j] - others @ slopes, fit.solution.working
        if fit.scores.partialled:
            scores = fit.scores.along(basis, resid, basis)
        else:
            scores = count_scores(
                problem, working, x=basis, x_tilde=basis, resid=resid, shared=[chosen] * m
            )
        strength[j] = score_test(scores, covariance).f * m / (m - d + 1)
    return strength
