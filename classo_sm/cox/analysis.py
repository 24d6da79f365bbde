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
        pvalues, said = _proportionality(self, self.scores), []
        if (drifting := pvalues < _DRIFTS / among).any():
            said.append(
                f"The hazards of {named(self.names, drifting)} are not proportional (p = "
                f"{pvalues.min():.2g}), so its ratio is an average over the time observed. Report "
                "it as that; or split the time, with a row for each stretch."
            )
        return Checks(table={"ph_pvalue": pvalues.tolist()}, notes=said)


def _proportionality(analysis: Analysis, scores: SurvivalScores) -> Floats:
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
    x = analysis.targets.columns / analysis.model.problem.unpenalised.root_weights[:, None]
    return hazards.proportionality(scores, x, clock[own.rows], analysis.covariance.robust)


SPECIAL_ANALYSES["cox"] = CoxAnalysis
