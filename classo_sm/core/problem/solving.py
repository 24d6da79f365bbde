"""Solve the estimating equations for any family and any penalty, with one Lasso solver.

Any family is a weighted linear model near its current fit, and a folded-concave penalty is a
weighted Lasso near its current coefficients. So one loop serves all: update the weights, solve
the linear equations, and stop when nothing moves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..._typing import Floats, Ints
from ..settings import SolverSettings
from ..solver import lasso
from ..solver.lasso import State
from ..solver.roots import SOLVERS, Directions, Equations, Root
from .extrapolating import Damping, Extrapolation
from .penalties import PENALTIES
from .problem import Problem, Targets
from .working import Working, first_working_model, linearise, next_predictor, with_firth

NO_COLUMNS: Ints = np.empty(0, np.int64)
AMPLE_STEPS = 100  # for a fit that only prepares another, however low the user's maxiter
INNER_TOL = 0.01  # of tol: an outer loop can settle only if the inner one is solved more finely
_SLOPE_TOL = 10.0  # times tol: the penalty's slopes move further than the coefficients
_ROUGH_TOL, _ROUGH_STEPS = 1e-3, 30  # for a fit that only finds where another should begin
_UNSPENT = 0.1  # of the information: a fit that leaves less has all but separated the outcome
_UNDAMPED_ROUNDS = 50  # theta moves too, so reweighting is no descent, and may cycle


class Constraint(NamedTuple):
    """``x_tilde' resid = 0``, to be solved for the coefficients of ``x``."""

    x: Floats  # (n, d), without working weights
    x_tilde: Floats  # (n, d), likewise
    guess: Floats  # (d,)
    directions: Directions | None = None  # for a linear model that is solved again and again


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Nothing changes one once it is made: a later solve copies its state."""

    working: Working
    state: State  # its active columns span the selected ones
    selected: Ints
    penalty: float
    history: Floats  # (steps + 1, d)
    converged: bool = True
    lasso_selected: Ints | None = None  # with MCP or SCAD, what the Lasso had selected
    firth: bool = False  # whether the scores carry Firth's correction
    ran_away: bool = False  # whether it stopped on its way to infinity

    @classmethod
    def of_lasso(cls, working: Working, state: State, penalty: float) -> Solution:
        """Wrap a fit that has no targets."""
        selected = lasso.select(state, penalty)
        history = np.empty((1, 0))
        return cls(
            working=working, state=state, selected=selected, penalty=penalty, history=history
        )

    @property
    def rank(self) -> int:
        """The rank of the selected columns."""
        return self.state.ws.rank

    def shared(self, removed: Ints) -> Ints:
        """Return the controls that cost degrees of freedom, given those ``removed`` from X.

        A folded-concave penalty fits its selection almost freely, so all of that counts.
        """
        if self.lasso_selected is not None:
            return self.selected
        return lasso.within(self.working.regressors, self.state.ws, removed)


S = TypeVar("S", bound=SolverSettings)


def with_ample_steps(settings: S) -> S:
    """Return the settings for a fit that only prepares another."""
    return replace(settings, maxiter=max(settings.maxiter, AMPLE_STEPS))


def empty_fit(problem: Problem) -> Solution:
    """Return the fit with no column at all, as a first warm start."""
    working = first_working_model(problem)
    state = lasso.new_state(working.regressors, problem.penalty_factor)
    return Solution.of_lasso(working, state, 0.0)


def in_expected_weights(problem: Problem, fitted: Solution) -> Solution:
    """Return a Lasso as that of the working model whose weights are the expected information.

    X~ is found in that model. A probit's or a Cox model's own weights depend on each row's noise,
    and an X~ that they shaped would be biased.
    """
    if fitted.working.predictor is None or fitted.penalty == 0:  # every column is then fitted
        return fitted
    working = linearise(problem, fitted.working.predictor, expected=True)
    z = working.regressors
    active = lasso.active_columns(fitted.state.ws)
    state = lasso.restart(z, fitted.state.factor, active)
    return replace(
        fitted, working=working, state=lasso.solve(z, state, working.y, fitted.penalty, 0.0)[0]
    )


def solve(
    problem: Problem,
    settings: SolverSettings,
    warm: Solution,
    factor: Floats,
    penalty: float,
    constraint: Constraint | None = None,
    known: Floats | None = None,
) -> Solution:
    """Solve for the columns that ``factor`` allows, and for any targets.

    ``known`` is a part of the linear predictor that is held fixed.
    """
    none = np.empty((problem.nobs, 0))
    constraint = constraint or Constraint(x=none, x_tilde=none, guess=np.empty(0))
    slope = PENALTIES[settings.penalty_type] if penalty > 0.0 else None
    reweighted = not problem.family.linear
    working = warm.working
    state = lasso.copy_state(warm.state, factor)
    solved_for = constraint.x
    firth = bool(settings.firth) and reweighted and penalty == 0.0

    independent = NO_COLUMNS
    if firth:  # with no spare column, its leverages take the quick way
        allowed_columns = np.flatnonzero(np.isfinite(factor))
        independent = lasso.active_columns(lasso.span(problem.regressors, allowed_columns))

    def linearised(predictor: Floats) -> tuple[Working, State]:
        if firth:
            new = with_firth(problem, predictor, solved_for, independent)
        else:
            new = linearise(problem, predictor)
        return new, lasso.restart(new.regressors, slopes, lasso.active_columns(state.ws))

    history = [constraint.guess]
    slopes = factor
    settled = True
    lasso_selected = None
    extrapolate = Extrapolation()
    damp = Damping()
    ran_away = False
    if firth and working.predictor is not None:
        working, state = linearised(working.predictor)
    for turn in range(settings.maxiter):
        root = _solve_linear(working, settings, state, known, constraint, penalty)
        state = root.state
        constraint = constraint._replace(guess=root.history[-1])
        converged = root.converged and not state.failed[0]
        if not (slope or reweighted):
            history = list(root.history)
            break
        history.append(constraint.guess)
        settled = True
        if slope:
            if lasso_selected is None:
                lasso_selected = lasso.select(state, penalty)
            wanted = slope(np.abs(lasso.coefficients(state)) * working.mean_weight / penalty)
            allowed = np.isfinite(factor)
            change = wanted[allowed] * factor[allowed] - slopes[allowed]
            settled = np.abs(change).max(initial=0.0) <= _SLOPE_TOL * settings.tol
            slopes = slopes.copy()
            slopes[allowed] += change if turn < _UNDAMPED_ROUNDS else 0.5 * change
        if reweighted:
            predictor, still = next_predictor(problem, working, state.resid, settings.tol)
            settled &= bool(still) and turn > 0  # the warm start may have other weights
        if settled or not converged or turn + 1 == settings.maxiter:
            break
        if reweighted:
            assert working.predictor is not None
            if not problem.family.separable and turn > 0:  # the working steps fall short
                predictor = extrapolate(working.predictor, predictor, working.root_weights)
            if firth:
                predictor = damp(working.predictor, predictor, working.root_weights)
            if ran_away := problem.family.runs_away(predictor + problem.offset):
                break
            working, state = linearised(predictor)
        else:
            state = lasso.copy_state(state, slopes)
    return Solution(
        working=working,
        state=state,
        selected=lasso.select(state, penalty),
        penalty=penalty,
        history=np.array(history),
        converged=bool(converged and settled),
        lasso_selected=lasso_selected,
        firth=firth,
        ran_away=ran_away,
    )


def refit(
    problem: Problem,
    settings: SolverSettings,
    warm: Solution,
    which: Ints,
    constraint: Constraint | None = None,
    known: Floats | None = None,
) -> Solution:
    """Solve with the columns ``which`` unpenalised, and no others."""
    factor = np.full(problem.regressors.width, np.inf)
    factor[which] = 1.0
    return solve(problem, replace(settings, solver="newton"), warm, factor, 0.0, constraint, known)


def step(
    settings: SolverSettings, warm: Solution, constraint: Constraint, known: Floats | None = None
) -> Solution:
    """Solve the equations of ``warm``'s own working model, with its selection unpenalised."""
    working = warm.working
    state = lasso.restart(working.regressors, warm.state.factor, warm.selected)
    root = _solve_linear(working, replace(settings, solver="newton"), state, known, constraint, 0.0)
    return replace(
        warm,
        state=root.state,
        selected=lasso.select(root.state, 0.0),
        history=root.history[[0, -1]],
        converged=warm.converged and root.converged,
    )


