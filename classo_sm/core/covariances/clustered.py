"""Covariances for G clusters: ``M = c sum_g s_g s_g'``, where ``s_g`` sums a cluster's scores.

With two sets of clusters, ``M = M_1 + M_2 - M_12``, the last by their intersections.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from .covariance import Covariance, Variance, from_rows, made_positive
from .leverage import group_sums
from .scores import Scores
from .strata import Strata


def intersections(first: Ints, second: Ints) -> Ints:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def by_clusters(sums: Callable[[Ints], Floats], clusters: Sequence[Ints], df: float) -> Variance:
    """Return M. ``sums`` gives a row for each cluster of a set."""
    ways = [sums(codes) for codes in clusters]
    rows = np.vstack(ways)
    if len(ways) == 1:
        return from_rows(rows, df)
    both = sums(intersections(*clusters))
    larger = np.maximum(*((way**2).sum(axis=0) for way in ways))
    return made_positive(rows.T @ rows - both.T @ both, larger, rows, df)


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

    def in_strata(self, scores: Scores, strata: Strata) -> Floats:
        """Return the rows of a stratified M, whose c is its own."""
        (codes,) = self.clusters
        return strata.deviations(codes, self.rows(scores, codes)[0])

    def sandwich(self, scores: Scores, bread: Floats) -> Variance:
        def sums(codes: Ints) -> Floats:
            rows, correction = self.rows(scores, codes)
            return (group_sums(rows, codes) * np.sqrt(correction) ** self.use_correction) @ bread.T

        df = float(self.cluster_df if self.df_correction else scores.dof.min())
        if self.strata:
            rows = self.in_strata(scores, self.strata) * np.sqrt(scores.selection_inflation)
            return from_rows(rows @ bread.T, df)
        return by_clusters(sums, self.clusters, df)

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
        return scores.rows_by_cluster(codes), (size - 1) / size * scores.selection_inflation

    def in_strata(self, scores: Scores, strata: Strata) -> Floats:
        (codes,) = self.clusters
        return strata.deviations(codes, *scores.rows_in_strata(codes, strata))


class UnbiasedCluster(Cluster):
    """Bell and McCaffrey's: residuals that have the noise's variance, and ``c = 1``."""

    def rows(self, scores: Scores, codes: Ints) -> tuple[Floats, Floats]:
        return scores.rows_by_cluster(codes, whole=False), np.ones(1)
