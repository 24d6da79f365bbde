"""Fit many single-column targets together, as a `Stack` of Lassos.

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
from ..core.failure import Failure
from ..core.methods.constrained import Constrained
from ..core.methods.dense import screening, sparsity
from ..core.methods.dense.weights import DenseWeights
from ..core.methods.fit import Fit, noise_scale
from ..core.methods.method import Estimator
from ..core.methods.nodewise import Nodewise, union
from ..core.methods.separation import cannot_separate
from ..core.problem.penalties import PENALTIES
from ..core.problem.problem import Targets
from ..core.problem.solving import AMPLE_STEPS, INNER_TOL
from ..core.problem.working import Working, Workings
from ..core.solver import lasso
from ..core.solver.active_set import TIED
from ..core.solver.members import NEARLY_OVER
from ..core.solver.regressors import gather
from ..core.solver.stack import Chosen, Stack
from .target_lassos import TargetLassos

_NEARLY_SEPARATED = 1e-5  # of a typical row's information: well above what `separation` would
_MOST_ROUNDS = 12  # of reweighting. More are a sign that the controls separate the outcome
# A fit that only selects may stop at this tol, since Newton's last step squares it.
_SELECTING_TOL = 1e-4
# More targets share a screen, which pays once the columns outgrow the cache; fewer stay in it.
_FEWER_TARGETS, _MORE_TARGETS, _CACHED_VALUES = 32, 96, 500_000
_MOST_VALUES = 4_000_000  # in any one array of a sweep

_ONE = [np.zeros(1, np.int64)]  # the blocks of a single target


class Answer(NamedTuple):
    """The fields of one column's `Fit` that its row needs."""

    theta: float
    scores: Scores
    bread: Floats
    plugin_bread: Floats
    dense: bool
    sparsity: sparsity.Sparsity | None


