"""The Constrained Lasso, and the methods that it is compared with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Floats, Ints
from . import lasso, nodewise, solving, tuning
from .covariance import Scores
from .failure import Failure
from .nodewise import Nodewise
from .pool import combine
from .problem import Problem, Targets, dependent
from .settings import Settings
from .solving import Solution, Working
from .tuning import Start

REFITTING = ("double_selection", "post_lasso", "ols")
_SEPARATED = 1e-7  # a target's information, as a share of what it would be without separation


@dataclass(frozen=True)
class Fit:
    """An estimate for standardised targets, and all that its covariance needs."""

    theta: Floats  # (d,)
    history: Floats
    solution: Solution
    selected: Ints
    nodes: Nodewise
    constraint: Floats  # (n, d) X~ without working weights
    scores: Scores
    bread: Floats  # the inverse of J
    plugin: Floats  # what stands for it in the plug-in covariance, times the noise scale
    sigma: float
    penalty: float
    raised: bool
    converged: bool
    saturated: bool
    refit_skipped: bool = False

    def slope_shares(self) -> Floats:
        """Return the eigenvalues' real parts of ``(X~'X~)^-1 J``: 1 if no control stands in."""
        inverse = self.bread @ (self.scores.instruments.T @ self.scores.instruments)
        return (1 / np.linalg.eigvals(inverse)).real


class Estimator:
    """One method and tuning on one problem. Fits for any targets share its first Lasso."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings

    @cached_property
    def start(self) -> Start:
        return tuning.start(self.problem, self.settings)

    def fit(self, targets: Targets) -> Fit:
        if self.problem.family:
            self._refuse_separation(self._unpenalised(targets, np.empty(0, np.int64)), targets)
        if self.settings.method in REFITTING:
            return self._refit(targets)
        if self.settings.method == "ds":
            return self._desparsified(targets)
        return self._constrained(targets)

    def constrain(
        self,
        warm: Solution,
        targets: Targets,
        penalty: float,
        unknown: tuple[Floats, Floats, Floats],
        known: Floats | None = None,
    ) -> Solution:
        """Solve both equations. A logit or Poisson fit then refits what it selected."""
        problem, settings = self.problem, self.settings
        solved = solving.solve(problem, settings, warm, targets.factor, penalty, unknown, known)
        if not self._refits(penalty):
            return solved
        unknown = (*unknown[:2], solved.history[-1])
        again = solving.refit(problem, settings, solved, solved.selected, unknown, known)
        if self._separated(again, targets.columns).size:
            return solved
        history = np.vstack([solved.history, again.history[1:]])
        return replace(again, history=history, converged=solved.converged and again.converged)

    def saturates(self, rank: int) -> bool:
        """Whether the user's own penalty lets wide controls take nearly every row's freedom."""
        problem = self.problem
        wide = problem.width >= problem.dof
        return self.settings.penalty is not None and wide and rank > tuning.SATURATED * problem.dof

    def _refits(self, penalty: float) -> bool:
        return bool(self.problem.family) and self.settings.tuning == "calibrated" and penalty > 0.0

    def _constrained(self, targets: Targets) -> Fit:
        problem, settings, first = self.problem, self.settings, self.start.solution
        working = first.working
        x = working.weigh(targets.columns)
        nodes = nodewise.for_targets(problem, settings, working, targets)
        constraint = nodes.resid
        theta = _coordinates(constraint, x, self._first_share(targets.basis))
        if settings.method == "up":
            constraint = x
            nodes = replace(nodes, sets=(np.empty(0, np.int64),) * theta.size)
        elif problem.instruments is not None:
            nodes = nodewise.for_instruments(problem, settings, working, targets)
            constraint = _first_stage(nodes.resid, x)
        constraint = working.unweigh(constraint)
        solved = self.constrain(first, targets, first.penalty, (targets.columns, constraint, theta))
        return self._finish(targets, solved, nodes, constraint, self.start)

    def _first_share(self, basis: Ints) -> Floats:
        """Return the part of the first Lasso's fit that comes from ``basis``."""
        first = self.start.solution
        return combine(first.working.pool, basis, lasso.coefficients(first.state)[basis])

    def _desparsified(self, targets: Targets) -> Fit:
        problem, start = self.problem, self.start
        first, working = start.solution, start.solution.working
        nodes = nodewise.for_targets(problem, self.settings, working, targets, apart=True)
        x, d = working.weigh(targets.columns), targets.scales.size
        history, bread = np.empty((2, d)), np.zeros((d, d))
        for block, basis in targets.blocks:
            left = nodes.resid[:, block]
            bread[np.ix_(block, block)] = inverse = _bread(left, x[:, block], block)
            history[0, block] = inverse @ (left.T @ self._first_share(basis))
            history[1, block] = history[0, block] + inverse @ (left.T @ first.state.resid)
        selected = np.setdiff1d(first.selected, targets.basis)
        scores = self.scores(working, x, nodes.resid, first.state.resid, [selected] * d)
        return Fit(
            history[1],
            history,
            first,
            selected,
            nodes,
            working.unweigh(nodes.resid),
            scores,
            bread,
            bread * self._noise_scale(start.sigma),
            start.sigma,
            first.penalty,
            start.raised or nodes.raised,
            first.converged and nodes.converged,
            self.saturates(first.rank),
        )

    def _refit(self, targets: Targets) -> Fit:
        """Fit without penalty on all the controls, or on a selection of them."""
        problem, settings = self.problem, self.settings
        chosen, start = np.flatnonzero(np.isfinite(targets.factor)), None
        if settings.method == "ols":
            tuning.require_room(problem, chosen.size, "least squares on all controls", "Omit it.")
        elif settings.method == "post_lasso":
            start = self.start
            chosen = np.setdiff1d(start.solution.selected, targets.basis)
        else:
            start = tuning.start(problem, settings, targets.factor)
            working = start.solution.working
            sets = list(nodewise.for_targets(problem, settings, working, targets).sets)
            if problem.instruments is not None:
                sets += nodewise.for_instruments(problem, settings, working, targets).sets
            chosen = nodewise.union([start.solution.selected, *sets])
        d = targets.scales.size
        left = nodewise.checked_residuals(
            problem, problem.pool, chosen, targets.columns, np.arange(d)
        )
        if problem.family:
            solved = self._unpenalised(targets, chosen)
            working = solved.working
            ws = lasso.span(working.pool, chosen)
            constraint = left = lasso.residualise(working.pool, ws, working.weigh(targets.columns))
        elif problem.instruments is None:
            constraint, solved = left, self._unpenalised(targets, chosen, left)
        else:
            ws = lasso.span(problem.pool, chosen)
            left = lasso.residualise(problem.pool, ws, problem.instruments)
            left = nodewise.instrument_basis(left, d)
            constraint = _first_stage(left, targets.columns)
            solved = self._unpenalised(targets, chosen, constraint)
        constraint = solved.working.unweigh(constraint)
        return self._finish(targets, solved, Nodewise(left, (chosen,) * d), constraint, start)

    def _unpenalised(
        self, targets: Targets, chosen: Ints, constraint: Floats | None = None
    ) -> Solution:
        x = targets.columns
        unknown = x, x if constraint is None else constraint, np.zeros(x.shape[1])
        settings = self.settings
        if chosen.size == 0:
            settings = replace(settings, maxiter=max(settings.maxiter, 100))
        return solving.refit(self.problem, settings, solving.origin(self.problem), chosen, unknown)

    def _finish(
        self,
        targets: Targets,
        solved: Solution,
        nodes: Nodewise,
        constraint: Floats,
        start: Start | None,
    ) -> Fit:
        if self.problem.family:
            self._refuse_separation(solved, targets)
        working, selected = solved.working, solved.selected
        x, instruments = working.weigh(targets.columns), working.weigh(constraint)
        everyone = np.arange(x.shape[1])
        shared = [solved.shared(chosen) for chosen in nodes.sets]
        scores = self.scores(working, x, instruments, solved.state.resid, shared, solved.rank)
        ws = solved.state.ws
        if solved.before_folding is not None:
            # Such a fit jumps between correlated controls as theta moves. The slope on its own
            # selection misses the jumps; with the Lasso's selection added, intervals cover.
            ws = lasso.span(working.pool, nodewise.union([selected, solved.before_folding]))
        left = lasso.residualise(working.pool, ws, x)
        if (lost := dependent(left / np.sqrt(working.curvature), nodewise.REPRODUCED)).size:
            raise Failure(
                f"The {selected.size:,} selected controls leave nothing of {{targets}}, so the "
                "data do not identify it. Raise the penalty, or use more rows.",
                lost,
            )
        sigma = float(np.linalg.norm(scores.resid) / np.sqrt(scores.dof.min()))
        if start and self.settings.method not in REFITTING:
            sigma = start.sigma
        return Fit(
            solved.history[-1],
            solved.history,
            solved,
            selected,
            nodes,
            constraint,
            scores,
            _bread(instruments, left, everyone),
            _bread(instruments, instruments, everyone) * self._noise_scale(sigma),
            sigma,
            start.solution.penalty if start else 0.0,
            nodes.raised or bool(start and start.raised),
            solved.converged and nodes.converged and (not start or start.solution.converged),
            solved.penalty > 0.0 and self.saturates(solved.rank),
            refit_skipped=self._refits(solved.penalty),
        )

    def scores(
        self,
        working: Working,
        x: Floats,
        instruments: Floats,
        resid: Floats,
        shared: list[Ints],
        rank: int = 0,
    ) -> Scores:
        """Gather what a covariance needs, and count each column's degrees of freedom.

        ``rank`` is that of all the selected controls, where it may exceed the shared ones'.
        """
        problem = self.problem
        distinct = {which.tobytes(): which for which in shared}
        ranks = {key: lasso.span(working.pool, which).sizes[1] for key, which in distinct.items()}
        dof = problem.dof - x.shape[1] - np.array([ranks[which.tobytes()] for which in shared])
        if dof.min() < 1:
            raise Failure(
                f"Too few rows: {working.pool.nobs:,} leave no degrees of freedom after the "
                "targets and the controls in use. Raise the penalties, or use fewer controls."
            )
        effects, dispersion = problem.unpenalised.effects, problem.dispersion
        return Scores(
            working.pool,
            working.base,
            effects,
            x,
            instruments,
            resid,
            shared,
            dof,
            problem.dof - x.shape[1] - rank,
            dispersion,
        )

    def _noise_scale(self, sigma: float) -> float:
        return sigma if self.problem.dispersion is None else np.sqrt(self.problem.dispersion)

    def _separated(self, solved: Solution, x: Floats) -> Ints:
        """Return the targets that vary only among rows which the fit predicts perfectly."""
        problem, working = self.problem, solved.working
        assert problem.family
        before = lasso.span(problem.pool, lasso.active_columns(solved.state.ws))
        unweighted = lasso.residualise(problem.pool, before, x)
        left = lasso.residualise(working.pool, solved.state.ws, working.weigh(x))
        usual = problem.family.variance(problem.y.mean())
        if working.curvature < _SEPARATED * usual:
            return np.arange(x.shape[1])
        if dependent(unweighted, nodewise.REPRODUCED).size:
            return np.empty(0, np.int64)  # a fault of the design, and reported as one
        r = np.linalg.qr(unweighted / np.sqrt(len(x)))[1]
        whitened = np.linalg.lstsq(r.T, left.T, rcond=None)[0].T
        return dependent(whitened, float(np.sqrt(_SEPARATED * usual)))

    def _refuse_separation(self, solved: Solution, targets: Targets) -> None:
        if (lost := self._separated(solved, targets.columns)).size:
            helped = solved.rank or self.problem.unpenalised.rank > 1
            helpers = ", or the controls in use," if helped else ""
            raise Failure(
                f"Separation: {{targets}}{helpers} can predict some values of {{outcome}} "
                "perfectly, so the estimate is infinite. Remove or coarsen the term that does"
                + (", or raise the penalty." if solved.rank else "."),
                lost,
            )


def _bread(instruments: Floats, columns: Floats, positions: Ints) -> Floats:
    """Return ``(instruments' columns)^-1`` without squaring the condition number."""
    q, r = np.linalg.qr(instruments)
    try:
        return np.linalg.solve(q.T @ columns, np.linalg.inv(r).T)
    except np.linalg.LinAlgError:
        raise Failure(
            "The data do not identify {targets}: nothing is left once the controls are "
            "removed. Raise the penalties, or remove a target.",
            positions,
        ) from None


def _coordinates(instruments: Floats, x: Floats, v: Floats) -> Floats:
    return _bread(instruments, x, np.arange(x.shape[1])) @ (instruments.T @ v)


def _first_stage(basis: Floats, x: Floats) -> Floats:
    """Project the targets on the instruments' orthonormal basis."""
    fitted = basis @ (basis.T @ x)
    if (lost := dependent(fitted, 1e-12)).size:
        raise Failure("The instruments say nothing of {targets}. Use other instruments.", lost)
    return fitted
