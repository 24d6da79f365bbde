"""The Constrained Lasso for a binary outcome: one step from Firth's fit.

A plain refit of selected controls is biased outwards, and its constraint often has no root, since
the weights vanish as theta moves. So the targets and the controls S of the first Lasso are fitted
by Firth's likelihood, and then

    theta = theta_Firth + (X~'X)^-1 X~' r,        X~ = (I - P_{S and B}) X

with the weights and the residual r taken at that fit. B is the node-wise selection. A dense
X~ stands in the place of X in the second equation, and its large controls join S. A Poisson or Cox
model takes the same step if it finds no root; the latter from its plain partial likelihood.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ..problem import solving
from ..problem.problem import Targets
from ..problem.solving import Constraint
from . import nodewise
from .fit import Fit, fit_at_root
from .method import Estimator
from .nodewise import Nodewise


def one_step(estimator: Estimator, targets: Targets, own: Nodewise, dense: Floats | None) -> Fit:
    """Return the fit.

    ``dense`` is the dense X~ if that was taken, and ``own`` then has its large controls.
    """
    problem = estimator.problem
    start = estimator.start
    x = targets.columns
    settings = replace(estimator.settings, firth="firth" in problem.family.options)
    chosen = np.intersect1d(start.solution.selected, targets.controls)
    if dense is not None:
        chosen = nodewise.union([chosen, *own.sets])
    first = solving.unpenalised_fit(problem, settings, targets, chosen)
    working = first.working
    resid = np.empty(x.shape, order="F")
    weighted = working.weigh(x if dense is None else dense)
    sets = tuple(nodewise.union([chosen, removed]) for removed in own.sets)
    for positions, _ in targets.blocks:
        resid[:, positions] = nodewise.checked_residuals(
            problem, targets, working.regressors, sets[positions[0]], weighted, positions
        )
    constraint = Constraint(x=x, x_tilde=working.unweigh(resid), guess=first.history[-1])
    fit = fit_at_root(
        problem,
        targets,
        solved=solving.step(settings, first, constraint),
        nodewise=replace(own, resid=resid, sets=sets),
        x_tilde=constraint.x_tilde,
        start=start,
        sigma=start.sigma,
    )
    # The step moves X and holds B still, so its own residual is swollen by what B would take up.
    fit = replace(fit, scores=replace(fit.scores, resid=first.state.resid))
    # Fitted values need the controls' coefficients at the final theta.
    final = solving.refit(problem, settings, first, chosen, None, x @ fit.theta)
    return replace(fit, solution=final, stepped=True, converged=fit.converged and final.converged)
