"""How much of the noise a refit of selected controls has taken out of the residual.

A control that was selected by chance takes far more than one degree of freedom, since it was chosen
for fitting the noise. The score keeps its whole variance, so a robust variance that squares such a
residual is too small. With ``c_j`` the rise in the residual sum of squares when j is left out,

    true variance / robust variance = 1 + sum_j c_j / RSS

over the controls that noise could have given: ``c_j < 2 log(p) RSS / dof``.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Ints
from ..problem.solving import Solution
from ..solver import lasso
from ..solver.regressors import gather

MATERIAL = 1.15  # up to this, a 95% interval still covers 93%, and the standard error stands


def overfit(refit: Solution, x: Floats, shared: Ints, dof: int) -> float:
    """Return the variance factor. The ``shared`` controls leave the score too, and cost nothing."""
    z, resid = refit.working.regressors, refit.state.resid
    fitted = lasso.active_columns(refit.state.ws)
    if not (alone := ~np.isin(fitted, shared)).any() or not (rss := resid @ resid) > 0:
        return 1.0
    root = np.linalg.pinv(np.hstack([gather(z, fitted), x]))[: fitted.size]
    costs = lasso.coefficients(refit.state)[fitted] ** 2 / (root**2).sum(axis=1) / rss
    return float(1 + costs[alone & (costs < 2 * np.log(z.width) / dof)].sum())
