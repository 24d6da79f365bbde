"""Undo the pull of many small effects on a log odds ratio, a probit coefficient or a log hazard.

A refit of the selected controls leaves the small ones out. They then act as a frailty, and pull the
targets' coefficients towards zero, whether or not they confound. So the outcome is fitted again,
by the `mixed_model`

    eta = X~ theta + (X - X~) c + the large controls + Z b,        b ~ N(0, tau I)

X - X~ is what the controls explain of the targets, so c takes up the confounding. At tau = 0 this
is near the refit. The estimate moves from the refit's to this one by the share

    1 - 1 / (the likelihood ratio for tau, from step 4 of `dense.linear`)

Its covariance is the refit's, of whatever type, times the ratio of the two models' own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...._typing import Floats
from ...covariances.independent import Nonrobust
from ...covariances.leverage import Hat
from ...families.family import Curvature
from ...problem.problem import Targets
from ...problem.projections import cbind, orthogonal_complement
from ...solver.regressors import gather
from ...tolerances import INVOLVED
from ..dense.controls import Controls
from ..dense.weights import DenseWeights
from ..fit import Fit
from .effects import FixedColumns, Levels, RandomEffects, SmallControls
from .mixed_model import MixedFit, MixedModel


def with_frailty(refit: Fit, targets: Targets, weights: DenseWeights) -> Fit:
    """Return the fit that holds the small controls fixed. It keeps the refit, for predictions."""
    # Step 4 does not see a factor with very many levels, and they leave no doubt of their variance.
    has_large_factor = bool(weights.data.controls.absorbed_factors)
    share = 1.0 if has_large_factor else 1 - 1 / float(weights.allowance.of_outcome)
    if share == 0 or not refit.converged:
        return refit
    # Unequal weights add noise to the scores. Kish's factor makes their information match it.
    kish = float(np.mean(refit.scores.problem.unpenalised.root_weights**4))
    if (mixed := _mixed_fit(refit, targets, weights, kish)) is None:
        return refit
    under_model = Nonrobust().variance(replace(refit.scores, dispersion=kish), refit.bread)
    stretch = _matching(under_model.matrix, mixed.cov)
    stretch = share * stretch + (1 - share) * np.eye(len(stretch))
    return replace(
        refit,
        history=np.vstack([refit.history, share * mixed.coef + (1 - share) * refit.theta]),
        bread=stretch @ refit.bread,
        plugin_bread=stretch @ refit.plugin_bread,
        converged=mixed.converged,
        averaged=refit,
    )


def _matching(given: Floats, wanted: Floats) -> Floats:
    """Return R, for which ``R given R' = wanted``, and which no coding of the targets changes."""
    ratios, vectors = linalg.eigh(wanted, given)
    return given @ (vectors * np.sqrt(ratios)) @ vectors.T


def _mixed_fit(refit: Fit, targets: Targets, weights: DenseWeights, kish: float) -> MixedFit | None:
    """Return theta and its covariance under the mixed model, if any control is small."""
    controls = weights.data.controls
    problem = controls.given_problem
    working = controls.given_working

    row_weights = problem.unpenalised.root_weights**2 / kish
    root = np.sqrt(row_weights) * working.root_weights

    x_tilde, triangle = np.linalg.qr(working.weigh(weights.x_tilde))
    columns = cbind(x_tilde, _other_fixed_columns(targets, weights, x_tilde))
    leverage = np.zeros(problem.nobs)
    if refit.solution.firth:
        leverage = Hat(working.unpenalised, working.effects, columns).leverage

    def likelihood(predictor: Floats, variance: Floats) -> Curvature:
        eta = predictor + problem.offset
        return problem.family.curvature(problem.y, eta, variance, row_weights, leverage)

    fixed = FixedColumns(cbind(columns, working.unpenalised.T))
    has_effects = working.effects and problem.family.separable  # strata have no coefficients
    absorbed = working.effects.factors if working.effects and has_effects else []

    # The fit begins with what the fixed effects can give of the refit's predictor.
    assert refit.solution.working.predictor is not None
    start = root * refit.solution.working.predictor
    left = working.free(start) - columns @ (start @ columns)
    random = _random_effects(controls, targets, columns, root, float(weights.allowance.tau))
    if not random:
        return None
    model = MixedModel(likelihood, root, [fixed, *(Levels(x, root) for x in absorbed)], random)
    found = model.fit((start - left) / root, start @ x_tilde)

    inverse = np.linalg.inv(triangle)
    theta = np.sqrt(kish) * inverse @ found.coef
    cov = kish * inverse @ found.cov @ inverse.T
    bias = theta * refit.scores.bias_of_effects
    if not problem.family.separable:
        # A partial likelihood has no Firth's correction, and k fixed columns stretch its predictor
        # by about k over the events. That is rough, so it counts as an error too.
        bias = theta * columns.shape[1] / (columns.shape[1] + problem.y.sum())
        theta = theta - bias
    cov = cov + np.outer(bias, bias)
    return MixedFit(theta, cov, found.converged)


def _other_fixed_columns(targets: Targets, weights: DenseWeights, basis: Floats) -> Floats:
    """Return an orthonormal basis for X - X~ and the large controls. X~ has the given ``basis``.

    Beside a factor with very many levels, X - X~ has two parts: between its levels, and within.
    """
    controls = weights.data.controls
    working = controls.given_working
    x = working.weigh(targets.columns)
    within = controls.working.free(x)
    others = cbind(x - within, within, gather(working.regressors, weights.large))
    return orthogonal_complement(basis, others, np.sqrt(len(x) * working.mean_weight))


def _random_effects(
    controls: Controls, targets: Targets, fixed: Floats, root: Floats, tau: float
) -> list[RandomEffects]:
    groups: list[RandomEffects] = [Levels(codes, root) for codes in controls.absorbed_factors]
    spectrum = controls.whole.spectrum
    if spectrum.values.size - (spectrum.into(fixed) ** 2).sum() > INVOLVED:
        leverage = spectrum.leverage_for_many if controls.shared else spectrum.leverage
        own = controls.own_columns(targets)
        groups.append(SmallControls(spectrum, own, fixed, tau, leverage(tau)))
    return groups
