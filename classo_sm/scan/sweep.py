"""Fit many single-column targets together, as a `LassoStack` of Lassos.

This takes the steps of `constrained` and `desparsified` for the usual case. A column that needs
a word of warning is only marked, and left for those to explain.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..core.covariances import Scores
from ..core.covariances.overfit import Refit
from ..core.methods.constrained import Constrained
from ..core.methods.dense.allowance import Allowance
from ..core.methods.dense.weights import DenseWeights
from ..core.methods.fit import Fit, noise_scale
from ..core.methods.method import Estimator
from ..core.methods.nodewise import Nodewise
from ..core.methods.separation import cannot_separate
from ..core.problem.penalties import PENALTIES
from ..core.problem.problem import Targets
from ..core.problem.solving import AMPLE_STEPS, INNER_TOL, NO_COLUMNS
from ..core.problem.working import Working, Workings
from ..core.solver import lasso
from ..core.solver.active_set import TIED
from ..core.solver.regressors import gather
from ..core.solver.stack import Chosen, LassoStack
from ..core.solver.working_set import NEARLY_OVER
from .dense_columns import dense_weights
from .target_lassos import TargetLassos

_NEARLY_SEPARATED = 1e-5  # of a typical row's information: well above what `separation` would
_MOST_ROUNDS = 12  # of reweighting. More are a sign that the controls separate the outcome
# A fit that only selects may stop at this tol, since Newton's last step squares it.
_SELECTING_TOL = 1e-4
_TARGETS = 64  # more would share each screen and each step, but their arrays would leave the cache
_MOST_VALUES = 4_000_000  # in any one array of a sweep


class Answer(NamedTuple):
    """The fields of one column's `Fit` that its row needs."""

    theta: float
    scores: Scores
    bread: Floats
    plugin_bread: Floats
    allowance: Allowance | None


def applies(estimator: Estimator) -> bool:
    """Whether many targets' X~ can be found together."""
    settings = estimator.settings
    problem = estimator.problem
    steps = settings.method.sweep
    return (
        steps is not None
        and (problem.family.linear or (steps.to_the_root and not problem.unpenalised.effects))
        and (steps.nodewise or solves(estimator))
        and settings.tuning.scaled
        and not settings.counts_clusters
        and problem.time_index is None
        and settings.solver == "newton"
        and settings.maxiter >= AMPLE_STEPS
        and PENALTIES[settings.penalty_type] is None
        and settings.node_penalty != 0.0
        and estimator.start.solution.converged
        and not estimator.start.raised
    )


def solves(estimator: Estimator) -> bool:
    """Whether their constraints can be solved together too."""
    return estimator.problem.family.separable and not estimator.takes_one_step


def directed(estimator: Estimator, which: Ints) -> Iterator[Callable[[Targets], Fit] | None]:
    """Yield what finishes each column's fit, or None where the full method is needed."""
    work = _Sweep(estimator, which)
    method = estimator.settings.method
    assert isinstance(method, Constrained)
    safe = cannot_separate(estimator.problem, estimator.settings, which)
    for m, fine in enumerate(work.fine & safe):
        if not fine:
            yield None
        elif estimator.settings.dense:
            yield partial(method.likelihood_fit, estimator, weights=work.dense[m])
        else:
            own = Nodewise(resid=work.x_tilde[m, :, None], sets=(work.removed.of(m),))
            yield partial(method.nodewise_fit, estimator, own=own)


