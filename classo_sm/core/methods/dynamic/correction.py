"""Correct a linear fit for Nickell's bias, whichever columns are its targets.

The lagged outcomes join the targets, since their bias would pass to any other. The usual fit
removes the controls from them all, and the `equations` are then solved on what it leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...._typing import Floats, Ints
from ...covariances.leverage import group_sums
from ...failure import Failure
from ...problem.precision import independent
from ...problem.problem import Problem, Targets, dependent
from ...problem.projections import orthonormal_span, residualise
from ...solver import lasso
from ...solver.regressors import gather
from ...tolerances import INVOLVED, REPRODUCED
from ..fit import Fit, LagCorrection
from ..nodewise import Nodewise
from .equations import Autoregression, instruments_from_the_past, recursion
from .panel import Panel

_NO_ROOT = 4.0  # standard errors: equations that come no nearer to 0 do not describe the data


def corrected(problem: Problem, targets: Targets, fit_of: Callable[[Targets], Fit]) -> Fit:
    """Return the fit. ``fit_of`` gives the usual one, for any targets."""
    dynamics = problem.dynamics
    assert dynamics is not None and problem.time_index is not None
    controls = _lagged_controls(problem, targets, dynamics.lagged)
    every = _joined(problem, targets, controls, dynamics.lagged)
    d = targets.scales.size
    try:
        usual = fit_of(every)
    except Failure as failure:
        if blamed := [controls[j - d] for j in failure.targets if j >= d]:
            message = "The other columns leave nothing of {controls}. Remove it, or some of them."
            raise Failure(message, controls=blamed) from None
        raise

    root = problem.unpenalised.root_weights
    panel = Panel(
        units=dynamics.units,
        time_index=problem.time_index,
        periods=dynamics.periods,
        weights=root**2,
    )
    columns = panel.within(usual.scores.x_tilde / root[:, None])
    resid = panel.within(usual.scores.resid / root)
    is_lag = np.isin(every.basis, dynamics.lagged) @ (every.expansion != 0)
    coding = np.zeros((problem.scales.size, is_lag.sum()))
    coding[every.basis] = every.expansion[:, is_lag] / problem.scales[every.basis, None]

    if found := recursion(panel, dynamics.values @ coding[dynamics.lagged], dynamics.outcome):
        equations = Autoregression(panel, columns, is_lag, found)
        solved = _solved(panel, equations, columns, resid, usual.theta)
    else:
        solved = _by_instruments(panel, columns, resid)
    weighted = solved._replace(influence=root[:, None] * solved.influence)
    resid = root * (resid - columns @ solved.move)
    fit = _of_own_targets(problem, usual, every, d, weighted, resid)
    lags = LagCorrection(controls, is_autoregression=found is not None)
    return replace(fit, selected=np.union1d(usual.selected, controls), lags=lags)


def _lagged_controls(problem: Problem, targets: Targets, lagged: Ints) -> Ints:
    """Return those that add something to the targets, and to one another."""
    controls = np.intersect1d(lagged, targets.controls)
    if not controls.size:
        return controls
    left = residualise(orthonormal_span(targets.columns), gather(problem.regressors, controls))
    errors = np.maximum(problem.resolution[controls], REPRODUCED) * np.sqrt(problem.nobs)
    return controls[np.sort(independent(np.asfortranarray(left), errors).kept)]


def _joined(problem: Problem, targets: Targets, controls: Ints, lagged: Ints) -> Targets:
    """Return the targets, and then some controls. No lagged outcome is left as a control."""
    basis = np.setdiff1d(lagged, targets.basis)
    expansion = 1.0 * (basis[:, None] == controls)
    penalty_factor = targets.penalty_factor.copy()
    penalty_factor[lagged] = np.inf
    block = targets.scales.size + np.arange(controls.size), basis
    return Targets(
        columns=np.asfortranarray(
            np.hstack([targets.columns, gather(problem.regressors, controls)])
        ),
        scales=np.append(targets.scales, problem.scales[controls]),
        resolution=np.append(targets.resolution, problem.resolution[controls]),
        basis=np.append(targets.basis, basis),
        expansion=linalg.block_diag(targets.expansion, expansion),
        blocks=(*targets.blocks, block) if controls.size else targets.blocks,
        penalty_factor=penalty_factor,
    )


class _Solved(NamedTuple):
    move: Floats  # from the usual estimates
    influence: Floats  # their error is ``sum_i w_i influence_i u_i``


def _by_instruments(panel: Panel, columns: Floats, resid: Floats) -> _Solved:
    instruments = instruments_from_the_past(panel, columns)
    slope = (panel.weights * instruments.T) @ columns
    whitened = np.linalg.solve((panel.weights * columns.T) @ columns, slope)
    if dependent(whitened * np.sqrt(len(whitened)), INVOLVED).size:
        raise Failure(
            "There are too few periods to tell the units' effects from the past of {outcome}. Use "
            "more periods, or leave out one of the two."
        )
    influence = instruments @ np.linalg.inv(slope).T
    return _Solved((panel.weights * resid) @ influence, influence)


def _solved(
    panel: Panel, equations: Autoregression, columns: Floats, resid: Floats, start: Floats
) -> _Solved:
    """Return the root nearest to least squares. The search is in its standard errors."""
    w = panel.weights
    turn = np.linalg.inv(np.linalg.qr(np.sqrt(w)[:, None] * columns, mode="r"))
    sigma = np.sqrt(w @ resid**2 / w.size)
    if not sigma:
        return _Solved(np.zeros(start.size), columns @ turn @ turn.T)

    def at(point: Floats) -> tuple[Floats, Floats]:
        """Return X~, and each row's term in the equations."""
        move = sigma * turn @ point
        left = resid - columns @ move
        x_tilde = equations.weights(start + move, left) @ turn
        return x_tilde, x_tilde * (w * left / sigma)[:, None]

    def score(point: Floats) -> Floats:
        return at(point)[1].sum(axis=0)

    root = optimize.least_squares(score, np.zeros(start.size), method="lm").x
    x_tilde, terms = at(root)
    steps = np.eye(start.size) / 2
    slope = np.column_stack([score(root - step) - score(root + step) for step in steps])

    # Near a unit root the equations flatten, and may only touch 0. Their curvature then bounds the
    # error, as a slope of  sqrt(curvature * noise)  would.
    left, sizes, right = np.linalg.svd(slope)
    noise = float(np.linalg.norm(group_sums(terms, panel.units) @ left[:, -1]))
    curvature = left[:, -1] @ (score(root + right[-1]) - 2 * score(root) + score(root - right[-1]))
    sizes[-1] = max(sizes[-1], np.sqrt(abs(curvature) * noise))
    if np.linalg.norm(score(root)) > _NO_ROOT * max(noise, 1.0):
        raise Failure(
            "{outcome} wanders too much for its lags to be told from the units' effects. Use its "
            "changes with no effects, as in diff(y) ~ diff(d) | lag(diff(y))."
        )
    return _Solved(sigma * turn @ root, x_tilde @ (left / sizes) @ right @ turn.T)


