"""Solve the estimating equations for any family and any penalty, with one Lasso solver.

A logit or Poisson model is a weighted linear one near its current fit, and a folded-concave
penalty is a weighted Lasso near its current coefficients. So one loop serves all: update the
weights, solve the linear equations, and stop when nothing moves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Floats, Ints
from . import lasso
from .lasso import State
from .pool import Pool
from .problem import Problem
from .roots import Equations, Root
from .settings import Settings

CONCAVITY = {"mcp": 3.0, "scad": 3.7}
_LEAST_WEIGHT = 1e-12
_LONGEST_STEP = 4.0  # in the linear predictor


@dataclass(frozen=True)
class Working:
    """The linear model that stands in for the real one."""

    pool: Pool
    base: Floats  # (k, n) orthonormal rows for the unpenalised columns
    y: Floats
    predictor: Floats | None = None  # where a family was linearised, without the offset

    def weigh(self, columns: Floats) -> Floats:
        """Carry (n, d) columns over from the problem."""
        if self.predictor is None:
            return columns
        weighted = columns * self.pool.root[:, None]
        return weighted - self.base.T @ (self.base @ weighted)

    def unweigh(self, columns: Floats) -> Floats:
        return columns if self.predictor is None else columns / self.pool.root[:, None]

    @property
    def curvature(self) -> float:
        """The mean working weight."""
        return 1.0 if self.predictor is None else float(np.mean(self.pool.root**2))


@dataclass(frozen=True)
class Solution:
    working: Working
    state: State
    penalty: float
    history: Floats  # (steps + 1, d)
    converged: bool = True
    before_folding: Ints | None = None  # with MCP or SCAD, what the Lasso had selected

    @property
    def selected(self) -> Ints:
        return lasso.selection(self.state, self.penalty)

    def shared(self, removed: Ints) -> Ints:
        """Return the controls that cost degrees of freedom, given those ``removed`` from X.

        A folded-concave penalty fits its selection almost freely, so all of that counts.
        """
        selected = self.selected
        if self.before_folding is not None:
            return selected
        return lasso.within(self.working.pool, self.state.ws, removed)

    @property
    def rank(self) -> int:
        """The rank of the selected columns."""
        return int(self.state.ws.sizes[1])


def origin(problem: Problem) -> Solution:
    """Return the fit with no column at all, as a first warm start."""
    working = Working(problem.pool, problem.unpenalised.basis, problem.y)
    if problem.family:
        guess = problem.family.link(0.5 * (problem.y + problem.y.mean()))
        working = linearise(problem, guess - problem.offset)
    return Solution(working, lasso.new_state(working.pool, problem.factor), 0.0, np.empty((1, 0)))


def linearise(problem: Problem, predictor: Floats) -> Working:
    """Return the weighted linear model that matches the family at ``predictor``."""
    assert problem.family
    mean = problem.family.mean(predictor + problem.offset)
    least = _LEAST_WEIGHT * problem.family.variance(problem.y.mean())
    root = np.sqrt(np.maximum(problem.family.variance(mean), least))
    base = np.ascontiguousarray(np.linalg.qr((problem.unpenalised.basis * root).T)[0].T)
    y = problem.unpenalised.root * (root * predictor + (problem.y - mean) / root)
    pool = problem.pool._replace(root=root, basis=base, reach=float(root.max()))
    return Working(pool, base, y - (base @ y) @ base, predictor)


def solve(
    problem: Problem,
    settings: Settings,
    warm: Solution,
    factor: Floats,
    penalty: float,
    targets: tuple[Floats, Floats, Floats] | None = None,
    known: Floats | None = None,
) -> Solution:
    """Solve for the columns that ``factor`` allows, and for any targets.

    ``targets`` holds X, X~ and a first guess of theta. ``known`` is a part of the linear
    predictor that is held fixed.
    """
    none = np.empty((problem.pool.nobs, 0))
    x, instruments, theta = targets or (none, none, np.empty(0))
    concave = settings.penalty_type in CONCAVITY and penalty > 0.0
    working, state = warm.working, lasso.copy_state(warm.state, factor)
    history, weights, settled, first = [theta], factor, False, None
    for turn in range(settings.maxiter):
        y = working.y if known is None else working.y - working.weigh(known[:, None])[:, 0]
        root = _solve_linear(working, settings, state, y, x, instruments, theta, penalty)
        state, theta = root.state, root.history[-1]
        converged = root.converged and not state.failed[0]
        if not (concave or problem.family):
            return Solution(working, state, penalty, root.history, converged)
        history.append(theta)
        settled = True
        if concave:
            first = lasso.selection(state, penalty) if first is None else first
            sizes = np.abs(lasso.coefficients(state)) * working.curvature / penalty
            wanted = _penalty_slope(settings.penalty_type, sizes)
            allowed = np.isfinite(factor)
            change = wanted[allowed] - weights[allowed]
            settled = np.abs(change).max(initial=0.0) <= 10 * settings.tol
            weights = weights.copy()
            # Theta moves too, so this is no descent and may cycle: damp it after a while.
            weights[allowed] += change if turn < 50 else 0.5 * change
        if problem.family:
            predictor, still = _next_predictor(problem, working, state.resid, settings.tol)
            settled &= still
        if settled or not converged or turn + 1 == settings.maxiter:
            break
        if problem.family:
            working = linearise(problem, predictor)
            state = lasso.restart(working.pool, weights, lasso.active_columns(state.ws))
        else:
            state = lasso.copy_state(state, weights)
    return Solution(working, state, penalty, np.array(history), converged and bool(settled), first)


def refit(
    problem: Problem,
    settings: Settings,
    warm: Solution,
    which: Ints,
    targets: tuple[Floats, Floats, Floats] | None = None,
    known: Floats | None = None,
) -> Solution:
    """Solve with the columns ``which`` unpenalised, and no others."""
    factor = np.full(problem.pool.width, np.inf)
    factor[which] = 1.0
    return solve(problem, replace(settings, solver="newton"), warm, factor, 0.0, targets, known)


def _solve_linear(
    working: Working,
    settings: Settings,
    state: State,
    y: Floats,
    x: Floats,
    instruments: Floats,
    theta: Floats,
    penalty: float,
) -> Root:
    if theta.size == 0:
        return Root(lasso.solve(working.pool, state, y, penalty, 0.0)[0], np.empty((1, 0)), True)
    x, instruments = working.weigh(x), working.weigh(instruments)
    # An outer loop can settle only if the inner one is solved more finely.
    tol = settings.tol if working.predictor is None else 0.01 * settings.tol
    equations = Equations(working.pool, y, x, instruments, penalty, settings.maxiter, tol)
    if settings.solver == "alternating":
        return equations.alternate(state, theta, settings.schedule)
    return equations.newton(state, theta)


def _penalty_slope(kind: str, sizes: Floats) -> Floats:
    """Return the penalty's slope as a share of the Lasso's, at ``|coefficient| / penalty``."""
    a = CONCAVITY[kind]
    return np.clip(1 - sizes / a if kind == "mcp" else (a - sizes) / (a - 1), 0.0, 1.0)


def _next_predictor(
    problem: Problem, working: Working, resid: Floats, tol: float
) -> tuple[Floats, bool]:
    """Step towards the working model's fit. Also say whether the means have stopped moving."""
    assert problem.family and working.predictor is not None
    root, prior = working.pool.root, problem.unpenalised.root
    mean = problem.family.mean(working.predictor + problem.offset)
    step = ((problem.y - mean) / root - resid / prior) / root
    # A row whose mean is at its limit may run on: only moves that matter shorten the step.
    reached = problem.family.mean(np.minimum(working.predictor + problem.offset + step, 600.0))
    scale = problem.family.variance(problem.y.mean())
    moved = np.abs(reached - mean) / (scale + root**2)
    longest = np.abs(step[moved > 0.01]).max(initial=0.0)
    step *= _LONGEST_STEP / max(longest, _LONGEST_STEP)
    return working.predictor + step, bool(moved.max() <= 0.1 * tol)
