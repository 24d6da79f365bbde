"""How strongly the instruments move each target, and whether they agree with each other."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..covariances import Covariance
from ..covariances.scores import count_scores
from ..methods import Fit
from ..methods.nodewise import union
from ..problem.problem import Targets
from ..problem.spectrum import off
from ..solver import lasso
from ..tolerances import REPRODUCED
from .many_instruments import are_many, instruments_test
from .score_test import Test, score_test


class Strength(NamedTuple):
    """Both are infinite for a target that is its own instrument."""

    f: Floats  # the robust F; or with too many instruments for that, the effective one
    effective_f: Floats
    many: bool


def strength(targets: Targets, fit: Fit, covariance: Covariance) -> Strength:
    """Measure each target's first stage, given the others (Sanderson and Windmeijer).

    For orthonormal instruments with scores S, the effective F of Montiel Olea and Pflueger is
    ``S'S / trace Var(S)``. It inverts no variance, so noise cannot inflate it.
    """
    problem = fit.scores.problem
    z, chosen = problem.regressors, union([fit.nodewise.sets[0], fit.target_controls])
    left, basis = fit.scores.x, fit.nodewise.resid
    if not fit.dense:
        ws = lasso.span(z, chosen)
        left = lasso.residualise(z, ws, targets.columns)
        basis = np.linalg.qr(lasso.residualise(z, ws, basis))[0]
    m, d = basis.shape[1], left.shape[1]
    many = are_many(m, problem.nobs, covariance)
    robust, effective = np.full((2, d), np.inf)
    for j in range(d):
        if np.linalg.norm(off(basis, left[:, j])) < REPRODUCED * np.linalg.norm(left[:, j]):
            continue
        others = np.delete(left, j, axis=1)
        slopes = np.linalg.lstsq(basis.T @ others, basis.T @ left[:, j], rcond=None)[0]
        resid, working = left[:, j] - others @ slopes, fit.solution.working
        if fit.dense:
            scores = fit.scores.along(basis, resid, basis)
        else:
            scores = count_scores(
                problem, working, x=basis, x_tilde=basis, resid=resid, shared=[chosen] * m
            )
        fitted = replace(scores, resid=off(basis, resid))
        noise = np.trace(covariance.sandwich(fitted, np.eye(m)).matrix)
        if many:  # they fit much of the noise, which not every covariance type allows for
            noise = max(noise, (fitted.rows_by_leverage(0.5) ** 2).sum())
        effective[j] = ((basis.T @ resid) ** 2).sum() / noise
        robust[j] = effective[j] if many else score_test(scores, covariance).f
    share = m / (m - d + 1)
    return Strength(f=robust * share, effective_f=effective * share, many=many)


def spare_instruments(fit: Fit, taken: Floats) -> Floats:
    """Return the instruments' orthonormal directions that the columns ``taken`` leave."""
    instruments = fit.nodewise.resid
    rotation = np.linalg.qr(instruments.T @ taken, mode="complete")[0]
    return instruments @ rotation[:, taken.shape[1] :]


def overidentification(fit: Fit, covariance: Covariance) -> Test | None:
    """Test the residual along the instruments that the estimate did not use up, if any.

    With equal variances and no penalty this is Basmann's F.
    """
    scores = fit.scores
    spare = spare_instruments(fit, scores.x_tilde)
    if not 0 < spare.shape[1] < scores.dof.min():
        return None
    spared = scores.along(spare, scores.resid, np.hstack([spare, scores.x_tilde]))
    return instruments_test(spared, covariance)
