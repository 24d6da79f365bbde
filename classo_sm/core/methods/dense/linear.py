"""The default estimator of a linear model, in the eight steps of ``docs/algorithm.md``.

The model is ``y = X theta + Z gamma + noise``. A few controls may have large effects, and are
fitted freely (steps 1 and 2). They leave u of a target and r of the outcome. The other controls'
effects are small, and are taken as drawn at random. With ``K = ZZ'``,

    u ~ N(0, s (I + kappa K))                   step 3
    g = kappa K (I + kappa K)^-1 u              the small controls' part of u
    r ~ N(u theta + g b, s' (I + tau K))        step 4

Controls that move both the target and the outcome move the outcome along g, so b is the
confounding. A second direction h allows for an error in kappa, and step 5 says how far to allow
for all this. Generalised least squares then gives the weights X~ (step 6), with which the
Constrained Lasso is solved (steps 7 and 8).

Steps 3 to 6 work in the eigenvectors of K, where each inverse is a division. Their matrices may be
stacks, so a scan takes the same steps for many targets at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ...._typing import Floats, Ints
from ... import constants
from ...covariances.whitened import Whitening
from ...problem import solving
from ...problem.mixed import RestrictedLikelihood, posterior_mean
from ...problem.problem import Targets
from ...problem.projections import (
    cbind,
    count_columns,
    crossprod,
    orthonormal_span,
    residualise,
    sum_of_squares,
    times,
)
from ...solver import lasso
from ...solver.regressors import gather
from ...tolerances import LEAST_PVALUE
from ...tunings.clustered import counted
from ...tunings.strict import strict_lasso
from ..fit import Fit, constraint_from, fit_at_root
from ..method import Estimator
from ..nodewise import union
from .allowance import Allowance
from .controls import Controls
from .in_time import without_feedback
from .rotated import Rotated, rotate
from .weights import DenseWeights

_EXACT_FIT = 1e-14  # of the outcome's square: cross-products leave this much by rounding
_NO_SHARE = 1e-12  # of a target's square: what rounding leaves of g'(u - g) where it is 0


def fit(estimator: Estimator, targets: Targets, in_full: bool) -> Fit:
    """Return the default fit. With ``in_full``, step 5 allows for small effects at any price."""
    weights = dense_weights(estimator.controls, targets, in_full)  # steps 1 to 6
    root = solve_two_equations(estimator, targets, weights)  # step 7
    return with_standard_errors(root, weights)  # step 8


def dense_weights(controls: Controls, targets: Targets, in_full: bool) -> DenseWeights:
    """Return X~, and what its standard errors need."""
    factors = common_factors(controls, controls.own_columns(targets))  # step 1
    large = large_controls(controls, targets, factors)  # step 2
    data = rotate(controls, targets, factors, large)
    small = small_effects(data, in_full)  # steps 3 to 5
    whitening = generalised_least_squares(data, small)  # step 6
    if controls.problem.time_index is not None:
        data, whitening = without_feedback(data, whitening, small.shares_of)
    return DenseWeights.of(data, whitening, small.allowance, large)


# Step 1. The common factors


def common_factors(controls: Controls, own: Floats) -> Floats:
    """Return an orthonormal basis for the factors that many controls share.

    Those are the leading eigenvectors e of all the columns. The targets' ``own`` columns B must
    have no part in them, so each is replaced by ``K e = (value I - BB') e``.
    """
    values, vectors = controls.leading
    return orthonormal_span(vectors - own @ crossprod(own, vectors) / values, scale=1.0)


# Step 2. The large controls


def large_controls(controls: Controls, targets: Targets, factors: Floats) -> Ints:
    """Return S: the controls that a strict Lasso selects for the outcome, or for any target.

    Any that are known to be large join them. A looser choice would fit the very traces that the
    small controls leave.
    """

    def for_targets() -> list[Ints]:
        return [select(controls, x, targets.penalty_factor, factors) for x in columns.T]

    # A factor's Lassos are those of all its levels, so that no reference level can matter.
    varying = targets.basis[controls.problem.original[targets.basis] >= 0]
    columns = cbind(gather(controls.working.regressors, varying), controls.instruments)
    key = "large", controls.settings, columns[0].tobytes()
    sets = [large_for_outcome(controls), *controls.problem.once(key, for_targets)]
    sets.append(controls.problem.known_large)
    allowed = np.setdiff1d(targets.controls, controls.problem.barred)
    return np.intersect1d(union(sets), allowed)


def large_for_outcome(controls: Controls) -> Ints:
    """Return the columns that a strict Lasso selects for the outcome. All targets share them."""
    if controls.of_outcome is None:
        y = controls.working.y
        allowed = controls.problem.penalty_factor
        controls.of_outcome = select(controls, y, allowed, controls.leading.vectors)
    return controls.of_outcome


def select(controls: Controls, response: Floats, allowed: Floats, factors: Floats) -> Ints:
    """Return what a strict Lasso selects, given the common ``factors``.

    Each column's penalty is in proportion to the length that the factors leave it. ``allowed`` is
    1 for a column that may be selected, and infinite for the rest.
    """
    problem = controls.problem
    z = controls.working.regressors
    z = z._replace(basis=np.vstack([z.basis, factors.T]))
    response = residualise(factors, response)
    if controls.settings.counts_clusters:
        allowed = counted(problem, z, allowed, response)
    loadings = allowed * controls.lengths_left
    state, penalty, _ = strict_lasso(problem, z, loadings, response, controls.level)
    return lasso.select(state, penalty)


# Steps 3 to 5. The small controls


class SmallEffects(NamedTuple):
    confounding: Floats  # G: each g and h, times its weight and the scale of b's prior
    tau: Floats
    allowance: Allowance
    shares_of: Callable[[Floats], list[Floats]]  # each g and h, as they would be for other columns


def small_effects(data: Rotated, in_full: bool) -> SmallEffects:
    """Return what the controls outside S add to the outcome's covariance."""
    data = data.within_span()
    # The columns of a block, such as a factor's levels, share a kappa.
    u = [np.linalg.qr(residualise(data.fixed, data.exogenous[..., j]))[0] for j in data.blocks]
    r = residualise(data.fixed, data.y)
    likelihood = data.kernel.likelihood(data.fixed, cbind(*u, r))

    ends = np.cumsum([0, *(block.size for block in data.blocks)])
    of_blocks = [likelihood.of(slice(*ends[k : k + 2])) for k in range(len(u))]
    pairs = zip(u, of_blocks, strict=True)
    shares = [target_share(data, *pair, in_full) for pair in pairs]  # step 3
    outcome = outcome_spread(data, likelihood)  # step 4
    allowance = allow(data, shares, outcome, in_full)  # step 5

    scales = [prior_scale(share, outcome) for share in shares]
    g = cbind(*(share.g @ scale for share, scale in zip(shares, scales, strict=True)))
    h = cbind(*(share.h @ scale for share, scale in zip(shares, scales, strict=True)))
    return SmallEffects(
        confounding=cbind(times(allowance.weight, g), times(allowance.second_weight, h)),
        tau=allowance.weight * outcome.tau,
        allowance=allowance,
        shares_of=lambda v: [y for x in shares for y in g_and_h(data, v, x.kappa, x.near_null)],
    )


def likelihood_ratio(deviance: Floats) -> Floats:
    """Return the likelihood at the best variance ratio, over that at 0."""
    log_ratio = (deviance[..., 0] - deviance.min(axis=-1)) / 2
    return np.exp(np.minimum(log_ratio, -np.log(LEAST_PVALUE)))


# Step 3. Their share of each target


class TargetShare(NamedTuple):
    u: Floats
    g: Floats
    h: Floats  # how g changes with log kappa
    kappa: Floats
    near_null: Floats  # from 0 to 1: how far g has moved to the least-squares fit
    evidence: Floats  # against sparsity


def target_share(
    data: Rotated, u: Floats, likelihood: RestrictedLikelihood, in_full: bool
) -> TargetShare:
    """Return g for one block of targets, whose columns ``u`` are orthonormal."""
    deviance = likelihood.deviance(data.dof_left)
    kappa = posterior_mean(deviance, np.log(data.kernel.eigenvalues.ratios[1:]))
    odds = near_null_odds(data, u, likelihood, kappa)
    near_null = np.clip((1 + np.log10(odds)) / 2, 0.0, 1.0)  # 0 at odds of 0.1, and 1 at 10
    if in_full:
        kappa = np.maximum(kappa, constants.KAPPA_IN_FULL / data.kernel.eigenvalues.mean)
    g, h = g_and_h(data, u, kappa, near_null)
    return TargetShare(u, g, h, kappa, near_null, np.maximum(likelihood_ratio(deviance), odds))


def g_and_h(data: Rotated, u: Floats, kappa: Floats, near_null: Floats) -> tuple[Floats, Floats]:
    """Return the ridge fit g of ``u`` on the controls, and its derivative h in log kappa.

    g is moved towards the least-squares fit by the share ``near_null``. Selection takes the largest
    traces of small effects, so kappa runs low, and h allows for that error.
    """
    ridge_resid = data.kernel.residual(kappa, data.fixed, u)
    least_resid = data.kernel.unreached(u)
    g = u - times(1 - near_null, ridge_resid) - times(near_null, least_resid)
    return g, data.kernel.residual(kappa, data.fixed, g)


def near_null_odds(
    data: Rotated, u: Floats, likelihood: RestrictedLikelihood, kappa: Floats
) -> Floats:
    """Return the odds that ``u`` has a part along directions which the controls barely span.

    Raw powers of a year hide a trend there. Least squares fits it, and a ridge regression does not.
    At a ridge ratio rho, the gap between their residual sums of squares should be

        sum over the eigenvalues of  s t chi-squared(1),
        t = (1 + kappa value) / (1 + rho value)

    An F test sets that beside the residual of least squares, with Satterthwaite's degrees of
    freedom. A gap is set beside one row's noise at least, since a smaller one biases nothing.
    The odds are a level over the least p-value at any rho.
    """
    eigenvalues = data.kernel.eigenvalues
    count = u.shape[-1]
    spare = np.asarray(data.dof - data.kernel.rank)[..., None]
    if not ((spare > 0).any() and eigenvalues.rank):
        return np.full(np.shape(kappa), constants.NEAR_NULL_LEVEL)
    least = sum_of_squares(data.kernel.unreached(u))[..., None]
    gap = np.trace(likelihood.products[..., 1:, :, :], axis1=-2, axis2=-1) - least

    variances = 1 + np.asarray(kappa)[..., None] * eigenvalues.values
    precisions = eigenvalues.precisions[1:].T
    expected = (eigenvalues.counts * variances) @ precisions
    df = expected**2 / ((eigenvalues.counts * variances**2) @ precisions**2)

    noise = np.maximum(least, _NO_SHARE) / np.maximum(spare, 1)
    statistic = np.maximum(gap, 0.0) / np.maximum(expected, 1.0) / noise
    pvalues = fdtrc(count * df, count * spare, statistic)
    least_pvalue = np.where(spare > 0, pvalues, 1.0).min(axis=-1)
    return constants.NEAR_NULL_LEVEL / np.maximum(least_pvalue, LEAST_PVALUE)


# Step 4. Their effect on the outcome


class OutcomeSpread(NamedTuple):
    tau: Floats
    unexplained: Floats  # r'r once the targets are out, over the noise's variance
    evidence: Floats  # against sparsity


def outcome_spread(data: Rotated, joint: RestrictedLikelihood) -> OutcomeSpread:
    """Return tau, from the ``joint`` likelihood of the targets and then the outcome."""
    count = data.exogenous.shape[-1]
    dof = data.dof_left - count
    given = joint.given(count)
    rounding = _EXACT_FIT * sum_of_squares(data.y) + np.finfo(float).tiny
    given = given._replace(products=np.maximum(given.products, rounding[..., None, None, None]))

    deviance = given.deviance(dof)
    squares = given.products[..., 0, 0]
    tau = posterior_mean(deviance, np.log(data.kernel.eigenvalues.ratios[1:]))
    noise = posterior_mean(deviance, np.log(squares[..., 1:])) / np.maximum(dof, 1)
    return OutcomeSpread(tau, squares[..., 0] / noise, likelihood_ratio(deviance))


def prior_scale(share: TargetShare, outcome: OutcomeSpread) -> Floats:
    """Return a root of the prior covariance of b, in units of the noise.

    The controls' true part of u differs from g, and b times that difference stays in r. So
    ``b^2 g'(u - g) <= r'r``, and the prior has the variance of a uniform one within that bound.
    """
    squares, rotation = np.linalg.eigh(crossprod(share.g, share.u - share.g))
    inverse_root = rotation / np.sqrt(np.maximum(squares, _NO_SHARE))[..., None, :]
    return times(np.sqrt(outcome.unexplained / 3), inverse_root)


# Step 5. How far to allow for them


def allow(
    data: Rotated, shares: list[TargetShare], outcome: OutcomeSpread, in_full: bool
) -> Allowance:
    """Return the weights, each from 0 to 1, that small effects get. With

        margin = log(sqrt(evidence) / price) / log(highest price)

    g and tau get ``1 + margin``, and h gets ``margin``. So small effects are allowed for when that
    is cheap, and at a higher price when the data show them. No two estimates are compared, since
    choosing by their gap would bias the one that is chosen.
    """
    evidence = np.stack([np.maximum(x.evidence, outcome.evidence) for x in shares], axis=-1)
    cost = price(cbind(*(x.u for x in shares)), cbind(*(x.g for x in shares)))
    margin = np.log(np.sqrt(evidence.mean(axis=-1)) / cost) / np.log(constants.HIGHEST_PRICE)
    towards = towards_least_squares(data)
    least = 1.0 if in_full or data.set_by_group else towards
    return Allowance(
        price=cost,
        evidence=evidence[..., data.block_of_target],
        weight=np.clip(1 + margin, least, 1.0),
        second_weight=np.clip(margin, least, 1.0),
        least_squares=towards,
        of_outcome=outcome.evidence,
        tau=outcome.tau,
    )


def price(u: Floats, g: Floats) -> Floats:
    """Return the length of u, over the length that g leaves it.

    That is the factor by which fitting g freely raises a standard error. For several targets it is
    a geometric mean over directions, which no coding changes.
    """
    u = np.linalg.qr(u)[0]
    left = residualise(orthonormal_span(g, scale=1.0), u)
    lengths = np.maximum(np.linalg.svd(left, compute_uv=False), np.finfo(float).eps)
    return np.exp(-np.log(lengths).mean(axis=-1))


def towards_least_squares(data: Rotated) -> Floats:
    """Return a number that rises from 0 to 1 as the rows for each small control become plenty."""
    small_controls = data.kernel.rank - count_columns(data.fixed)
    rows_each = data.dof_left / np.maximum(small_controls, np.finfo(float).eps)
    return np.clip(2 * rows_each / constants.ROWS_FOR_LEAST_SQUARES - 1, 0.0, 1.0)


# Step 6. The weights


def generalised_least_squares(data: Rotated, small: SmallEffects) -> Whitening:
    """Return the map that turns the fit into ordinary least squares.

    It removes the fixed columns, and whitens the rows' covariance

        V = I + tau K + G G'

    With rows to spare, tau is raised until the fit is least squares on every control.
    """
    towards = small.allowance.least_squares
    with np.errstate(divide="ignore"):
        raised = towards / (1 - towards) / data.kernel.eigenvalues.mean
    root = data.kernel.inverse_root(small.tau + raised)

    is_mixed = towards < 1  # least squares on every control leaves nothing of the fixed columns
    fixed = orthonormal_span(root.times(times(is_mixed, data.fixed)), scale=1.0)
    confounding = residualise(fixed, root.times(small.confounding))
    directions, sizes, _ = np.linalg.svd(confounding, full_matrices=False)
    return Whitening(root, fixed, directions, 1 / np.sqrt(1 + sizes[..., None, :] ** 2))


# Step 7. The estimate


def solve_two_equations(estimator: Estimator, targets: Targets, weights: DenseWeights) -> Fit:
    """Return the Constrained Lasso's fit. With ``r = y - X theta - Z gamma``, it satisfies

    X~' r = 0
    gamma minimises |r|^2 / 2n + penalty * |gamma|_1, at that theta
    """
    problem = estimator.problem
    start = estimator.start
    constraint = constraint_from(start.solution, targets, weights.x_tilde)
    loadings = targets.penalty_factor * start.loadings
    penalty = start.solution.penalty
    solved = solving.solve(
        problem, estimator.settings, start.solution, loadings, penalty, constraint
    )
    root = fit_at_root(
        problem,
        targets,
        solved=solved,
        nodewise=weights.removed,
        x_tilde=weights.x_tilde,
        start=start,
        sigma=start.sigma,
    )
    saturated = estimator.saturates(solved.rank)
    return replace(root, saturated=saturated, allowance=weights.allowance, free=weights.free)


# Step 8. Its standard error


def with_standard_errors(root: Fit, weights: DenseWeights) -> Fit:
    """Return the fit with the scores of step 6, from which each covariance type is made.

    The default is their jackknife. The Lasso can take up part of a target, and so flatten the
    constraint. The standard errors then grow by as much.
    """
    scores, bread, plugin_bread = weights.errors(root.bread)
    return replace(root, scores=scores, bread=bread, plugin_bread=plugin_bread)
