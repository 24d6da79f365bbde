"""A test of one endogenous target that holds however many and however weak the instruments are.

With ``e = y - theta x`` and each instrument ``w_j`` freed of the controls, it rejects if

    max_j |sum_g s_gj| / sqrt(sum_g s_gj^2)  >  Phi^-1(1 - alpha / 2m)

where ``s_gj`` sums ``w_ij e_i`` over a row or cluster g. The test owes nothing to a first stage.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._typing import Floats
from ..core.covariances import Covariance
from ..core.covariances.leverage import group_sums
from ..core.inference.fieller import RatioTest
from ..core.inference.first_stage import spare_instruments
from ..core.methods import Estimator, Fit
from ..core.methods.dense.linear import dense_weights
from ..core.methods.dense.rotated import NeedsSparsity
from ..core.methods.nodewise import union
from ..core.problem.precision import lengths, orthonormal
from ..core.problem.problem import Problem, Targets
from ..core.problem.projections import residualise
from ..core.solver import lasso
from ..core.solver.regressors import gather
from ..core.tolerances import REPRODUCED
from ..core.tunings.levels import quantile_level, scaled_lasso, universal_level


def sup_score(
    problem: Problem,
    estimator: Estimator,
    targets: Targets,
    fit: Fit,
    covariance: Covariance,
    position: int,
) -> RatioTest:
    """Return the test of the standardised target. ``problem`` has all the instruments."""
    assert problem.instruments is not None
    z, n, x = problem.regressors, problem.nobs, targets.columns[:, position]

    def selection(v: Floats, level: float) -> np.ndarray:
        v = np.ascontiguousarray(v)
        state, penalty, _ = scaled_lasso(z, targets.penalty_factor, v, level, problem.dof)
        return lasso.select(state, penalty)

    penalised, chosen = fit.penalty > 0, targets.controls
    if penalised:
        chosen = union([selection(v, quantile_level(problem)) for v in (problem.y, x)])
    others = np.delete(targets.columns, position, axis=1)
    free = orthonormal(np.hstack([others, gather(z, chosen)]))
    left = residualise(free, np.column_stack([problem.y, x, problem.instruments]))
    pair, w = left[:, :2], left[:, 2:]
    for j in np.flatnonzero(lengths(w) > REPRODUCED * np.sqrt(n)) if penalised else ():
        if fit.allowance:
            with suppress(NeedsSparsity):
                dense = _dense_weights(estimator, targets, problem.instruments[:, j], position)
                w[:, j] = residualise(free, dense)
                continue
        own = np.setdiff1d(selection(problem.instruments[:, j], universal_level(problem)), chosen)
        if own.size:
            w[:, j] = residualise(orthonormal(residualise(free, gather(z, own))), w[:, j])
    w = w[:, lengths(w) > REPRODUCED * np.sqrt(n)]
    units = min(covariance.units, key=np.max, default=None)
    a, b = (w * v[:, None] if units is None else group_sums(w * v[:, None], units) for v in pair.T)
    # The fit of the controls has shortened the residuals.
    inflation = n / max(problem.dof - free.shape[1], 1)
    squares = [inflation * (u * v).sum(axis=0) for u, v in ((a, a), (a, b), (b, b))]
    terms = np.array([a.sum(axis=0), b.sum(axis=0), *squares])
    return RatioTest(position=position, terms=terms, df=np.inf)


def _dense_weights(
    estimator: Estimator, targets: Targets, instrument: Floats, position: int
) -> Floats:
    """Return the X~ of the endogenous target, were this its one instrument."""
    others = np.delete(targets.columns, position, axis=1)
    controls = estimator.controls.with_instruments(np.column_stack([instrument, others]))
    weights = dense_weights(controls, targets, estimator.settings.in_full).rows.weights
    return spare_instruments(np.linalg.qr(weights)[0], others)[:, 0]
