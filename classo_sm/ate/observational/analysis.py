"""A doubly robust average effect, from a formula to its estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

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
from ..effects import LOGIT, ArmMeans, Effects, MeansByEffect, family_of
from ..estimand import Estimand
from .dense_arms import DenseTerm, TwoArms
from .nuisance import NuisanceFit, NuisanceRefit, propensities
from .overlap import Overlap


class ObservationalEffects(Effects):
    def __init__(self, source: Source, options: Options, asked: Estimand) -> None:
        super().__init__(source, options, asked)
        design, arms = self.design, self.arms
        self._clusters = min(
            self.covariance.clusters or self.covariance.units, key=np.max, default=None
        )
        if design.searchable:
            curves.refuse_large_search(design)
            search = partial(curves.with_curves, design, self.encoder, self._responses(design))
            design, self.encoder = interrupts.aside(search, "Searching")
        basis = design.terms[0].basis
        controls = design.columns[:, basis.size :]
        self.design = design = replace(design, columns=controls)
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
        refuse_lone_clusters(self.covariance, self.reference_under, arms.names)
        self.overlap.refuse_poor()

    def _responses(self, design: Design) -> list[Response]:
        """Return what curves are sought for: the outcome and any uptake by arm, and each arm."""
        in_arm = 1.0 * (self.arms.codes[:, None] == np.arange(len(self.arms.labels)))
        outcomes = [design.endog] if self.arms.taken is None else [design.endog, self.arms.taken]
        of = partial(curves.response, design, clusters=self._clusters)
        found = [of(y, family_of(y), given=in_arm[:, 1:]) for y in outcomes if np.ptp(y) > 0]
        # Of two arms, one says all.
        return found + [of(y, LOGIT) for y in in_arm.T[int(in_arm.shape[1] == 2) :]]

    def _nuisance(
        self, y: Floats, rows: np.ndarray, penalty: float | None, free: Floats | None = None
    ) -> NuisanceFit:
        settings = replace(self.settings, penalty=penalty)
        part = NuisanceFit(self.design, self._clusters, y, np.flatnonzero(rows), settings, free)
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

    def _fit(self) -> None:
        codes = self.arms.codes
        options = self.options
        others = range(1, len(self.arms.labels))
        self._parts: list[NuisanceFit] = []
        choosing = [
            self._nuisance(1.0 * (codes == k), np.isin(codes, (0, k)), options.node_penalty)
            for k in others
        ]
        outcomes = self.outcomes
        by_arm = {
            key: [self._nuisance(v, codes == k, options.penalty) for k in (0, *others)]
            for key, v in outcomes.items()
        }
        pooled = {key: self._pooled(v) for key, v in outcomes.items()}
        found = self.design.found - self.design.terms[0].basis.size
        self.selected = union([found, *(part.selected for part in self._parts)])
        refuse_reproduced_outcome(self.design, self.selected)
        self.overlap = Overlap(
            propensities(choosing, self.selected), self.arms, self.shares, self.asked
        )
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
            if np.isin(found, failure.controls).any():  # a step decides the treatment
                self.overlap.refuse_poor()
            raise
        self.by_effect = self._with_one_reference(by_effect)
        fitted = np.array([x.fitted for x in fits["y"]])[codes, np.arange(codes.size)]
        effects = [means["y"].gap for means in self.by_effect]
        fit = doubly_robust.fitted(effects, outcomes["y"] - fitted, self.design.columns.shape[1])
        self.covariance = self.covariance.suited(fit)
        self.dense_terms = [term for terms in dense for term in terms] if all(dense) else []
        # For each effect, the weight that it puts on each row's outcome.
        self.implied_weights = [
            doubly_robust.implied_weights(
                [fits["y"][0], fits["y"][k]],
                [codes == 0, codes == k],
                self.overlap.weightings[k],
                np.asarray(means["y"].gap.on_resid),
            )
            for k, means in zip(others, by_effect, strict=True)
        ]

    def _with_one_reference(self, by_effect: MeansByEffect) -> MeansByEffect:
        """Return the same effects, all measured from one mean of the reference arm.

        Each comparison balances its own two arms, and so gives that mean a little differently. An
        arm whose outcome never varies has no error, so a comparison with it settles the matter.
        """
        if len(by_effect) == 1 or self.asked.estimand == "att":  # whose populations differ
            return by_effect
        pairs = [means["y"] for means in by_effect]
        y, codes = self.design.endog, self.arms.codes
        exact = [x for k, x in enumerate(pairs, 1) if np.ptp(y[codes == k]) == 0]
        lows = [x.low for x in exact or pairs]
        low = sum(lows[1:], lows[0]) * (1 / len(lows))
        return [{"y": ArmMeans(low, low + x.gap)} for x in pairs]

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
                clusters=self._clusters,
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
