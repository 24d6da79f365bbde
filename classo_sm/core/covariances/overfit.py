"""How much of the noise a refit of selected controls has taken out of the residual.

A control that was selected by chance takes far more than one degree of freedom, since it was chosen
for fitting the noise. The score keeps its whole variance, so a robust variance that squares such a
residual is too small. With ``c_j`` the rise in the residual sum of squares when j is left out,

    true variance / robust variance = 1 + sum_j c_j / RSS

over the controls that noise could have given: ``c_j < 2 log(p) RSS / dof``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..solver import lasso
from ..solver.active_set import WorkingSet
from ..solver.regressors import Regressors, gather


class Refit(NamedTuple):
    """A working model's fit of its selection, without penalty."""

    z: Regressors
    ws: WorkingSet
    resid: Floats


def overfit(refit: Refit, x: Floats, shared: Ints, dof: int) -> float:
    """Return the variance factor. The ``shared`` controls leave the score too, and cost nothing."""
    z, ws, resid = refit
    fitted = lasso.active_columns(ws)
    if not (alone := ~np.isin(fitted, shared)).any() or not (rss := resid @ resid) > 0:
        return 1.0
    root = np.linalg.pinv(np.hstack([gather(z, fitted), x]))[: fitted.size]
    costs = ws.coef[ws.active[: ws.rank]] ** 2 / (root**2).sum(axis=1) / rss
    return float(1 + costs[alone & (costs < 2 * np.log(z.width) / dof)].sum())
