"""Tell columns apart at the precision that the data came in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._typing import Floats, Ints
from ..solver.factoring import clear_root, quick_root
from ..tolerances import COLLINEAR

_SAMPLE = 16  # rows that are looked at: doubles are all singles only by a chance of 2^-464
_SHORT_BITS = 16  # a value with no more binary digits, such as 2.5, is exact in any precision
_CLEAR = 1e-10  # the inverse condition number of cross-products that keep six digits
# Each is an error, as a share of a column's length: what a few roundings add up to.
_SINGLE_ERROR = 2.0**-22
DOUBLE_ERROR = 1e-13
FACTORING_ERROR = 1e-11  # of its length once centred: what a QR factorisation can add


def lengths(block: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", block, block))


def sparse_squares(columns: Any) -> Floats:
    """Return the squared lengths of a CSC matrix's columns."""
    squares = sparse.csc_matrix((columns.data**2, columns.indices, columns.indptr), columns.shape)
    return squares.T @ np.ones(columns.shape[0])


def orthonormal(columns: Floats) -> Floats:
    """Return a basis for the columns, of which none is zero."""
    basis = columns / lengths(columns)
    if basis.shape[1] == 1:
        return basis
    if (root := quick_root(basis)) is not None:
        return linalg.blas.dtrsm(1.0, root, basis, side=1, overwrite_b=True)
    for _ in range(2):  # cross-products are far quicker, and a second pass restores the digits
        if (root := clear_root(basis.T @ basis, _CLEAR)) is None:
            vectors, values, _ = np.linalg.svd(basis, full_matrices=False)
            return vectors[:, values > COLLINEAR]
        basis = linalg.blas.dtrsm(1.0, root, basis, side=1)
    return basis


def single_errors(columns: Any) -> Floats:
    """Return the length of each column's rounding error if it was in single precision, or else 0.

    The values tell, and not the type, which a file reader or a formula may have changed.
    """
    sample = columns[:: max(columns.shape[0] // _SAMPLE, 1)]
    sample = sample.toarray() if sparse.issparse(sample) else sample
    with np.errstate(over="ignore"):
        single = np.flatnonzero((sample.astype(np.float32) == sample).all(axis=0))
    sample = sample[:, single]
    rounded = (np.frexp(sample)[0] * 2**_SHORT_BITS % 1 != 0) & (sample % 1 != 0)
    errors = np.zeros(columns.shape[1])
    if (single := single[rounded.any(axis=0)]).size:
        sizes = np.sqrt(sparse_squares(columns)) if sparse.issparse(columns) else lengths(columns)
        errors[single] = _SINGLE_ERROR * sizes[single]
    return errors


class Independent(NamedTuple):
    """``columns[:, kept] = basis @ triangle``, and the other columns add only rounding error."""

    kept: Ints
    basis: Floats
    triangle: Floats


def independent(columns: Floats, errors: Floats) -> Independent:
    """Keep each column that adds more than its error, the most exact first."""
    q, r, order = linalg.qr(columns / errors, mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(r)) > 1).sum())
    kept = order[:rank].astype(np.int64)
    return Independent(kept=kept, basis=q[:, :rank], triangle=r[:rank, :rank] * errors[kept])
