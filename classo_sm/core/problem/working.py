"""The weighted linear model that stands in for a family near its current fit.

With ``w`` the information at the predictor ``eta``, each row is multiplied by ``sqrt(w)``, and
the working outcome is ``sqrt(w) eta + score / sqrt(w)``. Least squares on it is Newton's step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..solver.regressors import Regressors, dense_regressors, gather
from .fixed_effects import FixedEffects
from .precision import orthonormal
from .problem import Problem

# Both are shares of a typical row's information.
_LEAST_WEIGHT = 1e-12  # a row that is fitted perfectly keeps this much, so nothing divides by 0
_MATERIAL_MOVE = 0.01  # in a row's score
LONGEST_STEP = 4.0  # in the linear predictor: beyond it, the working model says little
_LARGEST_PREDICTOR = 600.0  # its exponential is still finite
_FINER = 0.1  # of tol: the scores settle before the estimates are taken as settled


@dataclass(frozen=True, kw_only=True)
class Working:
    regressors: Regressors
    unpenalised: Floats  # (k, n) orthonormal rows for the unpenalised columns
    effects: FixedEffects | None  # in the same weights; `unpenalised` is free of them
    y: Floats
    predictor: Floats | None  # where the family was linearised, without the offset
    root_weights: Floats | float = 1.0
    adjustment: Floats | float = 0.0  # added to each row's score, by Firth's correction
    added_variance: Floats | None = None  # of each working residual: that of those added scores

    def free(self, columns: Floats) -> Floats:
        """Remove the unpenalised part from working columns."""
        return _free(columns, self.unpenalised, self.effects)

    def weigh(self, columns: Floats) -> Floats:
        """Carry (n, d) columns over from the problem."""
        return columns if self.predictor is None else self.free((columns.T * self.root_weights).T)

    def unweigh(self, columns: Floats) -> Floats:
        return columns if self.predictor is None else (columns.T / self.root_weights).T

    @property
    def mean_weight(self) -> float:
        return float(np.mean(self.root_weights**2))


def _free(columns: Floats, basis: Floats, effects: FixedEffects | None) -> Floats:
    fitted = ((columns.T @ basis.T) @ basis).T
    left = np.subtract(columns, fitted, out=fitted)
    if effects and left.size:
        effects.remove(left if left.ndim == 2 else left[:, None])
    return left


def first_working_model(problem: Problem) -> Working:
    if problem.family.linear:
        return Working(
            regressors=problem.regressors,
            unpenalised=problem.unpenalised.basis,
            effects=problem.unpenalised.effects,
            y=problem.y,
            predictor=None,
        )
    return linearise(problem, problem.family.first_predictor(problem.y) - problem.offset)


def _rows(problem: Problem, predictor: Floats, expected: bool = False) -> tuple[Floats, Floats]:
    """Return the roots of the weights, and the working outcome."""
    family = problem.family
    eta = predictor + problem.offset
    weights = family.expected_information(eta) if expected else family.information(problem.y, eta)
    root = np.sqrt(np.maximum(weights, _LEAST_WEIGHT * problem.typical_information))
    y = root * predictor + family.score(problem.y, eta) / root
    return root, problem.unpenalised.root_weights * y


def linearise(problem: Problem, predictor: Floats, expected: bool = False) -> Working:
    """Return the working model at a predictor.

    With ``expected``, a row's weight is its expected information, which is free of its noise.
    """
    (root, y), prior = _rows(problem, predictor, expected), problem.unpenalised
    effects = prior.effects and prior.effects.reweighted(prior.root_weights * root)
    columns = (prior.basis * root).T
    if effects and columns.size:
        effects.remove(columns)
    basis = np.ascontiguousarray(np.linalg.qr(columns)[0].T)
    z = problem.regressors._replace(root_weights=root, basis=basis)
    if effects:  # these have no small basis for the solver to remove, so the columns are copied
        z = dense_regressors(_free((problem.regressors.dense * root).T, basis, effects))
    return Working(
        regressors=z._replace(largest_rms=float(root.max())),
        unpenalised=basis,
        effects=effects,
        y=_free(y, basis, effects),
        predictor=predictor,
        root_weights=root,
    )


def with_firth(problem: Problem, predictor: Floats, x: Floats, which: Ints) -> Working:
    """Linearise, with Firth's correction for a fit on ``x`` and the regressors ``which``.

    Each row's score gains ``h mean'' / 2 mean'``, where h is its leverage. That removes the first
    term of the bias, and keeps the estimates finite. It is as if the row had h / 2 more outcomes,
    each with the score ``mean'' / mean'``. Those count against weights of mean 1, so the scale of
    the user's weights cannot matter.
    """
    working = linearise(problem, predictor, expected=True)
    z = working.regressors
    basis = working.unpenalised
    prior = problem.unpenalised.root_weights
    fitted = orthonormal(np.hstack([working.weigh(x), gather(z, which)]))
    leverage = (fitted**2).sum(axis=1) + (basis**2).sum(axis=0)
    if working.effects:
        leverage += working.effects.leverage
    first, second = problem.family.mean_derivatives(predictor + problem.offset)
    curvature = np.divide(second, first, out=np.zeros(first.size), where=first > 0)
    adjustment = 0.5 * leverage * curvature / prior**2
    shift = prior * adjustment / working.root_weights
    y = working.y + working.free(shift)
    added = shift * curvature / (prior * working.root_weights)
    return replace(working, y=y, adjustment=adjustment, added_variance=added)


def next_predictor(
    problem: Problem, working: Working, resid: Floats, tol: float
) -> tuple[Floats, Bools]:
    """Step towards the working model's fit. Also say whether the scores have stopped moving.

    The rows are the last axis, so that many models can step at once.
    """
    assert working.predictor is not None
    root = working.root_weights
    eta = working.predictor + problem.offset
    score = problem.family.score(problem.y, eta)
    step = ((score + working.adjustment) / root - resid / problem.unpenalised.root_weights) / root
    # A row whose mean is at its limit may run on: only moves that matter shorten the step.
    reached = problem.family.score(problem.y, np.minimum(eta + step, _LARGEST_PREDICTOR))
    moved = np.abs(reached - score) / (problem.typical_information + root**2)
    longest = np.where(moved > _MATERIAL_MOVE, np.abs(step), 0.0).max(axis=-1, keepdims=True)
    step *= LONGEST_STEP / np.maximum(longest, LONGEST_STEP)
    return working.predictor + step, moved.max(axis=-1) <= _FINER * tol


class Workings:
    """Many working models with no absorbed effects, one in each row of every array."""

    def __init__(self, problem: Problem, start: Working, count: int) -> None:
        assert start.predictor is not None
        self._problem = problem
        self._start = start
        self._next = np.tile(start.predictor, (count, 1))
        self._predictor, self.root_weights, self.y = np.empty((3, count, problem.nobs))
        self.basis = np.empty((count, *start.unpenalised.shape))

    def linearise(self, live: Ints) -> None:
        """Do what `linearise` does, where the last step ended."""
        predictor = self._predictor[live] = self._next[live]
        root, y = _rows(self._problem, predictor)
        columns = (self._problem.unpenalised.basis * root[:, None, :]).transpose(0, 2, 1)
        self.root_weights[live] = root
        self.basis[live] = np.linalg.qr(columns)[0].transpose(0, 2, 1)
        self.y[live] = self._free(live, y)

    def _free(self, live: Ints, v: Floats) -> Floats:
        basis = self.basis[live]
        return v - np.einsum("mk,mkn->mn", np.einsum("mkn,mn->mk", basis, v), basis)

    def weigh(self, live: Ints, v: Floats) -> Floats:
        return self._free(live, v * self.root_weights[live])

    def step(self, live: Ints, resid: Floats, tol: float) -> Bools:
        """Take `next_predictor`'s step, and say which have stopped moving."""
        many = replace(
            self._start, predictor=self._predictor[live], root_weights=self.root_weights[live]
        )
        self._next[live], still = next_predictor(self._problem, many, resid, tol)
        return still

    def one(self, m: int) -> Working:
        root = self.root_weights[m]
        basis = self.basis[m]
        return Working(
            regressors=self._problem.regressors._replace(
                root_weights=root, basis=basis, largest_rms=float(root.max())
            ),
            unpenalised=basis,
            effects=None,
            y=self.y[m],
            predictor=self._predictor[m],
            root_weights=root,
        )
