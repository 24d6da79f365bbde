"""An average effect that does not assume sparsity.

Its last term is the difference of two arms' mean residuals, under weights b that balance the
selected controls. That is the treatment's coefficient in a regression of those residuals, weighted
by b. So the dense fit of that regression can take its place, and balance the small controls too.

That balances the arms against each other. If the effect varies with the small controls, each arm
must also match the population. The arms leave it along the large controls, and along the small
ones' share g of the treatment. So each of those, less its mean in the population and times the
treatment, joins the confounding directions.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from ...core.failure import Failure
from ...core.methods import Settings
from ...core.methods.dense import linear
from ...core.methods.dense.allowance import Allowance, FreeColumns
from ...core.methods.dense.controls import Controls
from ...core.methods.dense.rotated import NeedsSparsity, rotate
from ...core.methods.dense.weights import DenseWeights
from ...core.problem.problem import Problem, Targets, inverse_product
from ...core.problem.projections import cbind, padded
from ...core.problem.standardising import prepare, with_outcome
from ...core.problem.unpenalised import Unpenalised
from ...core.problem.working import first_working_model
from ...design import Design
from ...options.options import LINEAR
from ..doubly_robust import Estimate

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
    population: Floats  # each row's share in those whom the effect is averaged over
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
            problem = replace(problem, known_large=selected + 1)
            return {
                key: self._term(_controls(problem, y, settings), targets)
                for key, y in outcomes.items()
            }
        except NeedsSparsity:
            return {}
        except Failure as failure:
            blamed = [j - 1 for j in failure.controls]
            raise Failure(failure.template, failure.targets, blamed) from None

    def _term(self, controls: Controls, targets: Targets) -> DenseTerm:
        """Take the steps of `linear.dense_weights`, with the directions in which effects vary."""
        problem, root = controls.given_problem, controls.given_problem.unpenalised.root_weights
        factors = linear.common_factors(controls, controls.own_columns(targets))
        large = linear.large_controls(controls, targets, factors)
        data = rotate(controls, targets, factors, large)
        small = linear.small_effects(data, in_full=False)

        # An effect cannot vary by more than the outcome does. Without that bound, a step that
        # only one arm has would leave nothing of the treatment.
        bound = np.sqrt(problem.dof)
        g = small.confounding * bound / np.maximum(np.linalg.norm(small.confounding, axis=0), bound)
        # Together the fixed columns get as wide a prior as g has.
        each = np.linalg.norm(g[:, 0]) / np.sqrt(max(data.fixed.shape[1], 1))
        index = data.basis.rows(cbind(g, each * data.fixed))[0] / root[:, None]
        index -= np.average(index, axis=0, weights=self.population[self.rows])
        signs = np.where(self.treated[self.rows], 1.0, -1.0)
        data, varying = data.extended(controls.working.free((root * signs)[:, None] * index))
        confounding = cbind(padded(small.confounding, len(varying)), varying)

        whitening = linear.generalised_least_squares(data, small._replace(confounding=confounding))
        dense = DenseWeights.of(data, whitening, small.allowance, large)
        estimate = self._estimate(problem, targets, dense) + self._sampled(problem, index[:, 0])
        return DenseTerm(estimate, dense.allowance, dense.free)

    def _sampled(self, problem: Problem, index: Floats) -> Estimate:
        """Return the error of averaging over this sample the part of the effect that follows g.

        Each arm's slope on g has the standard normal prior that V gives it. So the error fades
        with g, which is only rounding error if no small control is left.
        """
        root, slopes = problem.unpenalised.root_weights, []
        for arm in ~self.treated[self.rows], self.treated[self.rows]:
            weights = arm * root**2
            centred = index - np.average(index, weights=weights)
            slopes.append((weights * centred) @ (problem.y / root) / (weights @ centred**2 + 1.0))
        influence = np.zeros(self.rows.size)
        shares = self.population[self.rows] / self.population[self.rows].sum()
        influence[self.rows] = (slopes[1] - slopes[0]) * shares * index
        return Estimate(0.0, influence)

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
    return Controls(problem, first_working_model(problem), settings, partial=False)
