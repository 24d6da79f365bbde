"""The columns that a Lasso chooses from, and the few products that solvers need of them.

Column ``j`` is ``(I - Q'Q) diag(root) stored[j]``. Dense linear models are standardised
beforehand and need neither ``root`` nor ``Q``. Sparse columns use ``Q`` to be centred without
filling in, and logit and Poisson use both to be reweighted without a copy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .compiling import kernel, leaf

_CHUNK = 1 << 16  # values gathered for one matrix product: they should stay in cache


class Pool(NamedTuple):
    """Dense or compressed-sparse columns; the other form's arrays are empty."""

    dense: Floats  # (p, n)
    values: Floats
    rows: Ints
    starts: Ints  # (p + 1,)
    root: Floats  # (n,) roots of the row weights, or empty
    basis: Floats  # (k, n) orthonormal rows: Q
    nobs: int
    width: int
    reach: float  # no column has a larger root mean square


def dense_pool(columns: Floats) -> Pool:
    """Wrap (n, p) columns of mean square at most 1, without a copy if Fortran-ordered."""
    n, p = columns.shape
    none, nowhere = np.empty(0), np.empty(0, np.int64)
    stored = np.require(columns.T, np.float64, ["C", "W"])
    return Pool(stored, none, nowhere, nowhere, none, np.empty((0, n)), n, p, 1.0)


@leaf
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@leaf
def add_multiple(out: Floats, factor: float, v: Floats) -> None:
    for i in range(out.size):
        out[i] += factor * v[i]


@leaf
def remove_basis(basis: Floats, v: Floats) -> None:
    for k in range(basis.shape[0]):
        add_multiple(v, -dot(basis[k], v), basis[k])


@kernel
def correlate(pool: Pool, which: Ints, v: Floats) -> Floats:
    """Return ``Z[:, which]' v / n``."""
    if pool.basis.shape[0] or pool.root.size:
        v = v.copy()
        remove_basis(pool.basis, v)
        for i in range(pool.root.size):
            v[i] *= pool.root[i]
    out = np.empty(which.size)
    dense, n = pool.dense, pool.nobs
    if pool.starts.size:
        for m in range(which.size):
            total = 0.0
            for at in range(pool.starts[which[m]], pool.starts[which[m] + 1]):
                total += pool.values[at] * v[pool.rows[at]]
            out[m] = total / n
        return out
    # Four columns at a time share the loads of v, and keep the multipliers busy.
    last = which.size - 1
    for m in range(0, which.size, 4):
        m1, m2, m3 = min(m + 1, last), min(m + 2, last), min(m + 3, last)
        j0, j1, j2, j3 = which[m], which[m1], which[m2], which[m3]
        t0 = t1 = t2 = t3 = 0.0
        for i in range(n):
            t0 += dense[j0, i] * v[i]
            t1 += dense[j1, i] * v[i]
            t2 += dense[j2, i] * v[i]
            t3 += dense[j3, i] * v[i]
        out[m3], out[m2], out[m1], out[m] = t3 / n, t2 / n, t1 / n, t0 / n
    return out


@kernel
def combine(pool: Pool, which: Ints, coef: Floats) -> Floats:
    """Return ``Z[:, which] @ coef``."""
    out = np.zeros(pool.nobs)
    dense = pool.dense
    for m in range(which.size):
        j, c = which[m], coef[m]
        if c == 0.0:
            continue
        if pool.starts.size:
            for at in range(pool.starts[j], pool.starts[j + 1]):
                out[pool.rows[at]] += c * pool.values[at]
        else:
            for i in range(out.size):
                out[i] += c * dense[j, i]
    for i in range(pool.root.size):
        out[i] *= pool.root[i]
    remove_basis(pool.basis, out)
    return out


@kernel
def column(pool: Pool, j: int) -> Floats:
    return combine(pool, np.full(1, j), np.ones(1))


@kernel
def cross_products(pool: Pool, which: Ints, first: int) -> Floats:
    """Return ``Z[:, which[first:]]' Z[:, which] / n``."""
    n, size = pool.nobs, which.size
    out = np.zeros((size - first, size))
    if pool.starts.size:
        for m in range(first, size):
            add_multiple(out[m - first], 1.0, correlate(pool, which, column(pool, which[m])))
        return out
    dense, root, k = pool.dense, pool.root, pool.basis.shape[0]
    loadings = np.zeros((size, k))
    step = max(256, _CHUNK // size)
    for top in range(0, n, step):
        height = min(step, n - top)
        block = np.empty((size, height))
        for m in range(size):
            source = dense[which[m], top : top + height]
            for i in range(height):
                block[m, i] = source[i]
            if root.size:
                for i in range(height):
                    block[m, i] *= root[top + i]
            for q in range(k):
                loadings[m, q] += dot(block[m], pool.basis[q, top : top + height])
        add_multiple(out.ravel(), 1.0 / n, np.dot(block[first:], block.T).ravel())
    if k:
        add_multiple(out.ravel(), -1.0 / n, np.dot(loadings[first:], loadings.T).ravel())
    return out


def gather(pool: Pool, which: Ints) -> Floats:
    """Return ``Z[:, which]`` as a dense (n, len(which)) array."""
    if not (pool.starts.size or pool.root.size or len(pool.basis)):
        return pool.dense[which].T
    out = np.empty((len(which), pool.nobs))
    for row, j in zip(out, which, strict=True):
        row[:] = column(pool, j)
    return out.T


def blocks(pool: Pool, which: Ints) -> Iterator[Floats]:
    """Yield ``Z[:, which]`` a few dense columns at a time."""
    step = max(1, 64 * _CHUNK // pool.nobs)
    for first in range(0, which.size, step):
        yield gather(pool, which[first : first + step])
