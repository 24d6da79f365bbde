"""An average effect that does not assume sparsity.

Its last term is the difference of two arms' mean residuals, under weights b that balance the
selected controls. That is the treatment's coefficient in a regression of those residuals, weighted
by b. So the dense fit of that regression can take its place, and balance the small controls too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Bools, Floats, Ints
from ..core.failure import Failure
from ..core.methods import Settings
from ..core.methods.dense import linear
from ..core.methods.dense.allowance import Allowance, FreeColumns
from ..core.methods.dense.controls import Controls
from ..core.methods.dense.rotated import NeedsSparsity
from ..core.methods.dense.weights import DenseWeights
from ..core.problem.problem import Problem, Targets, inverse_product
from ..core.problem.standardising import prepare, with_outcome
from ..core.problem.unpenalised import Unpenalised
from ..core.problem.working import first_working_model
from ..design import Design
from ..options.options import LINEAR
from .doubly_robust import Estimate

_LEAST_WEIGHT = 1e-6  # of the largest: a row with less would only cost digits


class DenseTerm(NamedTuple):
    estimate: Estimate
    allowance: Allowance
    free: FreeColumns


@dataclass(frozen=True)
class TwoArms:
    """The weighted regression, in the rows of one arm and of the reference."""

    design: Design  # its columns are the controls alone
    rows: Bools
    treated: Bools
    weights: Floats
    clusters: Ints | None

    def corrections(
        self, residuals: Mapping[str, Floats], selected: Ints, settings: Settings
    ) -> dict[str, DenseTerm]:
        """Return the dense term of each outcome that has residuals, if the data allow one."""
        outcomes = {key: x[self.rows] for key, x in residuals.items() if np.ptp(x[self.rows]) > 0}
        if not outcomes:
            return {}
        try:  # the treatment is the first column, and the controls follow
            problem = self._problem(next(iter(outcomes.values())))
            targets = problem.targets([(np.zeros(1, np.int64), np.ones((1, 1)), 0)])
            found = {}
            for key, y in outcomes.items():
                controls = _controls(problem, y, settings)
                dense = linear.dense_weights(controls, targets, False, known=selected + 1)
                estimate = self._estimate(problem, targets, dense)
                found[key] = DenseTerm(estimate, dense.allowance, dense.free)
            return found
        except NeedsSparsity:
            return {}
        except Failure as failure:
            blamed = [j - 1 for j in failure.controls]
            raise Failure(failure.template, failure.targets, blamed) from None

    def _problem(self, y: Floats) -> Problem:
        design = self.design
        rows = self.rows
        clusters = self.clusters
        weights = np.maximum(self.weights[rows], _LEAST_WEIGHT * self.weights.max())
        columns = [self.treated[rows, None], design.in_rows(rows)]
        return prepare(
            y,
            sparse.hstack(columns, "csc")
            if sparse.issparse(columns[1])
            else np.asfortranarray(np.hstack(columns)),
            Unpenalised(design.unpenalised[rows], (), weights),
            family=LINEAR,
            weights=weights,
            targets=[np.zeros(1, np.int64)],
            clusters=None
            if clusters is None
            else np.unique(clusters[rows], return_inverse=True)[1],
        )

    def _estimate(self, problem: Problem, targets: Targets, dense: DenseWeights) -> Estimate:
        scores, bread, _ = dense.errors(inverse_product(dense.x_tilde, targets.columns))
        clusters = problem.clusters
        scale = targets.scales[0]
        terms = (
            scores.rows_by_leverage(1.0) if clusters is None else scores.rows_by_cluster(clusters)
        )
        # Each arm had its own fit of the large controls, where this regression allows for one.
        refitted = np.sqrt(problem.dof / max(problem.dof - dense.large.size, 1))
        influence, weights = np.zeros((2, self.rows.size))
        influence[self.rows] = refitted * terms @ bread[0] / scale
        weights[self.rows] = problem.unpenalised.root_weights * (scores.x_tilde @ bread[0]) / scale
        x_tilde = dense.x_tilde[:, 0]
        on_resid = np.zeros(self.rows.size)
        on_resid[self.rows] = problem.unpenalised.root_weights * x_tilde
        on_resid /= scale * (x_tilde @ targets.columns[:, 0])
        found = Estimate(float(scores.theta[0] / scale), influence, weights, on_resid=on_resid)
        if clusters is None or (strata := self.design.sampling_strata) is None:
            return found
        strata = strata._replace(codes=strata.codes[self.rows])
        more = np.zeros((2, self.rows.size))
        plain, own = scores.rows_in_strata(clusters, strata)
        added = np.array([plain - terms, own - strata.drawn_by_row * terms])
        more[:, self.rows] = refitted * added @ bread[0] / scale
        return replace(found, in_strata=more)


def _controls(problem: Problem, y: Floats, settings: Settings) -> Controls:
    problem = with_outcome(problem, y, LINEAR, None)
    return Controls(problem, first_working_model(problem), settings)
