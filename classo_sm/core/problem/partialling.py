"""Move controls to the unpenalised part, where the dense X~ would be blind to them in any case.

So it is to the large controls. So it is to a factor with very many levels: its standardised dummies
have all but one eigenvalue, so their share of a target is the target's own means by level. Taken
out as absorbed effects are, they need no place in the spectrum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..solver.regressors import blocks, gather, sparse_regressors
from .fixed_effects import FixedEffects
from .problem import Problem
from .projections import orthogonal_complement, orthonormal_span
from .working import Working

MANY_LEVELS = 1000
MOST_FILLED = 100_000_000  # zeros: absorbing a factor fills in those of the other columns


def worth_absorbing(levels: Sequence[int], rows: int, zeros: int) -> list[int]:
    """Return the positions of the factors to absorb, given each one's number of ``levels``.

    Those are the largest, while their levels are many and leave half of the rows. Absorbing fills
    in the other columns, so none is absorbed if too many of the design's ``zeros`` are theirs.
    """
    chosen = []
    room = rows // 2
    for at in np.argsort(np.negative(levels), kind="stable").tolist():
        if MANY_LEVELS < levels[at] <= room:
            chosen.append(at)
            room -= levels[at]
            zeros -= rows * (levels[at] - 1)
    return chosen if zeros <= MOST_FILLED else []


def large_factors(columns: Any, targets: Sequence[Ints]) -> list[tuple[Ints, Ints]]:
    """Return each long run of sparse dummies that gives every row one level, and its codes.

    Runs that hold a target are left, as are those that are not `worth_absorbing`.
    """
    n, p = columns.shape
    by_row = columns.tocsr()
    earlier = np.append(-1, by_row.indices[:-1])  # the last column to have a value in that row
    earlier[by_row.indptr[:-1][np.diff(by_row.indptr) > 0]] = -1
    reach = np.full(p, -1)
    np.maximum.at(reach, by_row.indices, np.where(by_row.data == 1, earlier, by_row.indices))
    for basis in targets:
        reach[basis] = basis
    first = np.maximum.accumulate(reach) + 1
    starts = columns.indptr
    whole = (starts[1:] - starts[first] == n) & (np.diff(starts) > 0)
    runs = [np.arange(first[last], last + 1) for last in np.flatnonzero(whole)]
    levels = [int(np.count_nonzero(np.diff(starts)[run])) for run in runs]
    found = []
    for at in worth_absorbing(levels, n, n * p - columns.nnz):
        column_of_row = columns[:, runs[at]].tocsr().indices
        found.append((runs[at], np.unique(column_of_row, return_inverse=True)[1]))
    return found


def to_absorb(problem: Problem) -> list[tuple[Ints, Ints]]:
    """Return the columns and codes of the large factors that are controls."""
    return [x for x in problem.factors if not np.isin(x[0], problem.barred).any()]


def absorbing(problem: Problem, working: Working) -> tuple[Problem, Working]:
    """Return both with the large factors absorbed. Their columns keep their places, empty."""
    factors = to_absorb(problem)
    if not factors:
        return problem, working
    z = working.regressors
    root = problem.unpenalised.root_weights * working.root_weights
    effects = FixedEffects([codes for _, codes in factors], root)
    left = working.unpenalised.T.copy()
    effects.remove(left)
    working = replace(working, unpenalised=orthonormal_span(left, 1.0).T, effects=effects)
    dummies = np.concatenate([which for which, _ in factors])
    kept = np.isin(np.arange(z.width), dummies, invert=True)
    values = np.concatenate([working.free(x).ravel("F") for x in blocks(z, np.flatnonzero(kept))])
    rows = np.arange(values.size) % z.nobs
    starts = np.append(0, kept.cumsum() * z.nobs)
    stored = sparse.csc_matrix((values, rows, starts), (z.nobs, z.width))
    left_z = sparse_regressors(stored, z.basis[:0])._replace(largest_rms=z.largest_rms)
    spent = len(working.unpenalised) + effects.rank - problem.unpenalised.rank
    return _freed(problem, replace(working, regressors=left_z), dummies, spent)


def fitting_freely(
    problem: Problem, working: Working, selected: Ints, targets: Ints
) -> tuple[Problem, Working]:
    """Return both with the ``selected`` columns unpenalised, and the ``targets`` barred."""
    z = working.regressors
    basis = orthogonal_complement(z.basis.T, gather(z, selected)).T
    working = replace(
        working,
        regressors=z._replace(basis=np.vstack([z.basis, basis])),
        unpenalised=np.vstack([working.unpenalised, basis]),
    )
    return _freed(problem, working, np.union1d(selected, targets), len(basis))


def _freed(problem: Problem, working: Working, barred: Ints, spent: int) -> tuple[Problem, Working]:
    instruments: Floats | None = problem.instruments
    problem = replace(
        problem,
        regressors=working.regressors,
        instruments=None if instruments is None else working.free(instruments),
        barred=np.union1d(problem.barred, barred),
        spent=problem.spent + spent,
        spectra={},
    )
    return problem, replace(working, y=working.free(working.y))
