"""The Constrained Lasso. With ``r = y - X theta - Z gamma``, the estimate satisfies both of

    X~' r = 0                                               (the constraint)
    gamma minimises |r|^2 / 2n + penalty * |gamma|_1        (at that theta)

X~ is nearly orthogonal to every control, so the Lasso's error in gamma barely reaches theta. By
default it is the weights of `dense.linear`, which states a linear model's whole fit. Here the other
families join that, as do the tunings whose X~ is the residual of `nodewise`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Floats
from ..families import Family
from ..problem import solving
from ..problem.problem import Targets
from ..problem.solving import NO_COLUMNS, Constraint, Solution
from . import instruments, nodewise, randomized
from .dense import linear
from .dense.rotated import NeedsSparsity
from .dense.weights import DenseWeights
from .fit import Fit, constraint_from, fit_at_root
from .frailty.correction import with_frailty
from .method import BASELINE, METHOD_OPTIONS, Estimator, Method, SweepSteps
from .nodewise import Nodewise
from .one_step import one_step
from .separation import separated, separation


class Constrained(Method):
    name = "classo"
    label = "Constrained Lasso"
    options = METHOD_OPTIONS
    default_tuning = "auto"
    takes_instruments = takes_firth = plugin_errors = corrects_lags = True
    first_step = "De-sparsified step"
    sweep = SweepSteps(nodewise=True, to_the_root=True)

    def title(self, family: Family, instrumented: bool) -> str:
        return "CLasso"

    def fit(self, estimator: Estimator, targets: Targets) -> Fit:
        problem = estimator.problem
        settings = estimator.settings
        if settings.prognostic:
            return randomized.fit(estimator, targets)
        working = estimator.start.solution.working
        if settings.dense:
            try:
                return self.dense_fit(estimator, targets, settings.in_full)
            except NeedsSparsity:
                if settings.in_full:
                    raise
        find = partial(nodewise.for_targets, problem, settings, working, targets)
        return self.nodewise_fit(estimator, targets, problem.once(("node-wise", settings), find))

    def dense_fit(self, estimator: Estimator, targets: Targets, in_full: bool) -> Fit:
        """Return the fit whose X~ is the dense weights."""
        problem = estimator.problem
        working = estimator.start.solution.working
        nodewise.refuse_spanned(problem, estimator.settings, working, targets)
        if problem.family.linear:
            return linear.fit(estimator, targets, in_full)
        weights = linear.dense_weights(estimator.controls, targets, in_full)
        return self.likelihood_fit(estimator, targets, weights)

    def likelihood_fit(self, estimator: Estimator, targets: Targets, weights: DenseWeights) -> Fit:
        """Return the fit of a model that is not linear, from its working model's ``weights``."""
        fit = self._solved(estimator, targets, weights.removed, weights.x_tilde, weights)
        fit = replace(fit, allowance=weights.allowance, free=weights.free)
        is_plain = estimator.settings.firth is False or not _refits(estimator, fit.penalty)
        if is_plain or estimator.problem.family.collapsible:
            return fit
        return with_frailty(fit, targets, weights)

    def nodewise_fit(self, estimator: Estimator, targets: Targets, own: Nodewise) -> Fit:
        """Return the fit that assumes sparsity, given the targets' ``own`` node-wise fit."""
        first = estimator.start.solution
        removed, x_tilde = self._direction(estimator, targets, own)
        fit = self._solved(estimator, targets, removed, first.working.unweigh(x_tilde), None)
        chosen = nodewise.union([first.selected, *own.sets])
        return replace(fit, reduced_form=np.intersect1d(chosen, targets.controls))

    def _solved(
        self,
        estimator: Estimator,
        targets: Targets,
        removed: Nodewise,
        x_tilde: Floats,
        dense: DenseWeights | None,
    ) -> Fit:
        """Return the fit. ``removed`` is what ``x_tilde`` comes from."""
        problem = estimator.problem
        settings = estimator.settings
        start = estimator.start
        step = partial(one_step, estimator, targets, removed, x_tilde if dense else None)
        if estimator.takes_one_step:
            return step()
        constraint = constraint_from(start.solution, targets, x_tilde)
        solved = _solve(
            estimator, targets, start.solution, constraint, None, start.solution.penalty
        )
        refits = _refits(estimator, start.solution.penalty)
        separates = refits and solved.penalty > 0
        rootless = not solved.converged and settings.maxiter >= solving.AMPLE_STEPS
        if refits and settings.firth is None and self.takes_firth and (separates or rootless):
            return step()
        if separates:
            raise separation(problem, solved, np.arange(targets.scales.size))
        fit = fit_at_root(
            problem,
            targets,
            solved=solved,
            nodewise=removed,
            x_tilde=x_tilde,
            start=start,
            sigma=start.sigma,
        )
        return replace(fit, saturated=solved.penalty > 0.0 and estimator.saturates(solved.rank))

    def solve_given(
        self,
        estimator: Estimator,
        targets: Targets,
        fit: Fit,
        others: Constraint,
        known: Floats,
        penalty: float,
    ) -> Solution:
        if fit.stepped:
            before = replace(fit.solution, working=fit.scores.working)
            return solving.step(estimator.settings, before, others, known)
        return _solve(estimator, targets, fit.solution, others, known, penalty)

    def _direction(
        self, estimator: Estimator, targets: Targets, own: Nodewise
    ) -> tuple[Nodewise, Floats]:
        """Return the fits that X~ comes from, and X~ in the working weights."""
        problem = estimator.problem
        working = estimator.start.solution.working
        if problem.instruments is None:
            return own, own.resid
        removed = instruments.remove_controls(problem, estimator.settings, working, targets)
        return removed, instruments.project(removed.resid, working.weigh(targets.columns))


