"""The algebra of the mixed model ``N(fixed b, s V)``, where ``V = I + ratio * K`` and ``K = ZZ'``.

Z holds the controls. Everything is in the eigenvectors of *all* the columns, so that one spectrum
serves every target. There ``K = diag(values) - BB'``, where B holds the target's own columns, and
Woodbury's identity takes B out of each inverse and determinant. A fixed effect need not be taken
out: its place in K changes neither the fit nor the restricted likelihood.

Coordinates past the eigenvectors are directions that no column reaches, with an eigenvalue of 0.
Any matrix may be a stack, with one for each target of a scan: see `projections`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from .. import constants
from ..tolerances import INVOLVED
from .projections import cbind, crossprod, ones_where_zero, padded, residualise, times, transpose

_BLOCK = 1 << 17  # values that are weighted at once


def count_factors(values: Floats, counts: Floats, rank: int) -> int:
    """Return how many leading eigenvalues stand above a wide gap, among ``rank`` in all.

    ``counts`` says how many eigenvalues each of the ``values`` stands for.
    """
    allowed = rank // constants.EIGENVALUES_PER_FACTOR
    most = int(np.searchsorted(counts.cumsum()[:-1], allowed, side="right"))
    gaps = np.flatnonzero(values[:most] > constants.FACTOR_GAP * values[1 : most + 1])
    return int(gaps[-1]) + 1 if gaps.size else 0


class Eigenvalues:
    """Those of all the columns, and what every target's likelihood needs of them at each ratio."""

    def __init__(self, values: Floats, counts: Floats, mean: float, dof: int) -> None:
        """``counts`` is as in `count_factors`. The ``mean`` leaves out the common factors."""
        self.values = values
        self.counts = counts
        self.mean = mean
        self.rank = min(round(counts.sum()), dof)
        self.ratios = constants.VARIANCE_RATIOS / mean
        self.precisions = 1 / (1 + self.ratios[:, None] * values)
        self.log_determinants = -np.log(self.precisions) @ counts


class InverseRoot(NamedTuple):
    """``L = diag(shrink) + directions diag(gains) sources'``, for which ``L'L = V^-1``."""

    ratio: Floats  # infinite if the controls are fitted freely, as by least squares
    shrink: Floats  # (r, 1)
    directions: Floats  # (r, b)
    gains: Floats  # (1, b)
    sources: Floats  # (r, b)
    spared: Floats  # (r, b): L'L = diag(shrink^2) + spared spared'

    def times(self, v: Floats) -> Floats:
        """Return ``L v``."""
        return self._product(self.directions, self.sources, v)

    def transposed_times(self, v: Floats) -> Floats:
        """Return ``L'v``."""
        return self._product(self.sources, self.directions, v)

    def _product(self, left: Floats, right: Floats, v: Floats) -> Floats:
        rank = self.shrink.shape[-2]
        inside = v[..., :rank, :]
        outside = v[..., rank:, :]
        inside = self.shrink * inside + (left * self.gains) @ crossprod(right, inside)
        return np.concatenate([inside, outside], axis=-2)


class RestrictedLikelihood(NamedTuple):
    """The restricted likelihood of m responses, at each ratio.

    P is the inverse of V once the fixed effects are fitted.
    """

    log_determinants: Floats  # (ratios,) of V and of the fixed effects' information
    products: Floats  # (ratios, m, m) responses' P responses

    def of(self, responses: slice) -> RestrictedLikelihood:
        """Return that of some of the responses."""
        return RestrictedLikelihood(self.log_determinants, self.products[..., responses, responses])

    def given(self, count: int) -> RestrictedLikelihood:
        """Return that of the later responses, with the first ``count`` as fixed effects."""
        products, logs = _eliminated(self.products, count)
        return RestrictedLikelihood(self.log_determinants + logs, products)

    def deviance(self, dof: Ints) -> Floats:
        """Return -2 times its logarithm, with s profiled out."""
        count = self.products.shape[-1]
        log_squares = _log_determinant(self.products)
        return count * self.log_determinants + np.asarray(dof)[..., None] * log_squares


def posterior_mean(deviance: Floats, logs: Floats) -> Floats:
    """Return ``exp E[logs]``, under a flat prior on ``ratio / (1 + ratio)``.

    Wide data say little of a variance ratio, and its likelihood alone often peaks at 0 or infinity.
    The last axis of ``deviance`` has every ratio, and that of ``logs`` the positive ones.
    """
    ratios = constants.VARIANCE_RATIOS[1:]
    log_posterior = np.log(ratios / (1 + ratios) ** 2) - deviance[..., 1:] / 2
    posterior = np.exp(log_posterior - log_posterior.max(axis=-1, keepdims=True))
    return np.exp((posterior * logs).sum(axis=-1) / posterior.sum(axis=-1))


