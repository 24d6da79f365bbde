"""The groups of coefficients in a mixed model's predictor.

Each group has columns C in the rows of the first working model, whose weights are W0. In those the
columns of one group are orthonormal, so its information is near a diagonal matrix.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...._typing import Floats, Ints
from ...problem.spectrum import Spectrum
from ...tolerances import WHOLE_LEVERAGE

_ROUNDS = 4  # at each step of the fit. They go on from where the last step left off


class Effects(ABC):
    size: int

    @abstractmethod
    def times(self, coef: Floats) -> Floats:
        """Return ``C b``."""

    @abstractmethod
    def transposed_times(self, v: Floats) -> Floats:
        """Return ``C'v``."""

    @abstractmethod
    def information(self, gain: Floats) -> Floats:
        """Return nearly the diagonal of ``C' diag(gain) C``. A row's ``gain`` is its W over W0."""


class RandomEffects(Effects):
    """Coefficients ``b_j ~ N(0, tau * values_j)``."""

    values: Floats
    first_tau: float  # where the fit begins
    free: Floats  # the share of each column that the fixed effects leave

    @abstractmethod
    def row_variances(self, gain: Floats, precisions: Floats) -> Floats:
        """Return the posterior variance of each row of ``C b``, given the prior ``precisions``."""


class FixedColumns(Effects):
    def __init__(self, basis: Floats) -> None:
        self._basis = basis
        self.size = basis.shape[1]
        self._spread = (basis**2).mean(axis=1)  # one for all, so that their coding cannot matter

    def times(self, coef: Floats) -> Floats:
        return self._basis @ coef

    def transposed_times(self, v: Floats) -> Floats:
        return v @ self._basis

    def information(self, gain: Floats) -> Floats:
        return np.full(self.size, gain @ self._spread)


class SmallControls(RandomEffects):
    """The eigenvectors of all the columns, less the part that is the targets' ``own``.

    New weights would need a new decomposition. But each eigenvector is spread over many rows, so
    they all feel one mean gain. With h for a row's leverage under W0, its variance is

        v = u / (1 + gain * u),        u = s h / (1 - h)

    where u is the variance given the other rows. The scale s makes the v sum to the coefficients'
    own variances, and the mean gain is weighted by v.
    """

    def __init__(
        self, spectrum: Spectrum, own: Floats, fixed: Floats, tau: float, leverage: Floats
    ) -> None:
        self._spectrum = spectrum
        self.first_tau = tau
        self.values = spectrum.values
        self.size = self.values.size
        self.free = np.maximum(1 - (spectrum.into(fixed) ** 2).sum(axis=1), 0.0)
        self._given_others = leverage / np.maximum(1 - leverage, WHOLE_LEVERAGE)
        self._spread = leverage / leverage.sum()

        # b - left right' b has the covariance diag(values) - BB', for the own columns B.
        roots = np.sqrt(self.values)[:, None]
        directions, sizes, _ = np.linalg.svd(spectrum.into(own) / roots, full_matrices=False)
        self._left = roots * directions * (1 - np.sqrt(np.maximum(1 - sizes**2, 0.0)))
        self._right = directions / roots

    def times(self, coef: Floats) -> Floats:
        coef = coef - self._left @ (coef @ self._right)
        return self._spectrum.back(coef[:, None])[:, 0]

    def transposed_times(self, v: Floats) -> Floats:
        along = self._spectrum.into(v[:, None])[:, 0]
        return along - self._right @ (along @ self._left)

    def information(self, gain: Floats) -> Floats:
        return np.full(self.size, gain @ self._spread)

    def row_variances(self, gain: Floats, precisions: Floats) -> Floats:
        for _ in range(_ROUNDS):
            variances = self._given_others / (1 + gain * self._given_others)
            self._spread = variances / variances.sum()
            total = self.free @ (1 / (self.information(gain) + precisions))
            self._given_others *= total / variances.sum()
        return total * self._spread


class Levels(RandomEffects):
    """The dummies of one factor. As random effects, all its levels have one variance."""

    first_tau = 1.0

    def __init__(self, codes: Ints, root_weights: Floats) -> None:
        self._codes = codes
        self.values = np.asarray(np.bincount(codes, root_weights**2), np.float64)
        self._entries = root_weights / np.sqrt(self.values[codes])
        self.size = self.values.size
        self.free = np.full(self.size, 1 - 1 / self.size)

    def times(self, coef: Floats) -> Floats:
        return self._entries * coef[self._codes]

    def transposed_times(self, v: Floats) -> Floats:
        return np.asarray(np.bincount(self._codes, self._entries * v), np.float64)

    def information(self, gain: Floats) -> Floats:
        return self.transposed_times(self._entries * gain)

    def row_variances(self, gain: Floats, precisions: Floats) -> Floats:
        variances = self.free / (self.information(gain) + precisions)
        return self._entries**2 * variances[self._codes]
