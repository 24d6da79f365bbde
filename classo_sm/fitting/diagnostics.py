"""Measure how well the data identify each target, and whether sparsity is believable."""

from __future__ import annotations

import numpy as np

from ..core.inference import sparsity
from ..core.methods import nodewise
from ..core.solver import lasso
from ..records import Checks
from .analysis import Analysis
from .notes import named

_SLIVER = 1e-4  # of a target's variance
_CROWDED = 0.6  # of the degrees of freedom
_MATERIAL = 0.5  # standard errors
_MOST_NAMED = 10


def diagnose(analysis: Analysis, among: int = 0) -> Checks:
    """Return the diagnostics. The sparsity note allows for ``among`` targets being checked."""
    fit, model, names = analysis.fit, analysis.model, analysis.names
    z, x, d = fit.solution.working.regressors, fit.scores.x, len(names)
    left, explained_by = np.empty(d), []
    for j, chosen in enumerate(fit.nodewise.sets):
        ws = lasso.span(z, chosen)
        resid = lasso.residualise(z, ws, x[:, [j]])
        left[j] = (resid**2).sum() / (x[:, j] ** 2).sum()
        strongest = nodewise.strongest(z, ws, x[:, j])[:_MOST_NAMED]
        explained_by.append([model.design.column_names[k] for k in strongest])
    pvalues, doubted, testable = _sparsity(analysis, among or d)
    table: dict[str, list] = {
        "variance_left": left.tolist(),
        "n_explaining": [int(chosen.size) for chosen in fit.nodewise.sets],
        "explained_by": explained_by,
        "slope_share": [float(fit.slope_shares().min())] * d,
        "condition": [float(np.linalg.cond(fit.bread))] * d,
        "n_selected": [int(fit.selected.size)] * d,
        "nobs": [z.nobs] * d,
        "sparsity_pvalue": pvalues.tolist(),
        "sparsity_doubted": doubted.tolist(),
    }
    said = []
    if doubted.any():
        remedy = (
            "There are enough rows to do without sparsity: use method='ols', which keeps every "
            "control."
            if testable
            else "Put the controls known to matter in always=, see whether res.sensitivity() "
            "drifts as the penalty falls, and do not report this interval alone."
        )
        said.append(
            f"Sparsity is in doubt for {named(names, doubted)} (p = {pvalues[doubted].min():.2g})"
            ": many controls that were not selected seem to matter a little, to the target and "
            f"the outcome alike. That biases the estimate, and the interval may miss. {remedy}"
        )
    if (sliver := left < _SLIVER).any():
        said.append(
            f"The controls explain over 99.99% of {named(names, sliver)}, so the estimate rests "
            "on what little is left. See res.diagnostics() for the controls that do it."
        )
    if fit.penalty > 0 and fit.solution.rank > _CROWDED * model.problem.dof:
        said.append(
            f"{fit.selected.size:,} controls were selected for {z.nobs:,} rows, which is too "
            "many to call few. Raise the penalty, and see res.sensitivity()."
        )
    return Checks(table=table, notes=said + _dispersion(analysis) + _anderson_rubin(analysis))


def _sparsity(analysis: Analysis, among: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return p-values, which give cause for doubt, and whether least squares is an option."""
    fit, targets, d = analysis.fit, analysis.targets, len(analysis.names)
    controls = targets.controls.size
    roomy = controls + d < 0.9 * analysis.model.problem.dof
    if fit.selected.size == controls or not controls:
        return np.ones(d), np.zeros(d, bool), roomy
    check = sparsity.Check(analysis.model.problem, targets, fit, analysis.covariance)
    with analysis.model.explaining(analysis.terms):
        verdicts = [check.verdict(j) for j in range(d)]
    pvalues = np.array([verdict.pvalue for verdict in verdicts])
    # In a large sample some trace is always found. It matters only if it moves the estimate.
    errors = analysis.bse * targets.scales
    material = [
        verdict.shift is None or abs(verdict.shift) > _MATERIAL * error
        for verdict, error in zip(verdicts, errors, strict=True)
    ]
    return pvalues, (pvalues < sparsity.LEVEL / among) & material, roomy


def _dispersion(analysis: Analysis) -> list[str]:
    scores = analysis.fit.scores
    if analysis.covariance.robust or scores.dispersion is None:
        return []
    ratio = scores.resid @ scores.resid / scores.dof.min() / scores.dispersion
    return analysis.options.family.overdispersion(ratio)


def _anderson_rubin(analysis: Analysis) -> list[str]:
    if (j := analysis.lone_endogenous) is None:
        return []
    return [
        f"95% Anderson-Rubin set for {analysis.names[j]}, valid even with weak instruments: "
        + describe_set(analysis.accepted(j, 0.05, bootstrap=False))
    ]


def describe_set(pieces: list[tuple[float, float]]) -> str:
    if not pieces:
        return "empty, since every value is rejected. The model or an instrument may be wrong."
    text = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    return text + ("." if np.isfinite(pieces).all() else ", which is unbounded.")
