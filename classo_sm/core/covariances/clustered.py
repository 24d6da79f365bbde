"""Covariances for G clusters: ``M = c sum_g s_g s_g'``, where ``s_g`` sums a cluster's scores.

With two sets of clusters, ``M = M_1 + M_2 - M_12``, the last by their intersections.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import cycle
from typing import ClassVar

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from .covariance import Covariance, Variance, from_rows, made_positive
from .leverage import Restore, group_sums
from .scores import Scores
from .strata import Strata


def intersections(first: Ints, second: Ints) -> Ints:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


class Cluster(Covariance):
    """``c = G / (G - 1) * (n - 1) / dof``."""

    name = "cluster"
    keywords = ("groups", "use_correction", "df_correction")
    clustered = True
    how: ClassVar[str] = ""

    def rows(self, scores: Scores, codes: Ints) -> tuple[Floats, Floats]:
        """Return the rows to be summed, and c."""
        size = codes.max() + 1
        return scores.rows(), size / (size - 1) * (codes.size - self.idle_rows - 1) / scores.dof

    def in_strata(self, scores: Scores, strata: Strata) -> tuple[Floats, ...]:
        """Return what `Strata.deviations` takes. A stratified M has its own c."""
        return (self.rows(scores, self.clusters[0])[0],)

    @cached_property
    def _groupings(self) -> tuple[Ints, ...]:
        """The sets of clusters; and of two, their intersections."""
        if len(self.clusters) == 1:
            return self.clusters
        return *self.clusters, intersections(*self.clusters)

    def terms(self, scores: Scores, bread: Floats) -> list[Floats]:
        if self.strata:
            c = scores.selection_inflation
            return [x * np.sqrt(c) @ bread.T for x in self.in_strata(scores, self.strata)]
        found = (self.rows(scores, codes) for codes in self._groupings)
        return [rows * np.sqrt(c) ** self.use_correction @ bread.T for rows, c in found]

    def summed(self, terms: Sequence[Floats], df: float) -> Variance:
        if self.strata:
            return from_rows(self.strata.deviations(self.clusters[0], *terms), df)
        sums = list(map(group_sums, cycle(terms), self._groupings))
        if len(sums) == 1:
            return from_rows(sums[0], df)
        *ways, both = sums
        rows = np.vstack(ways)
        larger = np.maximum(*((way**2).sum(axis=0) for way in ways))
        return made_positive(rows.T @ rows - both.T @ both, larger, rows, df)

    def unbiased(self) -> Covariance:
        return UnbiasedCluster(clusters=self.clusters, strata=self.strata)

    def sentence(self, family: Family, cluster_names: Sequence[str]) -> str:
        if strata := self.strata:
            return (
                f"Standard errors allow for sampling {strata.drawn.sum():,} clusters "
                f"({cluster_names[0]}) within {strata.drawn.size:,} strata "
                f"({strata.name}){self.how}."
            )
        pairs = zip(cluster_names, self.clusters, strict=True)
        ways = " and ".join(f"{name} ({codes.max() + 1:,} clusters)" for name, codes in pairs)
        idle = f" {self.idle_rows:,} rows that absorbed effects fit exactly are not counted."
        return f"Standard errors are robust to clustering by {ways}{self.how}." + idle * bool(
            self.idle_rows
        )


class ClusterJackknife(Cluster):
    """Residuals from the fit without their cluster, and ``c = (G - 1) / G`` times the inflation."""

    name = "cluster-crv3"
    how = ", by the jackknife"

    def rows(self, scores: Scores, codes: Ints) -> tuple[Floats, Floats]:
        size = codes.max() + 1
        restore = Restore.EFFECTS_BY_ROOT if self.effects_by_root else Restore.WHOLE
        factor = (size - 1) / size * scores.selection_inflation
        return scores.rows_by_cluster(codes, restore), factor

    def in_strata(self, scores: Scores, strata: Strata) -> tuple[Floats, ...]:
        return scores.rows_in_strata(self.clusters[0], strata)


class UnbiasedCluster(Cluster):
    """Bell and McCaffrey's: residuals that have the noise's variance, and ``c = 1``."""

    def rows(self, scores: Scores, codes: Ints) -> tuple[Floats, Floats]:
        return scores.rows_by_cluster(codes, Restore.ROOT), np.ones(1)
