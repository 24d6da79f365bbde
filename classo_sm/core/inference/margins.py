"""Average marginal effects of a nonlinear model, by the delta method.

    effect_j = theta_j * mean(d mean / d eta)

The errors allow for the uncertainty of the average slope, given the selected controls.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ..covariances import Covariance
from ..methods import Fit
from ..problem.problem import Problem
from ..solver import lasso


def average_effects(problem: Problem, fit: Fit, eta: Floats, covariance: Covariance) -> Floats:
    """Return the effects at the linear predictor ``eta``, above their standard errors."""
    scores, working, prior = fit.scores, fit.scores.working, problem.unpenalised.root_weights
    z = working.regressors
    ws = lasso.span(z, lasso.active_columns(fit.solution.state.ws))
    first, second = problem.family.mean_derivatives(eta)
    slope = float(np.mean(prior**2 * first))
    # How the average slope answers to each row's noise: its gradient, projected on the model.
    information = np.maximum(problem.family.information(problem.y, eta), np.finfo(float).tiny)
    gradient = prior * working.root_weights * (second / information) / eta.size
    left = lasso.residualise(z, ws, working.weigh(working.unweigh(gradient[:, None])))
    x = lasso.residualise(z, ws, scores.x)
    response = gradient - (left - x @ np.linalg.lstsq(x, left, rcond=None)[0])[:, 0]
    influence = slope * scores.x_tilde @ fit.bread.T + np.outer(response, fit.theta)
    variance = covariance.variance(replace(scores, x_tilde=influence), np.eye(fit.theta.size))
    return np.array([slope * fit.theta, np.sqrt(np.diag(variance.matrix))])
