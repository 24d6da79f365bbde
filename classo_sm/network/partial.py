"""The partial correlation of every pair of columns, from each column's few neighbours.

Given its neighbours, a column is independent of the rest. So two columns' residuals on their own
neighbours have the pair's partial correlation, unless one is the other's neighbour. Such a pair is
regressed on all the other neighbours of both. With k columns held fixed, Fisher's z has

    var atanh(r) = kappa / (dof - k - 2),        kappa = mean(u^2 v^2) / (1 + 2 r^2),

for standardised residuals u and v, each with its row's leverage undone in kappa. Normal columns
have kappa = 1, and it is never taken to be less. It is larger when the two have their outliers, or
their rare values, in the same rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..core.failure import Failure
from ..core.problem.precision import orthonormal
from ..core.problem.spectrum import off
from ..core.tolerances import REPRODUCED, WHOLE_LEVERAGE

_CROWDED = 0.25  # of the rows: no column is given more neighbours than this, beyond its own choice
_LEAST_DOF = 3


class Pairs(NamedTuple):
    """Symmetric matrices."""

    correlations: Floats
    errors: Floats  # of Fisher's z


def _residuals(columns: Floats, which: Ints, given: Ints, dof: int) -> Floats:
    """Return (2, n, k): the residuals, of mean square 1; and their squares over ``1 - leverage``.

    A neighbour with one outlying row fits that row, whose residual then hides its part in r.
    """
    if dof - given.size < _LEAST_DOF:
        raise Failure(
            "Too few rows for the neighbours of {controls}. Use more rows.", controls=which
        )
    basis = orthonormal(columns[:, given])
    left = off(basis, columns[:, which])
    if (sizes := np.sqrt((left**2).mean(axis=0))).min() < REPRODUCED:
        raise Failure(
            "Other columns reproduce {controls} exactly, so it has no partial correlation. "
            "Leave it out.",
            controls=which[sizes < REPRODUCED],
        )
    left, room = left / sizes, np.maximum(1 - (basis**2).sum(axis=1), WHOLE_LEVERAGE)
    return np.array([left, left**2 / room[:, None]])


def _pairs(residuals: Floats, held: Floats, dof: int) -> Pairs:
    resid, squares = residuals
    r = resid.T @ resid / len(resid)
    kappa = np.maximum(squares.T @ squares / len(resid) / (1 + 2 * r**2), 1.0)
    return Pairs(r, np.sqrt(kappa / np.maximum(dof - held - 2, 1)))


def partial_correlations(columns: Floats, chosen: Sequence[Ints], dof: int) -> Pairs:
    """Return every pair's, with its error.

    ``chosen`` holds what each column's Lasso selected. Either's choice makes two neighbours.
    """
    adjacent = np.zeros((len(chosen),) * 2, bool)
    for j, own in enumerate(chosen):
        adjacent[j, own] = adjacent[own, j] = True
    near = [
        np.flatnonzero(row) if row.sum() <= _CROWDED * dof else own
        for row, own in zip(adjacent, chosen, strict=True)
    ]
    resid = np.dstack([_residuals(columns, np.array([j]), x, dof) for j, x in enumerate(near)])
    counts = np.array([x.size for x in near], float)
    found = _pairs(resid, counts + counts[:, None], dof)
    for pair in np.argwhere(np.triu(adjacent)):
        i, j = pair
        given = np.setdiff1d(np.union1d(near[i], near[j]), pair)
        exact = _pairs(_residuals(columns, pair, given, dof), np.array(float(given.size)), dof)
        for whole, part in zip(found, exact, strict=True):
            whole[i, j] = whole[j, i] = part[0, 1]
    return found
