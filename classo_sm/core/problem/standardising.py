"""Standardise the data once, for every fit that shares them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..failure import Failure
from ..families import Family
from ..solver.regressors import Regressors, column, dense_regressors, sparse_regressors
from .interactions import without_margins
from .partialling import large_factors
from .precision import DOUBLE_ERROR, single_errors, sparse_squares
from .problem import Problem
from .unpenalised import Unpenalised

_BLOCK = 1 << 16  # values handled together, so that the passes over them stay in cache
_RANGE = 1e70  # a length beyond this, or below its inverse, has a fourth power that overflows
_SAME = 1e-7  # standardised columns this close, up to sign, are duplicates
_FAR_FROM_ZERO = 1e-4  # variance, as a share of the square: subtraction then costs four digits
_SPARSE_CONSTANT = 1e-12  # of a sparse column's square, which is centred only by subtraction


class _Standardised(NamedTuple):
    regressors: Regressors
    scales: Floats  # (p,)
    loadings: Floats
    varies: Bools  # (p,)
    resolution: Floats  # (p,)
    projections: Floats  # (2, p) on random directions: duplicates agree in them


def prepare(
    y: Floats,
    columns: Any,
    unpenalised: Unpenalised,
    *,
    family: Family,
    weights: Floats | None,
    clusters: Ints | None,
    time_index: Ints | None = None,
    instruments: Floats | None = None,
    offset: Floats | None = None,
    margins: Sequence[tuple[Ints, Ints]] = (),
    targets: Sequence[Ints] = (),
) -> Problem:
    """Standardise everything. The ``columns`` are overwritten, and sparse ones stay sparse."""
    n = y.size
    mixing = None
    if margins:
        columns, mixing = without_margins(columns, unpenalised, margins)
    factors = [] if isinstance(columns, np.ndarray) else large_factors(columns.tocsc(), targets)
    probes = np.random.default_rng(0).standard_normal((2, n)) / np.sqrt(n)
    standardise = _dense if isinstance(columns, np.ndarray) else _sparse
    found = standardise(columns, unpenalised, probes)
    outcome = _outcome(y, unpenalised, family, offset)
    if instruments is not None:
        instruments = np.array(instruments, order="F")
        _, sizes, varies = _remove(unpenalised, instruments, "an instrument")
        instruments *= np.where(varies, np.sqrt(n) / np.where(varies, sizes, 1.0), 0.0)
    dispersion = 1.0 if weights is None else 1.0 / weights.mean()
    return Problem(
        regressors=found.regressors,
        **outcome,
        unpenalised=unpenalised,
        scales=found.scales,
        resolution=found.resolution,
        loadings=found.loadings,
        original=_originals(found.regressors, np.abs(found.projections), found.varies),
        instruments=instruments,
        dispersion=None if family.linear else dispersion,
        clusters=clusters,
        time_index=time_index,
        mixing=mixing,
        factors=factors,
    )


def with_outcome(problem: Problem, y: Floats, family: Family, offset: Floats | None) -> Problem:
    """Return the problem for another outcome. The columns, and their spectrum, are shared."""
    return replace(problem, **_outcome(y, problem.unpenalised, family, offset))


def _outcome(
    y: Floats, unpenalised: Unpenalised, family: Family, offset: Floats | None
) -> dict[str, Any]:
    """Return the fields of a problem that depend on its outcome."""
    y = y - offset if family.linear and offset is not None else y
    left = np.array(y[:, None], order="F")
    loadings, _, varies = _remove(unpenalised, left, "{outcome}")
    if not (varies[0] if family.linear else family.informative(y, offset)):
        raise Failure(
            "The outcome {outcome} is constant in the rows used, or is used up by the "
            "unpenalised controls and {effects}. Choose an outcome that varies."
        )
    return {
        "y": left[:, 0] if family.linear else y,
        "y_loadings": loadings[:, 0],
        "family": family,
        "offset": 0.0 if offset is None else offset,
    }


def _remove(
    unpenalised: Unpenalised, block: Floats, what: str, first: int = 0
) -> tuple[Floats, Floats, Bools]:
    """Remove the unpenalised part, and refuse a column whose variances would leave the floats."""
    with np.errstate(over="ignore", invalid="ignore"):
        coef, sizes, varies = unpenalised.remove(block)
    odd = np.flatnonzero(~((sizes > 1 / _RANGE) & (sizes < _RANGE)))
    if (odd := odd[block[:, odd].any(axis=0)]).size:
        raise Failure(
            f"The values of {what} are too large or too small to compute with. Rescale them.",
            controls=first + odd,
        )
    return coef, sizes, varies


def _dense(columns: Floats, unpenalised: Unpenalised, probes: Floats) -> _Standardised:
    n, p = columns.shape
    scales = np.empty(p)
    varies = np.empty(p, bool)
    loadings = np.empty((unpenalised.size, p))
    projections = np.empty((2, p))
    errors = single_errors(columns)
    inexact = np.flatnonzero(unpenalised.errors)
    step = max(1, _BLOCK // n, min(len(unpenalised.basis), 32))
    for first in range(0, p, step):
        part = slice(first, first + step)
        block = columns[:, part]
        loadings[:, part], sizes, varies[part] = _remove(unpenalised, block, "{controls}", first)
        errors[part] += unpenalised.errors[inexact] @ np.abs(loadings[inexact, part])
        varies[part] &= sizes > errors[part]
        scales[part] = np.where(varies[part], sizes / np.sqrt(n), 1.0)
        block *= varies[part] / scales[part]
        projections[:, part] = probes @ block
    return _Standardised(
        regressors=dense_regressors(columns),
        scales=scales,
        loadings=loadings,
        varies=varies,
        resolution=errors / np.sqrt(n) / scales + _double_errors(unpenalised, loadings, scales),
        projections=projections,
    )


def _double_errors(unpenalised: Unpenalised, loadings: Floats, scales: Floats) -> Floats:
    """Return each column's rounding error.

    A large mean leaves a column fewer digits for its variation.
    """
    return DOUBLE_ERROR * np.abs(unpenalised.constant @ loadings) / scales


def _sparse(columns: Any, unpenalised: Unpenalised, probes: Floats) -> _Standardised:
    n = columns.shape[0]
    stored = columns.tocsc().astype(np.float64, copy=False)
    stored.sum_duplicates()
    errors = single_errors(stored)
    stored.data *= unpenalised.root_weights[stored.indices]
    basis = unpenalised.basis
    loadings = (stored.T @ basis.T).T
    square = sparse_squares(stored)
    left = square - (loadings**2).sum(axis=0)
    # A column far from zero, such as a timestamp, is full anyway, and must be centred outright.
    taken = np.zeros(loadings.shape)
    for j in np.flatnonzero((left < _FAR_FROM_ZERO * square) & (np.diff(stored.indptr) == n)):
        values = stored.data[stored.indptr[j] : stored.indptr[j + 1]]
        values -= loadings[:, j] @ basis
        taken[:, j] = loadings[:, j]
        loadings[:, j] = basis @ values
        left[j] = values @ values - loadings[:, j] @ loadings[:, j]
        square[j] *= _SPARSE_CONSTANT  # its variation is now judged as a length
    coefficients = unpenalised.coefficients(loadings + taken)
    errors += unpenalised.errors @ np.abs(coefficients)
    varies = (left > _SPARSE_CONSTANT * square) & (left > errors**2)
    scales = np.sqrt(np.where(varies, left / n, 1.0))
    stored.data *= np.repeat(varies / scales, np.diff(stored.indptr))
    projections = (stored.T @ (probes - probes @ basis.T @ basis).T).T
    return _Standardised(
        regressors=sparse_regressors(stored, basis),
        scales=scales,
        loadings=coefficients,
        varies=varies,
        resolution=errors / np.sqrt(n) / scales + _double_errors(unpenalised, coefficients, scales),
        projections=projections,
    )


def _originals(regressors: Regressors, projections: Floats, varies: Bools) -> Ints:
    """Find duplicates, comparing only columns whose two random projections agree."""
    original = np.where(varies, np.arange(regressors.width), -1)
    order = np.flatnonzero(varies)
    runs = np.zeros(order.size, np.int64)
    for projection in projections:
        resort = np.lexsort((projection[order], runs))
        order = order[resort]
        runs = runs[resort]
        apart = (np.diff(projection[order], prepend=-1.0) > 10 * _SAME) | (
            np.diff(runs, prepend=-1) > 0
        )
        runs = np.cumsum(apart)
        crowded = np.bincount(runs)[runs] > 1
        order = order[crowded]
        runs = runs[crowded]
    for run in np.split(order, np.flatnonzero(np.diff(runs)) + 1):
        distinct: list[tuple[int, Floats]] = []
        for j in np.sort(run):
            values = column(regressors, j)
            for first, other in distinct:
                gap = values - np.sign(values @ other) * other
                if gap @ gap < _SAME**2 * regressors.nobs:
                    original[j] = first
                    break
            else:
                distinct.append((j, values))
    return original
