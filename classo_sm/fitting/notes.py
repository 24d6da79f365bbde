"""Sentences that say where a fit needs care, and what went wrong."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..core.covariances import Covariance, Reference
from ..core.covariances.effective import ONE_TEST, are_few
from ..core.inference.first_stage import Strength
from ..core.methods import Fit
from ..core.methods.nodewise import strongest
from ..core.problem.problem import Targets
from ..core.settings import Settings
from ..core.solver import lasso
from ..exceptions import ClassoWarning, listing
from .model import Model

Caution = tuple[str, type[ClassoWarning]]

FEW_CLUSTERS = 20
_FEW_UNITS = 5  # equal rows or clusters: with fewer, a robust variance is a guess
FLAT = 0.02  # of the slope that the constraint would have if no control could stand in
WEAK_INSTRUMENT = 10.0
_BOOTSTRAP = "so the standard errors may be too small. Check with conf_int(method='bootstrap')."
_RAISED = (
    "The Lasso selected nearly as many controls as there are rows, so the penalty was raised. "
    "Few controls may not be enough here."
)
NONE_SELECTED = (
    "No instrument was selected, since none plainly moves the target. So there is no estimate, and "
    "the interval is the sup-score set, which holds however weak they are."
)
TOO_FEW_SELECTED = (
    "Fewer instruments were selected than there are endogenous targets, so these have no "
    "estimates. Instrument one target alone, which has a confidence set even then."
)
RETUNED = (
    "The penalties count clusters (tuning='clustered'), since with penalties that count rows the "
    "controls used up the clusters."
)
_LEVEL = re.compile(r"\[.*\](:|$)")  # in the name of a column for one level
_EXACT = 1e-6  # of the outcome's length: single precision, or six printed digits, leave this much


def reproduced_outcome(model: Model, fit: Fit) -> list[str]:
    """Name the controls, if they give the outcome exactly with no help from a target."""
    problem = fit.scores.problem
    if not problem.family.linear or fit.solution.rank + 1 >= problem.dof:
        return []
    z, size = problem.regressors, np.linalg.norm(problem.y)
    if np.linalg.norm(fit.scores.resid) > size / 10:  # a Lasso's own shrinkage leaves less
        return []
    ws = lasso.span(z, fit.selected)
    if np.linalg.norm(lasso.least_squares(z, ws, problem.y)[0]) > _EXACT * size:
        return []
    names = [repr(model.design.column_names[k]) for k in strongest(z, ws, problem.y)]
    return [
        f"The controls reproduce {model.design.endog_name!r} exactly, through {listing(names)}, "
        "so nothing is left for a target to explain. Remove those that are part of the outcome "
        "(after a dot, write '. - name')."
    ]


def collinear_controls(model: Model, targets: Targets, fit: Fit) -> list[str]:
    """Name what a fit with no penalty leaves out. A factor's spare level goes without saying."""
    if fit.penalty > 0:
        return []
    dropped = np.setdiff1d(targets.controls, lasso.active_columns(fit.solution.state.ws))
    names = [model.design.column_names[k] for k in dropped]
    if not (names := [name for name in names if not _LEVEL.search(name)]):
        return []
    return [f"Controls left out as collinear with others ({len(names):,}): {listing(names)}."]


def firth(fit: Fit, settings: Settings) -> list[str]:
    if not fit.solution.firth:
        return []
    if settings.firth:
        return [
            "The estimates have Firth's correction, which keeps them finite. For a target that "
            "separates the outcome, read the sign and the nearer limit, and not the size."
        ]
    return [
        "Events are few for the columns refitted, so the estimates have Firth's correction. Pass "
        "firth=False for the plain refit."
    ]


def named(names: Sequence[str], chosen: np.ndarray) -> str:
    return listing([repr(names[j]) for j in np.flatnonzero(chosen).tolist()])