def most_targets(estimator: Estimator) -> int:
    """Return how many targets one sweep should take."""
    z = estimator.start.solution.working.regressors
    members = max(estimator.start.solution.state.ws.size, min(z.width, z.nobs // 4))
    each = max(members**2, z.width // 2, z.nobs * (4 + len(z.basis)))
    most = min(_TARGETS, z.nobs)  # so that their gradients are no larger than the data
    return int(np.clip(_MOST_VALUES // each, 1, most))


def sweep(estimator: Estimator, which: Ints, least_slope: float) -> Iterator[Answer | None]:
    """Yield each column's answer, or None where the full method is needed.

    ``least_slope`` is the least share of its natural slope that the constraint may have.
    """
    work = _Sweep(estimator, which)
    problem = estimator.problem
    rooted = work.steps.to_the_root
    noise = noise_scale(problem, estimator.start.sigma)
    for m, found in enumerate(work.roots() if rooted else work.first_steps()):
        if found is None:
            yield None
            continue
        dof = problem.dof - 1 - found.shared_rank
        square = found.x_tilde @ found.x_tilde
        if dof < 1 or found.slope < least_slope * square or estimator.saturates(found.rank):
            yield None
            continue
        theta = float(work.theta[m])
        dense = work.dense.pop(m, None)
        bread = np.array([[1 / found.slope]])
        if dense and problem.family.linear:
            yield Answer(theta, *dense.errors(bread), dense.allowance)
            continue
        scores = Scores(
            problem=problem,
            working=found.working,
            x=found.x[:, None],
            x_tilde=found.x_tilde[:, None],
            resid=found.resid,
            shared=[found.shared],
            dof=np.array([dof]),
            least_dof=problem.dof - 1 - found.rank if rooted else dof,
            dispersion=problem.dispersion,
            refit=found.refit,
        )
        plugin = np.array([[noise / (square if rooted else found.slope)]])
        yield Answer(theta, scores, bread, plugin, dense.allowance if dense else None)


class _Found(NamedTuple):
    """One target's solved equation, in the weights of its working model."""

    working: Working
    x: Floats
    x_tilde: Floats
    resid: Floats
    slope: float  # J
    shared: Ints  # the controls removed from both x and y
    shared_rank: int
    rank: int  # of the selection
    refit: Refit | None = None


class _Sweep:
    """Arrays have a row for each target. Those not ``fine`` are left to the full method."""

    def __init__(self, estimator: Estimator, which: Ints) -> None:
        self.problem = estimator.problem
        self.settings = estimator.settings
        self.which = which
        assert self.settings.method.sweep is not None
        self.steps = self.settings.method.sweep
        self.first = estimator.start.solution
        self.theta = lasso.coefficients(self.first.state)[which]
        self.x = gather(self.first.working.regressors, which).T
        self.fine = np.ones(which.size, bool)
        self.dense: dict[int, DenseWeights] = {}
        if self.settings.dense:
            self.dense = dense_weights(estimator.controls, which)
        self.x_tilde, self.removed = self._dense() if self.settings.dense else self._nodewise()

    def _nodewise(self) -> tuple[Floats, Chosen]:
        """Return each node-wise X~, and the controls that it is free of."""
        problem = self.problem
        settings = self.settings
        working = self.first.working
        x = self.x
        if settings.node_penalty is None:
            level = settings.tuning.nodewise_level(problem, settings, working)
            level *= np.sqrt(problem.nobs / problem.dof)
            penalties = level * np.sqrt((x**2).mean(axis=1))
        else:
            given = settings.node_penalty * working.mean_weight * settings.penalty_multiple
            level = 0.0
            penalties = np.full(len(x), given)
        stack = LassoStack(working.regressors, problem.screen, self.which)
        lassos = TargetLassos(problem, stack, x, penalties, level)
        chosen, left = lassos.selections()
        self.fine &= lassos.fine
        if not self.steps.nodewise:
            return x, Chosen.none(len(x))
        return left if settings.tuning.refits else lassos.resid.copy(), chosen

    def _dense(self) -> tuple[Floats, Chosen]:
        """Return each dense X~, and its large controls."""
        x_tilde = self.x.copy()
        large = [NO_COLUMNS] * len(self.x)
        self.fine[:] = False
        for m, weights in self.dense.items():
            self.fine[m] = weights.rows.dof > 0
            x_tilde[m] = self.first.working.weigh(weights.x_tilde)[:, 0]
            large[m] = weights.large
        return x_tilde, Chosen.listed(large)

    def first_steps(self) -> Iterator[_Found | None]:
        """Step once from the first Lasso."""
        first = self.first
        resid = self.first.state.resid
        for m, (j, x, x_tilde) in enumerate(zip(self.which, self.x, self.x_tilde, strict=True)):
            if not self.fine[m]:
                yield None
                continue
            slope = x_tilde @ x
            shared = first.selected[first.selected != j]
            rank = first.rank
            self.theta[m] += x_tilde @ resid / slope
            if shared.size < first.selected.size:
                rank = lasso.span(first.working.regressors, shared).rank
            yield _Found(first.working, x, x_tilde, resid, slope, shared, rank, first.rank)

    def roots(self) -> Iterator[_Found | None]:
        """Solve each constraint."""
        problem = self.problem
        first = self.first
        penalty = self.first.penalty
        likely = lasso.trimmed(first.state.ws, penalty)
        stack = LassoStack(first.working.regressors, problem.screen, self.which, likely)
        workings = None
        if problem.family.linear:
            self._solve_linear(stack)
        else:
            workings, penalty = self._solve_reweighted(stack)
        self.fine &= ~stack.failed
        penalties = np.full(self.theta.size, penalty)
        live = np.flatnonzero(self.fine)
        selected, left, shared = stack.finish(live, penalties, self.x, self.removed)
        if workings:
            self.fine &= (left**2).mean(axis=1) > _NEARLY_SEPARATED * problem.typical_information
        for m, (x, x_tilde, resid) in enumerate(
            zip(self.x, self.x_tilde, stack.resid, strict=True)
        ):
            if not self.fine[m]:
                yield None
                continue
            working = workings.one(m) if workings else first.working
            z = working.regressors
            both = shared.of(m)
            rank = int(stack.ranks[m])
            # Without ties, selected columns are independent, and so are any of them.
            apart = selected.counts[m] == rank and set(both.tolist()) <= set(
                selected.of(m).tolist()
            )
            refit = Refit(z, stack.working_set(m), resid) if workings and penalty == 0 else None
            shared_rank = both.size if apart else lasso.span(z, both).rank
            yield _Found(
                working, x, x_tilde, resid, x_tilde @ left[m], both, shared_rank, rank, refit
            )

    def _solve_linear(self, stack: LassoStack) -> None:
        count = self.theta.size
        penalty = self.first.penalty
        live = np.flatnonzero(self.fine)
        rows = np.tile(self.problem.y, (count, 1)), self.x, self.x_tilde
        while live.size:
            stack.seek_roots(live, rows, self.theta, penalty, self.settings.tol)
            live = live[stack.widen(live, np.full(count, penalty)) & ~stack.failed[live]]

    def _solve_reweighted(self, stack: LassoStack) -> tuple[Workings, float]:
        """Solve with the penalty, and then without if the tuning refits. Return the last one."""
        problem = self.problem
        settings = self.settings
        first = self.first
        plain = gather(problem.regressors, self.which).T, self.x_tilde / first.working.root_weights
        self.fine &= cannot_separate(problem, settings, self.which)
        refits = settings.tuning.refits and first.penalty > 0
        workings = Workings(problem, first.working, self.theta.size)
        self.x, self.x_tilde = self.x.copy(), self.x_tilde.copy()

        def settle(penalty: float, tol: float, least: float, screened: bool) -> None:
            live = np.flatnonzero(self.fine)
            penalties = np.full(self.theta.size, penalty)
            for _ in range(_MOST_ROUNDS):
                if live.size == 0:
                    break
                workings.linearise(live)
                self.x[live], self.x_tilde[live] = (workings.weigh(live, v[live]) for v in plain)
                stack.reweigh(live, workings.root_weights, workings.basis, least)
                rows = workings.y, self.x, self.x_tilde
                stack.seek_roots(live, rows, self.theta, penalty, INNER_TOL * settings.tol)
                moving = ~workings.step(live, stack.resid[live], tol)
                if screened:
                    moving |= stack.widen(live, penalties)
                live = live[moving & ~stack.failed[live]]
                least = (1 - NEARLY_OVER) * penalty
            self.fine[live] = False

        tol = max(settings.tol, _SELECTING_TOL * refits)
        settle(first.penalty, tol, (1 - NEARLY_OVER) * first.penalty, screened=True)
        if not refits:
            return workings, first.penalty
        settle(0.0, settings.tol, (1 - TIED) * first.penalty, screened=False)
        return workings, 0.0
