"""Remove the controls from the targets, to get X~.

A Lasso of a target x on the controls Z selects a set B. Then ``x~`` is that Lasso's residual,
or under a tuning that refits, ``(I - P_B) x``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..failure import Failure
from ..problem.problem import Problem, Targets, dependent
from ..problem.solving import NO_COLUMNS
from ..problem.working import Working
from ..solver import lasso
from ..solver.active_set import WorkingSet
from ..solver.regressors import Regressors, gather
from ..tolerances import INVOLVED, REPRODUCED
from ..tunings.tuning import TuningSettings


@dataclass(frozen=True, kw_only=True)
class Nodewise:
    """All in the working model's weights."""

    resid: Floats  # (n, d)
    sets: tuple[Ints, ...]  # for each column, the controls B that were removed from it
    raised: bool = False
    converged: bool = True


def union(sets: Sequence[Ints]) -> Ints:
    return np.unique(np.concatenate([*sets, NO_COLUMNS]))


def regress(
    problem: Problem, settings: TuningSettings, working: Working, factor: Floats, columns: Floats
) -> Nodewise:
    """Fit each of the working ``columns`` on the controls, under the chosen tuning."""
    z = working.regressors
    tuning = settings.tuning
    resid = np.empty(columns.shape, order="F")
    sets = []
    raised = False
    converged = True
    for j in range(columns.shape[1]):
        x = columns[:, j].copy()
        state, penalty, high = tuning.nodewise(problem, settings, working, factor, x)
        sets.append(lasso.select(state, penalty))
        resid[:, j] = lasso.least_squares(z, state.ws, x)[0] if tuning.refits else state.resid
        raised = raised or high
        converged = converged and not state.failed[0]
    return Nodewise(resid=resid, sets=tuple(sets), raised=raised, converged=converged)


def for_targets(
    problem: Problem,
    settings: TuningSettings,
    working: Working,
    targets: Targets,
    apart: bool = False,
) -> Nodewise:
    """Fit each block of targets. With ``apart``, the other blocks count as controls."""
    z = working.regressors
    x = working.weigh(targets.columns)
    resid = np.empty(x.shape, order="F")
    sets: list[Ints] = [NO_COLUMNS] * x.shape[1]
    raised = False
    converged = True
    for positions, basis in targets.blocks:
        factor = targets.penalty_factor
        if apart:
            factor = np.minimum(factor, problem.penalty_factor)
            factor[basis] = np.inf
        basis = basis[problem.original[basis] >= 0]
        lone = positions.size == 1 and np.unique(problem.original[basis]).size == 1
        # Least squares on the union over all levels cannot depend on a reference level.
        fitted = regress(
            problem, settings, working, factor, x[:, positions] if lone else gather(z, basis)
        )
        chosen = union(fitted.sets)
        left = checked_residuals(problem, targets, z, chosen, x, positions)
        resid[:, positions] = fitted.resid if lone else left
        for j in positions:
            sets[j] = chosen
        raised = raised or fitted.raised
        converged = converged and fitted.converged
    refuse_spanned(problem, settings, working, targets)
    together = np.setdiff1d(union(sets), targets.basis)
    if len(targets.blocks) > 1 and together.size < problem.dof / 2:
        checked_residuals(problem, targets, z, together, x, np.arange(x.shape[1]))
    return Nodewise(resid=resid, sets=tuple(sets), raised=raised, converged=converged)


def refuse_spanned(
    problem: Problem, settings: TuningSettings, working: Working, targets: Targets
) -> None:
    """Refuse targets that a few controls reproduce, whichever of them a Lasso would select."""
    if not problem.spanned[targets.basis].any():
        return
    if not (settings.counts_clusters and problem.wide_by_cluster):
        x = working.weigh(targets.columns)
        every = np.arange(x.shape[1])
        checked_residuals(problem, targets, working.regressors, targets.controls, x, every)


def checked_residuals(
    problem: Problem, targets: Targets, z: Regressors, which: Ints, x: Floats, positions: Ints
) -> Floats:
    """Regress some targets on ``which``, and refuse them if nothing is left."""
    ws = lasso.span(z, which)
    x = x.T[positions].T
    if ws.rank == 0:
        return x
    fits = [lasso.least_squares(z, ws, np.ascontiguousarray(column)) for column in x.T]
    left, coef = (np.array(part).T for part in zip(*fits, strict=True))
    sizes = np.sqrt((x**2).mean(axis=0))
    # What rounding in the data would leave of a target that the controls do reproduce.
    rounding = targets.resolution[positions] + problem.resolution[lasso.active_columns(ws)] @ abs(
        coef
    )
    lost = dependent(left / sizes / np.maximum(rounding, REPRODUCED), 1.0)
    if lost.size == 0:
        return left
    if ws.rank + positions.size > problem.dof:
        raise Failure(
            f"Too few rows: the {which.size:,} controls removed from {{targets}} leave nothing "
            "of it. Use fewer controls, or penalise them more.",
            positions[lost],
        )
    direction = np.linalg.svd(left / sizes, full_matrices=False)[2][-1]
    raise reproduced(positions[lost], strongest(z, ws, (x / sizes) @ direction))


def reproduced(lost: Ints, controls: Ints, instruments: bool = False) -> Failure:
    what = "some of {instruments}" if instruments else "{targets}"
    return Failure(
        f"The controls reproduce {what} exactly, through {{controls}}, so its effect cannot be "
        "told from theirs. Remove one of those controls (after a dot, write '. - name').",
        lost * (not instruments),
        controls,
    )


def strongest(z: Regressors, ws: WorkingSet, x: Floats) -> Ints:
    """Return the active columns that ``x`` leans on, most important first."""
    coef = np.abs(lasso.least_squares(z, ws, np.ascontiguousarray(x))[1])
    order = np.argsort(-coef)
    return lasso.active_columns(ws)[order[coef[order] > INVOLVED * coef.max(initial=0.0)]]
