"""Tests and intervals that hold a target fixed and ask whether the constraint still holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..._typing import Floats
from ..covariances import Covariance, Scores, survival
from ..covariances.effective import t_below, t_quantile, t_ratio
from ..covariances.scores import count_scores
from ..covariances.whitened import WhitenedScores
from ..methods import Estimator, Fit
from ..problem.problem import Targets
from ..problem.solving import Constraint
from ..solver import lasso
from ..solver.roots import Directions, least_solution
from ..tolerances import LEAST_PVALUE, REPRODUCED
from . import bootstrap
from .first_stage import spare_instruments
from .many_instruments import instruments_test

# Where to look for a limit, in standard errors from the estimate.
_STEPS = np.concatenate([[1.0, 2.0, 3.0], 2.0 ** np.arange(2, 21)])
_LIMIT_TOL = 1e-9  # in standard errors: as fine as the solves that a limit rests on


@dataclass(frozen=True, kw_only=True)
class Profile:
    """The fit as a function of one standardised target, with everything else solved again."""

    estimator: Estimator
    targets: Targets
    fit: Fit
    covariance: Covariance
    position: int
    anderson_rubin: bool  # test all the instruments: this is the only endogenous target

    def scores(self, value: float) -> Scores:
        estimator = self.estimator
        fit = self.fit
        j = self.position
        if isinstance(fit.scores, WhitenedScores):
            return self._whitened_scores(fit.scores, value)
        others, slope = self._others
        others = others._replace(guess=others.guess + (value - fit.theta[j]) * slope)
        penalty = fit.penalty * self._noise_ratio(value)
        solved = estimator.settings.method.solve_given(
            estimator, self.targets, fit, others, value * self.targets.columns[:, j], penalty
        )
        working = solved.working
        other_x = working.weigh(others.x)
        x_tilde = working.weigh(fit.x_tilde[:, [j]])
        if self.anderson_rubin:
            x_tilde = spare_instruments(self.fit.nodewise.resid, others.x_tilde)
        elif others.guess.size:
            # Take out the part of this score that solving the others' constraints removes.
            z = working.regressors
            ws = solved.state.ws
            theirs = others.directions or Directions(other_x, working.weigh(others.x_tilde))
            own = other_x.T @ lasso.residualise(z, ws, x_tilde)
            x_tilde = x_tilde - theirs.basis @ least_solution(theirs.slope(z, ws).T, own)
        scores = count_scores(
            estimator.problem,
            working,
            x=np.hstack([x_tilde, other_x]),
            x_tilde=x_tilde,
            resid=solved.state.resid,
            shared=[solved.shared(fit.nodewise.sets[j])] * x_tilde.shape[1],
            selected_rank=solved.rank,
            solved=solved,
        )
        return survival.of_solution(scores, solved, fit.penalty > 0)

    @cached_property
    def _others(self) -> tuple[Constraint, Floats | float]:
        """The other targets' constraint, and how its guess should move with this target.

        A linear Lasso's root moves along a column of J^-1 until the selection changes.
        """
        fit = self.fit
        j = self.position
        rest = np.arange(fit.theta.size) != j
        x = self.targets.columns[:, rest]
        x_tilde = fit.x_tilde[:, rest]
        others = Constraint(x=x, x_tilde=x_tilde, guess=fit.theta[rest])
        if not self.estimator.problem.family.linear:
            return others, 0.0
        plain = self.estimator.problem.instruments is None and fit.solution.lasso_selected is None
        slope = fit.bread[rest, j] / fit.bread[j, j] if plain and fit.bread[j, j] > 0 else 0.0
        return others._replace(directions=Directions(x, x_tilde)), slope

    def _whitened_scores(self, scores: WhitenedScores, value: float) -> Scores:
        """Return the scores at a value.

        With the controls already out, the residual is linear in theta: nothing is solved.
        """
        j = self.position
        other_x, theirs = (np.delete(part, j, axis=1) for part in (scores.x, scores.x_tilde))
        # With weak instruments the root may lie anywhere, so their test must not rest on it.
        gap = (self.fit.theta[j] - value) / scores.flattening
        resid = (
            scores.resid
            + (scores.theta[j] - value if self.anderson_rubin else gap) * scores.x[:, j]
        )
        resid = resid - other_x @ np.linalg.solve(theirs.T @ other_x, theirs.T @ resid)
        if self.anderson_rubin:
            x_tilde = spare_instruments(self.fit.nodewise.resid, theirs)
        else:
            own = scores.x_tilde[:, [j]]
            x_tilde = own - theirs @ np.linalg.solve(other_x.T @ theirs, other_x.T @ own)
        return scores.along(x_tilde, resid, np.hstack([x_tilde, other_x]))

    @cached_property
    def _reduced_form(self) -> Floats:
        """The cross-products of the outcome and the target, with their controls removed."""
        problem = self.estimator.problem
        z = self.estimator.problem.regressors
        ws = lasso.span(z, self.fit.reduced_form)
        left = lasso.residualise(z, ws, np.column_stack([problem.y, self.targets.columns]))
        pair = left[:, [0, self.position + 1]]
        rest = np.delete(left, [0, self.position + 1], 1)
        pair = pair - rest @ np.linalg.lstsq(rest, pair, rcond=None)[0]
        return pair.T @ pair

    def _noise_ratio(self, value: float) -> float:
        """Return the noise at a value, over the fit's.

        With a weak instrument, far values are in play, and the penalty must grow with them.
        """
        tuned = self.fit.solution.penalty > 0 and self.estimator.settings.penalty is None
        if not (self.anderson_rubin and tuned):
            return 1.0
        (yy, xy), (_, xx) = self._reduced_form
        least = yy - xy**2 / xx if xx > 0 else 0.0
        return float(np.sqrt(1 + xx * (value - xy / xx) ** 2 / least)) if least > 0 else 1.0

    @cached_property
    def _error(self) -> tuple[Floats, float]:
        """The estimate's standard error, and its degrees of freedom."""
        fit = self.fit
        j = self.position
        variance = self.covariance.variance(fit.scores, fit.bread)
        df = self.covariance.reference(fit.scores, fit.bread, variance).df
        return np.sqrt(variance.matrix[j, j]), df[j]

    def pvalue(self, value: float) -> float:
        if isinstance(self.fit.scores, WhitenedScores) and not self.anderson_rubin:
            # The score is linear in the value, and its variance is free of it: this is Wald's test.
            (error, df), gap = self._error, self.fit.theta[self.position] - value
            return float(2 * t_below(df, -abs(t_ratio(np.array(gap), error)))) if df else 1.0
        return instruments_test(self.scores(value), self.covariance).pvalue

    def statistic(self, value: float, df: float) -> float:
        """Return the score test's p-value as a signed t: the constraint over its error."""
        scores = self.scores(value)
        covariance = self.covariance
        sign = np.sign(scores.resid @ self.fit.scores.x_tilde[:, self.position])
        half = max(instruments_test(scores, covariance).pvalue / 2, LEAST_PVALUE)
        return float(-sign * t_quantile(df, half))

    @cached_property
    def _multipliers(self) -> bootstrap.Multipliers:
        return bootstrap.Multipliers(self.covariance.clusters[0], self.estimator.settings.seed)

    def bootstrap_pvalue(self, value: float) -> float:
        (clusters,), own = self.covariance.clusters, self.fit.scores.x_tilde[:, self.position]
        return bootstrap.pvalue(self.scores(value), own, clusters, self._multipliers)

    def accepted(
        self, pvalue: Callable[[float], float], alpha: float, error: float
    ) -> list[tuple[float, float]]:
        """Return the intervals of values that are not rejected; ``error`` sets the search's pace.

        Without instruments this is the one around the estimate: far from it, a fixed penalty
        is too light for the Lasso to mean anything.
        """
        from scipy.optimize import brentq

        centre = float(self.fit.theta[self.position])
        y = self.fit.solution.working.y
        if np.linalg.norm(self.fit.scores.resid) <= REPRODUCED * np.linalg.norm(y) or error == 0.0:
            return [(centre, centre)]  # an exact fit leaves only rounding error to test
        pvalue = cache(pvalue)  # the search for a limit begins at values already tried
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
                edges.append(
                    brentq(lambda v: pvalue(v) - alpha, low, high, xtol=_LIMIT_TOL * error)
                )
        edges += [np.inf] if found[values[-1]] else []
        return list(zip(edges[::2], edges[1::2], strict=True))

    @property
    def _steps(self) -> Floats:
        if self.anderson_rubin:
            return np.concatenate([[0.25, 0.5], _STEPS])
        return _STEPS[:10] if self.estimator.problem.family.linear else _STEPS[:6]
