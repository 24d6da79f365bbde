"""Solve the constraint ``S(theta) = X~' r(theta) = 0``, where r is a Lasso's residual.

S is piecewise linear, with slope ``-J = -X~'(I - P_A)X`` while the selection A stays put.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._typing import Bools, Floats
from ..interrupts import stop_flag
from . import lasso
from .active_set import WorkingSet
from .compiling import kernel
from .factoring import factors, quick_root
from .lasso import State
from .regressors import Regressors, add_multiple, dot, vector
from .working_set import left_of, solve_within

_EXACT = 1e-13  # a score this small against the outcome is rounding error
_WELL_POSED = 1e-10  # the inverse of a condition number, far from where a rank is in doubt
_FAR = 1e6  # a search has run away when the targets' fit has moved by this many outcomes
_MOST_STEPS = 10_000  # for one target, whatever maxiter says: its history is allocated at once
_FLATTEST = 20.0  # a Newton step is at most this many alternating steps, at first
_HALVINGS = 6  # of a Newton step, before it counts as trapped
_ENOUGH_GAIN = 0.1  # of the fall in the score that a step promises (Armijo's rule)
_FIRST_REACH, _REACH_GROWTH = 0.1, 1.1  # an escape's longest step, as a share of the residual
_LEAST_DAMPING = 0.05  # of an alternating step, so that it never stalls
_ALTERNATING_SLACK = 10.0  # times tol: returning to the plain penalty moves the score a little


class _Escape(NamedTuple):
    """One way to leave a kink of S."""

    along_curve: bool  # Branin's method; otherwise, alternating steps at half length
    orientation: float  # which way along the curve
    steps: int


_ESCAPES = (
    _Escape(along_curve=False, orientation=1.0, steps=25),
    _Escape(along_curve=True, orientation=1.0, steps=100),
    _Escape(along_curve=True, orientation=-1.0, steps=100),
)


class Root(NamedTuple):
    state: State  # the Lasso at the last row of the history
    history: Floats  # (steps + 1, d)
    converged: bool


@kernel
def seek_root(
    z: Regressors,
    ws: WorkingSet,
    resid: Floats,
    y: Floats,
    x: Floats,
    x_tilde: Floats,
    history: Floats,
    steps: int,
    pace: Floats,
    penalty: float,
    tol: float,
    stop: Bools,
) -> tuple[int, bool, bool]:
    """Newton's method for one target on a working set, kept inside a bracket.

    S has opposite signs at the two infinities, so if one side holds no root, the other does.
    The search goes on from ``history[steps]``, and ``pace`` keeps its side and its stride, both 1
    at first. Return the steps so far, whether that is the root, and whether each Lasso was solved.
    """
    overlap = dot(x_tilde, x)
    length = np.sqrt(dot(x_tilde, x_tilde))
    floor = _EXACT * np.sqrt(dot(y, y))
    far = _FAR * np.sqrt(dot(y, y) / dot(x, x))
    low = -np.inf
    high = np.inf
    sound = True
    while True:
        theta = history[steps]
        direction = pace[0] * np.sign(overlap)
        partial = y.copy()
        add_multiple(partial, -theta, x)
        sound &= solve_within(z, ws, partial, resid, penalty, 0.0, stop)[1]
        score = direction * dot(x_tilde, resid)
        solved = abs(score) <= length * (tol * np.sqrt(dot(resid, resid)) + floor)
        if solved or steps + 1 == history.size or stop[0]:
            return steps, solved, sound
        if score > 0.0:
            low = theta
        else:
            high = theta
        slope = natural = direction * dot(x_tilde, left_of(z, ws, x))
        # Where S is flat or slopes the wrong way, take ever longer alternating steps.
        least = abs(overlap) / (_FLATTEST * pace[1])
        if slope <= 0.0 or (slope < least and high - low == np.inf):
            slope = least if slope > 0.0 else 10.0 * least
            pace[1] *= 2.0
        theta += score / slope
        if not low < theta < high:
            theta = 0.5 * (low + high)
        if slope != natural and high - low == np.inf and abs(theta - history[0]) > far:
            theta = history[0]
            pace[0] = -pace[0]
            pace[1] = 1.0
            low = -np.inf
            high = np.inf
        steps += 1
        history[steps] = theta


@dataclass(frozen=True, eq=False)
class Directions:
    """X and X~, with what every solve for them needs."""

    x: Floats  # (n, d)
    x_tilde: Floats  # (n, d)
    _last: dict[bytes, Floats] = field(default_factory=dict)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        return factors(self.x_tilde)

    @property
    def basis(self) -> Floats:
        """An orthonormal X~ has the same root, and a score whose length ignores the coding."""
        return self._factors[0]

    @cached_property
    def _root(self) -> Floats | None:
        """R, for which X = basis R, if that will do in place of the basis itself."""
        return quick_root(self.x) if self.x is self.x_tilde else None

    def along(self, v: Floats) -> Floats:
        """Return ``basis' v``."""
        if self._root is None:
            return self.basis.T @ v
        return lapack.dtrtrs(self._root, self.x.T @ v, trans=1)[0]

    @cached_property
    def overlap(self) -> Floats:
        if self._root is not None:
            return self._root
        return self._factors[1] if self.x is self.x_tilde else self.basis.T @ self.x

    def slope(self, z: Regressors, ws: WorkingSet) -> Floats:
        """Return J, in the basis. Solves that end near each other mostly share their selection."""
        if not ws.rank:
            return self.overlap
        key = np.sort(lasso.active_columns(ws)).tobytes()
        if key not in self._last:
            self._last.clear()
            self._last[key] = lasso.products_given(z, ws, self.basis, self.x, self.overlap)
        return self._last[key]


