"""The scores of generalised least squares, whose rows have the covariance ``V = I + tau K``.

Multiplied by ``V^(-1/2)``, such a fit is ordinary least squares, and the fields below are held in
that form. The jackknife must leave out the user's own rows, so it multiplies by ``V^(-1/2)`` once
more. With P the matrix that takes the outcome to its residual, a row's term is then

    x~_i (P y)_i / P_ii,        and a cluster's is    x~_g' P_gg^-1 (P y)_g
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..problem.precision import orthonormal
from ..problem.spectrum import Spectrum
from .leverage import Hat
from .scores import Scores


@dataclass(frozen=True, kw_only=True, eq=False)
class Whitening:
    """What all the scores of one fit share."""

    spectrum: Spectrum
    precision: Floats  # V^-1 along each eigenvector: 0 for one that is fitted freely
    root: Floats  # (n, k) the selected controls' and the directions' part in the hat matrix

    def apply(self, v: Floats) -> Floats:
        """Return ``V^(-1/2) v``, for columns that are free of whatever is fitted freely."""
        loss = np.where(self.precision > 0, 1 - np.sqrt(self.precision), 0.0)
        return v - self.spectrum.back(loss[:, None] * self.spectrum.into(v)) if loss.any() else v

    @cached_property
    def leverage(self) -> Floats:
        """What the small controls add to each row's."""
        return self.spectrum.diagonal(1 - self.precision)


@dataclass(frozen=True, kw_only=True)
class WhitenedScores(Scores):
    partialled = True

    whitening: Whitening

    def rows_by_leverage(self, power: float) -> Floats:
        x_tilde, resid, hat = self._unwhitened(np.empty((self.resid.size, 0)))
        # Short of the jackknife a residual shows the noise alone, so X~ must carry V.
        weights = x_tilde if power == 1 else self.x_tilde
        return weights * hat.by_row(resid, power, self.whitening.leverage)[:, None]

    def rows_in_series(self) -> Floats:
        return self.rows_by_leverage(1.0)

    def rows_leaving_out(self, clusters: Ints) -> Floats:
        whitening = self.whitening
        x_tilde, resid, hat = self._unwhitened(
            whitening.spectrum.scaled_vectors(1 - whitening.precision)
        )
        return x_tilde * hat.by_cluster(resid, clusters)[:, None]

    def in_rows(self, weights: Floats) -> Floats:
        return self.working.unweigh(self.whitening.apply(weights))

    def _unwhitened(self, small: Floats) -> tuple[Floats, Floats, Hat]:
        """Return X~, P y and the hat matrix, of which ``small`` is the small controls' root."""
        m = self.x_tilde.shape[1]
        found = self.whitening.apply(
            np.column_stack([self.x_tilde, self.resid, orthonormal(self.x)])
        )
        root = np.hstack([self.whitening.root, found[:, m + 1 :], small])
        hat = Hat(self.working.unpenalised, self.working.effects, root)
        return found[:, :m], found[:, m], hat
