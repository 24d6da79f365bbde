"""The columns that a Lasso chooses from, and the few products that solvers need of them.

Column ``j`` is ``(I - Q'Q) diag(root_weights) stored[j]``. Dense linear models are standardised
beforehand and need neither weights nor ``Q``. Sparse columns use ``Q`` to be centred without
filling in, and a working model uses both to be reweighted without a copy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Floats, Ints
from .compiling import in_numpy, inner, kernel, leaf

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
    none = np.empty(0)
    nowhere = np.empty(0, np.int64)
    return Regressors(
        dense=np.require(columns.T, np.float64, ["C", "W"]),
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
@in_numpy(lambda a, b: a @ b)
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@leaf
@in_numpy(lambda out, factor, v: np.add(out, factor * v, out=out))
def add_multiple(out: Floats, factor: float, v: Floats) -> None:
    for i in range(out.size):
        out[i] += factor * v[i]


@leaf
@in_numpy(lambda out, v: np.copyto(out, v))
def assign(out: Floats, v: Floats) -> None:
    """``out[:] = v``, which numba would take seconds to compile."""
    for i in range(out.size):
        out[i] = v[i]


@leaf
@in_numpy(lambda z, v: z.root_weights.size and np.multiply(v, z.root_weights, out=v))
def _weigh(z: Regressors, v: Floats) -> None:
    for i in range(z.root_weights.size):
        v[i] *= z.root_weights[i]


@leaf
def _remove_basis(z: Regressors, v: Floats) -> None:
    for k in range(z.basis.shape[0]):
        add_multiple(v, -dot(z.basis[k], v), z.basis[k])


def stored(z: Regressors) -> Any:
    """Return the (p, n) stored columns, as an array or a sparse matrix."""
    if not z.sparse:
        return z.dense
    return csr_array((z.values, z.rows, z.starts), shape=(z.width, z.nobs))


def _parts(z: Regressors, count: int) -> list[slice]:
    step = max(1, count if z.sparse else 16 * _CHUNK // z.nobs)
    return [slice(first, first + step) for first in range(0, count, step)]


def _stored_products_in_numpy(z: Regressors, which: Ints, v: Floats, out: Floats) -> None:
    for part in _parts(z, which.size):
        out[part] = stored(z)[which[part]] @ v / z.nobs


@leaf
@in_numpy(_stored_products_in_numpy)
def _stored_products(z: Regressors, which: Ints, v: Floats, out: Floats) -> None:
    dense = z.dense
    n = z.nobs
    if z.starts.size:
        for m in range(which.size):
            total = 0.0
            for at in range(z.starts[which[m]], z.starts[which[m] + 1]):
                total += z.values[at] * v[z.rows[at]]
            out[m] = total / n
        return
    # Four columns at a time share the loads of v, and keep the multipliers busy.
    last = which.size - 1
    for m in range(0, which.size, 4):
        m1 = min(m + 1, last)
        m2 = min(m + 2, last)
        m3 = min(m + 3, last)
        j0 = which[m]
        j1 = which[m1]
        j2 = which[m2]
        j3 = which[m3]
        t0 = t1 = t2 = t3 = 0.0
        for i in range(n):
            t0 += dense[j0, i] * v[i]
            t1 += dense[j1, i] * v[i]
            t2 += dense[j2, i] * v[i]
            t3 += dense[j3, i] * v[i]
        out[m3] = t3 / n
        out[m2] = t2 / n
        out[m1] = t1 / n
        out[m] = t0 / n


@kernel
def correlate_into(z: Regressors, which: Ints, v: Floats, out: Floats) -> None:
    if z.basis.shape[0] or z.root_weights.size:
        v = v.copy()
        _remove_basis(z, v)
        _weigh(z, v)
    _stored_products(z, which, v, out)


def correlate(z: Regressors, which: Ints, v: Floats) -> Floats:
    """Return ``Z[:, which]' v / n``."""
    out = np.empty(which.size)
    correlate_into(z, indices(which), vector(v), out)
    return out


def _stored_sum_in_numpy(z: Regressors, which: Ints, coef: Floats, out: Floats) -> None:
    which = which[coef != 0.0]
    coef = coef[coef != 0.0]
    out[:] = 0.0
    for part in _parts(z, which.size):
        out += stored(z)[which[part]].T @ coef[part]


