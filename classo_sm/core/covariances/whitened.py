"""The scores of generalised least squares, whose rows have the covariance ``V = I + tau K + GG'``.

Multiplied by a root W of ``V^-1 = W'W``, such a fit is ordinary least squares, and the fields below
are held in that form. The jackknife must leave out the user's own rows, so it multiplies by W'.
With P the matrix that takes the outcome to its residual, a row's term is then

    x~_i (P y)_i / P_ii,        and a cluster's is    x~_g' P_gg^-1 (P y)_g

The prior along G leaves a bias, which no row shows. So here x~ keeps the part along G that the
estimate's own weights lose, and the terms grow by that bias's variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..problem.fixed_effects import FixedEffects
from ..problem.mixed import InverseRoot
from ..problem.precision import orthonormal
from ..problem.projections import crossprod, residualise
from ..problem.spectrum import Spectrum
from ..problem.working import Working
from .leverage import Hat, Restore
from .scores import Scores
from .strata import Strata


def _shrunken(directions: Floats, kept: Floats, v: Floats) -> Floats:
    """Return ``v`` with only a share ``kept`` of its part along each orthonormal direction."""
    return v - (directions * (1 - kept)) @ crossprod(directions, v)


class Whitening(NamedTuple):
    """W, in the eigenvectors of K.

    It multiplies by a root L of ``(I + tau K)^-1``, removes the fixed columns, and shrinks along G.
    """

    root: InverseRoot  # L
    fixed: Floats  # orthonormal: L times the fixed columns
    directions: Floats  # orthonormal: what those leave of L G
    kept: Floats  # (1, c) the share of each direction that stays

    def times(self, v: Floats) -> Floats:
        """Return ``W v``."""
        return _shrunken(self.directions, self.kept, residualise(self.fixed, self.root.times(v)))

    def transposed_times(self, v: Floats) -> Floats:
        """Return ``W'v``, for columns that are whitened."""
        return self.root.transposed_times(_shrunken(self.directions, self.kept, v))

    @property
    def hat_of_directions(self) -> Floats:
        """A root of G's part in the whitened hat matrix."""
        return self.directions * np.sqrt(1 - self.kept**2)


@dataclass(frozen=True, kw_only=True, eq=False)
class RowWhitening:
    """The same in the rows. The small controls' hat matrix is ``I - L'L``."""

    working: Working  # with all that the dense fit took as unpenalised
    spectrum: Spectrum
    root: InverseRoot
    fixed: Floats  # (n, k) the fixed columns' part in the hat matrix
    directions: Floats  # (n, c)
    kept: Floats
    spared: Floats  # (n, b) `InverseRoot.spared`
    one_of_many: bool  # whether many fits share the spectrum, each with its own tau

    @property
    def is_least_squares(self) -> bool:
        """Whether every control is fitted freely."""
        return bool(np.isinf(self.root.ratio))

    def unwhiten(self, v: Floats) -> Floats:
        """Return ``L'v``, for whitened columns."""
        if self.is_least_squares or self.root.ratio == 0:
            return v
        along = self.spectrum.into(v)
        return v + self.spectrum.back(self.root.transposed_times(along) - along)

    @property
    def leverage(self) -> Floats:
        """The diagonal of ``I - L'L``."""
        of_all = self.spectrum.leverage_for_many if self.one_of_many else self.spectrum.leverage
        return of_all(float(self.root.ratio)) - (self.spared**2).sum(axis=1)

    @cached_property
    def hat_root(self) -> Floats:
        """F, such that ``FF' = I - L'L``."""
        if (ratio := float(self.root.ratio)) == 0:
            return self.spared[:, :0]
        vectors = self.spectrum.hat_root(ratio)
        if not self.spared.size:
            return vectors
        spared = self.root.spared / np.sqrt(self.spectrum.fitted_shares(ratio))[:, None]
        directions, sizes, _ = np.linalg.svd(spared, full_matrices=False)
        taken = 1 - np.sqrt(np.maximum(1 - sizes**2, 0.0))
        return vectors - (vectors @ directions * taken) @ directions.T


@dataclass(frozen=True, kw_only=True)
class WhitenedScores(Scores):
    """x, X~ and the residual are free of every control, so that the rest is least squares."""

    whitening: RowWhitening
    theta: Floats  # where the residual is taken: near the constraint's root, but not at it
    flattening: float  # how many times flatter the constraint is than ``X~'X``; at least 1
    direct: Floats | float = 0.0  # a part of X~ that weighs the user's own rows, unwhitened

    @property
    def effects(self) -> FixedEffects | None:
        return self.whitening.working.effects

    def of_weights(self, on_targets: Floats, on_rows: Floats) -> Scores:
        found = super().of_weights(on_targets, on_rows)
        return replace(found, direct=on_rows)  # type: ignore[call-arg]

    def rows_by_leverage(self, power: float) -> Floats:
        x_tilde, resid, hat = self._unwhitened(np.empty((self.resid.size, 0)))
        # Short of the jackknife a residual shows the noise alone, so X~ must carry V.
        weights = x_tilde if power == 1 else self.x_tilde
        return weights * hat.by_row(resid, power, self.whitening.leverage)[:, None]

    def rows_in_series(self) -> Floats:
        return self.rows_by_leverage(1.0)

    def rows_by_cluster(self, clusters: Ints, restore: Restore = Restore.WHOLE) -> Floats:
        x_tilde, resid, hat = self._unwhitened(self.whitening.hat_root)
        weights = self.x_tilde if restore is Restore.ROOT else x_tilde
        return weights * hat.by_cluster(resid, clusters, restore)[:, None]

    def rows_in_strata(self, clusters: Ints, strata: Strata) -> tuple[Floats, Floats]:
        x_tilde, resid, hat = self._unwhitened(self.whitening.hat_root)
        weights = strata.drawn_by_row * x_tilde - hat.within(x_tilde, strata.codes)
        return x_tilde * resid[:, None], weights * hat.by_cluster(resid, clusters)[:, None]

    def hat(self) -> Hat:
        return Hat(self.working.unpenalised, self.working.effects, self._x_basis)

    @cached_property
    def _x_basis(self) -> Floats:
        return orthonormal(self.x)

    def _unwhitened(self, small: Floats) -> tuple[Floats, Floats, Hat]:
        """Return X~, P y and the hat matrix, of which ``small`` is the small controls' root."""
        whitening = self.whitening
        m = self.x_tilde.shape[1]
        directions = whitening.directions
        kept = whitening.kept
        shrunken = _shrunken(directions, kept, np.column_stack([self.resid, self._x_basis]))
        columns = [self.x_tilde - self.direct, shrunken, directions * np.sqrt(1 - kept**2)]
        found = whitening.unwhiten(np.concatenate(columns, axis=1))
        root = np.concatenate([whitening.fixed, found[:, m + 1 :], small], axis=1)
        hat = Hat(whitening.working.unpenalised, whitening.working.effects, root)
        return found[:, :m] + self.direct, found[:, m], hat
