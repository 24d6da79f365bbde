"""Remove the controls from the targets, or from the instruments, to get X~."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Ints
from . import lasso, tuning
from .active_set import WorkingSet
from .cross_validation import cross_validate
from .failure import Failure
from .pool import Pool, gather
from .problem import Problem, Targets, dependent
from .rigorous import rigorous_lasso
from .settings import Settings
from .solving import Working

REPRODUCED = 1e-8


@dataclass(frozen=True)
class Nodewise:
    """All in the working model's weights."""

    resid: Floats  # (n, d)
    sets: tuple[Ints, ...]  # for each column, the controls B that were removed from it
    raised: bool = False
    converged: bool = True


def union(sets: Sequence[Ints]) -> Ints:
    return np.unique(np.concatenate([*sets, np.empty(0, np.int64)]))


def regress(
    problem: Problem, settings: Settings, working: Working, factor: Floats, columns: Floats
) -> Nodewise:
    """Fit each of the working ``columns`` on the controls, under the chosen tuning."""
    pool, resid, sets = working.pool, np.empty(columns.shape, order="F"), []
    raised, converged = False, True
    for j in range(columns.shape[1]):
        x = columns[:, j].copy()
        if settings.node_penalty is None and settings.tuning == "rigorous":
            state, penalty = rigorous_lasso(pool, factor, x, settings.stretch)
        elif settings.node_penalty is None and settings.tuning != "cv":
            # Working weights rescale the controls, and the penalty must follow them.
            level = tuning.level(problem, settings.tuning) * np.sqrt(working.curvature)
            level *= settings.stretch
            state, penalty, high = tuning.scaled_lasso(pool, factor, x, level, problem.dof)
            raised |= high
        else:
            if settings.node_penalty is None:
                penalty = cross_validate(problem, working, factor, x, settings)
            else:
                penalty = settings.node_penalty * working.curvature
            penalty *= settings.stretch
            if penalty == 0.0:
                tuning.require_room(problem, problem.width, "node_penalty=0", "Raise it.")
            state, _ = lasso.solve(pool, lasso.new_state(pool, factor), x, penalty, 0.0)
        sets.append(lasso.selection(state, penalty))
        refit = settings.tuning == "calibrated"
        resid[:, j] = lasso.least_squares(pool, state.ws, x)[0] if refit else state.resid
        converged &= not state.failed[0]
    return Nodewise(resid, tuple(sets), raised, converged)


def for_targets(
    problem: Problem, settings: Settings, working: Working, targets: Targets, apart: bool = False
) -> Nodewise:
    """Fit each block of targets. With ``apart``, the other blocks count as controls."""
    pool, x = working.pool, working.weigh(targets.columns)
    resid = np.empty(x.shape, order="F")
    sets: list[Ints] = [np.empty(0, np.int64)] * x.shape[1]
    raised, converged = False, True
    for positions, basis in targets.blocks:
        factor = targets.factor
        if apart:
            factor = np.minimum(factor, problem.factor)
            factor[basis] = np.inf
        basis = basis[problem.original[basis] >= 0]
        lone = positions.size == 1 and np.unique(problem.original[basis]).size == 1
        # Least squares on the union over all levels cannot depend on a reference level.
        fitted = regress(
            problem, settings, working, factor, x[:, positions] if lone else gather(pool, basis)
        )
        chosen = union(fitted.sets)
        left = checked_residuals(problem, pool, chosen, x, positions)
        resid[:, positions] = fitted.resid if lone else left
        for j in positions:
            sets[j] = chosen
        raised, converged = raised or fitted.raised, converged and fitted.converged
    everyone = np.arange(x.shape[1])
    if problem.spanned[targets.basis].any():
        checked_residuals(problem, pool, np.flatnonzero(np.isfinite(targets.factor)), x, everyone)
    elif len(targets.blocks) > 1:
        together = np.setdiff1d(union(sets), targets.basis)
        if together.size < problem.dof / 2:
            checked_residuals(problem, pool, together, x, everyone)
    return Nodewise(resid, tuple(sets), raised, converged)


def checked_residuals(
    problem: Problem, pool: Pool, which: Ints, x: Floats, positions: Ints
) -> Floats:
    """Regress some targets on ``which``, and refuse them if nothing is left."""
    ws = lasso.span(pool, which)
    x = x[:, positions]
    left = lasso.residualise(pool, ws, x)
    sizes = np.sqrt((x**2).mean(axis=0))
    lost = dependent(left / sizes, REPRODUCED)
    if lost.size == 0:
        return left
    if ws.sizes[1] + positions.size > problem.dof:
        raise Failure(
            f"Too few rows: the {which.size:,} controls removed from {{targets}} leave nothing "
            "of it. Use fewer controls, or penalise them more.",
            positions[lost],
        )
    direction = np.linalg.svd(left / sizes, full_matrices=False)[2][-1]
    raise Failure(
        "The controls reproduce {targets} exactly, through {controls}, so its effect cannot be "
        "told from theirs. Remove one of those controls (after a dot, write '. - name').",
        positions[lost],
        strongest(pool, ws, (x / sizes) @ direction),
    )


def strongest(pool: Pool, ws: WorkingSet, x: Floats) -> Ints:
    """Return the active columns that ``x`` leans on, most important first."""
    coef = np.abs(lasso.least_squares(pool, ws, np.ascontiguousarray(x))[1])
    order = np.argsort(-coef)
    return lasso.active_columns(ws)[order[coef[order] > 1e-6 * coef.max(initial=0.0)]]


def for_instruments(
    problem: Problem, settings: Settings, working: Working, targets: Targets
) -> Nodewise:
    """Remove the same controls from every instrument, so that their coding cannot matter."""
    assert problem.instruments is not None
    instruments = problem.instruments[:, problem.instruments.any(axis=0)]
    fitted = regress(problem, settings, working, targets.factor, instruments)
    chosen = union(fitted.sets)
    if settings.tuning == "calibrated":
        resid = lasso.residualise(working.pool, lasso.span(working.pool, chosen), instruments)
    else:
        resid = fitted.resid
    basis = instrument_basis(resid, targets.columns.shape[1])
    return Nodewise(basis, (chosen,) * targets.columns.shape[1], fitted.raised, fitted.converged)


def instrument_basis(resid: Floats, needed: int) -> Floats:
    """Return an orthonormal basis for what is left of the instruments."""
    vectors, values, _ = np.linalg.svd(resid, full_matrices=False)
    basis = vectors[:, values > REPRODUCED * np.sqrt(len(resid))]
    if basis.shape[1] < needed:
        raise Failure(
            f"{needed} target(s) need as many instruments, but only {basis.shape[1]} of "
            "{instruments} vary apart from each other and the controls. Add instruments, or "
            "move exogenous targets to always=."
        )
    return basis
