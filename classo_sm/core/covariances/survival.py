"""The scores of a Cox model, whose rows are tied together by their risk sets.

The working model takes the baseline as known. With H the partial likelihood's own information, and
N the controls that are fitted, the estimating equation's true direction and slope are

    x* = x~ - N (N'HN)^-1 N'H x~,        J = x*'H X

The model gives the score the variance ``x*'H x*``; a robust one sums Lin and Wei's score residuals.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._typing import Floats, Ints
from ..families.cox import Cox
from ..families.risk_sets import Hazard
from ..problem.solving import Solution
from ..solver import lasso
from ..solver.regressors import gather
from ..tolerances import WHOLE_LEVERAGE, ZERO_EIGENVALUE
from .leverage import Restore, group_sums
from .scores import Scores
from .strata import Strata


@dataclass(frozen=True, kw_only=True)
class SurvivalScores(Scores):
    fitted: Ints  # the controls in N, beside the unpenalised columns
    chosen: bool  # whether a Lasso chose those

    @cached_property
    def hazard(self) -> Hazard:
        family = self.problem.family
        predictor = self.working.predictor
        assert isinstance(family, Cox) and predictor is not None
        return family.hazard(predictor + self.problem.offset)

    def plain(self, columns: Floats) -> Floats:
        """Take every weight off working columns."""
        return self.working.unweigh(columns) / self.problem.unpenalised.root_weights[:, None]

    @cached_property
    def nuisance(self) -> Floats:
        """N, scaled as the targets are."""
        problem = self.problem
        always = problem.unpenalised.basis.T * np.sqrt(problem.nobs)
        columns = np.hstack([always, gather(problem.regressors, self.fitted)])
        return columns / problem.unpenalised.root_weights[:, None]

    @cached_property
    def direction(self) -> Floats:
        """x*."""
        x = self.plain(self.x_tilde)
        k = self.nuisance.shape[1]
        if k == 0:
            return x
        information = self.hazard.information(np.hstack([self.nuisance, x]))
        least = ZERO_EIGENVALUE * self.problem.y.sum()  # a constant has no information at all
        return x - self.nuisance @ (
            linalg.pinvh(information[:k, :k], atol=least) @ information[:k, k:]
        )

    def slope(self) -> Floats:
        """Return J."""
        m = self.x_tilde.shape[1]
        return self.hazard.information(np.hstack([self.direction, self.plain(self.x)]))[:m, m:]

    def bias(self) -> Floats | None:
        """Return the score's bias from a refit.

        A refit of k chosen controls stretches the predictor, by about k over the events.

        That is nothing beside the error of a modest effect, but a very strong one can miss by it.
        """
        if not self.chosen or (predictor := self.working.predictor) is None:
            return None
        along = self.hazard.information(np.column_stack([predictor, self.direction]))[0, 1:]
        return along * self.fitted.size / self.problem.y.sum()

    def rows(self) -> Floats:
        return self._restored * self.hazard.score_residuals(self.direction)

    def rows_under_model(self) -> Floats:
        """Return Schoenfeld's residuals, turned so that their squares sum to the information."""
        rows = np.zeros(self.x_tilde.shape)
        hazard = self.hazard
        rows[hazard.sets.rows] = hazard.schoenfeld(self.direction)
        left, _, right = np.linalg.svd(rows, full_matrices=False)
        information = hazard.information(self.direction)
        values, vectors = np.linalg.eigh(information)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return left @ right @ root * np.sqrt((self.dispersion or 1.0) * self.selection_inflation)

    def rows_by_leverage(self, power: float) -> Floats:
        """Return the rows, corrected. The leverage is the working model's."""
        return self._scaled(self.rows(), lambda hat: hat.by_row(np.ones(self.resid.size), power))

    def rows_by_cluster(self, clusters: Ints, restore: Restore = Restore.WHOLE) -> Floats:
        """Return the rows, corrected.

        Leaving a cluster out takes its share of the information from the slope.
        """
        totals = np.maximum((self.x_tilde**2).sum(axis=0), np.finfo(float).tiny)
        shares = group_sums(self.x_tilde**2, clusters) / totals
        power = 0.5 if restore is Restore.ROOT else 1.0
        return self.rows() / np.maximum(1 - shares, WHOLE_LEVERAGE)[clusters] ** power

    def rows_in_strata(self, clusters: Ints, strata: Strata) -> tuple[Floats, Floats]:
        """Return the rows, with the working model's correction."""
        (plain, left_out), rows = super().rows_in_strata(clusters, strata), self.rows()
        return rows, left_out + strata.drawn_by_row * (rows - plain)


def of_solution(scores: Scores, solved: Solution, chosen: bool) -> Scores:
    """Return the scores as they are, if each row has a likelihood of its own."""
    if scores.problem.family.separable:
        return scores
    given = {field.name: getattr(scores, field.name) for field in fields(scores)}
    return SurvivalScores(**given, fitted=lasso.active_columns(solved.state.ws), chosen=chosen)
