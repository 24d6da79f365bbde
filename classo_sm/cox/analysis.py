"""A partial likelihood's fit: its baseline takes every constant, and its hazards may drift."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._typing import Floats
from ..core.covariances.survival import SurvivalScores
from ..core.families.risk_sets import RiskSets, Survival
from ..model.analysis import SPECIAL_ANALYSES, Analysis
from ..model.coefficients import Coefficients
from ..model.notes import named
from ..results.records import Checks
from . import hazards

_DRIFTS = 0.05


class CoxAnalysis(Analysis):
    @property
    def kind(self) -> str:
        return "matched" if self.model.matched else "cox"

    @property
    def scores(self) -> SurvivalScores:
        assert isinstance(self.fit.scores, SurvivalScores)
        return self.fit.scores

    @property
    def rank(self) -> int:
        strata = self.model.design.absorbed
        return super().rank - (strata[0].size if strata else 1)

    @cached_property
    def coefficients(self) -> Coefficients:
        """With the constants that give the average row a predictor of 0."""
        found, design = super().coefficients, self.model.design
        shift = found.effects[0] if found.effects else found.unpenalised[:1]
        predictor = found.predictor - (shift[design.absorbed[0].codes] if found.effects else shift)
        shift[:] = -np.average(predictor, weights=design.weights)
        return replace(found, predictor=predictor + shift[0])

    def own_checks(self, among: int) -> Checks:
        if self.model.matched or not self.fit.converged:
            return super().own_checks(among)
        pvalues, of_all = _proportionality(self, self.scores)
        said = []
        if (drifting := pvalues < _DRIFTS / among).any():
            said.append(
                f"The hazards of {named(self.names, drifting)} are not proportional (p = "
                f"{pvalues.min():.2g}), so its ratio is an average over the time observed. Report "
                "it as that; or split the time, with a row for each interval."
            )
        table = {"ph_pvalue": pvalues.tolist(), "ph_global_pvalue": [of_all] * pvalues.size}
        return Checks(table=table, notes=said)

    @property
    def plain_targets(self) -> Floats:
        return self.targets.columns / self.model.problem.unpenalised.root_weights[:, None]

    def schoenfeld(self) -> tuple[Floats, Floats]:
        """Return the events' times, and the scaled residuals there with the estimates added."""
        assert self.model.design.times is not None
        times = self.model.design.times[self.scores.hazard.sets.rows, 1]
        scaled = hazards.scaled_schoenfeld(self.scores, self.plain_targets)
        return times, self.params + scaled / self.targets.scales


def _proportionality(analysis: CoxAnalysis, scores: SurvivalScores) -> hazards.Drift:
    """Return p-values. As in R's cox.zph, time is the share that has failed in all the strata."""
    design, own = analysis.model.design, scores.hazard.sets
    assert design.times is not None
    entry, time = design.times.T
    pooled = RiskSets(
        Survival(entry=entry, time=time, strata=0 * own.strata, efron=False),
        design.endog,
        own.weights,
    )
    clock = np.empty(time.size)
    clock[pooled.rows] = hazards.share_failed(pooled)
    x = analysis.plain_targets
    return hazards.proportionality(scores, x, clock[own.rows], analysis.covariance.robust)


SPECIAL_ANALYSES["cox"] = CoxAnalysis
