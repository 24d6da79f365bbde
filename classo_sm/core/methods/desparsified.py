"""The de-sparsified Lasso: one step from the Lasso on all the columns, with residual r.

    theta = theta_lasso + (X~' X)^-1 X~' r

Each block of targets takes its own step, with the other targets among its controls.
"""

from __future__ import annotations

import numpy as np

from ..covariances.scores import count_scores
from ..problem.problem import Targets, inverse_product
from . import nodewise
from .fit import Fit, lasso_share, noise_scale
from .method import Estimator, Method, SweepSteps


class Desparsified(Method):
    name = "ds"
    label = "De-sparsified Lasso"
    options = ("tuning", "penalty", "node_penalty")
    default_tuning = "quantile"
    plugin_errors = True
    score_refusal = "The de-sparsified Lasso solves no constraint, so it has no score to invert."
    sweep = SweepSteps(nodewise=True, to_the_root=False)

    def fit(self, estimator: Estimator, targets: Targets) -> Fit:
        problem = estimator.problem
        start = estimator.start
        first = start.solution
        working = start.solution.working
        removed = nodewise.for_targets(problem, estimator.settings, working, targets, apart=True)
        x = working.weigh(targets.columns)
        d = targets.scales.size
        resid = first.state.resid
        history = np.empty((2, d))
        bread = np.zeros((d, d))
        for block, basis in targets.blocks:
            x_tilde = removed.resid[:, block]
            bread[np.ix_(block, block)] = inverse = inverse_product(x_tilde, x[:, block], block)
            history[0, block] = inverse @ (x_tilde.T @ lasso_share(first, basis))
            history[1, block] = history[0, block] + inverse @ (x_tilde.T @ resid)
        selected = np.setdiff1d(first.selected, targets.basis)
        return Fit(
            history=history,
            solution=first,
            selected=selected,
            nodewise=removed,
            x_tilde=working.unweigh(removed.resid),
            scores=count_scores(
                problem, working, x=x, x_tilde=removed.resid, resid=resid, shared=[selected] * d
            ),
            bread=bread,
            plugin_bread=bread * noise_scale(problem, start.sigma),
            sigma=start.sigma,
            penalty=first.penalty,
            raised=start.raised or removed.raised,
            converged=first.converged and removed.converged,
            saturated=estimator.saturates(first.rank),
        )
