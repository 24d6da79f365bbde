"""Two tests that redraw the assignment: of the effect, and of the claim that it was random.

Under its null hypothesis, the assignment that happened is just one more draw. So each test is
exact, whatever the columns are like, and however few the units are.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..covariances.groups import centred, group_means
from ..problem.projections import orthonormal_span, residualise
from ..tolerances import INVOLVED, REPRODUCED
from .assignment import Assignment, redraws

# Two statistics are each set beside this many redraws, so a true trial fails 1 time in 2,500.
_DRAWS_FOR_IMBALANCE = 4999
_BLOCK = 1 << 20  # values that are held at once


def pvalues(assignment: Assignment, totals: Floats, draws: int, seed: int) -> Floats:
    """Return Fisher's randomisation p-value for each column of the treatment.

    ``totals`` has each unit's sum of residuals, from a fit that never saw the treatment.
    """
    columns = range(assignment.treatment.shape[1])
    return np.array([_pvalue(*_comparison(assignment, j), totals, draws, seed) for j in columns])


def _comparison(assignment: Assignment, j: int) -> tuple[Floats, Ints]:
    """Return what is particular to column j, and the groups of units to shuffle it in.

    The other columns are held fixed, so that only the two arms that are compared change places. If
    that leaves nothing to shuffle, as for an interaction, whole treatments are redrawn.
    """
    own = assignment.treatment[:, j]
    others = np.delete(assignment.treatment, j, axis=1)
    strata = assignment.strata
    cells = np.unique(np.column_stack([strata, others]), axis=0, return_inverse=True)[1].ravel()
    if np.linalg.norm(within := centred(own, cells)) > REPRODUCED * np.linalg.norm(own):
        return within, cells
    return residualise(orthonormal_span(centred(others, strata)), centred(own, strata)), strata


def _pvalue(x: Floats, cells: Ints, totals: Floats, draws: int, seed: int) -> float:
    """Return the share of assignments whose t statistic is as large as that of ``x``.

    With a robust standard error, the test also holds in large trials if only the mean effect is 0
    (Chung and Romano, 2013).
    """
    y = centred(totals, cells)

    def squared_t(drawn: Floats) -> Floats:
        slopes = drawn @ y / (x @ x)
        terms = drawn * (y - slopes[:, None] * drawn)
        return slopes**2 / np.maximum(np.einsum("ij,ij->i", terms, terms), least)

    least = max(REPRODUCED**2 * float(x**2 @ y**2), np.finfo(float).tiny)
    observed = squared_t(x[None])[0] * (1 - INVOLVED)  # so that rounding breaks no tie
    as_large = sum((squared_t(x[batch]) >= observed).sum() for batch in redraws(cells, draws, seed))
    return float((1 + as_large) / (1 + draws))


def predictors_of_treatment(assignment: Assignment, columns: Any) -> Ints:
    """Return none if the columns are as balanced as chance allows, or else those least balanced.

    Each column has a squared correlation with the treatment, within strata. Their largest shows one
    strong predictor, and their sum many weak ones. The columns fail only if no redraw at all
    reaches one of the two, so for a true trial the search soon stops.
    """
    strata = assignment.strata
    if strata.size < assignment.unit_of_row.size:
        columns = group_means(columns, assignment.unit_of_row)
    treatment = orthonormal_span(centred(assignment.treatment, strata))
    weights = _inverse_squares(columns, strata)

    def imbalances(batch: Ints) -> Floats:
        return weights[:, None] * sum((columns.T @ x[batch].T) ** 2 for x in treatment.T)

    def statistics(squares: Floats) -> Floats:
        return np.array([squares.max(axis=0), squares.sum(axis=0)])

    observed = imbalances(np.arange(strata.size)[None])
    bar = statistics(observed) * (1 - INVOLVED)
    is_reached = np.zeros(2, bool)
    largest = []
    width = 1 + weights.size // strata.size
    for batch in redraws(strata, _DRAWS_FOR_IMBALANCE, 0, width):
        drawn = statistics(imbalances(batch))
        is_reached |= (drawn >= bar).any(axis=1)
        if is_reached.all():
            return np.empty(0, np.int64)
        largest.append(drawn[0])
    order = np.argsort(-observed[:, 0], kind="stable")
    stand_out = (observed > np.quantile(np.concatenate(largest), 0.95)).sum()
    return order[: stand_out or order.size]


def _inverse_squares(columns: Any, strata: Ints) -> Floats:
    """Return one over each column's sum of squares within strata; or 0 if it is constant there."""
    n, p = columns.shape
    found = np.zeros(p)
    for part in np.array_split(np.arange(p), 1 + n * p // _BLOCK):
        block = columns[:, part].toarray() if sparse.issparse(columns) else columns[:, part]
        squares = (centred(block, strata) ** 2).sum(axis=0)
        varies = squares > REPRODUCED**2 * (block**2).sum(axis=0)
        found[part[varies]] = 1 / squares[varies]
    return found
