"""As much of a large spectrum as a few vectors need, for the price of the cross-products.

With G for ZZ' or Z'Z, the ridge fits of v at every ratio lie all but wholly in the span of

    v, G v, G^2 v, ...      and      A v, A^2 v, ...      where A = (I + pole * G)^-1

The first reach the large eigenvalues and the second the small. G's eigenvectors within that span
take the place of its own. Random signs among the v say how many eigenvalues each stands for, which
determinants need (Ubaru, Chen and Saad, 2017). Leverages are exact, from a Cholesky factor.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._typing import Floats
from .. import interrupts
from ..separate_process import stoppable
from .mixed import count_factors
from .projections import orthogonal_complement, orthonormal_span
from .spectrum import Columns, Spectrum, Tall, Wide

_SIGNS, _STEPS = 16, 10  # random vectors; and the powers of G, as of A
_FIRST_STEPS, _SETTLED = (
    6,
    0.01,
)  # the powers that find common factors, and their allowed error
_POLE = 300.0  # over the mean eigenvalue
_NOTHING = 1e-4  # of the bulk's largest eigenvalue
_ALIKE = 1e-9  # totals that are this nearly dependent say the same thing
_LEAST_RIDGE = 1e-11  # of the trace: least squares needs this much where columns are dependent


def pays(side: int, vectors: int) -> bool:
    """Whether so many vectors' span is under a quarter of G's side."""
    return side > 4 * 2 * _STEPS * (_SIGNS + vectors)


class Leading(NamedTuple):
    """The eigenvalues of the common factors."""

    values: Floats
    vectors: Floats
    edge: float  # the next eigenvalue


def leading(columns: Columns, free: Callable[[Floats], Floats], rank: int) -> Leading | None:
    """Return them; or None, if a few powers of ZZ' cannot tell them apart, or exhaust it."""
    signs = free(np.random.default_rng(0).choice([-1.0, 1.0], (columns.z.nobs, _SIGNS)))
    basis = signs[:, :0]
    images = [signs]
    for _ in range(_FIRST_STEPS):
        basis = np.hstack([basis, more := orthogonal_complement(basis, images[-1])])
        images.append(columns.times(columns.transposed_times(more)))
    image = np.hstack(images[1:])
    values, turn = (x[..., ::-1] for x in np.linalg.eigh(basis.T @ image))
    factors = count_factors(values, ((turn.T @ (basis.T @ signs)) ** 2).mean(axis=1), rank)
    vectors = basis @ turn[:, :factors]
    errors = image @ turn[:, :factors] / values[:factors] - vectors
    settled = (
        basis.shape[1] == _SIGNS * _FIRST_STEPS
        and factors < _SIGNS
        and np.linalg.norm(errors) < _SETTLED
    )
    return Leading(values[:factors], vectors, values[factors]) if settled else None


def _ridge(products: Floats, ratio: float) -> float:
    return max(1 / ratio, _LEAST_RIDGE * np.trace(products))


def _factor(products: Floats, ridge: float) -> Floats:
    """Return the lower Cholesky factor of ``G + ridge * I``."""
    shifted = np.array(products if products.flags.f_contiguous else products.T, order="F")
    shifted[np.diag_indices_from(shifted)] += ridge
    return lapack.dpotrf(shifted, lower=True, overwrite_a=True)[0]


def _inverse_factor(products: Floats, ridge: float) -> Floats:
    return lapack.dtrtri(_factor(products, ridge), lower=True, overwrite_c=True)[0]


def _hat_root(products: Floats, ridge: float) -> Floats:
    hat = lapack.dpotri(_factor(products, ridge), lower=True, overwrite_c=True)[0]
    hat *= -ridge
    hat[np.diag_indices_from(hat)] += 1.0
    root, order, rank, _ = lapack.dpstrf(hat, lower=True, overwrite_a=True)
    return root[np.argsort(order), :rank]


def _found(function: Callable[[Floats, float], Floats], products: Floats, ridge: float) -> Floats:
    """Return one of those three. Each takes about as long as a third of G's side cubed."""
    return stoppable(len(products) ** 3 / 3, function, products, ridge)


class _Wide(Wide):
    products: Floats

    def directions(self) -> Floats:
        return self._vectors

    def hat_root(self, ratio: float) -> Floats:
        return _found(_hat_root, self.products, _ridge(self.products, ratio))

    def _diagonal(self, ratio: float) -> Floats:
        ridge = _ridge(self.products, ratio)
        inverse = _found(_inverse_factor, self.products, ridge)
        return 1 - ridge * np.einsum("ij,ij->j", inverse, inverse)


class _Tall(Tall):
    products: Floats

    def directions(self) -> Floats:
        return self._transform * np.sqrt(self.values)

    def hat_root(self, ratio: float) -> Floats:
        return self._columns.times(self._triangle(ratio).T)

    def _triangle(self, ratio: float) -> Floats:
        inverse = _found(_inverse_factor, self.products[::-1, ::-1], _ridge(self.products, ratio))
        return np.asfortranarray(inverse[::-1, ::-1])


def spectrum_near(
    columns: Columns, v: Floats, free: Callable[[Floats], Floats], dof: int, top: Leading
) -> tuple[Spectrum, Floats] | None:
    """Return the spectrum as v sees it, and how many eigenvalues each of its values stands for.

    ``free`` projects on the ``dof`` dimensions in use. Return None if nothing is left of Z.
    """
    products = columns.products()
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(products), _SIGNS))
    if not columns.wide:
        v = columns.transposed_times(v)
        dof = len(products)
        free = np.asarray
    signs = free(signs)
    if (trace := np.trace(products)) < top.edge * _NOTHING:
        return None
    ridge = _ridge(products, _POLE * dof / trace)
    factor = _found(_factor, products, ridge)
    basis = up = down = orthonormal_span(np.hstack([v, signs]))
    for _ in range(_STEPS):
        interrupts.check()
        basis = np.hstack([basis, up := orthogonal_complement(basis, products @ up)])
        if down.size:
            down = orthogonal_complement(basis, free(lapack.dpotrs(factor, down, lower=True)[0]))
            basis = np.hstack([basis, down])
    values, turn = np.linalg.eigh(basis.T @ (products @ basis))
    found = (_Wide if columns.wide else _Tall)(columns, values, basis @ turn)
    found.products = products

    # The counts are calibrated, as a survey's weights are, to four totals that are known.
    counts = ((found.directions().T @ signs) ** 2).mean(axis=1)
    counts = np.append(counts, max((signs**2).sum() / _SIGNS - counts.sum(), 0.0))
    values = np.append(found.values, 0.0)
    squares = np.einsum("ij,ij->", products, products)
    totals = [dof, trace, squares, np.log(np.diag(factor) ** 2 / ridge).sum()]
    parts = np.column_stack([values**0, values, values**2, np.log1p(values / ridge)])
    factors = int((values[: top.values.size] > top.edge).sum())  # each of these is one, exactly
    shares = parts[factors:] / (totals - parts[:factors].sum(axis=0))
    counts = counts[factors:]
    gains = np.linalg.lstsq((shares.T * counts) @ shares, 1 - counts @ shares, _ALIKE)[0]
    return found, np.append(np.ones(factors), counts * (1 + shares @ gains).clip(0))[:-1]
