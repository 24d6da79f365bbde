"""Doubly robust average effects (Robins, Rotnitzky and Zhao, 1994; Farrell, 2015).

With ``m_a`` the outcome's fit in arm a and ``e_a`` the chance of that arm, the mean outcome that a
population would have in the arm is

    mu_a = mean over that population of m_a  +  sum_i b_i (y_i - m_a),    b_i ~ 1[arm a] h_i / e_a

The weights b sum to 1. For everyone h is 1; for those in arm k it is ``e_k``; and for the overlap
of the arms it is ``1 / sum_a (1 / e_a)`` (Li, Morgan and Zaslavsky, 2018). An error in m and an
error in e reach mu only as their product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from ..core.covariances import Covariance
from ..core.covariances.covariance import Fitted
from ..core.covariances.effective import Reference
from ..core.covariances.leverage import Hat
from ..core.families.rare_events import UNSEEN_EVENTS
from ..core.problem.precision import orthonormal


@dataclass(frozen=True)
class Estimate:
    value: float
    influence: Floats  # (n,) each row's part in its error
    weights: Floats | float = 0.0  # (n,) on the rows' noise
    unseen: Floats | float = 0.0  # (arms,) the part of events that no row happened to have
    # (2, n) what the two terms of `Scores.rows_in_strata` add to the influence, and to n_h times it
    in_strata: Floats | float = 0.0
    on_resid: Floats | float = 0.0  # (n,) the weights whose sum with the residuals is in the value

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate(*(a + b for a, b in zip(self._parts, other._parts, strict=True)))

    def __mul__(self, factor: float) -> Estimate:
        return Estimate(*(factor * a for a in self._parts))

    def __sub__(self, other: Estimate) -> Estimate:
        return self + other * -1

    @property
    def _parts(self) -> tuple[Any, ...]:
        return self.value, self.influence, self.weights, self.unseen, self.in_strata, self.on_resid

    def over(self, other: Estimate) -> Estimate:
        ratio = self.value / other.value
        linear = (self - other * ratio) * (1 / other.value)
        return replace(linear, value=ratio, weights=self.weights)

    def log(self) -> Estimate:
        return replace(self * (1 / self.value), value=float(np.log(self.value)))


class Weighting(NamedTuple):
    """Those whom an effect is averaged over."""

    tilt: Floats | float  # h
    shares: Floats  # (n,) whose mean is that under h, with no first-order error from h's own fit

    @classmethod
    def of(
        cls, estimand: str, arm: int, arms: Ints, propensities: Floats, shares: Floats
    ) -> Weighting:
        tilt: Floats | float = 1.0
        if estimand == "att":
            tilt = propensities[:, arm]
            shares = shares * (arms == arm)
        elif estimand == "overlap":
            tilt = 1 / (1 / propensities).sum(axis=1)
            shares = shares * (tilt / propensities[np.arange(arms.size), arms]) ** 2
        return cls(tilt, shares / shares.sum())


class ArmFit(NamedTuple):
    """One arm's fit, for every row."""

    fitted: Floats
    leverage: Floats | float = 0.0  # 0 outside the arm
    # With clusters, in the leverage's place: what a row's cluster took from its residual.
    absorbed: Floats | float = 0.0
    within_strata: Callable[[Floats], Floats] | None = None  # ``H_hh b``, for weights b
    # Given c, the weights that ``c' fitted`` puts on each row's outcome.
    implied: Callable[[Floats], Floats] = np.zeros_like


def fitted_mean(outcome: ArmFit, population: Weighting) -> Estimate:
    mean = float(population.shares @ outcome.fitted)
    return Estimate(mean, population.shares * (outcome.fitted - mean))


def mean_residual(y: Floats, outcome: ArmFit, weights: Floats) -> Estimate:
    resid = y - outcome.fitted
    mean = float(weights @ resid)
    # Each residual is that of the fit without its row or cluster, as in the jackknife.
    left_out = (resid - mean + outcome.absorbed) / (1 - outcome.leverage)
    found = Estimate(mean, weights * left_out, weights, on_resid=weights)
    if within := outcome.within_strata:
        lost = [weights * outcome.absorbed, within(weights) * left_out]
        return replace(found, in_strata=-np.array(lost))
    return found


def unseen_error(y: Floats, resid: Floats, weights: Floats, binary: bool) -> float:
    """Return the error that two more events would add to an arm's mean.

    With a skewed outcome, an arm that happens to lack its rare values has both the wrong mean and
    a small variance. An event's size is the noise's third moment over its second: ``1 - 2 risk``
    for a binary outcome, and 0 for a symmetric one.
    """
    rows = 1 / (weights @ weights)
    size = 1 - 2 * weights @ y if binary else (resid**3).sum() / (resid @ resid or 1.0)
    return float(size * np.sqrt(UNSEEN_EVENTS / rows / (rows + 2 * UNSEEN_EVENTS)))


def _weights(estimates: Sequence[Estimate]) -> Floats:
    return np.column_stack([x.weights + np.zeros(x.influence.size) for x in estimates])


def fitted(estimates: Sequence[Estimate], resid: Floats, controls: int) -> Fitted:
    return Fitted(_weights(estimates), resid, np.ones(resid.size), controls / resid.size)


def terms(estimates: Sequence[Estimate], kind: Covariance) -> list[Floats]:
    """Return what `Covariance.summed` takes."""
    influence = np.column_stack([x.influence for x in estimates])
    if not kind.strata:
        return kind.terms_from(influence, _weights(estimates))
    more = np.stack([x.in_strata + np.zeros((2, len(influence))) for x in estimates], axis=2)
    return [influence + more[0], kind.strata.drawn_by_row * influence + more[1]]


def covariance(estimates: Sequence[Estimate], kind: Covariance) -> Floats:
    unseen = np.column_stack(np.broadcast_arrays(*(np.atleast_1d(x.unseen) for x in estimates)))
    return kind.summed(terms(estimates, kind), 0.0).matrix + unseen.T @ unseen


def reference(estimates: Sequence[Estimate], arms: Ints, kind: Covariance) -> Reference:
    """Return the tests' degrees of freedom. The residuals pay for a weighted mean in each arm."""
    weights = _weights(estimates)
    means = np.abs(weights).sum(axis=1)[:, None] * (arms[:, None] == np.unique(arms))
    hat = Hat(np.empty((0, arms.size)), None, orthonormal(means[:, means.any(axis=0)]))
    most = float(
        kind.cluster_df if kind.clusters else kind.units[0].max() if kind.units else arms.size - 1
    )
    return Reference.resting_on(kind.supports(weights, hat, most))


def implied_weights(
    outcomes: Sequence[ArmFit], arms: Sequence[Bools], population: Weighting, on_resid: Floats
) -> Floats:
    """Return the weight that an effect puts on each row's outcome.

    The ``outcomes`` and ``arms`` are the reference's and then the other's, and ``on_resid`` has the
    weights of the residuals. A row's outcome also moves the fits, which adds to its weight.
    """
    found = on_resid.copy()
    for sign, outcome, rows in zip((-1, 1), outcomes, arms, strict=True):
        found += outcome.implied(sign * population.shares - on_resid * rows)
    return found
