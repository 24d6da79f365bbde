"""The default covariance of a panel: by unit, and over time for what the units share.

Clusters by unit hold if a target varies independently from one unit to the next. A national policy
does not, and its error is then that of the shocks which all units share. So

    M = M_units + (M_time - M_cells)+

as for two sets of clusters (Thompson, 2011), with blocks of time as the second. The second term
has only the part of the estimate's weights that is common to a period. That is 0 beside time
effects, and next to 0 for a target of the unit's own, which so keeps its degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from ..tolerances import INVOLVED
from .clustered import ClusterJackknife, intersections
from .covariance import Covariance, Fitted, Variance, from_rows
from .effective import Support, Units, whitening
from .groups import group_means
from .leverage import Hat, group_sums
from .scores import Scores
from .serial import HAC


@dataclass(frozen=True, kw_only=True, eq=False)
class PanelJackknife(ClusterJackknife):
    in_order = True
    in_time: HAC
    has_shocks: bool = True  # False if the fit has an effect for each period

    @property
    def blocks(self) -> Ints:
        return self.in_time.units[0]

    @property
    def ways(self) -> tuple[Ints | None, ...]:
        return self.clusters[0], self.blocks

    @property
    def block_count(self) -> int | None:
        return self.in_time.count

    def in_blocks(self, count: int) -> Covariance:
        return replace(self, in_time=self.in_time.in_blocks(count))

    def suited(self, fit: Fitted) -> Covariance:
        shocks = np.bincount(self.in_time.periods, fit.root_weights * fit.resid)
        return replace(
            self,
            in_time=self.in_time.suited(fit),
            has_shocks=bool(np.linalg.norm(shocks) > INVOLVED * np.linalg.norm(fit.resid)),
        )

    def _common(self, weights: Floats) -> Floats:
        """Return the matrix that scales the weights to their common part.

        Their totals by period have F times the squares of the weights themselves. Chance gives an F
        up to Marchenko and Pastur's edge, and a target that is set by date has the number of units.
        """
        totals = group_sums(weights, self.in_time.periods)
        edge = (1 + np.sqrt(weights.shape[1] / len(totals))) ** 2
        return self.has_shocks * _shrinking(totals, weights, lambda f: 1 - (edge / f) ** 2)

    def terms(self, scores: Scores, bread: Floats) -> list[Floats]:
        (by_unit,) = super().terms(scores, bread)
        weights = scores.x_tilde @ bread.T
        if not (common := self._common(weights)).any():
            return [by_unit, np.zeros(by_unit.shape)]
        periods = self.in_time.periods
        root = scores.root_weights
        shared = root[:, None] * group_means(weights / root[:, None], periods, root**2)[periods]
        of_shared = scores.of_weights(np.zeros(bread.T.shape), shared @ common)
        return [by_unit, *self.in_time.terms(of_shared, np.eye(len(bread)))]

    def terms_from(self, influence: Floats, weights: Floats) -> list[Floats]:
        count = self.blocks.max() + 1
        return [influence, influence @ self._common(weights) * np.sqrt(count / (count - 1))]

    def summed(self, terms: Sequence[Floats], df: float) -> Variance:
        by_unit, by_time = terms
        sums = group_sums(by_time, self.blocks)
        cells = group_sums(by_time, intersections(self.clusters[0], self.blocks))
        shared = sums @ _shrinking(sums, cells, lambda f: 1 - 1 / f)  # M_time - M_cells
        return from_rows(np.vstack([group_sums(by_unit, self.clusters[0]), shared]), df)

    def supports(self, weights: Floats, hat: Hat, most: float) -> list[Support]:
        """The blocks limit the degrees of freedom as far as they carry the variance."""
        whole = Units.of(weights, hat, self.blocks, most)
        common = self._common(whole.weights)
        shared = replace(
            whole, weights=whole.weights @ common, fitted=common.T @ whole.fitted @ common
        )
        return [Units.of(weights, hat, self.clusters[0], most), shared]

    def sentence(self, family: Family, cluster_names: Sequence[str]) -> str:
        shared = " They also allow for shocks that the units share, as far as a target is shared."
        return super().sentence(family, cluster_names) + shared * self.has_shocks


def _shrinking(sums: Floats, parts: Floats, share: Callable[[Floats], Floats]) -> Floats:
    """Return C, for which ``sums C`` keeps a ``share`` of the squares in each direction, if any.

    That is a function of F: the sums' squares over those of their parts. No coding changes this.
    """
    squares = parts.T @ parts
    turn = whitening(squares)
    if not turn.size:
        return np.zeros(squares.shape)
    _, sizes, directions = np.linalg.svd(sums @ turn.T, full_matrices=False)
    kept = np.sqrt(share(np.maximum(sizes, 1.0) ** 2).clip(0))
    return turn.T @ (directions.T * kept) @ directions @ turn @ squares
