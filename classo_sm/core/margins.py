"""Average marginal effects of a logit or Poisson fit, by the delta method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._typing import Floats
from . import lasso
from .covariance import covariance
from .estimators import Fit
from .problem import Problem
from .settings import Noise


def average_effects(problem: Problem, fit: Fit, mean: Floats, noise: Noise) -> Floats:
    """Return the effects ``theta * mean(d mean / d predictor)``, above their standard errors.

    The errors allow for the uncertainty of the average slope, given the selected controls.
    """
    assert problem.family
    scores, working, prior = fit.scores, fit.solution.working, problem.unpenalised.root
    variance = problem.family.variance(mean)
    slope = float(np.mean(prior**2 * variance))
    # How the average slope answers to each row's noise: its gradient, projected on the model.
    gradient = prior * working.pool.root * problem.family.bend(mean) / mean.size
    ws = fit.solution.state.ws
    left = lasso.residualise(working.pool, ws, working.weigh(working.unweigh(gradient[:, None])))
    x = lasso.residualise(working.pool, ws, scores.targets)
    response = gradient - (left - x @ np.linalg.lstsq(x, left, rcond=None)[0])[:, 0]
    influence = slope * scores.instruments @ fit.bread.T + np.outer(response, fit.theta)
    noise = replace(noise, kind="nonrobust") if noise.kind == "plugin" else noise
    identity = np.eye(fit.theta.size)
    matrix = covariance(replace(scores, instruments=influence), noise, identity, identity).matrix
    return np.array([slope * fit.theta, np.sqrt(np.diag(matrix))])
