"""Least squares on controls that cross-products cannot tell apart, such as raw powers of a year.

Such controls are replaced by an orthonormal basis for them, which changes no fitted value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._typing import Floats, Ints
from ..problem.precision import FACTORING_ERROR, independent, lengths
from ..problem.problem import Problem
from ..solver import lasso
from ..solver.regressors import dense_regressors, gather

_SMALL_PIVOT = 1e-6  # below this, refining a solve by cross-products is no longer sure to settle


@dataclass(frozen=True, kw_only=True)
class Rebased:
    problem: Problem  # the basis stands in the places of the controls that were kept
    kept: Ints
    triangle: Floats

    def restore(self, coef: Floats) -> Floats:
        """Turn coefficients on the basis into those on the controls."""
        coef = coef.copy()
        coef[self.kept] = linalg.solve_triangular(self.triangle, coef[self.kept])
        return coef


def rebased(problem: Problem, controls: Ints) -> Rebased | None:
    """Return None if the controls can be used as they are."""
    z = problem.regressors
    root_n = np.sqrt(problem.nobs)
    errors = np.maximum(problem.resolution, FACTORING_ERROR)
    ws = lasso.span(z, controls)
    active = lasso.active_columns(ws)
    pivots = np.diag(ws.chol)[: ws.rank]
    dropped = np.setdiff1d(controls, active)
    lost = lengths(lasso.residualise(z, ws, gather(z, dropped))) > errors[dropped] * root_n
    if not (lost.any() or (pivots < np.maximum(errors[active], _SMALL_PIVOT)).any()):
        return None
    columns = np.array(gather(z, np.arange(z.width)), order="F")
    found = independent(columns[:, controls], errors[controls] * root_n)
    kept = controls[found.kept]
    resolution = problem.resolution.copy()
    columns[:, kept] = found.basis * root_n
    resolution[kept] = 0.0
    return Rebased(
        problem=replace(problem, regressors=dense_regressors(columns), resolution=resolution),
        kept=kept,
        triangle=found.triangle / root_n,
    )
