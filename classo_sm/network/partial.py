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

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Bools, Floats, Ints
from ..core.failure import Failure
from ..core.problem.precision import lengths
from ..core.solver.factoring import triangle
from ..core.tolerances import COLLINEAR, REPRODUCED, WHOLE_LEVERAGE

_CROWDED = 0.25  # of the rows: no column is given more neighbours than this, beyond its own choice
_LEAST_DOF = 3
_TALL = 4  # rows for each column
_NO_LEVERAGE = 1e-3
_BLOCK, _LEAST_ROWS, _EDGES = 1 << 14, 512, 256  # what is handled at once, to stay in cache


def reproduced(columns: Ints) -> Failure:
    return Failure(
        "Other columns reproduce {controls} exactly, so it has no partial correlation. "
        "Leave it out.",
        controls=columns,
    )


class Pairs(NamedTuple):
    """Symmetric matrices."""

    correlations: Floats
    errors: Floats  # of Fisher's z


def compressed(columns: Floats) -> Floats:
    """Return at most as many rows as columns, with the same mean cross-products."""
    n, p = columns.shape
    return np.asfortranarray(triangle(columns) * np.sqrt(p / n)) if n > _TALL * p else columns


class _Regressions:
    """Residuals of mean square 1, each of one column on some others, as combinations of columns."""

    def __init__(self, few: Floats, jobs: Sequence[tuple[Ints, Ints]], dof: int) -> None:
        """Each job is the columns to be regressed, and those to regress them on."""
        resids, bases, owners = [], [], []
        for job, (which, given) in enumerate(jobs):
            if dof - given.size < _LEAST_DOF:
                raise Failure(
                    "Too few rows for the neighbours of {controls}. Use more rows.", controls=which
                )
            vectors, values, turn = np.linalg.svd(few[:, given], full_matrices=False)
            real = values > COLLINEAR * np.sqrt(len(few))
            basis, along = turn[real].T / values[real], vectors[:, real].T @ few[:, which]
            sizes = np.sqrt(((few[:, which] - vectors[:, real] @ along) ** 2).mean(axis=0))
            if sizes.min() < REPRODUCED:
                raise reproduced(which[sizes < REPRODUCED])
            coef = np.vstack([np.eye(which.size), -basis @ along]) / sizes
            resids.append((np.append(which, given), coef))
            bases.append((given, basis * np.sqrt(len(few))))
            owners.append(np.full(basis.shape[1], job))
        self.coef, self._bases = _stacked(resids, few.shape[1]), _stacked(bases, few.shape[1])
        owner, self._each = np.concatenate(owners), jobs[0][0].size
        where = owner, np.arange(owner.size)
        self._sums = sparse.csr_matrix((np.ones(owner.size), where), (len(jobs), owner.size))

    def squares(self, rows: Floats, far: Bools, nobs: int) -> Floats:
        """Return each residual's squares over ``1 - leverage``, for (p, m) ``rows``.

        A neighbour with one outlying row fits that row, whose residual then hides its part in r.
        Rows that are not ``far`` out have next to no leverage.
        """
        squares = self.coef @ rows
        squares *= squares
        if far.any():
            room = 1 - self._sums @ (self._bases @ rows[:, far]) ** 2 / nobs
            squares[:, far] /= np.maximum(room, WHOLE_LEVERAGE).repeat(self._each, axis=0)
        return squares


def _stacked(parts: Sequence[tuple[Ints, Floats]], width: int) -> Any:
    """Return a sparse row for each column of coefficients, which belong in the places given."""
    places = np.concatenate([np.tile(at, coef.shape[1]) for at, coef in parts])
    counts = np.concatenate([np.full(coef.shape[1], at.size) for at, coef in parts])
    values = np.concatenate([coef.ravel("F") for _, coef in parts])
    return sparse.csr_matrix((values, places, np.append(0, counts.cumsum())), (counts.size, width))


def _blocks(columns: Floats, few: Floats, step: int) -> Iterator[tuple[Floats, Bools]]:
    """Yield (p, m) blocks of rows, and which of them have any leverage on all the columns."""
    n, p = columns.shape
    turn = np.linalg.pinv(few, COLLINEAR).T * np.sqrt(p / n) if n * _NO_LEVERAGE > p else None
    for top in range(0, n, step):
        rows = np.ascontiguousarray(columns[top : top + step].T)
        leverage = np.ones(rows.shape[1]) if turn is None else lengths(turn @ rows) ** 2
        yield rows, leverage > _NO_LEVERAGE


def fisher_errors(r: Floats, fourth: Floats, held: Floats, dof: int) -> Floats:
    return np.sqrt(np.maximum(fourth / (1 + 2 * r**2), 1.0) / np.maximum(dof - held - 2, 1))


def partial_correlations(columns: Floats, few: Floats, chosen: Sequence[Ints], dof: int) -> Pairs:
    """Return every pair's, with its error. ``few`` is the columns, `compressed`.

    ``chosen`` holds what each column's Lasso selected. Either's choice makes two neighbours.
    """
    n, p = columns.shape
    adjacent = np.zeros((p, p), bool)
    for j, own in enumerate(chosen):
        adjacent[j, own] = adjacent[own, j] = True
    near = [
        np.flatnonzero(row) if row.sum() <= _CROWDED * dof else own
        for row, own in zip(adjacent, chosen, strict=True)
    ]
    nodes = _Regressions(few, [(np.array([j]), x) for j, x in enumerate(near)], dof)
    fourth, step = np.zeros((p, p)), max(_BLOCK // p, _LEAST_ROWS)
    for rows, far in _blocks(columns, few, step):
        squares = nodes.squares(rows, far, n)
        fourth += squares @ squares.T
    resid, counts = nodes.coef @ few.T, np.array([x.size for x in near], float)
    r = resid @ resid.T / len(few)
    found = Pairs(r, fisher_errors(r, fourth / n, counts + counts[:, None], dof))
    edges = np.argwhere(np.triu(adjacent))
    for first in range(0, len(edges), _EDGES):
        some = edges[first : first + _EDGES]
        given = [np.setdiff1d(np.union1d(near[i], near[j]), (i, j)) for i, j in some]
        pairs, sums = _Regressions(few, [*zip(some, given, strict=True)], dof), np.zeros(len(some))
        for rows, far in _blocks(columns, few, step):
            squares = pairs.squares(rows, far, n)
            sums += np.einsum("ij,ij->i", squares[::2], squares[1::2])
        resid, (i, j) = pairs.coef @ few.T, some.T
        r = (resid[::2] * resid[1::2]).mean(axis=1)
        errors = fisher_errors(r, sums / n, np.array([x.size for x in given], float), dof)
        for whole, part in zip(found, (r, errors), strict=True):
            whole[i, j] = whole[j, i] = part
    return found
