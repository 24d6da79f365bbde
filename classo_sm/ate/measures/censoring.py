"""Give each row a value whose mean is that of f(T), though some times T were not seen.

Let G(s) be a row's chance of not being censored before s, given its arm and its controls. Then

    W(s) = 1[not censored before s] / G(min(T, s))

has a mean of 1 at every s. With Q(s) for the mean of f(T) among such rows as are still at risk,

    f* = W(t) f(T) - the integral up to t of Q(s) dW(s)

So a censored row takes what would be expected of it, and the rows that stay make up for any error
in that. The mean is right if either G or Q is (Rubin and van der Laan, 2007). Both come from Cox
models, in each arm. With no control, the mean is Kaplan and Meier's, or Aalen and Johansen's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...core.families.cox import Cox
from ...core.families.risk_sets import Survival
from ...core.methods import Settings
from ...core.methods.nodewise import union
from ...core.problem.solving import NO_COLUMNS
from ...core.problem.standardising import prepare
from ...core.problem.unpenalised import Unpenalised
from ...core.problem.working import LONGEST_STEP
from ...core.tunings.scaled import Universal
from ...design import Design

CENSORED, EVENT, COMPETING, OUTLASTED = range(4)
_STEPS_IN_TIME = 40  # Q is held still within each. That leaves the mean as it is
_LEAST_CHANCE = 0.05  # of the arm's own G: a lower one would give one row a vast weight
_NEWTON_STEPS = 50
_SETTLED = 1e-10  # a step's squared length, in standard errors


@dataclass(frozen=True)
class FollowUp:
    time: Floats
    status: Ints
    arms: Ints
    weights: Floats

    def up_to(self, end: float) -> FollowUp:
        """Return it with nothing of what came later. As in R, events come before censoring."""
        outlasted = (self.time > end) | ((self.time == end) & (self.status == CENSORED))
        status = np.where(outlasted, OUTLASTED, self.status)
        return replace(self, time=np.minimum(self.time, end), status=status)

    def within(self, rows: Bools) -> FollowUp:
        strata = np.unique(self.arms[rows], return_inverse=True)[1]
        return FollowUp(self.time[rows], self.status[rows], strata, self.weights[rows])

    def cox(self, status: int) -> tuple[Floats, Cox]:
        """Return the outcome and the family of one way to leave, with a baseline for each arm."""
        entry = np.full(self.time.size, -np.inf)
        times = Survival(entry=entry, time=self.time, strata=self.arms, efron=True)
        left = 1.0 * (self.status == status)
        return left, Cox().with_times(times, left, self.weights)


def relative_hazards(
    follow_up: FollowUp, design: Design, clusters: Ints | None, settings: Settings
) -> Floats | None:
    """Return each row's, with a row for each way to leave. None is needed if none was censored.

    Each arm has its own fit, on every control that a Lasso selects for any way to leave.
    """
    if not (follow_up.status == CENSORED).any():
        return None
    arms = [follow_up.arms == arm for arm in np.unique(follow_up.arms)]
    everyone = np.ones(follow_up.time.size, bool)
    chosen = np.arange(design.columns.shape[1])
    if settings.penalty != 0:
        jobs = [(status, everyone) for status in (CENSORED, EVENT, COMPETING)]
        jobs += [(CENSORED, rows) for rows in arms]
        settings = replace(settings, tuning=Universal(), penalty=None)
        chosen = union([_selected(follow_up, design, clusters, settings, *job) for job in jobs])

    columns = np.hstack([design.unpenalised, design.dense(chosen)])
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    hazards = np.ones((3, follow_up.time.size))
    for rows in arms if columns.size else ():
        for status in np.intersect1d(follow_up.status[rows], (CENSORED, EVENT, COMPETING)):
            predictor = _ridge_cox(*follow_up.within(rows).cox(status), columns[rows])
            hazards[status, rows] = np.exp(predictor - predictor.max())
    return hazards


def _selected(
    follow_up: FollowUp,
    design: Design,
    clusters: Ints | None,
    settings: Settings,
    status: int,
    rows: Bools,
) -> Ints:
    """Return the controls that a Lasso selects for one way to leave, in some of the rows."""
    own = follow_up.within(rows)
    if not (design.columns.shape[1] and (own.status == status).sum() > 1):
        return NO_COLUMNS
    left, family = own.cox(status)
    weights = None if design.weights is None else own.weights
    shifts = own.arms[:, None] == np.unique(own.arms)
    problem = prepare(
        left,
        design.in_rows(rows),
        Unpenalised(np.hstack([shifts, design.unpenalised[rows]]), (), weights),
        family=family,
        weights=weights,
        clusters=None if clusters is None else np.unique(clusters[rows], return_inverse=True)[1],
    )
    allowed = problem.penalty_factor.copy()
    allowed[design.spare - design.terms[0].basis.size] = np.inf
    if problem.dof < 2 or np.isinf(allowed).all():
        return NO_COLUMNS
    return settings.tuning.start(problem, settings, allowed).solution.selected


def _ridge_cox(left: Floats, family: Cox, columns: Floats) -> Floats:
    """Return the predictor. A standard normal prior on each coefficient keeps it finite."""
    assert family.sets is not None
    coef = np.zeros(columns.shape[1])
    for _ in range(_NEWTON_STEPS):
        hazard = family.hazard(columns @ coef)
        score = (family.sets.weights * (left - hazard.expected)) @ columns - coef
        step = np.linalg.solve(hazard.information(columns) + np.eye(coef.size), score)
        coef += step * LONGEST_STEP / max(np.ptp(columns @ step), LONGEST_STEP)
        if step @ score < _SETTLED:
            break
    return columns @ coef


class _Baseline:
    """One arm's cumulative hazard of one way to leave. With equal hazards, Kaplan-Meier's."""

    def __init__(self, follow_up: FollowUp, status: int, hazards: Floats) -> None:
        self._times, moment = np.unique(follow_up.time, return_inverse=True)
        is_event = np.isin(follow_up.status, (EVENT, COMPETING))

        def at_risk(mass: Floats) -> Floats:
            later = np.bincount(moment, mass)[::-1].cumsum()[::-1]
            return later - np.bincount(moment, mass * is_event) * (status == CENSORED)

        weights = follow_up.weights
        leaving = np.bincount(moment, weights * (follow_up.status == status))
        used = leaving > 0
        rows = at_risk(weights)[used]
        mean_hazard = np.maximum(at_risk(weights * hazards)[used] / rows, np.finfo(float).eps)
        steps = np.zeros(used.size)
        steps[used] = -np.log(np.maximum(1 - leaving[used] / rows, np.finfo(float).eps))
        steps[used] /= mean_hazard
        self._totals = np.append(0.0, steps.cumsum())

    def before(self, times: Floats) -> Floats:
        return self._totals[np.searchsorted(self._times, times)]

    def up_to(self, times: Floats) -> Floats:
        return self._totals[np.searchsorted(self._times, times, "right")]


def restored(
    follow_up: FollowUp, hazards: Floats | None, at: Sequence[float], is_mean: bool
) -> Floats:
    """Return f*, with a row for each time t.

    f is 1 if the event comes by t; or with ``is_mean``, the time from it until t.
    """
    hazards = np.ones((3, follow_up.time.size)) if hazards is None else hazards
    found = np.empty((len(at), follow_up.time.size))
    for arm in np.unique(follow_up.arms):
        rows = follow_up.arms == arm
        found[:, rows] = _in_arm(follow_up.within(rows), hazards[:, rows], np.array(at), is_mean)
    return found


def _in_arm(follow_up: FollowUp, hazards: Floats, at: Floats, is_mean: bool) -> Floats:
    time, status = follow_up.time, follow_up.status
    censoring, event, competing = (_Baseline(follow_up, *x) for x in enumerate(hazards))
    for_all = _Baseline(follow_up, CENSORED, np.ones(time.size))

    def f(times: Floats) -> Floats:
        return np.where(times <= at[:, None], at[:, None] - times if is_mean else 1.0, 0.0)

    def weight(s: float) -> Floats:
        until = np.minimum(time, s)
        chance = np.exp(-hazards[CENSORED] * censoring.before(until))
        chance = np.maximum(chance, _LEAST_CHANCE * np.exp(-for_all.before(until)))
        return np.where((status == CENSORED) & (time < s), 0.0, 1 / chance)

    after = weight(at.max())
    found = f(time) * (status == EVENT) * after
    if not (status == CENSORED).any():
        return found

    # Go back through time. Q at the start of a step follows from Q at its end.
    shares = np.linspace(0, 1, _STEPS_IN_TIME + 1)
    edges = np.union1d(np.quantile(time[status != OUTLASTED], shares, method="lower"), at)
    expected = np.zeros(found.shape)
    for start, end in zip(edges[-2::-1], edges[:0:-1], strict=True):
        ends = np.array([start, end])
        own = hazards[EVENT] * np.diff(event.up_to(ends))
        both = own + hazards[COMPETING] * np.diff(competing.up_to(ends))
        leaves = -np.expm1(-both)
        has_event = leaves * own / np.maximum(both, np.finfo(float).tiny)
        value = (end <= at[:, None]) * f(ends.mean(keepdims=True))
        earlier = has_event * value + (1 - leaves) * expected
        before = weight(start)
        found += (earlier + expected) / 2 * (before - after)
        expected, after = earlier, before
    return found
