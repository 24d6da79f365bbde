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
from .mixed import beyond
from .problem import Problem
from .working import Working

MANY_LEVELS = 1000
MOST_FILLED = 100_000_000  # zeros: absorbing a factor fills in those of the other columns


def large_factors(columns: Any, targets: Sequence[Ints]) -> list[tuple[Ints, Ints]]:
    """Return each long run of sparse dummies that gives every row one level, and its codes.

    Runs that hold a target are left, as are those that would take the rows' last half. So are all,
    if the other columns would be too large.
    """
    n, p = columns.shape
    by_row = columns.tocsr()
    earlier = np.append(-1, by_row.indices[:-1])  # the last column to have a value in that row
    earlier[by_row.indptr[:-1][np.diff(by_row.indptr) > 0]] = -1
    reach = np.full(p, -1)
    np.maximum.at(reach, by_row.indices, np.where(by_row.data == 1, earlier, by_row.indices))
    for basis in targets:
        reach[basis] = basis
    first, starts = np.maximum.accumulate(reach) + 1, columns.indptr
    whole = (starts[1:] - starts[first] == n) & (np.diff(starts) > 0)
    found, room = [], n // 2
    for last in sorted(np.flatnonzero(whole), key=lambda j: first[j] - j):
        which = np.arange(first[last], last + 1)
        levels, codes = np.unique(columns[:, which].tocsr().indices, return_inverse=True)
        if MANY_LEVELS < levels.size <= room:
            found.append((which, codes))
            room -= levels.size
    filled = n * (p - sum(which.size - 1 for which, _ in found)) - columns.nnz
    return found if filled <= MOST_FILLED else []


def absorbing(problem: Problem, working: Working) -> tuple[Problem, Working]:
    """Return both with the large factors absorbed. Their columns keep their places, empty."""
    factors = [x for x in problem.factors if not np.isin(x[0], problem.barred).any()]
    if not factors:
        return problem, working
    z, root = working.regressors, problem.unpenalised.root_weights * working.root_weights
    effects, left = (
        FixedEffects([codes for _, codes in factors], root),
        working.unpenalised.T.copy(),
    )
    effects.remove(left)
    working = replace(working, unpenalised=beyond(left[:, :0], left, 1.0).T, effects=effects)
    dummies = np.concatenate([which for which, _ in factors])
    kept = np.isin(np.arange(z.width), dummies, invert=True)
    values = np.concatenate([working.free(x).ravel("F") for x in blocks(z, np.flatnonzero(kept))])
    rows, starts = np.arange(values.size) % z.nobs, np.append(0, kept.cumsum() * z.nobs)
    stored = sparse.csc_matrix((values, rows, starts), (z.nobs, z.width))
    left_z = sparse_regressors(stored, z.basis[:0])._replace(largest_rms=z.largest_rms)
    spent = len(working.unpenalised) + effects.rank - problem.unpenalised.rank
    return _freed(problem, replace(working, regressors=left_z), dummies, spent)


def fitting_freely(
    problem: Problem, working: Working, selected: Ints, targets: Ints
) -> tuple[Problem, Working]:
    """Return both with the ``selected`` columns unpenalised, and the ``targets`` barred."""
    z = working.regressors
    basis = beyond(z.basis.T, gather(z, selected)).T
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
