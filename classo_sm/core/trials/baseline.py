"""The columns that were known before the assignment, and what a comparison holds fixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from ..covariances.groups import first_rows, group_means, group_totals, is_constant_within
from ..problem.unpenalised import Unpenalised


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """What was known of the rows before they were assigned."""

    columns: Any  # (n, p), dense or sparse. They are never changed
    free: Floats  # (n, k) columns that the comparison holds fixed itself, such as the intercept
    effects: Sequence[Ints]  # and factors that it does, such as the strata
    weights: Floats
    known_large: Ints
    prespecified: Ints  # those of them that the user named, and no search found
    never_large: Ints
    penalty_multiple: float = 1.0

    def in_rows(self, rows: Bools) -> Baseline:
        """Return a copy, whose columns may be overwritten."""
        columns = self.columns[np.flatnonzero(rows)]
        return replace(
            self,
            columns=columns.tocsc() if sparse.issparse(columns) else np.asfortranarray(columns),
            free=self.free[rows],
            effects=[np.unique(codes[rows], return_inverse=True)[1] for codes in self.effects],
            weights=self.weights[rows],
        )

    def of_clusters(self, clusters: Ints) -> Baseline:
        """Return the table of the clusters' means."""
        first = first_rows(clusters)
        return replace(
            self,
            columns=group_means(self.columns, clusters, self.weights),
            free=np.ones((first.size, 1)),
            effects=[codes[first] for codes in self.effects if is_constant_within(codes, clusters)],
            weights=group_totals(self.weights, clusters),
        )

    def projection(self, treatment: Floats | None = None) -> Unpenalised:
        """Return the projection on the free columns and effects, and on any ``treatment``."""
        columns = self.free if treatment is None else np.hstack([self.free, treatment])
        return Unpenalised(columns, self.effects, self.weights)


def residuals(projection: Unpenalised, values: Floats) -> Floats:
    """Return what a projection leaves of some values, in their own units."""
    column = np.array(values[:, None], order="F")
    varies = projection.remove(column)[2]
    return column[:, 0] * varies / projection.root_weights
