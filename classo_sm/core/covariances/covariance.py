"""What every covariance does: ``Var(theta) = J^-1 M J^-T``, with its own M, the score's variance.

``J^-1`` is called the bread.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..entry import Entry
from ..families import Family
from ..families.rare_events import unseen_variance
from ..tolerances import ZERO_EIGENVALUE
from .effective import Reference, Support, Units
from .leverage import Hat
from .scores import Scores
from .strata import Strata


@dataclass(frozen=True, kw_only=True)
class Variance:
    matrix: Floats
    rows: Floats  # independent contributions to the estimate's error, for a multiplier bootstrap
    df: float  # for t and F
    repaired: bool = False


class Fitted(NamedTuple):
    weights: Floats  # (n, d): the estimates' errors are ``weights' noise``
    resid: Floats
    root_weights: Floats  # of the rows, which both of those are multiplied by
    crowding: float  # the controls for each row


@dataclass(frozen=True, kw_only=True, eq=False)
class Covariance(Entry, ABC):
    """The listed one holds the defaults. A fit has a copy with its clusters and keywords."""

    keywords: ClassVar[tuple[str, ...]] = ()  # the keys of cov_kwds that it takes
    robust: ClassVar[bool] = True  # whether it holds when the model's variance is wrong
    clustered: ClassVar[bool] = False
    in_order: ClassVar[bool] = False  # whether it reads the rows' order in time, and so is `suited`
    instrument_refusal: ClassVar[str | None] = None  # why it cannot apply with instruments

    use_t: bool = True
    clusters: tuple[Ints, ...] = ()
    strata: Strata | None = None  # within which the one set of clusters was drawn
    idle_rows: int = 0  # singletons of absorbed effects, where whole clusters are such
    # A jackknife counts leverage twice over, which doubles the variance in absorbed pairs. This
    # counts that of absorbed effects once, as HC2 does, which is exact for pairs.
    effects_by_root: bool = False
    event_size: float = 0.0  # if a linear model's outcome has two values: see `rare_events`
    use_correction: bool = True
    df_correction: bool = True

    @property
    def units(self) -> tuple[Ints, ...]:
        """Each way of grouping the rows into parts that are independent, if they are not."""
        return (self.strata.units(self.clusters[0]),) if self.strata else self.clusters

    @property
    def ways(self) -> tuple[Ints | None, ...]:
        """The grouping behind each of `supports`. None stands for the rows themselves."""
        return self.units or (None,)

    @property
    def is_persistent(self) -> bool:
        """Whether the series swing so slowly that only a few parts of them are independent."""
        return False

    @property
    def block_count(self) -> int | None:
        """The number of blocks of time, once they have been suited to a fit."""
        return None

    def in_blocks(self, count: int) -> Covariance:
        return self

    def suited(self, fit: Fitted) -> Covariance:
        """Return the one that suits the dependence which a fit has left."""
        return self

    def suited_to(self, scores: Scores, bread: Floats) -> Covariance:
        if not self.in_order:
            return self
        weights = scores.x_tilde @ bread.T
        crowding = scores.problem.width / scores.problem.nobs
        return self.suited(Fitted(weights, scores.resid, scores.root_weights, crowding))

    @property
    def cluster_df(self) -> int:
        """The clusters in use, less their strata; of two sets, the fewer."""
        count = min(int(codes.max()) + 1 for codes in self.clusters)
        return max(count - (self.strata.drawn.size if self.strata else 1), 1)

    def unbiased(self) -> Covariance:
        """Return the twin that is right on average under equal variances, and not cautious."""
        return self

    @abstractmethod
    def terms(self, scores: Scores, bread: Floats) -> list[Floats]:
        """Return each row's part in the error of ``bread @ score``, in one form or a few."""

    def terms_from(self, influence: Floats, weights: Floats) -> list[Floats]:
        """Return the same, for estimates that know each row's part and its weight themselves."""
        return [influence]

    @abstractmethod
    def summed(self, terms: Sequence[Floats], df: float) -> Variance:
        """Return the variance of the sum of such parts."""

    def sandwich(self, scores: Scores, bread: Floats) -> Variance:
        """Return the variance of ``bread @ score``."""
        by_cluster = self.clusters and self.df_correction
        df = self.cluster_df if by_cluster else scores.dof.min()
        return self.summed(self.terms(scores, bread), float(df))

    @abstractmethod
    def sentence(self, family: Family, cluster_names: Sequence[str]) -> str:
        """Say, for the summary, what the standard errors assume."""

    def variance(self, scores: Scores, bread: Floats) -> Variance:
        """Return the sandwich, with any bias, and the outcomes that Firth's correction adds.

        Rows with no event have no residual to speak of, and alone would give no variance.
        """
        found = self.sandwich(scores, bread)
        added = scores.working.added_variance
        matrix = found.matrix
        if (bias := scores.bias()) is not None:
            matrix = matrix + np.outer(bread @ bias, bread @ bias)
        if added is not None and self.robust:
            weights = scores.x_tilde @ bread.T
            matrix = matrix + (weights.T * added) @ weights
        if self.event_size:
            on_events = self.event_size * scores.root_weights[:, None] * (scores.x_tilde @ bread.T)
            matrix = matrix + unseen_variance(matrix, on_events)
        return replace(found, matrix=matrix)

    def of_estimate(self, scores: Scores, bread: Floats, plugin_bread: Floats) -> Variance:
        return self.variance(scores, bread)

    def noise_variance(self, scores: Scores, sigma: float) -> float:
        """Return the one to report for a linear model, given the tuning's own ``sigma``."""
        return float(scores.resid @ scores.resid / scores.dof.min())

    def t_by_default(self, family: Family) -> bool:
        return True

    def reference(self, scores: Scores, bread: Floats, variance: Variance) -> Reference:
        """Return the distribution of tests of ``bread @ score``."""
        if not (self.robust and self.use_t and self.df_correction):
            return Reference(np.full(len(bread), variance.df if self.use_t else np.inf))
        weights = scores.x_tilde @ bread.T
        return Reference.resting_on(self.supports(weights, scores.hat(), variance.df))

    def supports(self, weights: Floats, hat: Hat, most: float) -> list[Support]:
        """Return what limits the degrees of freedom of errors ``weights' noise``."""
        return [Units.of(weights, hat, codes, most) for codes in self.ways]


def from_rows(rows: Floats, df: float) -> Variance:
    return Variance(matrix=rows.T @ rows, rows=rows, df=df)


def made_positive(matrix: Floats, fallback: Floats, rows: Floats, df: float) -> Variance:
    """Zero any negative eigenvalue. A variance that was not positive becomes ``fallback``."""
    scale = np.sqrt(np.where(fallback > 0, fallback, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if values[0] >= -ZERO_EIGENVALUE and (np.diag(matrix) > 0).all():
        return Variance(matrix=matrix, rows=rows, df=df)
    fixed = (vectors * np.maximum(values, 0.0)) @ vectors.T * np.outer(scale, scale)
    shortfall = np.where(np.diag(matrix) > 0, 0.0, np.maximum(fallback - np.diag(fixed), 0.0))
    return Variance(matrix=fixed + np.diag(shortfall), rows=rows, df=df, repaired=True)
