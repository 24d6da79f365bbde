"""The error of any linear function of a fit's coefficients, given the controls that it selected.

N is the unpenalised part with those controls. The targets' error is ``J^-1 X~' e``, and N's
is that of least squares on N once the targets are known. A function ``h'eta`` of the linear
predictor therefore has the error ``w'e``, where

    w = P_N h + X~ J^-T X'(I - P_N) h

Without a penalty this is the delta method. With one it leaves out the controls' shrinkage.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from ..covariances import Covariance, Reference, Scores, Variance
from ..methods import Fit
from ..problem.problem import Problem, Targets
from ..solver import lasso
from ..solver.regressors import gather


def influence(
    problem: Problem,
    targets: Targets,
    fit: Fit,
    *,
    columns: Floats,
    unpenalised: Floats,
    rows: Floats | None = None,
) -> Scores:
    """Return the scores along w for m functions, given their gradients in the user's units.

    ``columns`` (p, m) is in the columns' coefficients, ``unpenalised`` in those of the unpenalised
    columns and effects, and ``rows`` (n, m) in each row's linear predictor.
    """
    scores = fit.scores
    working = fit.scores.working
    if problem.mixing is not None:
        columns = problem.mixing.T @ columns
    standardised = (columns - problem.loadings.T @ unpenalised) / problem.scales[:, None]
    on_targets = targets.expansion.T @ standardised[targets.basis]
    # The part that concerns the controls, as a function of the weighted predictor.
    h = problem.unpenalised.representer(unpenalised)
    chosen = np.setdiff1d(lasso.active_columns(fit.solution.state.ws), targets.basis)
    if standardised[chosen].any():
        q, r = np.linalg.qr(gather(problem.regressors, chosen))
        h = h + q @ np.linalg.solve(r.T, standardised[chosen])
    on_targets = on_targets - targets.columns.T @ h  # what h does not already ask of them
    if rows is not None:
        h = h + rows / problem.unpenalised.root_weights[:, None]
    h = working.unweigh(h)
    free = working.free(h)
    left = lasso.residualise(working.regressors, lasso.span(working.regressors, chosen), free)
    on_targets = on_targets + working.weigh(targets.columns).T @ left
    return scores.of_weights(fit.bread.T @ on_targets, h - left)


def variance_of(scores: Scores, covariance: Covariance) -> tuple[Variance, Reference]:
    m = scores.x_tilde.shape[1]
    covariance = covariance.suited_to(scores, np.eye(m))
    variance = covariance.variance(scores, np.eye(m))
    return variance, covariance.reference(scores, np.eye(m), variance)
