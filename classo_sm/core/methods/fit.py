"""The record that every method returns, and every covariance and test reads.

Each estimate solves ``X~' r(theta) = 0``. Its error is ``J^-1 X~' noise``, where
``J = X~'(I - P_A)X`` is the equation's slope and A holds the selected controls.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..covariances import survival
from ..covariances.scores import Scores, count_scores
from ..failure import Failure
from ..problem.problem import Problem, Targets, dependent, inverse_product
from ..problem.solving import NO_COLUMNS, Constraint, Solution
from ..solver import lasso
from ..solver.regressors import combine
from ..tolerances import REPRODUCED
from ..tunings import Start
from .dense.allowance import Allowance, FreeColumns
from .nodewise import Nodewise, union
from .separation import refuse_infinite_hazards, refuse_separation


class LagCorrection(NamedTuple):
    """That for Nickell's bias."""

    controls: Ints  # the lagged outcomes that are no targets
    is_autoregression: bool  # or else it rests on instruments from the past


@dataclass(frozen=True, kw_only=True)
class Fit:
    """An estimate for standardised targets, and all that its covariance needs."""

    history: Floats  # (steps + 1, d): the last row is the estimate
    solution: Solution
    selected: Ints
    nodewise: Nodewise  # of the targets; with instruments, of those
    x_tilde: Floats  # (n, d), without working weights
    scores: Scores
    bread: Floats  # the inverse of J
    plugin_bread: Floats  # what stands for it in the plug-in covariance, times the noise scale
    sigma: float
    penalty: float  # NaN for a trial's fit, which has no one penalty
    raised: bool
    converged: bool
    saturated: bool = False
    stepped: bool = False  # whether it is one step from a refit, in place of the root
    # What the first Lassos of the outcome and the targets chose, whatever the estimate is.
    reduced_form: Ints = field(default_factory=lambda: NO_COLUMNS)
    allowance: Allowance | None = None  # for small effects, if X~ is the dense weights
    free: FreeColumns | None = None  # what those weights fitted with no penalty
    # (n,) a part of the predictor that is held fixed: a trial's score
    offset: Floats | None = None
    coef: Floats | None = None  # (p,) the controls' coefficients, if not those of `solution`
    lags: LagCorrection | None = None
    # If the estimate holds the small controls fixed: the refit, which averages over them.
    averaged: Fit | None = None

    @property
    def theta(self) -> Floats:
        return self.history[-1]

    @property
    def predictive(self) -> Fit:
        """The fit whose coefficients give fitted values."""
        return self.averaged or self

    @property
    def assumes_sparsity(self) -> bool:
        return self.allowance is None or self.allowance.assumes_sparsity

    def slope_shares(self) -> Floats:
        """Return the eigenvalues' real parts of ``(X~'X~)^-1 J``: 1 if no control stands in."""
        inverse = self.bread @ (self.scores.x_tilde.T @ self.scores.x_tilde)
        return (1 / np.linalg.eigvals(inverse)).real


def lasso_share(first: Solution, basis: Ints) -> Floats:
    """Return the part of a Lasso's fit that comes from the columns ``basis``."""
    return combine(first.working.regressors, basis, lasso.coefficients(first.state)[basis])


def constraint_from(first: Solution, targets: Targets, x_tilde: Floats) -> Constraint:
    """Return the constraint, with the ``first`` Lasso's own estimate as its guess."""
    x = first.working.weigh(targets.columns)
    guess = inverse_product(x, x) @ (x.T @ lasso_share(first, targets.basis))
    return Constraint(x=targets.columns, x_tilde=x_tilde, guess=guess)


def fit_at_root(
    problem: Problem,
    targets: Targets,
    *,
    solved: Solution,
    nodewise: Nodewise,
    x_tilde: Floats,
    start: Start | None,
    sigma: float | None,
) -> Fit:
    """Describe a solved constraint. With no ``sigma``, the final residuals give it."""
    refuse_separation(problem, solved, targets)
    working = solved.working
    z = solved.working.regressors
    x = working.weigh(targets.columns)
    weighted = working.weigh(x_tilde)
    scores = count_scores(
        problem,
        working,
        x=x,
        x_tilde=weighted,
        resid=solved.state.resid,
        shared=[solved.shared(removed) for removed in nodewise.sets],
        selected_rank=solved.rank,
        solved=solved,
    )
    penalty = start.solution.penalty if start else 0.0
    scores = survival.of_solution(scores, solved, penalty > 0)
    ws = solved.state.ws
    if solved.lasso_selected is not None:
        # Such a fit jumps between correlated controls as theta moves. The slope on its own
        # selection misses the jumps; with the Lasso's selection added, intervals cover.
        ws = lasso.span(z, union([solved.selected, solved.lasso_selected]))
    left = lasso.residualise(z, ws, x)
    if (lost := dependent(left / np.sqrt(working.mean_weight), REPRODUCED)).size:
        raise Failure(
            f"The {solved.selected.size:,} selected controls leave nothing of {{targets}}, so the "
            "data do not identify it. Raise the penalty, or use more rows.",
            lost,
        )
    bread = inverse_product(weighted, left)
    if isinstance(scores, survival.SurvivalScores):
        slope = scores.slope()
        refuse_infinite_hazards(problem, solved, bread @ slope)
        bread = np.asarray(np.linalg.pinv(slope), np.float64)
    if sigma is None:
        sigma = float(np.linalg.norm(scores.resid) / np.sqrt(scores.dof.min()))
    return Fit(
        history=solved.history,
        solution=solved,
        selected=solved.selected,
        nodewise=nodewise,
        x_tilde=x_tilde,
        scores=scores,
        bread=bread,
        plugin_bread=inverse_product(weighted, weighted) * noise_scale(problem, sigma),
        sigma=sigma,
        penalty=penalty,
        raised=nodewise.raised or bool(start and start.raised),
        converged=solved.converged
        and nodewise.converged
        and (not start or start.solution.converged),
    )


def noise_scale(problem: Problem, sigma: float) -> float:
    return sigma if problem.dispersion is None else np.sqrt(problem.dispersion)