def unpenalised_fit(
    problem: Problem,
    settings: SolverSettings,
    targets: Targets,
    controls: Ints,
    x_tilde: Floats | None = None,
) -> Solution:
    """Fit the targets and ``controls`` from nothing: by likelihood, unless X~ is given."""
    x = targets.columns
    constraint = Constraint(
        x=x, x_tilde=x if x_tilde is None else x_tilde, guess=np.zeros(x.shape[1])
    )
    if controls.size == 0:
        settings = with_ample_steps(settings)
    return from_nothing(problem, settings, controls, constraint)


def from_nothing(
    problem: Problem, settings: SolverSettings, which: Ints, constraint: Constraint | None = None
) -> Solution:
    """Refit with no warm start.

    Firth's likelihood has a false peak near zero if one row lies far out, where that row keeps its
    leverage. The plain one has a single peak, so a rough plain fit goes first. If that has
    separated some rows, it is too far out to come back from, and the fit begins again.
    """
    warm = empty_fit(problem)
    if settings.firth and not problem.family.linear:
        rough = replace(settings, firth=False, tol=_ROUGH_TOL, maxiter=_ROUGH_STEPS)
        plain = refit(problem, rough, warm, which, constraint)
        if plain.converged and plain.working.mean_weight > _UNSPENT * problem.typical_information:
            near = constraint and constraint._replace(guess=plain.history[-1])
            brief = replace(settings, maxiter=min(settings.maxiter, AMPLE_STEPS))
            if (found := refit(problem, brief, plain, which, near)).converged:
                return found
    return refit(problem, settings, warm, which, constraint)


def _solve_linear(
    working: Working,
    settings: SolverSettings,
    state: State,
    known: Floats | None,
    constraint: Constraint,
    penalty: float,
) -> Root:
    y = working.y if known is None else working.y - working.weigh(known[:, None])[:, 0]
    if constraint.guess.size == 0:
        state, _ = lasso.solve(working.regressors, state, y, penalty, 0.0)
        return Root(state=state, history=np.empty((1, 0)), converged=True)
    if (directions := constraint.directions) is None:
        x = working.weigh(constraint.x)
        same = constraint.x_tilde is constraint.x
        directions = Directions(x, x if same else working.weigh(constraint.x_tilde))
    equations = Equations(
        z=working.regressors,
        y=y,
        directions=directions,
        penalty=penalty,
        maxiter=settings.maxiter,
        tol=settings.tol if working.predictor is None else INNER_TOL * settings.tol,
        schedule=settings.schedule,
    )
    return SOLVERS[settings.solver](equations, state, constraint.guess)