def applies(estimator: Estimator) -> bool:
    """Whether many targets' X~ can be found together."""
    settings, problem = estimator.settings, estimator.problem
    steps = settings.method.sweep
    return (
        steps is not None
        and (problem.family.linear or (steps.to_the_root and not problem.unpenalised.effects))
        and (steps.nodewise or solves(estimator))
        and settings.tuning.scaled
        and not settings.counts_clusters
        and problem.places is None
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
    work, method = _Sweep(estimator, which), estimator.settings.method
    assert isinstance(method, Constrained)
    safe = cannot_separate(estimator.problem, estimator.settings, which)
    for m, fine in enumerate(work.fine & safe):
        own = Nodewise(resid=work.own_resid[m, :, None], sets=(work.own.of(m),))
        dense, weighed = work.dense.get(m), work.weighed.get(m)
        finish = partial(method.along, estimator, own=own, dense=dense, weighed=weighed)
        yield finish if fine else None


def most_targets(estimator: Estimator) -> int:
    """Return how many targets one sweep should take."""
    z = estimator.start.solution.working.regressors
    members = max(estimator.start.solution.state.ws.size, min(z.width, z.nobs // 4))
    each = max(members**2, z.width // 2, z.nobs * (4 + len(z.basis)))
    best = _FEWER_TARGETS if z.nobs * z.width < _CACHED_VALUES else _MORE_TARGETS
    return int(np.clip(_MOST_VALUES // each, 1, best))


def sweep(estimator: Estimator, which: Ints, least_slope: float) -> Iterator[Answer | None]:
    """Yield each column's answer, or None where the full method is needed.

    ``least_slope`` is the least share of its natural slope that the constraint may have.
    """
    work, problem = _Sweep(estimator, which), estimator.problem
    rooted = work.steps.to_the_root
    noise = noise_scale(problem, estimator.start.sigma)
    for m, found in enumerate(work.roots() if rooted else work.first_steps()):
        if found is None:
            yield None
            continue
        dof, square = problem.dof - 1 - found.shared_rank, found.x_tilde @ found.x_tilde
        if dof < 1 or found.slope < least_slope * square or estimator.saturates(found.rank):
            yield None
            continue
        theta, dense, weighed = float(work.theta[m]), work.dense.pop(m, None), work.weighed.get(m)
        bread = np.array([[1 / found.slope]])
        if dense and problem.family.linear:
            yield Answer(theta, *dense.errors(bread), True, weighed)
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
        yield Answer(theta, scores, bread, plugin, bool(dense), weighed)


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
        self.problem, self.settings, self.which = estimator.problem, estimator.settings, which
        assert self.settings.method.sweep is not None
        self.steps, self.first = self.settings.method.sweep, estimator.start.solution
        self.theta = lasso.coefficients(self.first.state)[which]
        self.x = gather(self.first.working.regressors, which).T
        self.fine = np.ones(which.size, bool)
        self.x_tilde, self.removed = self._nodewise()
        self.own_resid = self.x_tilde
        self.dense: dict[int, DenseWeights] = {}  # for the targets that take it
        self.weighed: dict[int, sparsity.Sparsity] = {}
        if self.settings.dense is not False:
            self._choose(estimator)

    def _nodewise(self) -> tuple[Floats, Chosen]:
        problem, settings, working, x = self.problem, self.settings, self.first.working, self.x
        if settings.node_penalty is None:
            level = settings.tuning.nodewise_level(problem, settings, working)
            level *= np.sqrt(problem.nobs / problem.dof)
            penalties = level * np.sqrt((x**2).mean(axis=1))
        else:
            given = settings.node_penalty * working.mean_weight * settings.penalty_multiple
            level, penalties = 0.0, np.full(len(x), given)
        self._lassos = lassos = TargetLassos(
            problem, working.regressors, self.which, x, penalties, level
        )
        self.own, left = lassos.selections()
        self.fine &= lassos.fine
        if not self.steps.nodewise:
            return x, Chosen.none(len(x))
        return left if settings.tuning.refits else lassos.resid.copy(), self.own

    def _choose(self, estimator: Estimator) -> None:
        """Put the dense X~, and its large controls, in the place of the node-wise ones."""
        shared, large, first = estimator.background.whole, estimator.background.large, self.first
        problem, z = shared.problem, shared.working.regressors
        lassos = TargetLassos.strict(problem, z, self.which, large.level, self._lassos)
        strict, sets = lassos.selections()[0], [self.removed.of(m) for m in range(len(self.x))]
        self.fine &= lassos.fine
        self.x_tilde = self.x_tilde.copy()
        live = np.flatnonzero(self.fine)
        chosen = (union([large.of_outcome, strict.of(m)]) for m in live.tolist())
        larges = [x[x != j] for x, j in zip(chosen, self.which[live], strict=True)]
        lengths, evidence = screening.screened(shared, self.which[live], larges)
        prices = lengths * self._inverse_lengths(live)
        for k, m in enumerate(live.tolist()):
            self.weighed[m] = sparsity.Sparsity(float(prices[k]), evidence[[k]])
            if np.isfinite(prices[k]) and not estimator.takes_dense(self.weighed[m]):
                continue
            own, x, selected = self.which[[m]], lassos.x[m, :, None], larges[k]
            try:
                dense = DenseWeights(shared, x, own, _ONE, selected)
            except Failure:
                self.fine[m] = False
                continue
            sparse = self.x[m, :, None], self.x_tilde[m, :, None]
            self.weighed[m] = sparsity.weigh(dense, first, own, *sparse)
            if estimator.takes_dense(self.weighed[m]):
                self.dense[m], sets[m] = dense, selected
                self.x_tilde[m] = first.working.weigh(dense.x_tilde)[:, 0]
        self.removed = Chosen.listed(sets)

    def _inverse_lengths(self, live: Ints) -> Floats:
        """Return those of the sparse weights, as `sparsity.weigh` has them; NaN if selected."""
        first = self.first
        left = lasso.residualise(first.working.regressors, first.state.ws, self.x_tilde[live].T).T
        slopes, sizes = np.abs((left * self.x[live]).sum(axis=1)), np.linalg.norm(left, axis=1)
        outside = ~np.isin(self.which[live], first.selected)
        return np.divide(slopes, sizes, out=np.full(live.size, np.nan), where=outside)

    def first_steps(self) -> Iterator[_Found | None]:
        """Step once from the first Lasso."""
        first, resid = self.first, self.first.state.resid
        for m, (j, x, x_tilde) in enumerate(zip(self.which, self.x, self.x_tilde, strict=True)):
            if not self.fine[m]:
                yield None
                continue
            slope, shared, rank = x_tilde @ x, first.selected[first.selected != j], first.rank
            self.theta[m] += x_tilde @ resid / slope
            if shared.size < first.selected.size:
                rank = lasso.span(first.working.regressors, shared).rank
            yield _Found(first.working, x, x_tilde, resid, slope, shared, rank, first.rank)

    def roots(self) -> Iterator[_Found | None]:
        """Solve each constraint."""
        problem, first, penalty = self.problem, self.first, self.first.penalty
        likely = lasso.trimmed(first.state.ws, penalty)
        stack = Stack(first.working.regressors, problem.screen, self.which, likely)
        workings = None
        if problem.family.linear:
            self._solve_linear(stack)
        else:
            workings, penalty = self._solve_reweighted(stack)
        self.fine &= ~stack.failed
        penalties, live = np.full(self.theta.size, penalty), np.flatnonzero(self.fine)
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
            z, both, rank = working.regressors, shared.of(m), int(stack.ranks[m])
            # Without ties, selected columns are independent, and so are any of them.
            apart = selected.counts[m] == rank and set(both.tolist()) <= set(
                selected.of(m).tolist()
            )
            refit = Refit(z, stack.working_set(m), resid) if workings and penalty == 0 else None
            shared_rank = both.size if apart else lasso.span(z, both).rank
            yield _Found(
                working, x, x_tilde, resid, x_tilde @ left[m], both, shared_rank, rank, refit
            )

    def _solve_linear(self, stack: Stack) -> None:
        count, penalty, live = self.theta.size, self.first.penalty, np.flatnonzero(self.fine)
        rows = np.tile(self.problem.y, (count, 1)), self.x, self.x_tilde
        while live.size:
            stack.seek_roots(live, rows, self.theta, penalty, self.settings.tol)
            live = live[stack.widen(live, np.full(count, penalty)) & ~stack.failed[live]]

    def _solve_reweighted(self, stack: Stack) -> tuple[Workings, float]:
        """Solve with the penalty, and then without if the tuning refits. Return the last one."""
        problem, settings, first = self.problem, self.settings, self.first
        plain = gather(problem.regressors, self.which).T, self.x_tilde / first.working.root_weights
        self.fine &= cannot_separate(problem, settings, self.which)
        refits = settings.tuning.refits and first.penalty > 0
        workings = Workings(problem, first.working, self.theta.size)
        self.x, self.x_tilde = self.x.copy(), self.x_tilde.copy()

        def settle(penalty: float, tol: float, least: float, screened: bool) -> None:
            live, penalties = np.flatnonzero(self.fine), np.full(self.theta.size, penalty)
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
                live, least = live[moving & ~stack.failed[live]], (1 - NEARLY_OVER) * penalty
            self.fine[live] = False

        tol = max(settings.tol, _SELECTING_TOL * refits)
        settle(first.penalty, tol, (1 - NEARLY_OVER) * first.penalty, screened=True)
        if not refits:
            return workings, first.penalty
        settle(0.0, settings.tol, (1 - TIED) * first.penalty, screened=False)
        return workings, 0.0
