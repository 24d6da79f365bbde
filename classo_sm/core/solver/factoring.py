"""``columns = QR``, by way of their cross-products where that is both quicker and safe."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from ..._typing import Floats

_FEW = 8  # columns: Householder's method is then as quick
_SAFE = 1e-5  # the inverse condition number of cross-products that keep eleven digits


def clear_root(products: Floats, least: float = _SAFE) -> Floats | None:
    """Return the Cholesky factor, unless the scaled inverse condition number is under ``least``."""
    sizes = np.sqrt(np.diag(products))
    if not (sizes.size and sizes.all()):
        return None
    products = products / sizes / sizes[:, None]
    root, fault = lapack.dpotrf(products)
    clear = not fault and lapack.dpocon(root, np.abs(products).sum(axis=0).max())[0] > least
    return root * sizes if clear else None


def quick_root(columns: Floats) -> Floats | None:
    """Return R from the cross-products, if that pays and is safe."""
    return clear_root(columns.T @ columns) if columns.shape[1] > _FEW else None


def triangle(columns: Floats) -> Floats:
    """Return R."""
    root = quick_root(columns)
    return np.asarray(np.linalg.qr(columns, mode="r")) if root is None else root


def factors(columns: Floats) -> tuple[Floats, Floats]:
    """Return Q and R."""
    root = quick_root(columns)
    if root is None:
        return np.linalg.qr(columns)
    return blas.dtrmm(1.0, lapack.dtrtri(root)[0], columns, side=1), root
