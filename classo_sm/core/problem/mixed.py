"""The mixed model ``N(fixed b, s V)``, with ``V = I + ratio * K`` and ``K = ZZ'`` of the controls.

Everything is in the eigenvectors of *all* the columns, so that one spectrum serves every target.
There ``K = diag(values) - BB'``, where B holds the target's own columns, and Woodbury's identity
takes B out of each inverse and determinant. A fixed effect need not be taken out: its place in K
changes neither the fit nor the restricted likelihood.

Coordinates past the eigenvectors are directions that no column reaches, with an eigenvalue of 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..tolerances import INVOLVED, REPRODUCED
from .precision import lengths
from .spectrum import off

_GRID = np.concatenate([[0.0], np.geomspace(1e-2, 1e5, 43)])  # over the bulk's mean eigenvalue
LOG_STEP = float(np.log(_GRID[2] / _GRID[1]))
_SPIKE_GAP, _ROWS_PER_SPIKE = 2.0, 20
_CANCELLED = 1e-13  # of a sum: a difference that is smaller is rounding error, and may be negative
_BLOCK = 1 << 18  # values that are weighted at once


class Bulk(NamedTuple):
    """The largest and the mean of all the columns' eigenvalues, below any spikes."""

    edge: float
    mean: float


def count_spikes(values: Floats, counts: Floats, dof: int) -> int:
    """Count the leading eigenvalues above a wide gap: factors that many columns share."""
    most = int(np.searchsorted(counts.cumsum(), dof // _ROWS_PER_SPIKE, side="right"))
    most = max(min(most, values.size - 2), 0)
    gaps = np.flatnonzero(values[:most] > _SPIKE_GAP * values[1 : most + 1])
    return int(gaps[-1]) + 1 if gaps.size else 0


class RatioGrid:
    """The ratios that are tried, and what every target's likelihood needs at each."""

    def __init__(self, values: Floats, counts: Floats, bulk: Bulk, dof: int) -> None:
        """``counts`` says how many eigenvalues each of the ``values`` stands for."""
        self.values, self.rank, self.edge = values, min(round(counts.sum()), dof), bulk.edge
        self.spikes = int((values > bulk.edge).sum())
        self.total, self.squares = float(counts @ values), float(counts @ values**2)
        self.ratios = _GRID / bulk.mean
        self.precisions = 1 / (1 + self.ratios[:, None] * values)
        self.log_determinants = -np.log(self.precisions) @ counts

    @classmethod
    def of_whole(cls, values: Floats, dof: int) -> RatioGrid:
        bulk = values[count_spikes(values, ones := np.ones(values.size), dof) :]
        return cls(values, ones, Bulk(bulk[0], bulk.mean()) if bulk.size else Bulk(0.0, 1.0), dof)


class InverseRoot(NamedTuple):
    """``L = diag(shrink) + directions diag(gains) sources'``, for which ``L'L = V^-1``."""

    ratio: float  # infinite if the controls are fitted freely, as by least squares
    shrink: Floats  # (r,)
    directions: Floats  # (r, b)
    gains: Floats  # (b,)
    sources: Floats  # (r, b)
    spared: Floats  # (r, b): L'L = diag(shrink^2) + spared spared'

    @property
    def projects(self) -> bool:
        """Whether the controls are fitted freely, as by least squares."""
        return not self.shrink.any()

    def times(self, v: Floats) -> Floats:
        return self._product(self.directions, self.sources, v)

    def transposed_times(self, v: Floats) -> Floats:
        return self._product(self.sources, self.directions, v)

    def _product(self, left: Floats, right: Floats, v: Floats) -> Floats:
        inside = v[: self.shrink.size]
        inside = self.shrink[:, None] * inside + (left * self.gains) @ (right.T @ inside)
        return np.vstack([inside, v[self.shrink.size :]])


class Likelihood(NamedTuple):
    """At each ratio, with P the inverse of V once the fixed effects are fitted."""

    log_determinants: Floats  # (ratios,) of V and of the fixed effects' information
    products: Floats  # (ratios, m, m) responses' P responses

    def given(self, count: int) -> Likelihood:
        """Return that of the later responses, with the first ``count`` as fixed effects."""
        products, logs = _eliminated(self.products, count)
        return Likelihood(self.log_determinants + logs, products)

    def deviance(self, dof: int) -> Floats:
        """Return -2 log of the restricted likelihood, with s profiled out."""
        count = self.products.shape[1]
        return count * self.log_determinants + dof * np.linalg.slogdet(self.products)[1]


class Kernel:
    """K, for the targets whose columns are ``own``."""

    def __init__(self, grid: RatioGrid, own: Floats, size: int) -> None:
        """``own`` has a row for each eigenvector, and vectors have ``size`` coordinates."""
        self.grid, self._inside = grid, grid.values.size
        self._values, self._own = padded(grid.values[:, None], size), padded(own, size)
        # A combination of the own columns that no control reproduces has a leverage of 1, and its
        # residual on the controls lies along ``values^-1`` times it.
        scaled = own / np.sqrt(grid.values)[:, None]
        leverages, combinations = np.linalg.eigh(scaled.T @ scaled)
        alone = own @ combinations[:, leverages > 1 - INVOLVED] / grid.values[:, None]
        self._alone = np.linalg.qr(alone)[0]
        self.rank = grid.rank - alone.shape[1]

    def times(self, v: Floats) -> Floats:
        return self._values * v - self._own @ (self._own.T @ v)

    def unreached(self, v: Floats) -> Floats:
        """Return what least squares on all the controls leaves."""
        return self.least_squares().times(v)

    def moments(self, fixed: Floats) -> tuple[float, float]:
        """Return the sums of the eigenvalues and of their squares, once ``fixed`` is out."""
        values, own, image = self._values, self._own, self.times(fixed)
        within, overlap = fixed.T @ image, own.T @ own
        total = self.grid.total - np.trace(overlap) - np.trace(within)
        squares = self.grid.squares - 2 * (values * own**2).sum() + (overlap**2).sum()
        total = max(total, _CANCELLED * self.grid.total)
        return total, squares - 2 * (image**2).sum() + (within**2).sum()

    def likelihood(self, fixed: Floats, responses: Floats) -> Likelihood:
        """Return the restricted likelihood.

        ``fixed`` is orthonormal, and the responses are free of it.
        """
        grid, k, b = self.grid, fixed.shape[1], self._own.shape[1]
        columns = np.hstack([fixed, off(fixed, self._own), responses])
        inside, outside = columns[: self._inside], columns[self._inside :]
        step, logs, parts = max(_BLOCK // max(inside.size, 1), 1), [], []
        for first in range(0, grid.ratios.size, step):
            ratios, precisions = (v[first : first + step] for v in (grid.ratios, grid.precisions))
            products = (inside.T * precisions[:, None, :]) @ inside + outside.T @ outside
            products, fixed_logs = _eliminated(products, k)
            # B leaves V as a fixed effect would, if its prior precision were -1 / ratio.
            products[:, :b] *= np.sqrt(ratios)[:, None, None]
            products[:, :, :b] *= np.sqrt(ratios)[:, None, None]
            products[:, :b, :b] -= np.eye(b)
            products, own_logs = _eliminated(products, b)
            logs.append(fixed_logs + own_logs)
            parts.append(products)
        return Likelihood(grid.log_determinants + np.concatenate(logs), np.concatenate(parts))

    def residual(self, ratio: float, fixed: Floats, v: Floats) -> Floats:
        """Return ``P v``: what the fixed effects and the best prediction of the rest leave."""
        columns = np.hstack([fixed, np.sqrt(ratio) * self._own])
        precisions = 1 / (1 + ratio * self._values)
        weighted = precisions * columns
        prior = np.diag(1.0 * (np.arange(columns.shape[1]) >= fixed.shape[1]))
        coef = np.linalg.solve(weighted.T @ columns - prior, weighted.T @ v)
        return precisions * v - weighted @ coef

    def inverse_root(self, ratio: float) -> InverseRoot:
        shrink = (1 + ratio * self.grid.values) ** -0.5
        whitened = shrink[:, None] * self._own[: self._inside]
        directions, sizes, _ = np.linalg.svd(whitened, full_matrices=False)
        inflation, sources = 1 / (1 - ratio * sizes**2), shrink[:, None] * directions
        spared = sources * np.sqrt(inflation - 1)
        return InverseRoot(ratio, shrink, directions, np.sqrt(inflation) - 1, sources, spared)

    def least_squares(self) -> InverseRoot:
        """Return the limit of `inverse_root` as the ratio grows."""
        alone, shrink = self._alone, np.zeros(self._inside)
        return InverseRoot(np.inf, shrink, alone, np.ones(alone.shape[1]), alone, alone)


def _eliminated(products: Floats, count: int) -> tuple[Floats, Floats]:
    """Return each Schur complement of the first columns, and the log of their determinant."""
    head, side = products[:, :count, :count], products[:, :count, count:]
    rest = products[:, count:, count:] - side.transpose(0, 2, 1) @ np.linalg.solve(head, side)
    return rest, np.linalg.slogdet(head)[1]


def padded(v: Floats, size: int) -> Floats:
    return np.vstack([v, np.zeros((size - len(v), v.shape[1]))])


def beyond(basis: Floats, columns: Floats, sizes: Floats | float | None = None) -> Floats:
    """Return orthonormal directions that ``columns`` add to the orthonormal ``basis``.

    What is left of a column is rounding error if it is tiny beside its size, by default its length.
    """
    sizes = np.maximum(lengths(columns), np.finfo(float).tiny) if sizes is None else sizes
    left = off(basis, off(basis, columns / sizes))
    vectors, values, _ = np.linalg.svd(left, full_matrices=False)
    return vectors[:, values > REPRODUCED]
