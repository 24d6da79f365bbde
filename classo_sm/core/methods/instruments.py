"""X~ for endogenous targets.

The instruments W are treated as targets are, which leaves W~. Then ``X~ = P_W~ X``, as in
two-stage least squares.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ..failure import Failure
from ..problem.precision import lengths
from ..problem.problem import Problem, Targets, dependent
from ..problem.solving import NO_COLUMNS
from ..problem.working import Working
from ..solver import lasso
from ..solver.regressors import Regressors
from ..tolerances import REPRODUCED
from ..tunings.tuning import TuningSettings
from .nodewise import Nodewise, regress, reproduced, strongest, union

_IRRELEVANT = 1e-12  # of a target: any instrument that is merely weak explains far more


def remove_controls(
    problem: Problem, settings: TuningSettings, working: Working, targets: Targets
) -> Nodewise:
    """Remove the same controls from every instrument, so that their coding cannot matter."""
    assert problem.instruments is not None
    z = working.regressors
    d = targets.columns.shape[1]
    instruments = problem.instruments[:, problem.instruments.any(axis=0)]
    fitted = regress(problem, settings, working, targets.penalty_factor, instruments)
    chosen = union(fitted.sets)
    resid = fitted.resid
    left = without_controls(problem, z, chosen, d)
    if settings.tuning.refits:
        resid = left
    return replace(fitted, resid=orthonormal_basis(resid, d), sets=(chosen,) * d)


def without_controls(problem: Problem, z: Regressors, controls: Ints, needed: int) -> Floats:
    """Return what least squares on some controls leaves of the instruments.

    If the controls reproduce so many that fewer than ``needed`` are left, refuse, and name them.
    """
    assert problem.instruments is not None
    varies = problem.instruments.any(axis=0)
    if varies.sum() < needed <= varies.size:
        raise Failure(
            "Some of {instruments} are constant in the rows used, or are used up by {always} and "
            "the {effects}, so too few are left. Remove those controls, or use other instruments."
        )
    instruments = problem.instruments[:, varies]
    selection = lasso.span(z, controls)
    left = lasso.residualise(z, selection, instruments)
    least = REPRODUCED * np.sqrt(problem.nobs)
    _, sizes, combinations = np.linalg.svd(left, full_matrices=False)
    lost = instruments @ combinations[sizes <= least].T
    lost = lost[:, lengths(lost) > least]  # and not merely copies of each other
    if (sizes > least).sum() < needed and lost.size and selection.rank < problem.dof:
        blamed = np.concatenate([strongest(z, selection, column) for column in lost.T])
        raise reproduced(NO_COLUMNS, np.array(list(dict.fromkeys(blamed))), instruments=True)
    return left


def orthonormal_basis(resid: Floats, needed: int, nobs: int | None = None) -> Floats:
    """Return a basis for what is left of the instruments. Give ``nobs`` with coordinates."""
    vectors, values, _ = np.linalg.svd(resid, full_matrices=False)
    basis = vectors[:, values > REPRODUCED * np.sqrt(nobs or len(resid))]
    if basis.shape[1] < needed:
        raise Failure(
            f"{needed} target(s) need as many instruments, but only {basis.shape[1]} of "
            "{instruments} vary apart from each other and the controls. Add instruments, or "
            "move exogenous targets to always=."
        )
    return basis


def project(basis: Floats, x: Floats) -> Floats:
    """Return the first stage's fitted targets."""
    fitted = basis @ (basis.T @ x)
    if (lost := dependent(fitted, _IRRELEVANT)).size:
        raise Failure("The instruments say nothing of {targets}. Use other instruments.", lost)
    return fitted
