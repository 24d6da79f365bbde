"""Tests and intervals that hold a target fixed and ask whether the constraint still holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from .._typing import Floats
from . import lasso, nodewise, solving
from .covariance import Scores, covariance
from .estimators import REFITTING, Estimator, Fit
from .leverage import group_sums
from .problem import Targets
from .settings import Noise

BOOTSTRAP_DRAWS = 9_999
_WEBB = np.sqrt([0.5, 1.0, 1.5])
_STEPS = np.concatenate([[1.0, 2.0, 3.0], 2.0 ** np.arange(2, 21)])  # in standard errors


def score_test(scores: Scores, noise: Noise) -> tuple[float, float]:
    """Test that the residual is unrelated to the instruments. Return F and its p-value.

    The variance comes from the residual without the instruments' share, which makes this
    the ordinary F test when nothing is penalised.
    """
    instruments, m = scores.instruments, scores.instruments.shape[1]
    score = instruments.T @ scores.resid
    resid = scores.resid - instruments @ np.linalg.lstsq(instruments, scores.resid, rcond=None)[0]
    noise = replace(noise, kind="nonrobust") if noise.kind == "plugin" else noise
    variance = covariance(replace(scores, resid=resid), noise, np.eye(m), np.eye(m))
    statistic = float(score @ np.linalg.pinv(variance.matrix, hermitian=True) @ score)
    pvalue = fdtrc(m, variance.df, statistic / m) if noise.use_t else chdtrc(m, statistic)
    return statistic / m, float(pvalue)


@dataclass(frozen=True)
class Profile:
    """The fit as a function of one standardised target, with everything else solved again."""

    estimator: Estimator
    targets: Targets
    fit: Fit
    noise: Noise
    position: int
    anderson_rubin: bool  # test all the instruments: this is the only endogenous target

    def scores(self, value: float) -> Scores:
        estimator, fit, j = self.estimator, self.fit, self.position
        x, others = self.targets.columns, np.arange(fit.theta.size) != j
        unknown = x[:, others], fit.constraint[:, others], fit.theta[others]
        known = value * x[:, j]
        if estimator.settings.method in REFITTING:
            problem, settings = estimator.problem, estimator.settings
            solved = solving.refit(problem, settings, fit.solution, fit.selected, unknown, known)
        else:
            penalty = fit.penalty * self._noise_ratio(value)
            solved = estimator.constrain(fit.solution, self.targets, penalty, unknown, known)
        working = solved.working
        shared = solved.shared(fit.nodes.sets[j])
        rest = working.weigh(unknown[0])
        instruments = working.weigh(fit.constraint[:, [j]])
        if self.anderson_rubin:
            spanning = fit.nodes.resid
            rotation = np.linalg.qr(spanning.T @ unknown[1], mode="complete")[0]
            instruments = spanning @ rotation[:, rest.shape[1] :]
        elif others.any():
            # Take out the part of this score that solving the others' constraints removes.
            left = lasso.residualise(working.pool, solved.state.ws, rest)
            theirs = working.weigh(unknown[1])
            pull = np.linalg.lstsq(left.T @ theirs, left.T @ instruments, rcond=None)[0]
            instruments = instruments - theirs @ pull
        columns, m = np.hstack([instruments, rest]), instruments.shape[1]
        return estimator.scores(
            working, columns, instruments, solved.state.resid, [shared] * m, solved.rank
        )

    @cached_property
    def _reduced_form(self) -> Floats:
        """The cross-products of the outcome and the target, with their controls removed."""
        problem, settings = self.estimator.problem, self.estimator.settings
        working, x = self.fit.solution.working, self.targets.columns
        own = nodewise.for_targets(problem, settings, working, self.targets).sets
        first = np.setdiff1d(self.estimator.start.solution.selected, self.targets.basis)
        ws = lasso.span(problem.pool, nodewise.union([first, *own]))
        left = lasso.residualise(problem.pool, ws, np.column_stack([problem.y, x]))
        pair, rest = left[:, [0, self.position + 1]], np.delete(left, [0, self.position + 1], 1)
        pair = pair - rest @ np.linalg.lstsq(rest, pair, rcond=None)[0]
        return pair.T @ pair

    def _noise_ratio(self, value: float) -> float:
        """With a weak instrument, far values are in play, and the penalty must grow with them."""
        if not self.anderson_rubin or self.estimator.settings.penalty is not None:
            return 1.0
        (yy, xy), (_, xx) = self._reduced_form
        least = yy - xy**2 / xx if xx > 0 else 0.0
        return float(np.sqrt(1 + xx * (value - xy / xx) ** 2 / least)) if least > 0 else 1.0

    def pvalue(self, value: float) -> float:
        return score_test(self.scores(value), self.noise)[1]

    def statistic(self, value: float) -> float:
        """Return the score test's p-value as a signed t or z: the constraint over its error."""
        scores = self.scores(value)
        sign = np.sign(scores.resid @ self.fit.scores.instruments[:, self.position])
        half = max(score_test(scores, self.noise)[1] / 2, 1e-300)
        df = covariance(self.fit.scores, self.noise, self.fit.bread, self.fit.plugin).df
        return float(-sign * (stdtrit(df, half) if self.noise.use_t else ndtri(half)))

    @cached_property
    def _multipliers(self) -> Floats:
        """Webb's six-point weights, which stay distinct even with very few clusters."""
        rng = np.random.default_rng(self.estimator.settings.seed)
        size = self.noise.clusters[0].max() + 1
        return rng.choice(np.concatenate([-_WEBB, _WEBB]), (BOOTSTRAP_DRAWS, size))

    def bootstrap_pvalue(self, value: float) -> float:
        """Flip each cluster's score under the null, and studentise each draw by the jackknife."""
        scores, (codes,) = self.scores(value), self.noise.clusters
        own = self.fit.scores.instruments[:, self.position]
        left = scores.instruments @ np.linalg.lstsq(scores.instruments, own, rcond=None)[0]
        scores = replace(
            scores, instruments=left[:, None], shared=scores.shared[:1], dof=scores.dof[:1]
        )
        observed = score_test(scores, Noise("cluster-crv3", (codes,)))[0]
        sums, shares = group_sums(np.column_stack([left * scores.resid, left**2]), codes).T
        shares /= shares.sum()
        draws = self._multipliers * sums
        totals = draws.sum(axis=1)
        left_out = (draws - np.outer(totals, shares)) / np.maximum(1 - shares, 1e-9)
        variances = (left_out**2).sum(axis=1) * (1 - 1 / sums.size)
        larger = totals**2 >= observed * variances * (1 - 1e-9)
        return float((larger.sum() + 1) / (BOOTSTRAP_DRAWS + 1))

    def accepted(
        self, pvalue: Callable[[float], float], alpha: float, error: float
    ) -> list[tuple[float, float]]:
        """Return the intervals of values that are not rejected; ``error`` sets the search's pace.

        Without instruments this is the one around the estimate: far from it, a fixed penalty
        is too light for the Lasso to mean anything.
        """
        from scipy.optimize import brentq

        centre = float(self.fit.theta[self.position])
        if (
            np.linalg.norm(self.fit.scores.resid)
            <= 1e-8 * np.linalg.norm(self.fit.solution.working.y)
            or error == 0.0
        ):
            return [(centre, centre)]  # an exact fit leaves only rounding error to test
        found = {centre: pvalue(centre) >= alpha}
        for side in (-1.0, 1.0):
            for value in centre + side * error * self._steps:
                found[value] = pvalue(value) >= alpha
                if not (found[value] or self.anderson_rubin):
                    break
        values = sorted(found)
        edges = [-np.inf] if found[values[0]] else []
        for low, high in zip(values, values[1:], strict=False):
            if found[low] != found[high]:
                edges.append(brentq(lambda v: pvalue(v) - alpha, low, high, xtol=1e-9 * error))
        edges += [np.inf] if found[values[-1]] else []
        return list(zip(edges[::2], edges[1::2], strict=True))

    @property
    def _steps(self) -> Floats:
        if self.anderson_rubin:
            return np.concatenate([[0.25, 0.5], _STEPS])
        return _STEPS[:6] if self.estimator.problem.family else _STEPS[:10]


