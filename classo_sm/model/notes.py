"""Sentences that say where a fit needs care, and what went wrong."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ..core.covariances import Covariance
from ..core.inference.fieller import Pieces
from ..core.methods import Fit, Settings
from ..core.methods.nodewise import strongest
from ..core.problem.problem import Targets
from ..core.solver import lasso
from ..exceptions import ClassoWarning, listing
from .model import Model

Caution = tuple[str, type[ClassoWarning]]

_FEW_DF = 5  # with fewer, an interval is a third wider than its error suggests
FLAT = 0.02  # of the slope that the constraint would have if no control could stand in
_RAISED = (
    "The Lasso selected nearly as many controls as there are rows, so the penalty was raised. "
    "Few controls may not be enough here."
)
_PERSISTENT = (
    "The target and the noise both wander, as random walks do. Use their changes, as in "
    "diff(y) ~ diff(d), or add lag(y) and lag(d) to the controls"
)
_LEVEL = re.compile(r"\[.*\](:|$)")  # in the name of a column for one level
EXACT = 1e-6  # of the outcome's length: single precision, or six printed digits, leave this much


def reproduced_outcome(model: Model, fit: Fit) -> list[str]:
    """Name the controls, if they give the outcome exactly with no help from a target."""
    problem = fit.scores.problem
    if not problem.family.linear or fit.solution.rank + 1 >= problem.dof:
        return []
    z = problem.regressors
    size = np.linalg.norm(problem.y)
    if np.linalg.norm(fit.scores.resid) > size / 10:  # a Lasso's own shrinkage leaves less
        return []
    ws = lasso.span(z, fit.selected)
    if np.linalg.norm(lasso.least_squares(z, ws, problem.y)[0]) > EXACT * size:
        return []
    names = [model.design.column_names[k] for k in strongest(z, ws, problem.y)]
    return [reproduced(repr(model.design.endog_name), names)]


def reproduced(outcome: str, controls: Sequence[str]) -> str:
    return (
        f"The controls reproduce {outcome} exactly, through {listing(list(map(repr, controls)))}, "
        "so nothing is left for a target to explain. Remove those that are part of the outcome "
        "(after a dot, write '. - name')."
    )


def collinear_controls(model: Model, targets: Targets, fit: Fit) -> list[str]:
    """Name what a fit with no penalty leaves out. A factor's spare level goes without saying."""
    if fit.penalty != 0:
        return []
    dropped = np.setdiff1d(targets.controls, lasso.active_columns(fit.solution.state.ws))
    if fit.lags:
        dropped = np.setdiff1d(dropped, fit.lags.controls)
    names = [model.design.column_names[k] for k in dropped]
    if not (names := [name for name in names if not _LEVEL.search(name)]):
        return []
    return [f"Controls left out as collinear with others ({len(names):,}): {listing(names)}."]


def lagged_outcome(fit: Fit) -> list[str]:
    if not fit.lags:
        return []
    how = "Each regressor's own past is its instrument."
    if fit.lags.is_autoregression:
        how = "That takes the lags to leave noise with no serial correlation."
    return [
        "The estimates are corrected for the bias of a lagged outcome beside the units' effects "
        f"(Nickell's). {how}"
    ]


def frailty(fit: Fit) -> list[str]:
    if not fit.averaged:
        return []
    return [
        "The coefficients hold the small controls fixed too, by a mixed model. Predictions and "
        "marginal effects average over those controls."
    ]


def firth(fit: Fit, settings: Settings) -> list[str]:
    if not fit.solution.firth:
        return []
    if settings.firth:
        return [
            "The estimates have Firth's correction, which keeps them finite. For a target that "
            "separates the outcome, read the sign and the nearer limit, and not the size."
        ]
    if settings.corrects_effects:
        return ["Firth's correction removes the absorbed effects' bias, unless firth=False."]
    return ["The selected controls are refitted with Firth's correction, unless firth=False."]


def named(names: Sequence[str], chosen: np.ndarray) -> str:
    return listing([repr(names[j]) for j in np.flatnonzero(chosen).tolist()])


def unconverged(settings: Settings) -> str:
    remedy = " or use solver='newton'" if settings.solver == "alternating" else ""
    return (
        f"The fit did not converge in {settings.maxiter} step(s), so it has no test or interval. "
        f"Raise maxiter{remedy}; if that fails, raise the penalty or fit fewer targets together."
    )


def cautions(fit: Fit, names: list[str], repaired: bool) -> list[str]:
    said = [_RAISED] if fit.raised and not fit.allowance else []
    exogenous = fit.scores.problem.instruments is None
    if exogenous and fit.selected.size and fit.slope_shares().min() < FLAT:
        said.append(
            f"The data hardly identify {listing([repr(name) for name in names])}: the selected "
            "controls can nearly stand in for a target, which makes its standard error large. "
            "Fit fewer targets together, or use more rows."
        )
    if fit.saturated:
        said.append(
            "The penalty is so light that the controls all but interpolate the outcome, so there "
            "is no test or interval. Raise it, or leave it to the tuning."
        )
    if repaired:
        said.append(
            "The covariance matrix was not positive, and has been repaired: negative "
            "eigenvalues were set to zero, and a negative variance to a conservative one."
        )
    return said


def _unit(covariance: Covariance) -> str:
    return "cluster" if covariance.clusters else "period" if covariance.units else "row"


def untestable(covariance: Covariance, df: Floats, names: Sequence[str]) -> list[str]:
    if df.all():
        return []
    way = "Merge so rare a level with another, or find more data"
    if covariance.units and not covariance.clusters:
        way = "For shorter periods, give cov_kwds={'maxlags': the number of lags}"
    if covariance.is_persistent:
        way = _PERSISTENT
    return [
        f"{named(names, df == 0)} cannot be tested: each rests on about one {_unit(covariance)}, "
        f"whose own noise no robust standard error can measure. {way}."
    ]


def few_units(covariance: Covariance, df: Floats, names: Sequence[str]) -> list[str]:
    """Say why an interval is far wider than its error suggests."""
    few = np.flatnonzero((df > 0) & (df < _FEW_DF) & covariance.robust)
    counts = [f"{df[j]:.1f} for {names[j]!r}" for j in few.tolist()]
    said = f"Some standard errors rest on few {_unit(covariance)}s, so t has few degrees of freedom"
    why = f" {_PERSISTENT}." if covariance.is_persistent else ""
    return [f"{said}: {listing(counts)}.{why}"] if counts else []


def describe_set(pieces: Pieces) -> str:
    if not pieces:
        return "empty, since every value is rejected. The model or an instrument may be wrong."
    text = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    return text + ("." if np.isfinite(pieces).all() else ", which is unbounded.")
