"""Steps 1 and 2 of `prognosis`: the mixed model of the outcome, with each row's pull on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._typing import Floats, Ints
from .. import constants
from ..covariances.leverage import Hat
from ..failure import Failure
from ..families import FAMILIES
from ..problem.mixed import Eigenvalues, Kernel, posterior_mean
from ..problem.problem import Problem
from ..problem.projections import orthonormal_span, padded, residualise
from ..problem.solving import NO_COLUMNS
from ..problem.spectrum import LARGEST_SIDE, Spectrum, spectrum_of
from ..problem.standardising import prepare
from ..solver import lasso
from ..tolerances import INVOLVED
from ..tunings.levels import universal_level
from ..tunings.strict import strict_lasso
from .baseline import Baseline, residuals

_LEAST_DOF = 3  # with fewer, leaving a unit out leaves nothing to tell signal from noise


class MixedFit(NamedTuple):
    coef: Floats
    own_pull: Floats  # what each row's own outcome adds to its fitted value
    large: Ints
    search_dof: float  # what selecting the large controls cost, beyond one for each


def mixed_fits(baseline: Baseline, y: Floats, treatment: Floats) -> list[MixedFit]:
    """Return the fits with step 1 and without, if any can be made. The columns are overwritten."""
    projection = baseline.projection(treatment)
    has_room = y.size - projection.rank >= _LEAST_DOF
    if not (has_room and baseline.columns.shape[1] and residuals(projection, y).any()):
        return []
    linear = FAMILIES["gaussian"]
    problem = prepare(
        y, baseline.columns, projection, family=linear, weights=baseline.weights, clusters=None
    )
    if not problem.width:
        return []
    _refuse_large(problem)
    varying = np.flatnonzero(np.isfinite(problem.penalty_factor))
    spectrum = spectrum_of(problem.regressors, varying)
    sets = _large_controls(problem, baseline)
    return [_mixed_fit(problem, baseline, spectrum, large) for large in sets]


def _mixed_fit(problem: Problem, baseline: Baseline, spectrum: Spectrum, large: Ints) -> MixedFit:
    projection = problem.unpenalised
    outcome = spectrum.into(problem.y[:, None])
    large_columns = spectrum.of_columns(large)
    fixed = orthonormal_span(large_columns)
    tau = _variance_ratio(problem, spectrum, fixed, outcome)

    # In the eigenvectors of ZZ', the inverse of V = I + tau ZZ' is diagonal. The large controls are
    # shrunk by next to nothing, so that a row which one of them fits exactly can still be left out.
    precisions = 1 / (1 + tau * spectrum.values[:, None])
    root = np.linalg.cholesky((1 + INVOLVED) * fixed.T @ (precisions * fixed))
    scaled = linalg.solve_triangular(root, fixed.T, lower=True).T if large.size else fixed
    of_large = scaled @ (scaled.T @ (precisions * outcome))
    of_small = (1 - precisions) * (outcome - of_large)
    coef = np.zeros(problem.scales.size)
    coef[np.isfinite(problem.penalty_factor)] = spectrum.coefficients(of_small)[:, 0]
    coef[large] += np.linalg.lstsq(large_columns, of_large, rcond=None)[0][:, 0]

    # Leaving a row out takes  h r / (1 - h - h_free)  from the controls' part of its fit.
    resid = problem.y - spectrum.back(of_large + of_small)[:, 0]
    leverage = spectrum.leverage(tau) + (spectrum.back(precisions * scaled) ** 2).sum(axis=1)
    free = Hat(projection.basis, projection.effects, np.empty((problem.nobs, 0)))
    left = np.maximum(1 - free.leverage - leverage, INVOLVED**2)
    own_pull = leverage * resid / left / projection.root_weights
    search_dof = _search_dof(problem, baseline, large, spectrum.back(large_columns))
    return MixedFit(coef / problem.scales, own_pull, large, search_dof)


def _search_dof(problem: Problem, baseline: Baseline, large: Ints, columns: Floats) -> float:
    """Return the degrees of freedom that were spent on finding the large controls.

    A control that passed by chance has fitted t^2 of noise, in units of its variance. Its p-value
    given that it passed, ``P(|Z| > |t|) / P(|Z| > threshold)``, is 1 at the threshold and soon
    falls to 0 beyond it. A degree of freedom adds 2 to the sum of squares, so the cost is
    ``p t^2 / 2``, and a control that only just passed gains nothing.
    """
    inverse = np.linalg.pinv(columns, INVOLVED)
    coef = inverse @ problem.y
    squares = (problem.y - columns @ coef) ** 2 + INVOLVED**2 * np.mean(problem.y**2)
    squares *= problem.nobs / max(problem.dof - large.size, 1)
    plain_t = coef / np.sqrt((inverse**2).sum(axis=1) * squares.mean())
    robust_t = coef / np.sqrt(inverse**2 @ squares)

    threshold = _level(problem, baseline) * np.sqrt(problem.nobs)
    log_pvalues = special.log_ndtr(-np.abs(robust_t)) - special.log_ndtr(-threshold)
    costs = np.exp(np.minimum(log_pvalues, 0.0)) * plain_t**2 / 2
    return float(costs[~np.isin(large, problem.original[baseline.prespecified])].sum())


def _level(problem: Problem, baseline: Baseline) -> float:
    return constants.STRICTNESS * universal_level(problem) * baseline.penalty_multiple


def _refuse_large(problem: Problem) -> None:
    if min(problem.nobs, problem.width) > LARGEST_SIDE:
        raise Failure(
            f"With {problem.nobs:,} rows and {problem.width:,} columns, a trial's adjustment is "
            f"out of reach: the fewer of the two must not pass {LARGEST_SIDE:,}. Use fewer "
            "controls."
        )


def _large_controls(problem: Problem, baseline: Baseline) -> list[Ints]:
    """Return the controls to fit freely: with a strict Lasso's selection, and without it."""
    allowed = problem.penalty_factor.copy()
    allowed[baseline.never_large] = np.inf
    level = _level(problem, baseline)
    state, penalty, _ = strict_lasso(problem, problem.regressors, allowed, problem.y, level)
    selected = lasso.select(state, penalty)
    known = problem.original[baseline.known_large]
    known = np.unique(known[known >= 0])
    both = np.union1d(selected, known)
    if both.size > constants.SATURATED * problem.dof:
        return [selected, NO_COLUMNS]
    return [both, known] if both.size > known.size else [known]


def _variance_ratio(problem: Problem, spectrum: Spectrum, fixed: Floats, outcome: Floats) -> float:
    """Return tau. ``fixed`` and the ``outcome`` are in the spectrum's eigenvectors."""
    values = spectrum.values
    size = values.size + 1  # the last coordinate is what no column reaches
    unreached = problem.y - spectrum.back(outcome)[:, 0]
    beyond = np.maximum(np.linalg.norm(unreached), INVOLVED * np.linalg.norm(problem.y))
    eigenvalues = Eigenvalues(values, np.ones(values.size), values.mean(), problem.dof)
    kernel = Kernel(eigenvalues, np.empty((values.size, 0)), size)
    fixed = padded(fixed, size)
    likelihood = kernel.likelihood(fixed, residualise(fixed, np.vstack([outcome, [[beyond]]])))
    deviance = likelihood.deviance(np.array(problem.dof - fixed.shape[1]))
    return float(posterior_mean(deviance, np.log(eigenvalues.ratios[1:])))
