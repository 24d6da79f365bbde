"""Fit many single-column targets of a linear model in one call, without the GIL.

This takes the steps of `estimators.Estimator`, with the same kernels, for the usual case.
A column that needs a word of warning is only marked, and left for that class to explain.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._typing import Floats, Ints
from . import lasso, tuning
from .compiling import inner, kernel
from .covariance import Covariance, Scores, concentrated, covariance
from .estimators import Estimator
from .lasso import State
from .pool import Pool, column, dot
from .roots import newton_scalar
from .settings import Noise

_METHODS = ("classo", "ds", "up")


def applies(estimator: Estimator) -> bool:
    settings = estimator.settings
    return (
        estimator.problem.family is None
        and settings.method in _METHODS
        and (settings.solver, settings.penalty_type) == ("newton", "lasso")
        and settings.tuning != "cv"
        and settings.node_penalty != 0.0
    )


@inner
def _fit_column(
    pool: Pool,
    first: State,
    y: Floats,
    j: int,
    theta: float,
    method: int,
    refit: bool,
    numbers: tuple[float, float, float, float, float, float],
    maxiter: int,
    rows: Floats,
    shared: Ints,
) -> tuple[float, float, int, int, int]:
    """Return theta, J, the shared controls' count and rank, and the selected ones' rank.

    A count of -1 marks a doubt. ``rows`` receives x, x~ and r, and ``shared`` those controls.
    """
    node_penalty, level, penalty, tol, most, flat = numbers
    factor, x = first.factor.copy(), column(pool, j)
    factor[j] = np.inf
    node, node_penalty = lasso.solve(pool, lasso.new_state(pool, factor), x, node_penalty, level)
    removed = lasso.selection(node, node_penalty)
    left = lasso.least_squares(pool, node.ws, x)[0]
    fine = node.ws.sizes[1] <= most and dot(left, left) > 1e-12 * x.size and not node.failed[0]
    if not fine:
        return theta, 0.0, -1, 0, 0
    if method == 2:
        left, removed = x, removed[:0]
    elif not refit:
        left = node.resid
    state, slope = lasso.copy_state(first, factor), dot(left, x)
    if method == 1:
        theta += dot(left, state.resid) / slope
    else:
        root = newton_scalar(pool, state, y, x, left, theta, penalty, maxiter, tol)
        state, theta, fine = root.state, root.history[-1, 0], root.converged
    both = lasso.selection(state, penalty)
    if method != 1:
        both = lasso.within(pool, state.ws, removed)
        slope = dot(left, lasso.least_squares(pool, state.ws, x)[0])
    if not fine or state.failed[0] or slope < flat * dot(left, left):
        return theta, 0.0, -1, 0, 0
    for i in range(x.size):
        rows[0, i], rows[1, i], rows[2, i] = x[i], left[i], state.resid[i]
    for i in range(both.size):
        shared[i] = both[i]
    return theta, slope, both.size, lasso.span(pool, both).sizes[1], state.ws.sizes[1]


@kernel
def _fit_columns(
    pool: Pool,
    first: State,
    y: Floats,
    which: Ints,
    guesses: Floats,
    method: int,
    refit: bool,
    numbers: tuple[float, float, float, float, float, float],
    maxiter: int,
    rows: Floats,
    shared: Ints,
    out: Floats,
) -> None:
    for m in range(which.size):
        j, guess = which[m], guesses[m]
        out[m, 0], out[m, 1], out[m, 2], out[m, 3], out[m, 4] = _fit_column(
            pool, first, y, j, guess, method, refit, numbers, maxiter, rows[m], shared[m]
        )


def sweep(
    estimator: Estimator, noise: Noise, which: Ints, flat: float
) -> Iterator[tuple[float, Covariance] | None]:
    """Yield each column's estimate and covariance, or None where the full estimator is needed.

    ``flat`` is the least share of its natural slope that the constraint may have.
    """
    problem, settings, start = estimator.problem, estimator.settings, estimator.start
    pool, first, n = problem.pool, start.solution, problem.pool.nobs
    level = tuning.level(problem, settings.tuning) * settings.stretch * np.sqrt(n / problem.dof)
    node = (level, level)
    if settings.node_penalty is not None:
        node = (settings.node_penalty * settings.stretch, 0.0)
    numbers = (*node, first.penalty, settings.tol, tuning.SATURATED * problem.dof, flat)
    rows, out = np.empty((which.size, 3, n)), np.empty((which.size, 5))
    shared = np.empty((which.size, pool.width), np.int64)
    guesses = lasso.coefficients(first.state)[which]
    how = _METHODS.index(settings.method), settings.tuning == "calibrated", numbers
    _fit_columns(
        pool, first.state, problem.y, which, guesses, *how, settings.maxiter, rows, shared, out
    )
    base, effects = problem.unpenalised.basis, problem.unpenalised.effects
    for m, (theta, slope, count, rank, selected) in enumerate(out.tolist()):
        dof = problem.dof - 1 - int(rank)
        if count < 0 or dof < 1:
            yield None
            continue
        x, left, resid = rows[m]
        least = dof if settings.method == "ds" else problem.dof - 1 - int(selected)
        sets, dofs = [shared[m, : int(count)]], np.array([dof])
        scores = Scores(
            pool, base, effects, x[:, None], left[:, None], resid, sets, dofs, least, None
        )
        plugin = start.sigma / (slope if settings.method == "ds" else left @ left)
        result = covariance(scores, noise, np.array([[1 / slope]]), np.array([[plugin]]))
        doubtful = result.repaired or concentrated(scores.instruments, noise)[0]
        yield None if doubtful or estimator.saturates(int(selected)) else (theta, result)
