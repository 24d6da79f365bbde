"""Remove the intercept, other unpenalised columns and fixed effects from everything else."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._typing import Bools, Floats, Ints
from ..tolerances import REPRODUCED
from .fixed_effects import FixedEffects
from .precision import DOUBLE_ERROR, FACTORING_ERROR, independent, lengths, single_errors

# Each is a length, as a share of the length of the mean that was taken out.
_CANCELLED = 1e-3  # centring has cost digits, which a second pass wins back
_CONSTANT = 1e-12  # only the last few digits vary
_CENTRING_ERROR = 1e-14  # what rounding leaves of the mean


def _subtract(block: Floats, basis: Floats) -> Floats:
    """Overwrite Fortran-ordered ``block`` with its part off the orthonormal rows of ``basis``."""
    loadings = basis @ block
    if loadings.size:
        linalg.blas.dgemm(-1.0, basis.T, loadings, 1.0, block, overwrite_c=True)
    return loadings


class Unpenalised:
    """The projection on the unpenalised columns and effects, with weighted rows.

    ``basis`` has orthonormal rows that span the columns once the effects are out of them.
    """

    def __init__(self, columns: Floats, factors: Sequence[Ints], weights: Floats | None) -> None:
        n, self.count = columns.shape
        self.weighted = weights is not None
        self.root_weights = np.ones(n) if weights is None else np.sqrt(weights / weights.mean())
        self.effects = FixedEffects(factors, self.root_weights) if factors else None
        self.size = self.count + (self.effects.size if self.effects else 0)
        intercept = self.count > 0 and bool((columns[:, 0] == 1).all())
        # Taking the mean out first keeps a large shift from costing digits.
        self._mean = (
            self.root_weights[None, :] / np.sqrt(n) if intercept or factors else np.empty((0, n))
        )
        self._ones = np.zeros(self.size)  # the coefficients that give a column of ones
        if intercept:
            self._ones[0] = 1.0
        elif factors:
            self._ones[self.count : self.count + factors[0].max() + 1] = 1.0
        self._rest, self._rest_coef = np.empty((0, n)), np.empty((self.size, 0))
        self.errors = np.zeros(self.size)  # the lengths of the columns' single-precision errors
        self.dropped: Ints = np.empty(0, np.int64)  # the columns that add nothing to the others
        if self.count > intercept:
            self._add_columns(columns, np.arange(int(intercept), self.count))
        self.basis = np.vstack([self._rest] if factors else [self._mean, self._rest])
        self.rank = len(self.basis) + (self.effects.rank if self.effects else 0)

    def _add_columns(self, columns: Floats, which: Ints) -> None:
        block = np.asfortranarray(columns[:, which])
        self.errors[which] = single_errors(block)
        raw = lengths(block)
        coef, sizes, varies = self.remove(block)
        coef = -coef
        coef[which, np.arange(which.size)] += 1.0
        varies &= sizes > self.errors[which]
        self.dropped = which
        if not varies.any():
            return
        # Removing effects is less exact than factoring.
        least = sizes * (REPRODUCED if self.effects else FACTORING_ERROR)
        errors = np.max([least, DOUBLE_ERROR * raw, self.errors[which]], axis=0)
        kept, basis, triangle = independent(block[:, varies], errors[varies])
        self.dropped = np.setdiff1d(which, which[varies][kept])
        self._rest = np.ascontiguousarray(basis.T)
        self._rest_coef = linalg.solve_triangular(triangle, coef[:, varies][:, kept].T, trans="T").T

    def remove(self, block: Floats) -> tuple[Floats, Floats, Bools]:
        """Weight a Fortran-ordered block and overwrite it with its residuals.

        Return its coefficients on the columns and effects, the residuals' lengths, and
        whether anything is left of each.
        """
        if self.weighted:
            block *= self.root_weights[:, None]
        mean = _subtract(block, self._mean).sum(axis=0)
        sizes = lengths(block)
        if (sizes < _CANCELLED * np.abs(mean)).any():
            mean += _subtract(block, self._mean).sum(axis=0)
            sizes = lengths(block)
        varies = sizes > _CONSTANT * np.abs(mean)
        coef = np.outer(self._ones, mean / np.sqrt(len(block)))
        if self.effects:
            coef[self.count :] += self.effects.remove(block)
        if len(self._rest):
            coef += self._rest_coef @ _subtract(block, self._rest)
        if self.effects or len(self._rest):
            before = sizes
            sizes = lengths(block)
            varies &= sizes > REPRODUCED * before + _CENTRING_ERROR * np.abs(mean)
        return coef, sizes, varies

    def representer(self, gradient: Floats) -> Floats:
        """Return h, for which ``h'v`` is ``gradient'`` times a weighted column v's coefficients."""
        n = self.root_weights.size
        h = self._rest.T @ (self._rest_coef.T @ gradient)
        if self.effects:
            part = self.effects.representer(gradient[self.count :])
            h += part - self._mean.T @ (self._mean @ part)
        return h + self._mean.sum(axis=0)[:, None] * (self._ones @ gradient) / np.sqrt(n)

    @property
    def constant(self) -> Floats:
        """The weights that turn a column's coefficients into its level: near enough, its mean."""
        return self._ones / max(self._ones.sum(), 1.0)

    def coefficients(self, loadings: Floats) -> Floats:
        """Turn loadings on ``basis`` into coefficients, when there are no effects."""
        head = len(self._mean)
        mean = loadings[:head].sum(axis=0) / np.sqrt(self.root_weights.size)
        return np.outer(self._ones, mean) + self._rest_coef @ loadings[head:]
