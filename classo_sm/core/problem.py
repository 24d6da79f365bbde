"""Standardise the data once, for every fit that shares them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from .failure import Failure
from .families import Family
from .pool import Pool, column, dense_pool, gather
from .unpenalised import Unpenalised, lengths

_BLOCK = 1 << 16  # values handled together, so that the passes over them stay in cache
_RANGE = 1e70
_SAME = 1e-7  # standardised columns this close, up to sign, are duplicates


@dataclass(frozen=True)
class Targets:
    """Standardised targets, and the pool's columns that they are made of."""

    columns: Floats  # (n, d), of mean square 1
    scales: Floats  # (d,)
    basis: Ints
    expansion: Floats  # columns = pool[:, basis] @ expansion
    blocks: tuple[tuple[Ints, Ints], ...]  # targets that share a node-wise fit, and their basis
    factor: Floats  # (p,) 1 for a control, infinite for any other column


@dataclass(frozen=True)
class Problem:
    """Weighted data, with the unpenalised part removed and columns of mean square 1."""

    pool: Pool
    y: Floats  # with a family, the outcome as it came
    unpenalised: Unpenalised
    scales: Floats  # (p,)
    loadings: Floats  # each column's coefficients on the unpenalised columns and effects
    y_loadings: Floats
    original: Ints  # (p,) the first column that each duplicates, or itself; -1 if constant
    instruments: Floats | None  # (n, m)
    family: Family | None
    offset: Floats
    dispersion: float | None  # of the weighted outcome, when the family fixes it
    folds: Ints | None  # rows that cross-validation keeps together

    @property
    def dof(self) -> int:
        return self.pool.nobs - self.unpenalised.rank

    @cached_property
    def factor(self) -> Floats:
        """1 for each distinct column that varies; infinite for the rest."""
        return np.where(self.original == np.arange(self.pool.width), 1.0, np.inf)

    @cached_property
    def width(self) -> int:
        return int(np.isfinite(self.factor).sum())

    @cached_property
    def duplicates(self) -> Ints:
        return np.flatnonzero(np.isinf(self.factor) & (self.original >= 0))

    @cached_property
    def spanned(self) -> Bools:
        """Whether the other columns span each one, when they are few and that is cheap to see.

        With more rows, the node-wise Lasso finds an exact dependence unaided.
        """
        spanned = np.zeros(self.pool.width, bool)
        if 0 < self.width < min(self.dof / 2, 400) and self.pool.nobs * self.width**2 < 1e9:
            which = np.flatnonzero(np.isfinite(self.factor))
            columns = gather(self.pool, which)
            values, vectors = np.linalg.eigh(columns.T @ columns / self.pool.nobs)
            spanned[which] = (np.abs(vectors[:, values < 1e-12]) > 1e-6).any(axis=1)
        return spanned

    def targets(self, terms: Sequence[tuple[Ints, Floats, int]]) -> Targets:
        """Build the targets from each term's basis, coding and group."""
        basis = np.concatenate([term[0] for term in terms]).astype(np.int64)
        expansion = np.zeros((basis.size, sum(term[1].shape[1] for term in terms)))
        groups: dict[int, tuple[list[int], list[int]]] = {}
        top = left = 0
        for which, coding, group in terms:
            height, width = coding.shape
            expansion[top : top + height, left : left + width] = coding * self.scales[which, None]
            positions, members = groups.setdefault(group, ([], []))
            positions.extend(range(left, left + width))
            members.extend(which)
            top, left = top + height, left + width
        expansion[self.original[basis] < 0] = 0.0
        columns = np.asfortranarray(gather(self.pool, basis) @ expansion)
        scales = lengths(columns) / np.sqrt(len(columns))
        if left >= self.dof:
            raise Failure(
                f"Too few rows: {len(columns)} cannot support {left} target(s) and "
                f"{self.unpenalised.rank} unpenalised column(s). Use more rows, or move "
                "some terms right of '|'."
            )
        if (flat := scales <= 1e-8 * lengths(expansion)).any():
            raise Failure(
                "The target {targets} is constant in the rows used, or is used up by the "
                "unpenalised controls and absorbed effects. Remove it, or remove those.",
                np.flatnonzero(flat),
            )
        columns /= scales
        if (tangled := dependent(columns, 1e-9)).size:
            raise Failure(
                "The targets {targets} are collinear with each other. Remove one of them.", tangled
            )
        blocks = tuple((np.array(a), np.array(b, np.int64)) for a, b in groups.values())
        return Targets(columns, scales, basis, expansion / scales, blocks, self._controls(basis))

    def _controls(self, basis: Ints) -> Floats:
        """Bar the basis. A control that duplicates a barred column takes its place."""
        factor = self.factor.copy()
        factor[basis] = np.inf
        if self.duplicates.size:
            outside = np.setdiff1d(self.duplicates, basis)
            orphans = outside[np.isin(self.original[outside], basis)]
            factor[orphans[np.unique(self.original[orphans], return_index=True)[1]]] = 1.0
        return factor


