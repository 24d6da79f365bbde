"""Fit many single-column targets of a linear model in one call, without the GIL.

This takes the steps of `constrained` and `desparsified`, with the same kernels, for the usual
case. A column that needs a word of warning is only marked, and left for those to explain.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..covariances import Covariance, Reference, Scores, Variance
from ..problem.penalties import PENALTIES
from ..solver import lasso
from ..solver.active_set import ACTIVE
from ..solver.compiling import inner, kernel
from ..solver.lasso import State
from ..solver.regressors import Regressors, column, dot
from ..solver.roots import newton_scalar
from ..tunings.levels import SATURATED
from .method import Estimator

_NEARLY_REPRODUCED = 1e-12  # of a column's square: well above what `nodewise` would refuse
_DOUBT = -1  # in place of a count


class _Plan(NamedTuple):
    """What every column's fit shares."""

    nodewise: bool  # these two are the method's `SweepSteps`
    to_the_root: bool
    refit: bool
    node_penalty: float  # with a positive level, only where the scaled Lasso begins
    node_level: float
    penalty: float
    tol: float
    maxiter: int
    largest_rank: float  # of a node-wise selection
    least_slope: float  # as a share of X~'X~


def applies(estimator: Estimator) -> bool:
    settings = estimator.settings
    return (
        estimator.problem.family.linear
        and settings.method.sweep is not None
        and settings.tuning.scaled
        and settings.solver == "newton"
        and PENALTIES[settings.penalty_type] is None
        and settings.node_penalty != 0.0
    )


@inner
def _fit_column(
    z: Regressors,
    first: State,
    y: Floats,
    j: int,
    theta: float,
    plan: _Plan,
    rows: Floats,
    shared: Ints,
) -> tuple[float, float, int, int, int]:
    """Return theta, J, the shared controls' count and rank, and the selected ones' rank.

    ``rows`` receives x, x~ and r, and ``shared`` those controls.
    """
    factor, x = first.factor.copy(), column(z, j)
    factor[j] = np.inf
    node = lasso.new_state(z, factor)
    node, node_penalty = lasso.solve(z, node, x, plan.node_penalty, plan.node_level)
    removed = lasso.select(node, node_penalty)
    x_tilde = lasso.least_squares(z, node.ws, x)[0]
    fine = node.ws.sizes[ACTIVE] <= plan.largest_rank and not node.failed[0]
    if not (fine and dot(x_tilde, x_tilde) > _NEARLY_REPRODUCED * x.size):
        return theta, 0.0, _DOUBT, 0, 0
    if not plan.nodewise:
        x_tilde, removed = x, removed[:0]
    elif not plan.refit:
        x_tilde = node.resid
    state, slope = lasso.copy_state(first, factor), dot(x_tilde, x)
    if plan.to_the_root:
        root = newton_scalar(z, state, y, x, x_tilde, theta, plan.penalty, plan.maxiter, plan.tol)
        state, theta, fine = root.state, root.history[-1, 0], root.converged
    else:
        theta += dot(x_tilde, state.resid) / slope
    both = lasso.select(state, plan.penalty)
    if plan.to_the_root:
        both = lasso.within(z, state.ws, removed)
        slope = dot(x_tilde, lasso.least_squares(z, state.ws, x)[0])
    if not fine or state.failed[0] or slope < plan.least_slope * dot(x_tilde, x_tilde):
        return theta, 0.0, _DOUBT, 0, 0
    for i in range(x.size):
        rows[0, i], rows[1, i], rows[2, i] = x[i], x_tilde[i], state.resid[i]
    for i in range(both.size):
        shared[i] = both[i]
    return theta, slope, both.size, lasso.span(z, both).sizes[ACTIVE], state.ws.sizes[ACTIVE]


@kernel
def _fit_columns(
    z: Regressors,
    first: State,
    y: Floats,
    which: Ints,
    guesses: Floats,
    plan: _Plan,
    rows: Floats,
    shared: Ints,
    out: Floats,
) -> None:
    for m in range(which.size):
        out[m, 0], out[m, 1], out[m, 2], out[m, 3], out[m, 4] = _fit_column(
            z, first, y, which[m], guesses[m], plan, rows[m], shared[m]
        )


def _plan(estimator: Estimator, least_slope: float) -> _Plan:
    problem, settings = estimator.problem, estimator.settings
    steps, multiple = settings.method.sweep, settings.penalty_multiple
    assert steps is not None
    level = float(settings.tuning.level(problem) * multiple * np.sqrt(problem.nobs / problem.dof))
    return _Plan(
        nodewise=steps.nodewise,
        to_the_root=steps.to_the_root,
        refit=settings.tuning.refits,
        node_penalty=level if settings.node_penalty is None else settings.node_penalty * multiple,
        node_level=level if settings.node_penalty is None else 0.0,
        penalty=estimator.start.solution.penalty,
        tol=settings.tol,
        maxiter=settings.maxiter,
        largest_rank=SATURATED * problem.dof,
        least_slope=least_slope,
    )


def sweep(
    estimator: Estimator, covariance: Covariance, which: Ints, least_slope: float
) -> Iterator[tuple[float, Variance, Reference] | None]:
    """Yield each column's estimate, variance and t, or None where the full method is needed.

    ``least_slope`` is the least share of its natural slope that the constraint may have.
    """
    problem, start, plan = estimator.problem, estimator.start, _plan(estimator, least_slope)
    z, first = problem.regressors, start.solution
    rows, out = np.empty((which.size, 3, z.nobs)), np.empty((which.size, 5))
    shared = np.empty((which.size, z.width), np.int64)
    guesses = lasso.coefficients(first.state)[which]
    _fit_columns(z, first.state, problem.y, which, guesses, plan, rows, shared, out)
    for m, (theta, slope, count, shared_rank, selected_rank) in enumerate(out.tolist()):
        dof = problem.dof - 1 - int(shared_rank)
        if count == _DOUBT or dof < 1:
            yield None
            continue
        x, x_tilde, resid = rows[m]
        scores = Scores(
            problem=problem,
            working=first.working,
            x=x[:, None],
            x_tilde=x_tilde[:, None],
            resid=resid,
            shared=[shared[m, : int(count)]],
            dof=np.array([dof]),
            least_dof=problem.dof - 1 - int(selected_rank) if plan.to_the_root else dof,
            dispersion=None,
        )
        plugin = start.sigma / (x_tilde @ x_tilde if plan.to_the_root else slope)
        bread = np.array([[1 / slope]])
        variance = covariance.of_estimate(scores, bread, np.array([[plugin]]))
        if variance.repaired or estimator.saturates(int(selected_rank)):
            yield None
        else:
            yield theta, variance, covariance.reference(scores, bread, variance)