class Kernel:
    """K, for the targets whose columns are ``own``."""

    def __init__(self, eigenvalues: Eigenvalues, own: Floats, size: int) -> None:
        """``own`` has a row for each eigenvector, and vectors have ``size`` coordinates."""
        self.eigenvalues = eigenvalues
        self._inside = eigenvalues.values.size
        self._values = padded(eigenvalues.values[:, None], size)
        self._own = padded(own, size)
        self._alone, is_alone = _unreached_directions(eigenvalues.values[:, None], own)
        self.rank = eigenvalues.rank - is_alone.sum(axis=-1)

    def times(self, v: Floats) -> Floats:
        """Return ``K v``."""
        return self._values * v - self._own @ crossprod(self._own, v)

    def unreached(self, v: Floats) -> Floats:
        """Return what least squares on all the controls leaves of ``v``."""
        inside = v[..., : self._inside, :]
        outside = v[..., self._inside :, :]
        return np.concatenate([self._alone @ crossprod(self._alone, inside), outside], axis=-2)

    def likelihood(self, fixed: Floats, responses: Floats) -> RestrictedLikelihood:
        """Return the restricted likelihood of some responses, which must be free of ``fixed``."""
        eigenvalues = self.eigenvalues
        k = fixed.shape[-1]
        b = self._own.shape[-1]
        columns = cbind(fixed, residualise(fixed, self._own), responses)
        outside = crossprod(columns[..., self._inside :, :])
        outside[..., :k, :k] += ones_where_zero(fixed)
        products = _weighted_products(eigenvalues.precisions, columns[..., : self._inside, :])
        products += outside[..., None, :, :]
        products, fixed_logs = _given_fixed(products, k)

        # B leaves V as a fixed effect would, if its prior precision were -1 / ratio.
        roots = np.sqrt(eigenvalues.ratios[:, None, None])
        products[..., :b, :] *= roots
        products[..., :, :b] *= roots
        products[..., :b, :b] -= np.eye(b)
        products, own_logs = _eliminated(products, b)
        return RestrictedLikelihood(eigenvalues.log_determinants + fixed_logs + own_logs, products)

    def residual(self, ratio: Floats, fixed: Floats, v: Floats) -> Floats:
        """Return ``P v``: what the fixed effects and a ridge regression on the controls leave."""
        k = fixed.shape[-1]
        b = self._own.shape[-1]
        columns = cbind(fixed, times(np.sqrt(ratio), self._own))
        precisions = 1 / (1 + times(ratio, self._values))
        weighted = precisions * columns
        information = crossprod(weighted, columns)
        information[..., :k, :k] += ones_where_zero(fixed)
        information[..., k:, k:] -= np.eye(b)
        return precisions * v - weighted @ np.linalg.solve(information, crossprod(weighted, v))

    def inverse_root(self, ratio: Floats) -> InverseRoot:
        """Return a root of ``V^-1``. At an infinite ratio that is `unreached`."""
        is_infinite = np.isinf(ratio)[..., None, None]
        finite = np.where(is_infinite, 0.0, np.asarray(ratio)[..., None, None])
        shrink = (1 + finite * self._values[: self._inside]) ** -0.5
        whitened = shrink * self._own[..., : self._inside, :]
        directions, sizes, _ = np.linalg.svd(whitened, full_matrices=False)
        inflation = 1 / (1 - finite * sizes[..., None, :] ** 2)
        sources = shrink * directions
        return InverseRoot(
            ratio=np.asarray(ratio),
            shrink=np.where(is_infinite, 0.0, shrink),
            directions=np.where(is_infinite, self._alone, directions),
            gains=np.where(is_infinite, 1.0, np.sqrt(inflation) - 1),
            sources=np.where(is_infinite, self._alone, sources),
            spared=np.where(is_infinite, self._alone, sources * np.sqrt(inflation - 1)),
        )


def _unreached_directions(values: Floats, own: Floats) -> tuple[Floats, Bools]:
    """Return a basis for what the ``own`` columns alone reach, and which of its columns are real.

    A combination of them that no control reproduces has a leverage of 1 among all the columns, and
    its residual on the controls lies along ``values^-1`` times it.
    """
    vectors, roots, _ = np.linalg.svd(own / np.sqrt(values), full_matrices=False)
    is_alone = roots**2 > 1 - INVOLVED
    basis = np.linalg.qr(vectors / np.sqrt(values))[0]
    return basis * is_alone[..., None, :], is_alone


def _weighted_products(weights: Floats, columns: Floats) -> Floats:
    """Return ``columns' diag(w) columns`` for each row w of the ``weights``.

    Each pair of columns is multiplied once, and one matrix product then weighs them all.
    """
    *stack, rows, count = columns.shape
    found = np.empty((*stack, len(weights), count, count))
    i, j = np.triu_indices(count)
    place = np.empty((count, count), np.int64)
    place[i, j] = place[j, i] = np.arange(i.size)
    step = _BLOCK // max(rows, 1) + 1
    for one in np.ndindex(*stack):
        own = np.ascontiguousarray(columns[one].T)
        pairs = (own[i[at : at + step]] * own[j[at : at + step]] for at in range(0, i.size, step))
        found[one] = np.concatenate([x @ weights.T for x in pairs]).T[:, place]
    return found


def _log_determinant(a: Floats) -> Floats:
    return np.log(np.abs(a[..., 0, 0])) if a.shape[-1] == 1 else np.linalg.slogdet(a)[1]


def _eliminated(products: Floats, count: int) -> tuple[Floats, Floats]:
    """Return each Schur complement of the first columns, and the log of their determinant."""
    head = products[..., :count, :count]
    side = products[..., :count, count:]
    solved = side / head if count == 1 else np.linalg.solve(head, side)
    return products[..., count:, count:] - transpose(side) @ solved, _log_determinant(head)


def _given_fixed(products: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the same where the first columns' products are positive, in a third of the time.

    Their rows of a Cholesky factor owe nothing to the later diagonal, which is raised to give one.
    """
    later = np.arange(count, products.shape[-1])
    rest = products[..., count:, count:].copy()
    products[..., later, later] += products[..., later, later] + 1.0
    root = np.linalg.cholesky(products)
    side = root[..., count:, :count]
    pivots = np.diagonal(root, axis1=-2, axis2=-1)[..., :count]
    return rest - side @ side.swapaxes(-1, -2), 2 * np.log(pivots).sum(axis=-1)
