"""The average effects of a declared trial, from a formula to its estimates.

No propensity is fitted, since the design gives it. Each arm's score is the prognostic score of all
the arms together, plus that of what it leaves in this arm. So the arms share what they can, and an
effect that varies costs no precision.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Floats, Ints
from ...core import interrupts
from ...core.covariances import Covariance, Reference
from ...core.covariances.groups import first_rows
from ...core.failure import Failure
from ...core.problem.solving import NO_COLUMNS
from ...core.problem.unpenalised import Unpenalised
from ...core.trials.prognosis import prognosis
from ...design import Design
from ...exceptions import DataError, NotAvailable, OptionError, quietly
from ...formula import Source
from ...model import curves, trial
from ...model.baseline_table import Arms
from ...model.model import explained
from ...options.clusters import refuse_lone_clusters
from ...options.options import Options
from ...results.controls_entry import ControlsEntry
from .. import doubly_robust
from ..arms import refuse_reproduced_outcome
from ..doubly_robust import Estimate
from ..effects import Effects
from ..estimand import Estimand
from ..measures.measure import ArmMeans, MeansByEffect, family_of
from .means import Cells


class TrialEffects(Effects):
    def __init__(self, source: Source, options: Options, asked: Estimand) -> None:
        _refuse_idle_options(options, asked)
        super().__init__(source, options, asked)
        design, arms = self.design, self.arms
        if self.covariance.clusters or not self.covariance.units:
            self.covariance = replace(self.covariance.unbiased(), use_t=self.covariance.use_t)
        self._in_arm = 1.0 * (arms.codes[:, None] == np.arange(len(arms.labels)))
        declare = partial(trial.declared, design, arms.assigned, self._in_arm[:, 1:])
        self.trial = interrupts.aside(lambda: declare(Arms(arms.codes, arms.labels)), "Checking")
        self.cells = self._cells()
        if design.searchable:
            curves.refuse_large_search(design)
            interrupts.aside(self._search, "Searching")
        try:
            interrupts.aside(self._fit, "Fitting")
        except Failure as failure:
            named = replace(self.design, column_names=trial.baseline_columns(self.design)[1])
            raise DataError(explained(failure, named, [arms.assigned])) from None
        self.reference = self.reference_under(self.covariance)
        refuse_lone_clusters(self.covariance, self.reference_under, self.names)

    def _cells(self) -> Cells:
        design, assignment = self.design, self.trial.assignment
        cells = Cells(
            unit_of_row=assignment.unit_of_row,
            row_weights=np.ones(design.endog.size) if design.weights is None else design.weights,
            strata=assignment.strata,
            arms=self.arms.codes[first_rows(assignment.unit_of_row)],
        )
        if cells.fewest.sum() < 2 and not design.blocked:
            raise DataError(
                f"An arm of {self.arms.assigned!r} is a single cluster, so its effect cannot be "
                "told from that cluster's own differences. Use more clusters in each arm."
            )
        if cells.fewest.sum() < 2:
            raise DataError(
                f"Too few strata of {design.absorbed[0].name!r} have every arm of "
                f"{self.arms.assigned!r}. randomized= names the groups within which the arms were "
                "drawn. If whole groups were assigned, pass randomized=True with cluster=."
            )
        return cells

    def _search(self) -> None:
        of = partial(
            curves.of_trial,
            self.design,
            clusters=self.trial.clusters,
            treatment=self._in_arm[:, 1:],
        )
        outcomes = self.measure.stand_in, self.arms.taken
        responses = [x for y in outcomes if y is not None for x in of(y)]
        for y, family in self.measure.also_sought():
            own = curves.response(self.design, y, family, self.clusters, self._in_arm[:, 1:])
            responses.append(own)
        self.design, self.encoder = curves.with_curves(self.design, self.encoder, responses)

    @property
    def clusters(self) -> Ints | None:
        return self.trial.clusters

    @property
    def controls(self) -> Design:
        design = self.design
        return replace(design, columns=design.columns[:, design.terms[0].basis.size :])

    def arm_weights(self, y: Floats) -> dict[tuple[int, int], Floats]:
        cells = self.cells
        return {
            (arm, k): cells.arm_weights(arm, cells.population(self.asked.estimand, k))
            for k in range(1, len(self.arms.labels))
            for arm in (0, k)
        }

    def _fit(self) -> None:
        design = self.design
        self._outcomes = outcomes = self.measure.outcomes(self)
        self._baseline = trial.baseline_of(design)
        self._large = NO_COLUMNS
        self.by_effect = self._means(
            outcomes, {key: self._scores(y) for key, y in outcomes.items()}
        )
        offered = len(design.column_names) - design.terms[0].basis.size
        large = self._large - (self._baseline.columns.shape[1] - offered)
        self.selected = large[large >= 0]
        self.selects = offered > 0
        refuse_reproduced_outcome(self.controls, self.measure.stand_in, self.selected)

    def _scores(self, y: Floats) -> Floats:
        """Return each unit's, with a column for each arm. An arm where y is constant needs none."""
        cells, clusters = self.cells, self.trial.clusters
        arms = [k for k in range(len(self.arms.labels)) if np.ptp(y[self.arms.codes == k]) > 0]
        scores = np.zeros((cells.arms.size, len(self.arms.labels)))
        if not arms:
            return scores
        rows = np.isin(self.arms.codes, arms)
        shared = prognosis(self._baseline, y, self._in_arm[:, arms[1:]], clusters, rows)
        self._large = np.union1d(self._large, shared.large)
        scores[:, arms] = cells.of_units(shared.score)[:, None]
        if len(arms) > 1:
            units = self._baseline if clusters is None else self._baseline.of_clusters(clusters)
            units = replace(units, known_large=NO_COLUMNS)
            left = cells.of_units(y - shared.score)
            for k in arms:
                own = prognosis(units, left, np.empty((left.size, 0)), None, cells.arms == k)
                self._large = np.union1d(self._large, own.large)
                scores[:, k] += own.score
        return scores

    def _means(self, outcomes: dict[str, Floats], scores: dict[str, Floats]) -> MeansByEffect:
        by_effect: list[dict[str, ArmMeans]] = [{} for _ in self.arms.names]
        for key, y in outcomes.items():
            resid = self._noise(y, scores[key])
            means = self.cells.of_units(y)
            for k, found in enumerate(by_effect, 1):
                population = self.cells.population(self.asked.estimand, k)
                pair = []
                for arm in 0, k:
                    mean = self.cells.mean(means, scores[key][:, arm], arm, population)
                    # A rare event could have fallen in either arm, so in equal arms this cancels.
                    weights = np.asarray(mean.weights)
                    unseen = doubly_robust.unseen_error(y, resid, weights, family_of(y).binary)
                    pair.append(replace(mean, unseen=unseen * (key != "taken")))
                found[key] = ArmMeans(*pair)
        return by_effect

    def _noise(self, y: Floats, scores: Floats) -> Floats:
        """Return what each row's own score, its arm and its stratum leave of the outcome."""
        own = scores[self.cells.unit_of_row, self.arms.codes]
        resid = np.array((y - own)[:, None], order="F")
        Unpenalised(self._in_arm[:, 1:], [self.design.blocks], None).remove(resid)
        return resid[:, 0]

    def unadjusted(self) -> Floats:
        """Return the effects with no score, over their standard errors and degrees of freedom."""
        none = np.zeros((self.cells.arms.size, len(self.arms.labels)))
        by_effect = self._means(
            self.measure.unadjusted(self._outcomes), dict.fromkeys(self._outcomes, none)
        )
        effects = [means.gap for means in self.measure.reported(by_effect)]
        is_weak = self.strength is not None and self.strength.weak[0]
        df = 0 * self.reference.df.clip(max=1) if is_weak else self.reference.df
        return np.array([[x.value for x in effects], np.sqrt(np.diag(self.cov(effects))), df])

    def redrawn(self, draws: int, seed: int) -> Floats:
        if self.measure.kind != "mean":
            raise NotAvailable(
                "A randomisation test is of a mean, or of a risk that is always seen. Read this "
                "fit's own p-values."
            )
        with quietly():  # the warnings were given once
            design, encoder = self.plain_design()
        return trial.randomization_pvalues(design, encoder, self.trial, draws, seed)

    @property
    def entries(self) -> list[ControlsEntry]:
        offered = len(self.design.column_names) - self.design.terms[0].basis.size
        return [ControlsEntry.of_trial(offered, self.selected.size)] if offered else []

    def own_notes(self) -> list[str]:
        said = [self.trial.note]
        if rows := int(self.cells.left_out.sum()):
            count = int((self.cells.fewest == 0).sum())
            said.append(
                f"The average leaves out {rows:,} row(s), whose {count:,} strata lack an arm."
            )
        return said

    def _resting_on(self, estimates: Sequence[Estimate], covariance: Covariance) -> Reference:
        return self.cells.reference(estimates, covariance)


def _refuse_idle_options(options: Options, asked: Estimand) -> None:
    given = {"penalty": options.penalty, "node_penalty": options.node_penalty}
    given["trim"] = None if asked.trim == Estimand.trim else asked.trim
    for name in (name for name, value in given.items() if value is not None):
        raise OptionError(
            f"{name}= does not apply to a trial, whose design gives the propensity score, and "
            "whose adjustment is fitted to give the least variance. Leave it out."
        )