def least_solution(matrix: Floats, right: Floats) -> Floats:
    """Solve a square system, by least squares if it is singular."""
    factors, _, solution, fault = lapack.dgesv(matrix, right)
    if fault or not lapack.dgecon(factors, np.abs(matrix).sum(axis=0).max())[0] > _WELL_POSED:
        solution = np.linalg.lstsq(matrix, right, rcond=None)[0]
    return solution


@dataclass(frozen=True, kw_only=True)
class Equations:
    """The two estimating equations, and when to stop solving them."""

    z: Regressors
    y: Floats
    directions: Directions
    penalty: float
    maxiter: int
    tol: float
    schedule: float  # the alternating solver's constant c

    def newton(self, state: State, theta: Floats) -> Root:
        """Step by ``J^-1 S``, halving a step that does not shrink the score."""
        if theta.size == 1:
            return self._newton_scalar(state, float(theta[0]))
        history = [theta]
        state, score = self._score(state, theta, self.penalty)
        while not self._solved(state, score) and len(history) <= self.maxiter:
            step = least_solution(self.directions.slope(self.z, state.ws), score)
            wanted = np.linalg.norm(score)
            for share in 0.5 ** np.arange(_HALVINGS):
                state, score = self._score(state, theta + share * step, self.penalty)
                if np.linalg.norm(score) < (1 - _ENOUGH_GAIN * share) * wanted:
                    history.append(theta + share * step)
                    break
            else:
                state, path = self._escape(state, theta, self.maxiter + 1 - len(history))
                state, score = self._score(state, path[-1], self.penalty)
                history += path
            if self._ran_away(theta := history[-1]):
                break
        return Root(state, np.array(history), self._solved(state, score))

    def _newton_scalar(self, state: State, theta: float) -> Root:
        """Find the root on the working set alone, and check the other columns only then."""
        both = self.directions
        z = self.z
        rows = (vector(self.y), both.x[:, 0].copy(), both.x_tilde[:, 0].copy())
        history = np.empty(min(self.maxiter, _MOST_STEPS) + 1)
        pace = np.ones(2)
        steps = 0
        history[0] = theta
        limits = (float(self.penalty), float(self.tol), stop_flag())
        while True:
            steps, solved, sound = seek_root(
                z, state.ws, state.resid, *rows, history, steps, pace, *limits
            )
            if not sound:
                state.failed[0] = True
            joining = lasso.violators(z, state, self.penalty)
            if joining.size == 0:
                return Root(state, history[: steps + 1, None].copy(), bool(solved))
            state = lasso.admit(z, state, joining)

    def _escape(self, state: State, origin: Floats, budget: int) -> tuple[State, list[Floats]]:
        """Leave a kink that traps Newton's method, and return a path to a much smaller score.

        Damped alternating steps usually do. Otherwise follow the curve on which the score
        keeps its direction, through its folds (Branin's method), one way and then the other.
        The path ends where it began if the budget of steps runs out.
        """
        overlap = self.directions.overlap
        path: list[Floats] = []
        for attempt, way in enumerate(itertools.cycle(_ESCAPES)):
            theta = origin
            state, score = self._score(state, theta, self.penalty)
            wanted = 0.5 * np.linalg.norm(score)
            reach = _FIRST_REACH * np.linalg.norm(state.resid) / (1 + attempt // len(_ESCAPES))
            for _ in range(way.steps):
                if len(path) + 1 >= budget:
                    return state, [*path, origin]
                slope = self.directions.slope(self.z, state.ws) if way.along_curve else 2 * overlap
                step = least_solution(slope, score)
                if way.along_curve:
                    step *= np.sign(np.linalg.slogdet(slope)[0] * way.orientation)
                reach *= _REACH_GROWTH
                theta = theta + step * reach / max(np.linalg.norm(self.directions.x @ step), reach)
                path.append(theta)
                state, score = self._score(state, theta, self.penalty)
                if np.linalg.norm(score) < wanted:
                    return state, path
        raise AssertionError("unreachable")

    def alternate(self, state: State, theta: Floats) -> Root:
        """The paper's Algorithm 1, from a state whose residual belongs to ``theta``.

        The penalty is raised by ``schedule`` times the last change in the controls'
        coefficients. Steps are damped after one that does not shrink the score.
        """
        overlap = self.directions.overlap
        history = [theta]
        score = self.directions.along(state.resid)
        gamma = np.where(np.isfinite(state.factor), lasso.coefficients(state), 0.0)
        change = np.abs(gamma).sum()
        damping = 1.0
        for _ in range(self.maxiter):
            theta = theta + damping * np.linalg.solve(overlap, score)
            if self._ran_away(theta):
                theta = history[0]
                history.append(theta)
                break
            history.append(theta)
            before = score
            excess = self.schedule * change
            state, score = self._score(state, theta, self.penalty * (1.0 + excess))
            if self._solved(state, score) and excess <= self.tol:
                break
            previous = gamma
            gamma = lasso.coefficients(state)
            change = np.abs(gamma - previous).sum()
            allowed = 0.9 if score @ before < 0.0 else 1.0
            shrank = np.linalg.norm(score) < allowed * np.linalg.norm(before)
            damping = min(1.0, 1.2 * damping) if shrank else max(0.5 * damping, _LEAST_DAMPING)
        state, score = self._score(state, theta, self.penalty)
        return Root(state, np.array(history), self._solved(state, score / _ALTERNATING_SLACK))

    def _score(self, state: State, theta: Floats, penalty: float) -> tuple[State, Floats]:
        state, _ = lasso.solve(self.z, state, self.y - self.directions.x @ theta, penalty, 0.0)
        return state, self.directions.along(state.resid)

    def _ran_away(self, theta: Floats) -> bool:
        return bool(np.linalg.norm(self.directions.x @ theta) > _FAR**2 * np.linalg.norm(self.y))

    def _solved(self, state: State, score: Floats) -> bool:
        allowed = self.tol * np.linalg.norm(state.resid) + _EXACT * np.linalg.norm(self.y)
        return bool(np.linalg.norm(score) <= allowed)


SOLVERS = {"newton": Equations.newton, "alternating": Equations.alternate}
