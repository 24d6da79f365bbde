"""Least squares with orthonormal bases.

Each function takes matrices, or stacks of them along leading axes, as a scan has for its targets.
The matrices of a stack have one shape, so a basis that needs fewer columns has columns of zeros.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..tolerances import REPRODUCED

_CLEARLY_APART = 100.0  # in an inverse Cholesky factor: cross-products then keep eleven digits


def transpose(a: Floats) -> Floats:
    return a.swapaxes(-1, -2)


def crossprod(a: Floats, b: Floats | None = None) -> Floats:
    """Return ``a'b``, or ``a'a``."""
    return transpose(a) @ (a if b is None else b)


def cbind(*matrices: Floats) -> Floats:
    """Return the matrices side by side. A single one is repeated beside a stack."""
    stack = np.broadcast_shapes(*(a.shape[:-2] for a in matrices))
    if stack:
        matrices = tuple(np.broadcast_to(a, stack + a.shape[-2:]) for a in matrices)
    return np.concatenate(matrices, axis=-1)


def sum_of_squares(a: Floats) -> Floats:
    return np.einsum("...ij,...ij->...", a, a)


def count_columns(a: Floats) -> Ints:
    """Return the number of columns that are not zero."""
    return np.asarray(a.any(axis=-2).sum(axis=-1))


def times(scalars: Floats | Bools, a: Floats) -> Floats:
    """Return each matrix times its own scalar."""
    return np.asarray(scalars, np.float64)[..., None, None] * a


def residualise(basis: Floats, v: Floats) -> Floats:
    """Return ``v`` less its projection on the orthonormal columns of ``basis``."""
    fitted = basis @ (crossprod(basis, v) if v.ndim > 1 else basis.T @ v)
    return np.subtract(v, fitted, out=fitted)


def orthogonal_complement(basis: Floats, columns: Floats, scale: float | None = None) -> Floats:
    """Return an orthonormal basis for what ``columns`` add to the orthonormal ``basis``.

    What is left of a column counts as rounding error if it is tiny beside the ``scale``, which by
    default is the column's length.
    """
    lengths = np.linalg.norm(columns, axis=-2, keepdims=True) if scale is None else scale
    left = residualise(basis, columns / np.maximum(lengths, np.finfo(float).tiny))
    left = residualise(basis, left)  # the second pass restores the digits that the first lost
    if left.ndim > 2 and (found := _by_cholesky(left)) is not None:
        return found
    vectors, values, _ = np.linalg.svd(left, full_matrices=False)
    real = values > REPRODUCED
    return (vectors * real[..., None, :])[..., : real.sum(axis=-1).max()]


def _by_cholesky(columns: Floats) -> Floats | None:
    """Return a basis for each matrix of a stack, unless some columns are nearly dependent."""
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(crossprod(columns) + ones_where_zero(columns)))
    except np.linalg.LinAlgError:
        return None
    return (
        columns @ transpose(inverse) if np.abs(inverse).max(initial=0.0) < _CLEARLY_APART else None
    )


def ones_where_zero(a: Floats) -> Floats:
    """Return the diagonal matrix that stands in for the cross-products of columns of zeros."""
    return np.eye(a.shape[-1]) * ~a.any(axis=-2, keepdims=True)


def orthonormal_span(columns: Floats, scale: float | None = None) -> Floats:
    """Return an orthonormal basis for the columns."""
    return orthogonal_complement(columns[..., :0], columns, scale)


def padded(a: Floats, rows: int) -> Floats:
    """Return ``a`` with zeros below it, to make so many rows."""
    if a.shape[-2] == rows:
        return a
    zeros = np.zeros((*a.shape[:-2], rows - a.shape[-2], a.shape[-1]))
    return np.concatenate([a, zeros], axis=-2)


def on_every_column(linear_map: Callable[[Floats], Floats], a: Floats) -> Floats:
    """Apply one linear map to a whole stack, in a single matrix product."""
    if a.ndim == 2:
        return linear_map(a)
    count, rows, columns = a.shape
    mapped = linear_map(a.transpose(1, 0, 2).reshape(rows, count * columns))
    return np.ascontiguousarray(mapped.reshape(len(mapped), count, columns).transpose(1, 0, 2))