def dependent(columns: Floats, tolerance: float) -> Ints:
    """Return the columns in a combination whose root mean square is below ``tolerance``."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    null = vectors[values < tolerance * np.sqrt(len(columns))]
    return np.flatnonzero((np.abs(null) > 1e-4).any(axis=0))


def prepare(
    y: Floats,
    columns: Any,
    unpenalised: Unpenalised,
    *,
    instruments: Floats | None,
    family: Family | None,
    offset: Floats | None,
    dispersion: float | None,
    folds: Ints | None,
) -> Problem:
    """Standardise everything. Dense ``columns`` are overwritten; sparse ones stay sparse."""
    n = y.size
    probes = np.random.default_rng(0).standard_normal((2, n)) / np.sqrt(n)
    standardise = _dense if isinstance(columns, np.ndarray) else _sparse
    pool, scales, loadings, alive, marks = standardise(columns, unpenalised, probes)
    left = np.array(y[:, None], order="F")
    y_loadings, _, varies = _remove(unpenalised, left, "{outcome}")
    if family:
        varies[0] = family.variance(y.mean()) > 0 and (np.ptp(y) > 0 or offset is not None)
    if not varies[0]:
        raise Failure(
            "The outcome {outcome} is constant in the rows used, or is used up by the "
            "unpenalised controls and absorbed effects. Choose an outcome that varies."
        )
    if instruments is not None:
        instruments = np.array(instruments, order="F")
        _, sizes, varies = _remove(unpenalised, instruments, "an instrument")
        instruments *= np.where(varies, np.sqrt(n) / np.where(varies, sizes, 1.0), 0.0)
    return Problem(
        pool,
        y if family else left[:, 0],
        unpenalised,
        scales,
        loadings,
        y_loadings[:, 0],
        _originals(pool, np.abs(marks), alive),
        instruments,
        family,
        np.zeros(n if family else 0) if offset is None else offset,
        dispersion,
        folds,
    )


def _remove(
    unpenalised: Unpenalised, block: Floats, what: str, first: int = 0
) -> tuple[Floats, Floats, Bools]:
    """Remove the unpenalised part, and refuse a column whose variances would leave the floats."""
    with np.errstate(over="ignore", invalid="ignore"):
        coef, sizes, alive = unpenalised.remove(block)
    odd = np.flatnonzero(~((sizes > 1 / _RANGE) & (sizes < _RANGE)))
    if (odd := odd[block[:, odd].any(axis=0)]).size:
        raise Failure(
            f"The values of {what} are too large or too small to compute with. Rescale them.",
            controls=first + odd,
        )
    return coef, sizes, alive


_Standardised = tuple[Pool, Floats, Floats, Bools, Floats]


def _dense(columns: Floats, unpenalised: Unpenalised, probes: Floats) -> _Standardised:
    n, p = columns.shape
    scales, alive = np.empty(p), np.empty(p, bool)
    loadings, marks = np.empty((unpenalised.size, p)), np.empty((2, p))
    step = max(1, _BLOCK // n, min(len(unpenalised.basis), 32))
    for first in range(0, p, step):
        part = slice(first, first + step)
        block = columns[:, part]
        loadings[:, part], sizes, alive[part] = _remove(unpenalised, block, "{controls}", first)
        scales[part] = np.where(alive[part], sizes / np.sqrt(n), 1.0)
        block *= alive[part] / scales[part]
        marks[:, part] = probes @ block
    return dense_pool(columns), scales, loadings, alive, marks


def _sparse(columns: Any, unpenalised: Unpenalised, probes: Floats) -> _Standardised:
    n, p = columns.shape
    stored = columns.tocsc().astype(np.float64)
    stored.sum_duplicates()
    stored.data *= unpenalised.root[stored.indices]
    basis = unpenalised.basis
    loadings = (stored.T @ basis.T).T
    square = np.asarray(stored.power(2).sum(axis=0)).ravel()
    left = square - (loadings**2).sum(axis=0)
    alive = left > 1e-12 * square
    scales = np.sqrt(np.where(alive, left / n, 1.0))
    stored.data *= np.repeat(alive / scales, np.diff(stored.indptr))
    marks = (stored.T @ (probes - probes @ basis.T @ basis).T).T
    rows, starts = stored.indices.astype(np.int64), stored.indptr.astype(np.int64)
    pool = Pool(np.empty((0, n)), stored.data, rows, starts, np.empty(0), basis, n, p, 1.0)
    return pool, scales, unpenalised.coefficients(loadings), alive, marks


def _originals(pool: Pool, marks: Floats, alive: Bools) -> Ints:
    """Find duplicates, comparing only columns whose two random projections agree."""
    original = np.where(alive, np.arange(pool.width), -1)
    order = np.flatnonzero(alive)
    runs = np.zeros(order.size, np.int64)
    for mark in marks:
        resort = np.lexsort((mark[order], runs))
        order, runs = order[resort], runs[resort]
        apart = (np.diff(mark[order], prepend=-1.0) > 10 * _SAME) | (np.diff(runs, prepend=-1) > 0)
        runs = np.cumsum(apart)
        crowded = np.bincount(runs)[runs] > 1
        order, runs = order[crowded], runs[crowded]
    for run in np.split(order, np.flatnonzero(np.diff(runs)) + 1):
        distinct: list[tuple[int, Floats]] = []
        for j in np.sort(run):
            values = column(pool, j)
            for first, other in distinct:
                gap = values - np.sign(values @ other) * other
                if gap @ gap < _SAME**2 * pool.nobs:
                    original[j] = first
                    break
            else:
                distinct.append((j, values))
    return original
