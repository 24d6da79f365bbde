"""Solve the constraint ``S(theta) = X~' r(theta) = 0``, where r is a Lasso's residual.

S is piecewise linear, with slope ``-J = -X~'(I - P_A)X`` while the selection A stays put.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from . import lasso
from .compiling import kernel
from .lasso import State
from .pool import Pool, add_multiple, dot

_EXACT = 1e-13  # a score this small against the outcome is rounding error
_FAR = 1e6  # a search has run away when the targets' fit has moved by this many outcomes


class Root(NamedTuple):
    state: State  # the Lasso at the last row of the history
    history: Floats  # (steps + 1, d)
    converged: bool


@kernel
def newton_scalar(
    pool: Pool,
    state: State,
    y: Floats,
    x: Floats,
    instrument: Floats,
    theta: float,
    penalty: float,
    maxiter: int,
    tol: float,
) -> Root:
    """Newton's method for one target, kept inside a bracket.

    The root is found on the working set alone, and the other columns are checked only then.
    S has opposite signs at the two infinities, so if one side holds no root, the other does.
    """
    history = np.empty((min(maxiter, 10_000) + 1, 1))
    overlap, length = dot(instrument, x), np.sqrt(dot(instrument, instrument))
    direction, floor = np.sign(overlap), _EXACT * np.sqrt(dot(y, y))
    low, high, stride, steps = -np.inf, np.inf, 1.0, 0
    guess, far = theta, _FAR * np.sqrt(dot(y, y) / dot(x, x))
    while True:
        history[steps, 0] = theta
        partial = y.copy()
        add_multiple(partial, -theta, x)
        lasso.solve_within(pool, state, partial, penalty, 0.0)
        score = direction * dot(instrument, state.resid)
        solved = abs(score) <= length * (tol * np.sqrt(dot(state.resid, state.resid)) + floor)
        if solved or steps + 1 == history.shape[0]:
            joining = lasso.violators(pool, state, penalty)
            if joining.size == 0:
                return Root(state, history[: steps + 1].copy(), solved)
            state = lasso.admit(pool, state, joining)
            low, high = -np.inf, np.inf
            continue
        if score > 0.0:
            low = theta
        else:
            high = theta
        slope = natural = direction * dot(instrument, lasso.least_squares(pool, state.ws, x)[0])
        # Where S is flat or slopes the wrong way, take ever longer alternating steps.
        least = abs(overlap) / (20.0 * stride)
        if slope <= 0.0 or (slope < least and high - low == np.inf):
            slope = least if slope > 0.0 else 10.0 * least
            stride *= 2.0
        theta += score / slope
        if not low < theta < high:
            theta = 0.5 * (low + high)
        if slope != natural and high - low == np.inf and abs(theta - guess) > far:
            theta, direction, stride = guess, -direction, 1.0
            low, high = -np.inf, np.inf
        steps += 1


@dataclass(frozen=True)
class Equations:
    """The two estimating equations, and when to stop solving them."""

    pool: Pool
    y: Floats
    targets: Floats  # (n, d)
    instruments: Floats  # (n, d): X~
    penalty: float
    maxiter: int
    tol: float

    def newton(self, state: State, theta: Floats) -> Root:
        """Step by ``J^-1 S``, halving a step that does not shrink the score."""
        if theta.size == 1:
            x, instrument = self.targets[:, 0].copy(), self.instruments[:, 0].copy()
            rest = float(theta[0]), self.penalty, self.maxiter, self.tol
            return newton_scalar(self.pool, state, self.y, x, instrument, *rest)
        # An orthonormal X~ has the same root, and a score whose length ignores the coding.
        basis = np.linalg.qr(self.instruments)[0]
        history = [theta]
        state, score = self._score(state, theta, basis, self.penalty)
        while not self._solved(state, score) and len(history) <= self.maxiter:
            step = np.linalg.lstsq(self._slope(state, basis), score, rcond=None)[0]
            wanted = np.linalg.norm(score)
            for share in 0.5 ** np.arange(6):
                state, score = self._score(state, theta + share * step, basis, self.penalty)
                if np.linalg.norm(score) < (1 - 0.1 * share) * wanted:
                    history.append(theta + share * step)
                    break
            else:
                state, path = self._escape(state, theta, basis, self.maxiter + 1 - len(history))
                state, score = self._score(state, path[-1], basis, self.penalty)
                history += path
            theta = history[-1]
        return Root(state, np.array(history), self._solved(state, score))

    def _escape(
        self, state: State, origin: Floats, basis: Floats, budget: int
    ) -> tuple[State, list[Floats]]:
        """Leave a kink that traps Newton's method, and return a path to a much smaller score.

        Damped alternating steps usually do. Otherwise follow the curve on which the score
        keeps its direction, through its folds (Branin's method), one way and then the other.
        The path ends where it began if the budget of steps runs out.
        """
        overlap = basis.T @ self.targets
        path: list[Floats] = []
        for attempt in itertools.count():
            theta = origin
            state, score = self._score(state, theta, basis, self.penalty)
            wanted = 0.5 * np.linalg.norm(score)
            reach = 0.1 * np.linalg.norm(state.resid) / (1 + attempt // 3)
            for _ in range(100 if attempt % 3 else 25):
                if len(path) + 1 >= budget:
                    return state, [*path, origin]
                slope = self._slope(state, basis) if attempt % 3 else 2 * overlap
                step = np.linalg.lstsq(slope, score, rcond=None)[0]
                if attempt % 3:
                    step *= np.sign(np.linalg.slogdet(slope)[0] * (1.5 - attempt % 3))
                reach *= 1.1
                theta = theta + step * reach / max(np.linalg.norm(self.targets @ step), reach)
                path.append(theta)
                state, score = self._score(state, theta, basis, self.penalty)
                if np.linalg.norm(score) < wanted:
                    return state, path
        raise AssertionError("unreachable")

    def _slope(self, state: State, basis: Floats) -> Floats:
        return basis.T @ lasso.residualise(self.pool, state.ws, self.targets)

    def alternate(self, state: State, theta: Floats, schedule: float) -> Root:
        """The paper's Algorithm 1, from a state whose residual belongs to ``theta``.

        The penalty is raised by ``schedule`` times the last change in the controls'
        coefficients. Steps are damped after one that does not shrink the score.
        """
        basis = np.linalg.qr(self.instruments)[0]
        overlap = basis.T @ self.targets
        history = [theta]
        score = basis.T @ state.resid
        gamma = np.where(np.isfinite(state.factor), lasso.coefficients(state), 0.0)
        change, damping = np.abs(gamma).sum(), 1.0
        for _ in range(self.maxiter):
            theta = theta + damping * np.linalg.solve(overlap, score)
            if np.linalg.norm(self.targets @ theta) > _FAR**2 * np.linalg.norm(self.y):
                theta = history[0]
                history.append(theta)
                break
            history.append(theta)
            before, excess = score, schedule * change
            state, score = self._score(state, theta, basis, self.penalty * (1.0 + excess))
            if self._solved(state, score) and excess <= self.tol:
                break
            previous, gamma = gamma, lasso.coefficients(state)
            change = np.abs(gamma - previous).sum()
            allowed = 0.9 if score @ before < 0.0 else 1.0
            shrank = np.linalg.norm(score) < allowed * np.linalg.norm(before)
            damping = min(1.0, 1.2 * damping) if shrank else max(0.5 * damping, 0.05)
        state, score = self._score(state, theta, basis, self.penalty)
        return Root(state, np.array(history), self._solved(state, score / 10.0))

    def _score(
        self, state: State, theta: Floats, basis: Floats, penalty: float
    ) -> tuple[State, Floats]:
        state, _ = lasso.solve(self.pool, state, self.y - self.targets @ theta, penalty, 0.0)
        return state, basis.T @ state.resid

    def _solved(self, state: State, score: Floats) -> bool:
        allowed = self.tol * np.linalg.norm(state.resid) + _EXACT * np.linalg.norm(self.y)
        return bool(np.linalg.norm(score) <= allowed)
