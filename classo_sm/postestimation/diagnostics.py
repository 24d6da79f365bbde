"""Measure how well the data identify each target, and what speaks against sparsity."""

from __future__ import annotations

import numpy as np

from ..core.methods import nodewise
from ..core.solver import lasso
from ..model import assumption
from ..model.analysis import Analysis
from ..model.model import interruptible
from ..model.notes import named
from ..results.records import Checks

_SLIVER = 1e-4  # of a target's variance
_CROWDED = 0.6  # of the degrees of freedom
_MOST_NAMED = 10


@interruptible
def diagnose(analysis: Analysis, among: int = 0) -> Checks:
    """Return the diagnostics. The notes allow for ``among`` targets being checked."""
    fit, model, names = analysis.fit, analysis.model, analysis.names
    working, d = fit.scores.working, len(names)
    z, x = working.regressors, working.weigh(analysis.targets.columns)
    left, explained_by = np.empty(d), []
    for j, chosen in enumerate(fit.nodewise.sets):
        ws = lasso.span(z, chosen)
        resid = lasso.residualise(z, ws, x[:, [j]])
        if (
            fit.allowance and not analysis.options.instrumented
        ):  # the small controls take a share too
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
    if (
        fit.assumes_sparsity
        and fit.penalty > 0
        and fit.solution.rank > _CROWDED * model.problem.dof
    ):
        said.append(
            f"{fit.selected.size:,} controls were selected for {z.nobs:,} rows, which is too "
            "many to call few."
        )
    own = analysis.own_checks(among or d)
    return Checks(table=table | own.table, notes=said + own.notes)
