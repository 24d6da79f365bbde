"""A doubly robust average effect, from a formula to its estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from ..._typing import Floats
from ...core import interrupts
from ...core.covariances import Covariance, Reference
from ...core.curves.working_fit import Response
from ...core.failure import Failure
from ...core.methods.nodewise import union
from ...core.tunings.scaled import Universal
from ...design import Design
from ...exceptions import DataError
from ...formula import Source
from ...model import curves, describing
from ...model.model import explained
from ...options.clusters import refuse_lone_clusters
from ...options.options import Options
from ...results.controls_entry import ControlsEntry
from .. import doubly_robust
from ..arms import refuse_reproduced_outcome
from ..doubly_robust import ArmFit, Estimate
from ..effects import Effects
from ..estimand import Estimand
from ..measures.measure import LOGIT, ArmMeans, MeansByEffect, family_of
from .dense_arms import DenseTerm, TwoArms
from .nuisance import NuisanceFit, NuisanceRefit, propensities
from .overlap import Overlap


class ObservationalEffects(Effects):
    def __init__(self, source: Source, options: Options, asked: Estimand) -> None:
        super().__init__(source, options, asked)
        design, arms = self.design, self.arms
        self.clusters = min(
            self.covariance.clusters or self.covariance.units, key=np.max, default=None
        )
        if design.searchable:
            curves.refuse_large_search(design)
            search = partial(curves.with_curves, design, self.encoder, self._responses(design))
            design, self.encoder = interrupts.aside(search, "Searching")
        basis = design.terms[0].basis
        controls = design.columns[:, basis.size :]
        self.design = self.controls = design = replace(design, columns=controls)
        # Several Lassos' selections are pooled and refitted, so each must let in little noise.
        self.settings = replace(self.settings, tuning=Universal())
        self.selects = self.settings.penalised and controls.shape[1] > 0
        weights = np.ones(design.endog.size) if design.weights is None else design.weights
        self.shares = weights / weights.sum()
        try:
            interrupts.aside(self._fit, "Fitting")
        except Failure as failure:
            named = replace(design, column_names=design.column_names[basis.size :])
            raise DataError(explained(failure, named, [arms.assigned])) from None
        self.reference = self.reference_under(self.covariance)
        refuse_lone_clusters(self.covariance, self.reference_under, self.names)
        self.overlap.refuse_poor()

    def _responses(self, design: Design) -> list[Response]:
        """Return what curves are sought for: the outcome and any uptake by arm, and each arm."""
        in_arm = 1.0 * (self.arms.codes[:, None] == np.arange(len(self.arms.labels)))
        outcomes = [x for x in (self.measure.stand_in, self.arms.taken) if x is not None]
        of = partial(curves.response, design, clusters=self.clusters)
        found = [of(y, family_of(y), given=in_arm[:, 1:]) for y in outcomes if np.ptp(y) > 0]
        found += [of(*pair, given=in_arm[:, 1:]) for pair in self.measure.also_sought()]
        # Of two arms, one says all.
        return found + [of(y, LOGIT) for y in in_arm.T[int(in_arm.shape[1] == 2) :]]

    def _nuisance(
        self, y: Floats, rows: np.ndarray, penalty: float | None, free: Floats | None = None
    ) -> NuisanceFit:
        settings = replace(self.settings, penalty=penalty)
        part = NuisanceFit(self.design, self.clusters, y, np.flatnonzero(rows), settings, free)
        self._parts.append(part)
        return part

    def _pooled(self, y: Floats) -> Callable[[], NuisanceRefit] | None:
        """Fit together the arms in which y varies, and return what gives their refit.

        Together they have more power to find what matters, and show what one of them lacks.
        """
        codes = self.arms.codes
        arms = [k for k in range(len(self.arms.labels)) if np.ptp(y[codes == k]) > 0]
        if len(arms) < 2:
            return None
        shifts = 1.0 * (codes[:, None] == arms[1:])
        part = self._nuisance(y, np.isin(codes, arms), self.options.penalty, shifts)
        return cache(lambda: part.refit(self.selected))

    @cached_property
    def _choosing(self) -> list[NuisanceFit]:
        """The logit of each other arm against the reference."""
        codes = self.arms.codes
        return [
            self._nuisance(1.0 * (codes == k), np.isin(codes, (0, k)), self.options.node_penalty)
            for k in range(1, len(self.arms.labels))
        ]

    def _weigh(self) -> None:
        """Fit the propensities, on the controls that any Lasso has selected so far."""
        choosing = self._choosing
        found = self.design.found - self.design.terms[0].basis.size
        self.selected = union([found, *(part.selected for part in self._parts)])
        refuse_reproduced_outcome(self.design, self.measure.stand_in, self.selected)
        fitted = propensities(choosing, self.selected)
        self.overlap = Overlap(fitted, self.arms, self.shares, self.asked)

    def arm_weights(self, y: Floats) -> dict[tuple[int, int], Floats]:
        self._pooled(y)
        self._weigh()
        self.overlap.refuse_poor()
        others = range(1, len(self.arms.labels))
        return {(arm, k): self.overlap.weights(arm, k) for k in others for arm in (0, k)}

    def _fit(self) -> None:
        codes = self.arms.codes
        others = range(1, len(self.arms.labels))
        self._parts: list[NuisanceFit] = []
        outcomes = self.measure.outcomes(self)
        by_arm = {
            key: [self._nuisance(v, codes == k, self.options.penalty) for k in (0, *others)]
            for key, v in outcomes.items()
        }
        pooled = {key: self._pooled(v) for key, v in outcomes.items()}
        self._weigh()
        fits = {
            key: [x.outcome(self.selected, pooled[key]) for x in parts]
            for key, parts in by_arm.items()
        }
        self.converged = all(part.converged for part in self._parts)
        try:
            by_effect, dense = zip(
                *(self._arm_means(k, outcomes, fits) for k in others), strict=True
            )
        except Failure as failure:
            found = self.design.found - self.design.terms[0].basis.size
            if np.isin(found, failure.controls).any():  # a step decides the treatment
                self.overlap.refuse_poor()
            raise
        self.by_effect = self._with_one_reference(by_effect, outcomes)
        last = self.measure.points[-1]
        fitted = np.array([x.fitted for x in fits[last]])[codes, np.arange(codes.size)]
        fit = doubly_robust.fitted(self.gaps, outcomes[last] - fitted, self.design.columns.shape[1])
        self.covariance = self.covariance.suited(fit)
        self.dense_terms = [term for terms in dense for term in terms] if all(dense) else []
        # For each row of the table, the weight that it puts on each row's outcome.
        self.implied_weights = [
            doubly_robust.implied_weights(
                [fits[point][0], fits[point][k]],
                [codes == 0, codes == k],
                self.overlap.weightings[k],
                np.asarray(means[point].gap.on_resid),
            )
            for k, means in zip(others, by_effect, strict=True)
            for point in self.measure.points
        ]

    def _with_one_reference(
        self, by_effect: MeansByEffect, outcomes: dict[str, Floats]
    ) -> MeansByEffect:
        """Return the same effects, all measured from one mean of the reference arm.

        Each comparison balances its own two arms, and so gives that mean a little differently. An
        arm whose outcome never varies has no error, so a comparison with it settles the matter.
        """
        if len(by_effect) == 1 or self.asked.estimand == "att":  # whose populations differ
            return by_effect
        found: list[dict[str, ArmMeans]] = [{} for _ in by_effect]
        for key, y in outcomes.items():
            pairs = [means[key] for means in by_effect]
            exact = [x for k, x in enumerate(pairs, 1) if np.ptp(y[self.arms.codes == k]) == 0]
            lows = [x.low for x in exact or pairs]
            low = sum(lows[1:], lows[0]) * (1 / len(lows))
            for means, pair in zip(found, pairs, strict=True):
                means[key] = ArmMeans(low, low + pair.gap)
        return found

    def _arm_means(
        self, k: int, outcomes: dict[str, Floats], fits: dict[str, list[ArmFit]]
    ) -> tuple[dict[str, ArmMeans], list[DenseTerm]]:
        """Return each outcome's means for arm k's effect, and the dense terms in them."""
        codes = self.arms.codes
        population = self.overlap.weightings[k]
        arms = (0, k)
        rows = np.isin(codes, arms)
        weights = [self.overlap.weights(a, k) for a in arms]
        residuals = {
            key: y - np.where(codes == k, fits[key][k].fitted, fits[key][0].fitted)
            for key, y in outcomes.items()
        }
        dense = {}
        if self.settings.dense and self.selects:
            both = TwoArms(
                design=self.design,
                rows=rows,
                treated=codes == k,
                weights=weights[0] + weights[1],
                population=population.shares,
                clusters=self.clusters,
            )
            dense = both.corrections(residuals, self.selected, self.settings)
        found = {}
        for key, y in outcomes.items():
            pairs = [(a, fits[key][a], b) for a, b in zip(arms, weights, strict=True)]
            terms = [doubly_robust.mean_residual(y, fit, b) for _, fit, b in pairs]
            if key in dense:
                # An arm's mean errs in the part of the population that is not in it, if it varies.
                outside = [
                    population.shares @ (codes != a) * (np.ptp(y[codes == a]) > 0) for a in arms
                ]
                share = outside[1] / (sum(outside) or 1.0)
                change = dense[key].estimate - (terms[1] - terms[0])
                terms = [terms[0] - change * (1 - share), terms[1] + change * share]
            means = []
            for term, (a, fit, b) in zip(terms, pairs, strict=True):
                unseen = doubly_robust.unseen_error(y, residuals[key][rows], b, family_of(y).binary)
                # If nobody takes a treatment without the offer, that is by design.
                own = np.eye(len(self.arms.labels))[a] * unseen * (key != "taken")
                means.append(replace(doubly_robust.fitted_mean(fit, population) + term, unseen=own))
            found[key] = ArmMeans(*means)
        return found, list(dense.values())

    @property
    def entries(self) -> list[ControlsEntry]:
        """How the controls entered each dense term."""
        offered = self.design.columns.shape[1]
        refitted = self.selected.size
        return [
            describing.controls_entry(x.free, offered, x.allowance.assumes_sparsity, refitted)
            for x in self.dense_terms
        ]

    def own_notes(self) -> list[str]:
        return self.overlap.trimming()

    def _resting_on(self, estimates: Sequence[Estimate], covariance: Covariance) -> Reference:
        return doubly_robust.reference(estimates, self.arms.codes, covariance)
