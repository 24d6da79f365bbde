"""Least squares, or maximum likelihood, on the targets and a set S of controls.

    X~ = (I - P_S) X,        X~' r = 0,        Z_S' r = 0

The methods here differ only in S.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from ..problem import solving
from ..problem.problem import Problem, Targets
from ..problem.solving import Constraint, Solution, unpenalised_fit
from ..solver import lasso
from ..tunings import Start
from ..tunings.tuning import require_room
from . import instruments, nodewise
from .conditioning import rebased
from .fit import Fit, fit_at_root
from .method import BASELINE, Estimator, Method, Settings
from .nodewise import Nodewise


class Refitted(Method):
    takes_firth = True

    @abstractmethod
    def choose(self, estimator: Estimator, targets: Targets) -> tuple[Ints, Start | None]:
        """Return S, and the outcome's Lasso if one was fitted."""

    def fit(self, estimator: Estimator, targets: Targets) -> Fit:
        chosen, start = self.choose(estimator, targets)
        settings = estimator.settings
        if settings.corrects_effects and estimator.problem.family.binary:  # matched sets are not
            settings = replace(settings, firth=True)
        if (other := rebased(estimator.problem, chosen)) is None:
            return self._refit(estimator.problem, settings, targets, chosen, start)
        fit = self._refit(other.problem, settings, targets, other.kept, start)
        return replace(fit, coef=other.restore(lasso.coefficients(fit.solution.state)))

    def _refit(
        self,
        problem: Problem,
        settings: Settings,
        targets: Targets,
        chosen: Ints,
        start: Start | None,
    ) -> Fit:
        x = targets.columns
        z = problem.regressors
        d = x.shape[1]
        x_tilde = left = nodewise.checked_residuals(problem, targets, z, chosen, x, np.arange(d))
        if problem.instruments is not None:
            left = instruments.without_controls(problem, z, chosen, d)
            left = instruments.orthonormal_basis(left, d)
            x_tilde = instruments.project(left, x)
        if problem.family.linear:
            solved = unpenalised_fit(problem, settings, targets, chosen, x_tilde)
        else:  # X~ depends on the weights, which are known only at the end
            solved = unpenalised_fit(problem, settings, targets, chosen)
            z = solved.working.regressors
            x = solved.working.weigh(x)
            x_tilde = left = lasso.residualise(z, lasso.span(z, chosen), x)
        return fit_at_root(
            problem,
            targets,
            solved=solved,
            nodewise=Nodewise(resid=left, sets=(chosen,) * d),
            x_tilde=solved.working.unweigh(x_tilde),
            start=start,
            sigma=None,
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
        problem = fit.scores.problem
        settings = replace(estimator.settings, firth=fit.solution.firth)
        return solving.refit(problem, settings, fit.solution, fit.selected, others, known)


class DoubleSelection(Refitted):
    """S is what Lassos select for the outcome, for any target, or for any instrument."""

    name = "double_selection"
    label = "Double selection"
    options = ("tuning", "penalty", "node_penalty")
    default_tuning = "rigorous"
    takes_instruments = True

    def choose(self, estimator: Estimator, targets: Targets) -> tuple[Ints, Start]:
        problem = estimator.problem
        settings = estimator.settings
        start = settings.tuning.start(problem, settings, targets.penalty_factor)
        working = start.solution.working
        sets = list(nodewise.for_targets(problem, settings, working, targets).sets)
        if problem.instruments is not None:
            sets += instruments.remove_controls(problem, settings, working, targets).sets
        return nodewise.union([start.solution.selected, *sets]), start


class PostLasso(Refitted):
    """S is what one Lasso of the outcome selects."""

    name = "post_lasso"
    label = "Naive post-Lasso"
    options = ("tuning", "penalty")
    caveats = (BASELINE,)

    def choose(self, estimator: Estimator, targets: Targets) -> tuple[Ints, Start]:
        return np.setdiff1d(estimator.start.solution.selected, targets.basis), estimator.start


class AllControls(Refitted):
    """S is every control. A formula with no bar is fitted this way."""

    name = "ols"
    label = "All controls"
    options = ()
    penalised = False
    takes_instruments = True

    def choose(self, estimator: Estimator, targets: Targets) -> tuple[Ints, None]:
        what = "least squares on all controls"
        require_room(estimator.problem, targets.controls.size, what, "Omit it.")
        return targets.controls, None

    def description(self, family: Family, instrumented: bool) -> str:
        return "Two-stage " * instrumented + family.unpenalised_label

    def title(self, family: Family, instrumented: bool) -> str:
        return self.description(family, instrumented) if family.linear else family.label
