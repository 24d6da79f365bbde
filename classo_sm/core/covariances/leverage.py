"""Undo the fit's pull on each row's residual, or on each cluster's."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..problem.fixed_effects import FixedEffects, indicators
from ..tolerances import WHOLE_LEVERAGE

_BLOCK = 1 << 20  # values that are held at once


class Restore(Enum):
    """How much of its leverage h a residual gets back."""

    WHOLE = auto()  # over 1 - h, as in the jackknife
    ROOT = auto()  # over the root of that, which gives it the noise's variance
    EFFECTS_BY_ROOT = auto()  # the absorbed effects' leverage by its root, and the rest in whole


def _safe_power(leverage: Floats, power: float) -> Floats:
    """Return ``(1 - leverage) ** -power``, or 1 where there is no residual to restore."""
    return np.where(leverage < 1 - WHOLE_LEVERAGE, 1 - leverage, 1.0) ** -power


class Hat:
    """H: the projection on the unpenalised part, plus ``FF'`` for a ``root`` F that is free of it.

    For least squares F is orthonormal. A fit that shrinks has shorter columns.
    """

    def __init__(self, unpenalised: Floats, effects: FixedEffects | None, root: Floats) -> None:
        parts = [unpenalised.T, root]
        self._effects = effects
        self._mean_leverage = 0.0
        if effects:
            parts.append(effects.other_basis)
            # Effects too many to have a basis are given their mean leverage.
            self._mean_leverage = (effects.rank - effects.mass.size - parts[-1].shape[1]) / len(
                root
            )
        self._basis = np.concatenate(parts, axis=1)

    @cached_property
    def leverage(self) -> Floats:
        leverage = np.einsum("ij,ij->i", self._basis, self._basis)
        if self._effects:
            leverage += self._effects.root_weights**2 / self._effects.mass[self._effects.codes]
        return leverage

    def by_row(self, resid: Floats, power: float, more: Floats | float = 0.0) -> Floats:
        """Return ``resid / (1 - h) ** power``, with ``more`` added to each leverage h."""
        restored = resid * _safe_power(self.leverage + more, power)
        return restored / (1 - self._mean_leverage) ** power

    def within_units(self, w: Floats, codes: Ints | None) -> Floats:
        """Return the sum of ``W_g' H_gg W_g`` over the clusters g, or with none over the rows."""
        if codes is None:
            return (w.T * self.leverage) @ w
        return w.T @ self.within(w, codes)

    def within(self, w: Floats, codes: Ints) -> Floats:
        """Return ``H_gg W_g`` for each group g."""
        found = within_clusters(self._basis, w, codes)
        if effects := self._effects:
            cell, whole = _cells(effects, codes)
            weights = indicators(cell, effects.root_weights)
            found += weights @ (weights.T @ w / whole[:, None])
        return found

    def by_cluster(self, resid: Floats, codes: Ints, restore: Restore = Restore.WHOLE) -> Floats:
        """Return each cluster g's residual, with what the fit took from it restored.

        In whole, that is ``(I - H_gg)^+ resid_g``: its residual when it is left out.
        """
        both = self._lead_root(np.column_stack([resid, self._basis]), codes)
        power = 0.5 if restore is Restore.ROOT else 1.0
        out = _by_blocks(both[:, 0], both[:, 1:], codes, power)
        if restore is Restore.WHOLE:
            return self._lead_root(out[:, None], codes)[:, 0] / (1 - self._mean_leverage)
        others = self._effects.other_basis.shape[1] if self._effects else 0
        if restore is Restore.EFFECTS_BY_ROOT and others:  # they are the basis's last columns
            out = _by_blocks(out, both[:, -others:], codes, -0.5)
        return out / (1 - self._mean_leverage) ** 0.5

    def _lead_root(self, columns: Floats, codes: Ints) -> Floats:
        """Apply ``(I - P_gg)^(-1/2)``, where P projects on the largest absorbed factor."""
        effects = self._effects
        if not effects:
            return columns
        cell, whole = _cells(effects, codes)
        mass = np.bincount(cell, effects.root_weights**2)
        gain = (_safe_power(mass / whole, 0.5) - 1) / mass
        if not gain.any():
            return columns
        sums = group_sums(columns * effects.root_weights[:, None], cell)
        return columns + effects.root_weights[:, None] * (gain[:, None] * sums)[cell]


def _by_blocks(v: Floats, root: Floats, codes: Ints, power: float) -> Floats:
    """Return ``(I - F_g F_g') ** -power`` times ``v_g``, for each cluster g and the ``root`` F."""
    out = np.empty(v.size)
    for rows in of_equal_size(codes):
        vectors, values, _ = np.linalg.svd(root[rows], full_matrices=False)
        gain = (_safe_power(values**2, power) - 1) * np.einsum("gik,gi->gk", vectors, v[rows])
        out[rows] = v[rows] + np.einsum("gik,gk->gi", vectors, gain)
    return out


def _cells(effects: FixedEffects, codes: Ints) -> tuple[Ints, Floats]:
    """Cross groups with the largest factor. Return each row's cell, and its level's mass."""
    cells, cell = np.unique(codes * effects.mass.size + effects.codes, return_inverse=True)
    return cell, np.asarray(effects.mass[cells % effects.mass.size], np.float64)


def of_equal_size(codes: Ints, most: int | None = None) -> Iterator[Ints]:
    """Yield the rows of up to ``most`` clusters at a time, as (clusters, size) arrays."""
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        yield from np.array_split(rows, -(-len(rows) // (most or len(rows))))


def within_clusters(root: Floats, w: Floats, codes: Ints) -> Floats:
    """Return ``F_g F_g' W_g`` for each cluster g, and the ``root`` F."""
    fitted = np.empty(w.shape)
    for rows in of_equal_size(codes, 1 + _BLOCK // (1 + root.shape[1] * w.shape[1])):
        block = root[rows]
        fitted[rows] = block @ (block.transpose(0, 2, 1) @ w[rows])
    return fitted


def group_sums(rows: Floats, codes: Ints) -> Floats:
    return np.column_stack([np.bincount(codes, column) for column in rows.T])
