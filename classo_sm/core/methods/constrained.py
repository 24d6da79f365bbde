"""The Constrained Lasso. With ``r = y - X theta - Z gamma``, the estimate satisfies both of

    X~' r = 0                                               (the constraint)
    gamma minimises |r|^2 / 2n + penalty * |gamma|_1        (at that theta)

X~ is nearly orthogonal to every control, so the Lasso's error in gamma barely reaches theta. It
is the residual of `nodewise` or the weights of `dense`, and `sparsity` chooses between them.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from ..problem import solving
from ..problem.problem import Targets, inverse_product
from ..problem.solving import NO_COLUMNS, Constraint, Solution
from ..solver import lasso
from ..solver.regressors import combine
from . import feedback, instruments, nodewise
from .dense.frailty import with_frailty
from .dense.sparsity import Sparsity
from .dense.weights import DenseWeights
from .fit import Fit, fit_at_root
from .method import BASELINE, METHOD_OPTIONS, Estimator, Method, SweepSteps
from .nodewise import Nodewise
from .one_step import one_step
from .separation import separated, separation


class Constrained(Method):
    name = "classo"
    label = "Constrained Lasso"
    options = METHOD_OPTIONS
    default_tuning = "auto"
    takes_instruments = takes_firth = plugin_errors = True
    first_step = "De-sparsified step"
    sweep = SweepSteps(nodewise=True, to_the_root=True)

    def title(self, family: Family, instrumented: bool) -> str:
        return "CLasso"

    def fit(self, estimator: Estimator, targets: Targets) -> Fit:
        problem, working = estimator.problem, estimator.start.solution.working
        find = partial(nodewise.for_targets, problem, estimator.settings, working, targets)
        own = problem.once(("node-wise", estimator.settings), find)
        removed, x_tilde = self._direction(estimator, targets, own)
        dense = weighed = None
        if estimator.settings.dense is not False:
            dense, weighed = estimator.weigh(targets, x_tilde)
        if dense and weighed and estimator.takes_dense(weighed):
            return self.along(estimator, targets, own, dense, weighed)
        if weighed and problem.places is not None:
            removed, x_tilde = _without_feedback(estimator, targets, removed, problem.places)
        fit = self._solved(estimator, targets, own, removed, working.unweigh(x_tilde), False)
        other = partial(self.along, estimator, targets, own, dense, weighed) if dense else None
        return replace(fit, sparsity=weighed, if_dense=other)

    def along(
        self,
        estimator: Estimator,
        targets: Targets,
        own: Nodewise,
        dense: DenseWeights | None,
        weighed: Sparsity | None,
    ) -> Fit:
        """Return the fit with an X~ that is chosen: the ``dense`` one, or else the node-wise."""
        if dense is None:
            x_tilde = estimator.start.solution.working.unweigh(own.resid)
            return replace(
                self._solved(estimator, targets, own, own, x_tilde, False), sparsity=weighed
            )
        removed = Nodewise(resid=dense.exogenous, sets=(dense.selected,) * len(own.sets))
        fit = self._solved(estimator, targets, own, removed, dense.x_tilde, True)
        if estimator.problem.family.linear:
            fit = replace(fit, **dense.errors(fit.bread)._asdict())
        return replace(fit, dense=True, sparsity=weighed)

    def _solved(
        self,
        estimator: Estimator,
        targets: Targets,
        own: Nodewise,
        removed: Nodewise,
        x_tilde: Floats,
        dense: bool,
    ) -> Fit:
        """Return the fit.

        ``own`` is the targets' node-wise fit, and ``removed`` is what ``x_tilde`` comes from.
        """
        problem, start = estimator.problem, estimator.start
        first, working = start.solution, start.solution.working
        settings, x_dense = estimator.settings, x_tilde if dense else None
        refits = _refits(estimator, first.penalty)
        if estimator.takes_one_step:
            return one_step(estimator, targets, removed, x_dense)
        # Begin at the first Lasso's own estimate.
        guess = inverse_product(own.resid, working.weigh(targets.columns)) @ (
            own.resid.T @ lasso_share(first, targets.basis)
        )
        constraint = Constraint(x=targets.columns, x_tilde=x_tilde, guess=guess)
        solved = _solve(estimator, targets, first, constraint, None, first.penalty)
        separates = refits and solved.penalty > 0
        rootless = not solved.converged and settings.maxiter >= solving.AMPLE_STEPS
        if refits and settings.firth is None and self.takes_firth and (separates or rootless):
            return one_step(estimator, targets, removed, x_dense)
        if separates:
            raise separation(problem, solved, np.arange(targets.scales.size))
        described = partial(
            fit_at_root,
            problem,
            targets,
            nodewise=removed,
            x_tilde=x_tilde,
            start=start,
            sigma=start.sigma,
        )
        if dense and refits and problem.family.takes_frailty:
            with_offset, frailty = with_frailty(
                estimator.background.whole, settings, solved, constraint
            )
            fit = described(solved=with_offset)
            # Fitted values need the controls' coefficients without that offset.
            known = targets.columns @ fit.theta
            final = solving.refit(problem, settings, solved, solved.selected, None, known)
            return replace(fit, solution=final, frailty=frailty)
        fit = described(solved=solved)
        return replace(
            fit,
            saturated=solved.penalty > 0.0 and estimator.saturates(solved.rank),
            reduced_form=np.intersect1d(
                nodewise.union([first.selected, *own.sets]), targets.controls
            ),
        )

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
        if fit.frailty is not None:
            problem, settings, known = estimator.problem, estimator.settings, known + fit.frailty
            return solving.refit(problem, settings, fit.solution, fit.selected, others, known)
        return _solve(estimator, targets, fit.solution, others, known, penalty)

    def _direction(
        self, estimator: Estimator, targets: Targets, own: Nodewise
    ) -> tuple[Nodewise, Floats]:
        """Return the fits that X~ comes from, and X~ in the working weights."""
        problem, working = estimator.problem, estimator.start.solution.working
        if problem.instruments is None:
            return own, own.resid
        removed = instruments.remove_controls(problem, estimator.settings, working, targets)
        return removed, instruments.project(removed.resid, working.weigh(targets.columns))


class Dense(Constrained):
    """The Constrained Lasso, with the dense X~ whatever its price."""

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
    takes_instruments = takes_firth = False
    first_step = Method.first_step
    sweep = SweepSteps(nodewise=False, to_the_root=True)

    def title(self, family: Family, instrumented: bool) -> str:
        return self.label

    def _direction(
        self, estimator: Estimator, targets: Targets, own: Nodewise
    ) -> tuple[Nodewise, Floats]:
        x = estimator.start.solution.working.weigh(targets.columns)
        return replace(own, sets=(NO_COLUMNS,) * x.shape[1]), x


def lasso_share(first: Solution, basis: Ints) -> Floats:
    """Return the part of a Lasso's fit that comes from the columns ``basis``."""
    return combine(first.working.regressors, basis, lasso.coefficients(first.state)[basis])


def _without_feedback(
    estimator: Estimator, targets: Targets, removed: Nodewise, places: Ints
) -> tuple[Nodewise, Floats]:
    """Return what `Constrained._direction` does, corrected for all that the Lassos select.

    The leads are freed of the node-wise controls alone: the outcome's were chosen for its noise.
    """
    first, working = estimator.start.solution, estimator.start.solution.working
    z, own = working.regressors, nodewise.union(removed.sets)
    both = np.intersect1d(np.union1d(first.selected, own), targets.controls)
    leave = partial(lasso.residualise, z, lasso.span(z, both))
    leads = feedback.leads(places, working, leave, removed.resid)
    resid = removed.resid + lasso.residualise(z, lasso.span(z, own), leads)
    basis = np.linalg.qr(resid)[0]
    x_tilde = instruments.project(basis, working.weigh(targets.columns))
    return replace(
        removed, resid=resid if estimator.problem.instruments is None else basis
    ), x_tilde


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
    problem, settings = estimator.problem, estimator.settings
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
