"""Measure how well the data identify each target, and what speaks against sparsity."""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from ..core.covariances.survival import SurvivalScores
from ..core.families.risk_sets import RiskSets, Survival
from ..core.inference import hazards
from ..core.inference.first_stage import overidentification
from ..core.inference.score_test import Test
from ..core.methods import nodewise
from ..core.solver import lasso
from ..records import Checks
from . import assumption
from .analysis import Analysis
from .model import patient
from .notes import named

_SLIVER = 1e-4  # of a target's variance
_CROWDED = 0.6  # of the degrees of freedom
_MOST_NAMED = 10
_DISAGREE = 0.05


@patient
def diagnose(analysis: Analysis, among: int = 0) -> Checks:
    """Return the diagnostics. The notes allow for ``among`` targets being checked."""
    fit, model, names = analysis.fit, analysis.model, analysis.names
    working, d = fit.scores.working, len(names)
    z, x = working.regressors, working.weigh(analysis.targets.columns)
    left, explained_by = np.empty(d), []
    for j, chosen in enumerate(fit.nodewise.sets):
        ws = lasso.span(z, chosen)
        resid = lasso.residualise(z, ws, x[:, [j]])
        if fit.dense and not analysis.options.instrumented:  # the small controls take a share too
            resid = working.weigh(fit.x_tilde[:, [j]])
        left[j] = (resid**2).sum() / (x[:, j] ** 2).sum()
        strongest = nodewise.strongest(z, ws, x[:, j])[:_MOST_NAMED]
        explained_by.append([model.design.column_names[k] for k in strongest])
    table: dict[str, list] = {
        "variance_left": left.tolist(),
        "n_explaining": [int(chosen.size) for chosen in fit.nodewise.sets],
        "explained_by": explained_by,
        "slope_share": [float(fit.slope_shares().min())] * d,
        "condition": [float(np.linalg.cond(fit.bread))] * d,
        "n_selected": [int(fit.selected.size)] * d,
        "nobs": [z.nobs] * d,
        **assumption.columns(analysis, among),
    }
    said = []
    if (sliver := left < _SLIVER).any():
        said.append(
            f"The controls explain over 99.99% of {named(names, sliver)}, so the estimate rests "
            "on what little is left. See res.diagnostics() for the controls that do it."
        )
    if not fit.dense and fit.penalty > 0 and fit.solution.rank > _CROWDED * model.problem.dof:
        said.append(
            f"{fit.selected.size:,} controls were selected for {z.nobs:,} rows, which is too "
            "many to call few."
        )
    if (
        analysis.instruments
        and fit.converged
        and analysis.estimated
        and (test := overidentification(fit, analysis.covariance))
    ):
        table["overid_pvalue"] = [test.pvalue] * d
        said.append(_overidentified(test, fit.nodewise.resid.shape[1] - d))
    if isinstance(fit.scores, SurvivalScores) and fit.converged and not model.matched:
        pvalues = _proportionality(analysis, fit.scores)
        table["ph_pvalue"] = pvalues.tolist()
        if (drifting := pvalues < _DISAGREE / (among or d)).any():
            said.append(
                f"The hazards of {named(names, drifting)} are not proportional (p = "
                f"{pvalues.min():.2g}), so its ratio is an average over the time observed. Report "
                "it as that; or split the time, with a row for each stretch."
            )
    return Checks(table=table, notes=said)


def _proportionality(analysis: Analysis, scores: SurvivalScores) -> Floats:
    """As in R's cox.zph, time is measured by the share that has failed, over all the strata."""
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
    return hazards.proportionality(scores, x, clock[own.rows])


def _overidentified(test: Test, restrictions: int) -> str:
    verdict = (
        "The instruments disagree: one may be invalid, or they move different people's effects."
        if test.pvalue < _DISAGREE
        else "It cannot see a fault that all the instruments share."
    )
    return (
        f"Over-identification test of {restrictions:,} restriction(s): F = {test.f:.3g}, "
        f"p = {test.pvalue:.2g}. {verdict}"
    )
