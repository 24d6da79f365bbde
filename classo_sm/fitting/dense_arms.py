"""An average effect that does not assume sparsity.

Its last term is the difference of two arms' mean residuals, under weights b that balance the
selected controls. That is the treatment's coefficient in a regression of those residuals, weighted
by b. So the dense fit of that regression can take its place, and balance the small controls too.
The rule of `sparsity` chooses between the two.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._typing import Bools, Floats, Ints
from ..core.inference.average import Estimate
from ..core.methods.dense import Background, DenseWeights, NeedsSparsity
from ..core.methods.fit import inverse_product
from ..core.methods.sparsity import Sparsity
from ..core.problem.standardising import prepare
from ..core.problem.unpenalised import Unpenalised
from ..core.problem.working import first_working_model
from ..core.settings import Settings
from ..design import Design
from .options import LINEAR

_LEAST_WEIGHT = 1e-6  # of the largest: a row with less would only cost digits


class TwoArms:
    """The weighted regression, in the rows of one arm and of the reference."""

    def __init__(
        self, design: Design, rows: Bools, treated: Bools, weights: Floats, clusters: Ints | None
    ) -> None:
        """``design.columns`` are the controls alone."""
        self._rows = rows
        weights = np.maximum(weights[rows], _LEAST_WEIGHT * weights.max())
        self._problem = prepare(
            treated[rows].astype(np.float64),
            np.asfortranarray(np.column_stack([treated[rows], design.columns[rows]])),
            Unpenalised(design.unpenalised[rows], (), weights),
            instruments=None,
            family=LINEAR,
            offset=None,
            weights=weights,
            clusters=None
            if clusters is None
            else np.unique(clusters[rows], return_inverse=True)[1],
        )
        self._targets = self._problem.targets([(np.zeros(1, np.int64), np.ones((1, 1)), 0)])

    def corrections(
        self, residuals: Mapping[str, Floats], selected: Ints, settings: Settings
    ) -> dict[str, Estimate] | None:
        """Return the dense term of each outcome with residuals; or None, to assume sparsity."""
        try:
            fits = {
                key: self._dense(resid, selected + 1, settings)
                for key, resid in residuals.items()
                if np.ptp(resid[self._rows]) > 0
            }
            if not any(map(self._favoured, fits.values())):
                return None
            return {key: self._estimate(dense) for key, dense in fits.items()}
        except NeedsSparsity:
            return None

    def _dense(self, resid: Floats, selected: Ints, settings: Settings) -> DenseWeights:
        y = np.array(resid[self._rows, None], order="F")
        self._problem.unpenalised.remove(y)
        problem = replace(self._problem, y=y[:, 0])
        shared = Background(problem, first_working_model(problem), settings)
        return shared.weights(self._targets, selected)

    def _favoured(self, dense: DenseWeights) -> bool:
        price = np.linalg.norm(dense.influence) * np.sqrt(self._problem.nobs)
        return Sparsity(float(price), dense.evidence).favours_dense

    def _estimate(self, dense: DenseWeights) -> Estimate:
        problem, x, scale = self._problem, self._targets.columns, self._targets.scales[0]
        scores, bread, _ = dense.errors(inverse_product(dense.x_tilde, x))
        clusters = problem.clusters
        terms = (
            scores.rows_by_leverage(1.0) if clusters is None else scores.rows_by_cluster(clusters)
        )
        # Each arm had its own fit of the large controls, where this regression allows for one.
        refitted = np.sqrt(problem.dof / max(problem.dof - dense.selected.size, 1))
        influence, weights = np.zeros((2, self._rows.size))
        influence[self._rows] = refitted * terms @ bread[0] / scale
        weights[self._rows] = problem.unpenalised.root_weights * (scores.x_tilde @ bread[0]) / scale
        return Estimate(float(scores.theta[0] / scale), influence, weights)
