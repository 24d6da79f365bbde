"""The CV+ interval of Barber, Candès, Ramdas and Tibshirani (2021), for a new observation.

Row i is predicted by the fit without its fold, with the absolute error ``R_i``. With ``m_i`` that
same fit's prediction for the new row, the limits are

    the floor(alpha (n + 1))-th smallest of m_i - R_i,    and the same from the top of m_i + R_i

If the new row is drawn as the others were, this covers at least about ``1 - 2 alpha`` whatever the
model, and in practice ``1 - alpha``.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Ints
from ...core.problem.problem import Problem
from ...core.solver.regressors import combine

FOLDS = 10
_BLOCK = 2_000_000  # the most values that are held at once
_TIE_BREAK = 1e-7  # the columns order only rows whose outcomes are the same


def folds(problem: Problem, endog: Floats, known: Ints | None, seed: int) -> Ints:
    """Return each row's fold, dealt in an order that the rows' values alone decide.

    A row that is held out must stand to the others as a new row does to the fit. So clusters are
    kept whole, unless every new row has one of some ``known`` levels: each of those is spread out.
    """
    z, y, rng = problem.regressors, problem.y, np.random.default_rng(seed)
    mixed = combine(z, np.arange(z.width), np.random.default_rng(0).normal(size=z.width))
    rows, values = np.arange(y.size), y / np.abs(y).max() + _TIE_BREAK * mixed

    def shuffled(units: Ints, values: Floats) -> Ints:
        order = np.argsort(np.bincount(units, values))
        return rng.permutation(order.size)[order.argsort()][units]

    if known is None:
        return shuffled(rows if problem.clusters is None else problem.clusters, values) % FOLDS
    # Absorbing has taken the levels' sums out of the values, so their squares order the levels.
    places = shuffled(rows, values), shuffled(known, endog + values**2)
    return np.lexsort(places).argsort() % FOLDS


def limits(predicted: Floats, fold: Ints, errors: Floats, spread: Floats, alpha: float) -> Floats:
    """Return each new row's limits.

    ``predicted`` (m, folds) is for the new rows, and ``spread`` scales each one's errors.
    """
    rank, out = int(alpha * (errors.size + 1)), np.full((len(predicted), 2), [-np.inf, np.inf])
    if rank == 0:
        return out
    order = np.argsort(-errors)
    fold, below = fold[order], -errors[order]
    # An error can change places only with those nearer to it than the folds' predictions are apart.
    apart = np.nan_to_num(np.ptp(predicted, axis=1) / spread)
    for rows in np.array_split(apart.argsort(), 1 + len(apart) * errors.size // _BLOCK):
        most = apart[rows].max(initial=0.0)
        first = int(np.searchsorted(below, below[rank - 1] - most))
        near = slice(first, np.searchsorted(below, below[rank - 1] + most, side="right"))
        centre, reach = predicted[rows][:, fold[near]], spread[rows, None] * below[near]
        at = rank - 1 - first
        out[rows, 0] = np.partition(reach + centre, at)[:, at]
        out[rows, 1] = -np.partition(reach - centre, at)[:, at]
    return out