def unconverged(settings: Settings) -> str:
    remedy = " or use solver='newton'" if settings.solver == "alternating" else ""
    return (
        f"The fit did not converge in {settings.maxiter} step(s), so it has no test or interval. "
        f"Raise maxiter{remedy}; if that fails, raise the penalty or fit fewer targets together."
    )


def cautions(fit: Fit, names: list[str], repaired: bool, strength: Strength | None) -> list[str]:
    said = [_RAISED] if fit.raised and not fit.dense else []
    if strength is None and fit.selected.size and fit.slope_shares().min() < FLAT:
        said.append(
            f"The data hardly identify {listing([repr(name) for name in names])}: the selected "
            "controls can all but stand in, so the constraint is flat or slopes the wrong way. "
            "Use conf_int(method='score'), or fit fewer targets together."
        )
    if fit.refit_skipped:
        said.append(
            "The selected controls could not be refitted without penalty, because they separate "
            "the outcome or nearly do. Their shrunken fit is used, and the interval may be too "
            "short. See res.selected for a control that gives the outcome away."
        )
    if fit.saturated:
        said.append(
            "The penalty is so light that the controls all but interpolate the outcome, and the "
            "standard errors mean little. Raise it, or leave it to the tuning."
        )
    if repaired:
        said.append(
            "The covariance matrix was not positive, and has been repaired: negative "
            "eigenvalues were set to zero, and a negative variance to a conservative one."
        )
    if strength and (weak := np.minimum(strength.f, strength.effective_f) < WEAK_INSTRUMENT).any():
        lone = np.isfinite(strength.f).sum() == 1
        plain = strength.f.min() < WEAK_INSTRUMENT
        measure, least = (
            ("first-stage", strength.f) if plain else ("effective", strength.effective_f)
        )
        remedy = "Use conf_int(method='score'), which stays valid." if lone else ""
        said.append(
            f"The instruments are weak for {named(names, weak)} ({measure} F "
            f"{least.min():.3g}), so the usual interval may mislead. "
            + (remedy or "Find stronger ones, or instrument fewer targets.")
        )
    return said


def few_units(covariance: Covariance, reference: Reference, names: list[str]) -> list[str]:
    few = reference.effective + 1 < _FEW_UNITS
    if not covariance.clusters:  # for rows, the effective degrees of freedom are remedy enough
        few &= ~reference.few
    if not few.any() or few_clusters(covariance):
        return []
    where = f"clusters, {_BOOTSTRAP}"
    if not covariance.clusters:
        where = "rows, so robust standard errors may be far too small."
    return [f"The variation of {named(names, few)} lies in only a few {where}"]


def effective_df(
    covariance: Covariance, reference: Reference, names: list[str], df: float
) -> list[str]:
    """Name the tests that have far fewer effective degrees of freedom than the usual ``df``."""
    usual = df if covariance.use_t else np.inf
    units, said = "clusters" if covariance.clusters else "rows", []
    used = reference.few & are_few(reference.effective, usual, ONE_TEST)
    if used.any():
        counts = [f"{reference.df[j]:.1f} for {names[j]!r}" for j in np.flatnonzero(used)]
        said.append(
            f"Few {units} carry the robust errors, so tests and intervals use t on effective "
            f"degrees of freedom: {listing(counts)}."
        )
    wanting = ~reference.few & are_few(reference.effective, reference.df, ONE_TEST)
    if wanting.any() and not few_clusters(covariance):
        said.append(
            f"The robust errors of {named(names, wanting)} rest on the equal of about "
            f"{reference.effective[wanting].min() + 1:.0f} {units}, so intervals may be too short."
        )
    return said


def few_clusters(covariance: Covariance) -> list[str]:
    if (
        not covariance.clusters
        or (count := min(map(np.max, covariance.clusters)) + 1) >= FEW_CLUSTERS
    ):
        return []
    return [f"There are only {count} clusters, {_BOOTSTRAP}"]
