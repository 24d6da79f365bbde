"""Estimating equations that hold when past noise is among the regressors.

The model is ``y = L rho + X beta + unit effect + u``, where L is made of the outcome's past.
Removing a unit's mean puts its later L, and so today's u, into today's regressor. Least squares
then has a bias of the order of 1 / periods, however many units there are (Nickell, 1981).

If L is the outcome's own lags, the bias follows from rho, and `Autoregression` subtracts it, as
Breitung, Kripfganz and Hayakawa (2022) do. Any other L has `instruments_from_the_past`.
Each gives weights for which ``sum_i w_i x~_i u_i`` has mean 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._typing import Bools, Floats
from ...problem.projections import orthonormal_span, residualise
from ...tolerances import INVOLVED, REPRODUCED
from .panel import Panel

_EXACT = 1e-4  # of a lag's length: what single precision leaves of a difference of large levels


class Recursion(NamedTuple):
    """``L_t+1 = y_t * of_outcome + L_t @ of_lags``, but for a constant."""

    of_outcome: Floats
    of_lags: Floats


def recursion(panel: Panel, lags: Floats, outcome: Floats) -> Recursion | None:
    """Return it, if the data hold it exactly. Both are as the user gave them."""
    later = lags[panel.follows]
    earlier = np.column_stack([outcome, lags])[panel.previous[panel.follows]]
    if len(later) <= earlier.shape[1] + 1:
        return None
    later, earlier = later - later.mean(axis=0), earlier - earlier.mean(axis=0)
    sizes = np.maximum(np.linalg.norm(earlier, axis=0), np.finfo(float).tiny)
    coef = np.linalg.lstsq(earlier / sizes, later, rcond=None)[0] / sizes[:, None]
    is_exact = np.linalg.norm(later - earlier @ coef) <= _EXACT * np.linalg.norm(later)
    return Recursion(coef[0], coef[1:]) if is_exact and coef[0].any() else None


class Autoregression:
    """The equations for serially uncorrelated noise, of any variance.

    A target may answer to the last outcome, as a policy does, and may persist:

        x_t = phi x_t-1 + gamma y_t-1 + noise of its own

    gamma shows in how a target moves with the last residual. What is left of the target without
    that answer is its instrument.
    """

    def __init__(self, panel: Panel, columns: Floats, is_lag: Bools, recursion: Recursion) -> None:
        self._panel = panel
        self._is_lag = is_lag
        self._recursion = recursion
        self._lags = columns[:, is_lag]
        self._x = x = columns[:, ~is_lag]
        self._to_last = recursion.of_outcome / (recursion.of_outcome @ recursion.of_outcome)
        last = self._lags @ self._to_last  # y_t-1
        self._last = panel.within_following(last)
        self._phi = self._persistence()
        self._news = panel.within_following(x - self._phi * x[panel.previous])
        self._answered = panel.within(panel.accumulated(last, self._phi))

    def _persistence(self) -> float:
        """Return one phi for all the targets, less Nickell's bias. It matters only with a gamma."""
        panel = self._panel
        root = np.sqrt(panel.weights)[:, None]
        x = orthonormal_span(root * (self._x - panel.by_date(self._x)), np.sqrt(root.size)) / root
        last = orthonormal_span(root * self._last[:, None])
        now, before = (
            residualise(last, root * panel.within_following(v)) for v in (x, x[panel.previous])
        )
        if (size := (before**2).sum()) <= REPRODUCED:
            return 0.0
        phi = (now * before).sum() / size
        periods = panel.follows.sum() / np.unique(panel.units[panel.follows]).size
        return float(np.clip(phi + (1 + phi) / periods, 0.0, 1.0))

    def weights(self, theta: Floats, resid: Floats) -> Floats:
        """Return X~ at some estimates, given their residuals."""
        panel = self._panel
        w = panel.weights
        last_resid = w * panel.within_following(resid[panel.previous])
        slope = self._last @ last_resid
        per_slope = 1 / slope if abs(slope) > INVOLVED * (w @ resid**2) else 0.0  # 0 in two periods
        gamma = self._news.T @ last_resid * per_slope

        # The second term is 0 at any theta. It gives the standard errors their share of gamma's.
        unanswered = w[:, None] * (self._news - np.outer(self._last, gamma))
        in_last_period = np.zeros(unanswered.shape)
        in_last_period[panel.previous[panel.follows]] = unanswered[panel.follows]
        of_gamma = in_last_period / w[:, None] * ((w * self._answered) @ resid * per_slope)

        # A row's noise u adds  u * response_j * share_j  to its unit's mean of L.
        responses = self._responses(theta[self._is_lag], float(theta[~self._is_lag] @ gamma))
        bias = resid[:, None] * panel.on_squared_residuals(panel.later_shares @ responses)
        found = np.empty((resid.size, theta.size))
        found[:, self._is_lag] = self._lags + bias
        found[:, ~self._is_lag] = self._x - np.outer(self._answered, gamma) - of_gamma
        return found

    def _responses(self, rho: Floats, feedback: float) -> Floats:
        """Return those of L to one unit of noise, with a row for each later period.

        The state is L, and then the targets' part of the outcome a period before.
        """
        of_outcome, of_lags = self._recursion
        targets_part = np.append(feedback * self._to_last, self._phi)
        outcome = np.append(rho, 0.0) + targets_part
        lags = np.outer(outcome, of_outcome) + np.vstack([of_lags, np.zeros(rho.size)])
        move = np.column_stack([lags, targets_part])
        count = self._panel.later_shares.shape[1]
        growth = np.abs(np.linalg.eigvals(move)).max()
        move /= max(growth / (1 + 2 / count), 1.0)  # so that a wild trial value cannot overflow
        states = [np.append(of_outcome, 0.0)]
        for _ in range(count - 1):
            states.append(states[-1] @ move)
        return np.array(states)[:, :-1]


def instruments_from_the_past(panel: Panel, columns: Floats) -> Floats:
    """Return weights by which no row's noise meets a later row's columns.

    A row less the mean of its unit's later ones is free of the effect, and holds no past noise. Its
    instrument is the row less the mean of the earlier ones (Hayakawa, 2009). What all the units
    share at one date is its own instrument.
    """
    shared = panel.by_date(columns)
    own = columns - shared
    share = panel.shares[:, None]
    before = panel.sums_before(share)
    after = 1 - before - share
    backward = (before * own - panel.sums_before(share * own)) / (before + share)
    instruments = backward / (after + share)
    return after * instruments - panel.sums_before(share * instruments) + panel.within(shared)
