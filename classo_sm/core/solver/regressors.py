"""The columns that a Lasso chooses from, and the few products that solvers need of them.

Column ``j`` is ``(I - Q'Q) diag(root_weights) stored[j]``. Dense linear models are standardised
beforehand and need neither weights nor ``Q``. Sparse columns use ``Q`` to be centred without
filling in, and a working model uses both to be reweighted without a copy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from .compiling import kernel, leaf

_CHUNK = 1 << 16  # values gathered for one matrix product: they should stay in cache


class Regressors(NamedTuple):
    """Dense or compressed-sparse columns; the other form's arrays are empty."""

    dense: Floats  # (p, n)
    values: Floats
    rows: Ints
    starts: Ints  # (p + 1,)
    root_weights: Floats  # (n,) roots of the row weights, or empty
    basis: Floats  # (k, n) orthonormal rows: Q
    nobs: int
    width: int
    largest_rms: float  # no column has a larger root mean square

    @property
    def sparse(self) -> bool:
        return bool(self.starts.size)


def dense_regressors(columns: Floats) -> Regressors:
    """Wrap (n, p) columns of mean square at most 1, without a copy if Fortran-ordered."""
    n, p = columns.shape
    none, nowhere = np.empty(0), np.empty(0, np.int64)
    stored = np.require(columns.T, np.float64, ["C", "W"])
    return Regressors(
        dense=stored,
        values=none,
        rows=nowhere,
        starts=nowhere,
        root_weights=none,
        basis=np.empty((0, n)),
        nobs=n,
        width=p,
        largest_rms=1.0,
    )


def sparse_regressors(columns: Any, basis: Floats) -> Regressors:
    """Wrap a CSC matrix whose columns have mean square at most 1 once ``basis`` is out."""
    n, p = columns.shape
    return Regressors(
        dense=np.empty((0, n)),
        values=columns.data,
        rows=columns.indices.astype(np.int64),
        starts=columns.indptr.astype(np.int64),
        root_weights=np.empty(0),
        basis=basis,
        nobs=n,
        width=p,
        largest_rms=1.0,
    )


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
def correlate(z: Regressors, which: Ints, v: Floats) -> Floats:
    """Return ``Z[:, which]' v / n``."""
    if z.basis.shape[0] or z.root_weights.size:
        v = v.copy()
        remove_basis(z.basis, v)
        for i in range(z.root_weights.size):
            v[i] *= z.root_weights[i]
    out = np.empty(which.size)
    dense, n = z.dense, z.nobs
    if z.starts.size:
        for m in range(which.size):
            total = 0.0
            for at in range(z.starts[which[m]], z.starts[which[m] + 1]):
                total += z.values[at] * v[z.rows[at]]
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
def combine(z: Regressors, which: Ints, coef: Floats) -> Floats:
    """Return ``Z[:, which] @ coef``."""
    out = np.zeros(z.nobs)
    dense = z.dense
    for m in range(which.size):
        j, c = which[m], coef[m]
        if c == 0.0:
            continue
        if z.starts.size:
            for at in range(z.starts[j], z.starts[j + 1]):
                out[z.rows[at]] += c * z.values[at]
        else:
            for i in range(out.size):
                out[i] += c * dense[j, i]
    for i in range(z.root_weights.size):
        out[i] *= z.root_weights[i]
    remove_basis(z.basis, out)
    return out


@kernel
def column(z: Regressors, j: int) -> Floats:
    return combine(z, np.full(1, j), np.ones(1))


@kernel
def cross_products(z: Regressors, which: Ints, first: int) -> Floats:
    """Return ``Z[:, which[first:]]' Z[:, which] / n``."""
    n, size = z.nobs, which.size
    out = np.zeros((size - first, size))
    if z.starts.size:
        for m in range(first, size):
            add_multiple(out[m - first], 1.0, correlate(z, which, column(z, which[m])))
        return out
    dense, root, k = z.dense, z.root_weights, z.basis.shape[0]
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
                loadings[m, q] += dot(block[m], z.basis[q, top : top + height])
        add_multiple(out.ravel(), 1.0 / n, np.dot(block[first:], block.T).ravel())
    if k:
        add_multiple(out.ravel(), -1.0 / n, np.dot(loadings[first:], loadings.T).ravel())
    return out


def gather(z: Regressors, which: Ints) -> Floats:
    """Return ``Z[:, which]`` as a dense (n, len(which)) array."""
    if not (z.sparse or z.root_weights.size or len(z.basis)):
        return z.dense[which].T
    out = np.empty((len(which), z.nobs))
    for row, j in zip(out, which, strict=True):
        row[:] = column(z, j)
    return out.T


def blocks(z: Regressors, which: Ints) -> Iterator[Floats]:
    """Yield ``Z[:, which]`` a few dense columns at a time."""
    step = max(1, 64 * _CHUNK // z.nobs)
    for first in range(0, which.size, step):
        yield gather(z, which[first : first + step])