@leaf
@in_numpy(_stored_sum_in_numpy)
def _stored_sum(z: Regressors, which: Ints, coef: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = 0.0
    for m in range(which.size):
        j = which[m]
        c = coef[m]
        if c == 0.0:
            continue
        if z.starts.size:
            for at in range(z.starts[j], z.starts[j + 1]):
                out[z.rows[at]] += c * z.values[at]
        else:
            add_multiple(out, c, z.dense[j])


@kernel
def combine_into(z: Regressors, which: Ints, coef: Floats, out: Floats) -> None:
    _stored_sum(z, which, coef, out)
    _weigh(z, out)
    _remove_basis(z, out)


def combine(z: Regressors, which: Ints, coef: Floats) -> Floats:
    """Return ``Z[:, which] @ coef``."""
    out = np.empty(z.nobs)
    combine_into(z, indices(which), vector(coef), out)
    return out


@inner
def column(z: Regressors, j: int) -> Floats:
    which = np.empty(1, np.int64)
    one = np.empty(1)
    out = np.empty(z.nobs)
    which[0] = j
    one[0] = 1.0
    combine_into(z, which, one, out)
    return out


def _dense_products_in_numpy(z: Regressors, which: Ints, first: int) -> Floats:
    out = np.zeros((which.size - first, which.size))
    loadings = np.zeros((which.size, len(z.basis)))
    step = max(256, _CHUNK // which.size)
    for top in range(0, z.nobs, step):
        part = slice(top, top + step)
        block = z.dense[which, part] * (z.root_weights[part] if z.root_weights.size else 1.0)
        loadings += block @ z.basis[:, part].T
        out += block[first:] @ block.T
    return (out - loadings[first:] @ loadings.T) / z.nobs


@inner
@in_numpy(_dense_products_in_numpy)
def _dense_products(z: Regressors, which: Ints, first: int) -> Floats:
    n = z.nobs
    size = which.size
    dense = z.dense
    root = z.root_weights
    k = z.basis.shape[0]
    out = np.zeros((size - first, size))
    loadings = np.zeros((size, k))
    step = max(256, _CHUNK // size)
    for top in range(0, n, step):
        height = min(step, n - top)
        block = np.empty((size, height))
        for m in range(size):
            assign(block[m], dense[which[m]][top : top + height])
            if root.size:
                weights = root[top : top + height]
                row = block[m]
                for i in range(height):
                    row[i] *= weights[i]
            for q in range(k):
                loadings[m, q] += dot(block[m], z.basis[q][top : top + height])
        products = np.dot(block[first:], block.T)
        for m in range(size - first):
            add_multiple(out[m], 1.0 / n, products[m])
    if k:
        products = np.dot(loadings[first:], loadings.T)
        for m in range(size - first):
            add_multiple(out[m], -1.0 / n, products[m])
    return out


@inner
def cross_products(z: Regressors, which: Ints, first: int) -> Floats:
    """Return ``Z[:, which[first:]]' Z[:, which] / n``."""
    if not z.starts.size:
        return _dense_products(z, which, first)
    out = np.empty((which.size - first, which.size))
    for m in range(first, which.size):
        correlate_into(z, which, column(z, which[m]), out[m - first])
    return out


def vector(v: Floats) -> Floats:
    """Return ``v`` in the one layout that kernels are compiled for."""
    return v if v.flags.carray else v.copy()


def indices(which: Ints) -> Ints:
    return which if which.flags.carray and which.dtype == np.int64 else np.array(which, np.int64)


def gather(z: Regressors, which: Ints) -> Floats:
    """Return ``Z[:, which]`` as a dense (n, len(which)) array."""
    rows = stored(z)[which].toarray() if z.sparse else z.dense[which]
    if z.root_weights.size:
        rows *= z.root_weights
    if len(z.basis):
        rows -= (rows @ z.basis.T) @ z.basis
    return rows.T


def blocks(z: Regressors, which: Ints) -> Iterator[Floats]:
    """Yield ``Z[:, which]`` a few dense columns at a time."""
    step = max(1, 64 * _CHUNK // z.nobs)
    for first in range(0, which.size, step):
        yield gather(z, which[first : first + step])
