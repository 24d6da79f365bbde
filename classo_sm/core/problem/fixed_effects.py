"""Remove fixed effects with many levels, without dense dummies.

The factor with most levels is removed by its means. The others then leave one small linear
system, which is solved directly when it can be, so that its rank and leverages are exact.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..failure import Failure
from ..tolerances import ZERO_EIGENVALUE

_DIRECT_LEVELS = 2000  # the largest system that is solved directly: about a second
_BASIS_VALUES = 50_000_000  # the largest basis that is held for leverages: 400 MB
_CELLS_PER_ROW = 4  # a table of two factors' levels is held in full if it is no larger than this
_ITERATIVE_TOL = 1e-12  # far below what marks a column as used up by the effects


def indicators(codes: Ints, values: Floats) -> sparse.csr_matrix:
    """Return the matrix with ``values[i]`` in row i and column ``codes[i]``."""
    return sparse.csr_matrix((values, codes, np.arange(codes.size + 1)))


def _with_values(matrix: Any, values: Floats) -> Any:
    other = copy.copy(matrix)
    other.data = values
    return other


def _products(a: Any, b: Any) -> Any:
    """Return ``a'b``, for indicators that have the same number of entries in every row."""
    n = a.shape[0]
    shape = (a.shape[1], b.shape[1])
    if shape[0] * shape[1] > _CELLS_PER_ROW * n:
        return (a.T @ b).tocsr()
    cells = a.indices.reshape(n, -1, 1).astype(np.int64) * shape[1] + b.indices.reshape(n, 1, -1)
    values = a.data.reshape(n, -1, 1) * b.data.reshape(n, 1, -1)
    return np.bincount(cells.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape)


def _full(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class FixedEffects:
    """The projection on the dummies of several factors, with each row multiplied by ``root``."""

    def __init__(self, factors: Sequence[Ints], root: Floats) -> None:
        sizes = [int(codes.max()) + 1 for codes in factors]
        lead = int(np.argmax(sizes))
        others = [codes for j, codes in enumerate(factors) if j != lead]
        self.size = sum(sizes)
        self.codes = factors[lead]
        self._others = others
        self._lead_at = sum(sizes[:lead])
        self._lead = indicators(self.codes, root)
        self._rest = None
        if others:
            self._rest = sparse.hstack([indicators(codes, root) for codes in others], format="csr")
        self._factorise(root)

    @property
    def factors(self) -> list[Ints]:
        return [self.codes, *self._others]

    def reweighted(self, root: Floats) -> FixedEffects:
        other = copy.copy(self)
        vars(other).pop("other_basis", None)
        other._lead = _with_values(self._lead, root)
        if self._rest is not None:
            other._rest = _with_values(self._rest, np.repeat(root, len(self._others)))
        other._factorise(root)
        return other

    def _factorise(self, root: Floats) -> None:
        self.root_weights, self.mass = root, np.bincount(self.codes, root**2)
        self.rank = self.mass.size
        self._inverse_root = None
        if self._rest is None:
            return
        self._cross = _products(self._lead, self._rest)
        self._means = sparse.diags(1 / self.mass) @ self._cross
        self._square = _products(self._rest, self._rest)
        if self._rest.shape[1] <= _DIRECT_LEVELS:
            scale = np.sqrt(self._square.diagonal())
            system = _full(self._square) - _full(self._cross.T @ self._means)
            values, vectors = np.linalg.eigh(system / np.outer(scale, scale))
            kept = values > ZERO_EIGENVALUE
            self._inverse_root = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
            self.rank += int(kept.sum())
        else:
            self.rank += sum(_new_levels(self.codes, codes) for codes in self._others)

    @property
    def leverage(self) -> Floats:
        """Each row's. Factors that are too large for a basis add their mean."""
        basis = self.other_basis
        n = self.codes.size
        rest = (basis**2).sum(axis=1) + (self.rank - self.mass.size - basis.shape[1]) / n
        return self.root_weights**2 / self.mass[self.codes] + rest

    def remove(self, block: Floats) -> Floats:
        """Overwrite ``block`` with its residuals. Return the effects, factor after factor."""
        lead = (self._lead.T @ block) / self.mass[:, None]
        if self._rest is None:
            block -= self._lead @ lead
            return lead
        rest = self._solve(self._rest.T @ block - self._cross.T @ lead, block)
        lead -= self._means @ rest
        block -= self._lead @ lead
        block -= self._rest @ rest
        return np.vstack([rest[: self._lead_at], lead, rest[self._lead_at :]])

    def representer(self, gradient: Floats) -> Floats:
        """Return h, for which ``h'v`` is ``gradient'`` times the effects that are found in v."""
        own = np.arange(self._lead_at, self._lead_at + self.mass.size)
        lead = gradient[own] / self.mass[:, None]
        h = self._lead @ lead
        if self._rest is None:
            return h
        rest = self._solve(np.delete(gradient, own, axis=0) - self._cross.T @ lead, h)
        return h + self._rest @ rest - self._lead @ (self._means @ rest)

    def _solve(self, right: Floats, block: Floats) -> Floats:
        if self._inverse_root is not None:
            return self._inverse_root @ (self._inverse_root.T @ right)
        from scipy.sparse import linalg as iterative

        def apply(v: Floats) -> Floats:
            return self._square @ v - self._cross.T @ (self._means @ v)

        system = iterative.LinearOperator(self._square.shape, apply, dtype=float)
        masses = self._square.diagonal()
        solution = np.zeros_like(right)
        for j in range(right.shape[1]):
            limit = _ITERATIVE_TOL * np.linalg.norm(block[:, j]) * np.sqrt(masses.mean())
            solution[:, j], status = iterative.cg(
                system, right[:, j], rtol=_ITERATIVE_TOL, atol=limit, M=sparse.diags(1 / masses)
            )
            if status:
                raise Failure(
                    "The absorbed effects could not be removed: their levels are too weakly "
                    "connected. Absorb fewer factors, or coarser ones."
                )
        return solution

    @cached_property
    def other_basis(self) -> Floats:
        """An orthonormal basis for what the other factors add; no columns if it is too large."""
        n = self.codes.size
        if self._inverse_root is None or n * self._inverse_root.shape[1] > _BASIS_VALUES:
            return np.empty((n, 0))
        return self._rest @ self._inverse_root - self._lead @ (self._means @ self._inverse_root)


def _new_levels(first: Ints, second: Ints) -> int:
    """Return the rank that the second factor's dummies add to the first's."""
    from scipy.sparse.csgraph import connected_components

    offset = int(first.max()) + 1
    size = int(second.max()) + 1
    links = sparse.coo_matrix(
        (np.ones(first.size), (first, offset + second)), shape=(offset + size,) * 2
    )
    return size - connected_components(links, directed=False)[0]