def _of_own_targets(
    problem: Problem, usual: Fit, every: Targets, d: int, solved: _Solved, resid: Floats
) -> Fit:
    """Return the fit of the first d targets. The rest go back among the controls."""
    scores = usual.scores
    flattening = usual.bread @ (scores.x_tilde.T @ scores.x_tilde)
    influence = solved.influence @ flattening[:d].T
    bread = influence.T @ influence
    x_tilde = influence @ np.linalg.inv(bread)  # scaled as a residual is
    scores = replace(scores.of_weights(np.zeros((len(flattening), d)), x_tilde), resid=resid)

    # The controls in use take up what the targets have given up.
    z = problem.regressors
    coef = lasso.coefficients(usual.solution.state) if usual.coef is None else usual.coef.copy()
    used = np.flatnonzero(coef)
    coef[used] -= np.linalg.lstsq(gather(z, used), every.columns @ solved.move, rcond=None)[0]
    theta = usual.theta + solved.move
    coef[every.basis] = every.expansion @ theta

    allowance = usual.allowance and usual.allowance._replace(evidence=usual.allowance.evidence[:d])
    return replace(
        usual,
        history=np.vstack([usual.history, theta])[:, :d],
        nodewise=Nodewise(resid=x_tilde, sets=usual.nodewise.sets[:d]),
        x_tilde=x_tilde,
        scores=scores,
        bread=bread,
        plugin_bread=bread * usual.sigma,
        allowance=allowance,
        coef=coef,
    )