class Dense(Constrained):
    """The Constrained Lasso, with dense weights that allow for small effects at any price."""

    name = "dense"
    label = "Dense controls"
    options = ()
    default_tuning = "calibrated"
    dense = True
    plugin_errors = False

    def title(self, family: Family, instrumented: bool) -> str:
        return self.label


class UnpenalisedTargets(Constrained):
    """``X~ = X``: a Lasso that leaves theta free, which then takes up gamma's shrinkage."""

    name = "up"
    label = "Unpenalised-target Lasso"
    options = ("solver", "schedule", "tuning", "penalty", "penalty_type")
    default_tuning = "quantile"
    caveats = (BASELINE,)
    takes_instruments = takes_firth = corrects_lags = False
    first_step = Method.first_step
    sweep = SweepSteps(nodewise=False, to_the_root=True)

    def title(self, family: Family, instrumented: bool) -> str:
        return self.label

    def _direction(
        self, estimator: Estimator, targets: Targets, own: Nodewise
    ) -> tuple[Nodewise, Floats]:
        x = estimator.start.solution.working.weigh(targets.columns)
        return replace(own, sets=(NO_COLUMNS,) * x.shape[1]), x


def _refits(estimator: Estimator, penalty: float) -> bool:
    """Shrunken controls bend a working model's weights, so it refits them without penalty."""
    return not estimator.problem.family.linear and estimator.settings.tuning.refits and penalty > 0


def _solve(
    estimator: Estimator,
    targets: Targets,
    warm: Solution,
    constraint: Constraint,
    known: Floats | None,
    penalty: float,
) -> Solution:
    problem = estimator.problem
    settings = estimator.settings
    factor = targets.penalty_factor * estimator.start.loadings
    solved = solving.solve(problem, settings, warm, factor, penalty, constraint, known)
    if not _refits(estimator, penalty):
        return solved
    constraint = constraint._replace(guess=solved.history[-1])
    again = solving.refit(problem, settings, solved, solved.selected, constraint, known)
    if separated(problem, again, targets.columns).size:
        return solved
    history = np.vstack([solved.history, again.history[1:]])
    return replace(again, history=history, converged=solved.converged and again.converged)