def first_stage(estimator: Estimator, targets: Targets, fit: Fit, noise: Noise) -> Floats:
    """Return each target's first-stage F, given the others (Sanderson and Windmeijer).

    It is infinite for a target that is its own instrument.
    """
    problem, working, x = estimator.problem, fit.solution.working, targets.columns
    chosen = fit.nodes.sets[0]
    if estimator.settings.method not in REFITTING:
        own = nodewise.for_targets(problem, estimator.settings, working, targets).sets
        chosen = nodewise.union([chosen, *own])
    ws = lasso.span(problem.pool, chosen)
    left = lasso.residualise(problem.pool, ws, x)
    basis = lasso.residualise(problem.pool, ws, fit.nodes.resid)
    basis = np.linalg.qr(basis)[0]
    m, d = basis.shape[1], x.shape[1]
    strength = np.full(d, np.inf)
    for j in range(d):
        own_part = left[:, j] - basis @ (basis.T @ left[:, j])
        if np.linalg.norm(own_part) < 1e-8 * np.linalg.norm(left[:, j]):
            continue
        others = np.delete(left, j, axis=1)
        slopes = np.linalg.lstsq(basis.T @ others, basis.T @ left[:, j], rcond=None)[0]
        scores = estimator.scores(working, basis, basis, left[:, j] - others @ slopes, [chosen] * m)
        strength[j] = score_test(scores, noise)[0] * m / (m - d + 1)
    return strength
