"""Turn a standardised solution into coefficients in the user's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Floats
from ..core.problem.problem import Problem
from ..core.problem.solving import Solution
from ..core.solver.regressors import combine
from .model import Model


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    columns: Floats  # (p,)
    unpenalised: Floats
    effects: list[Floats]
    predictor: Floats  # (n,) on the rows of the fit, without the offset


def off_unpenalised(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """Return what the unpenalised columns leave of y or a linear predictor, and their loadings."""
    if (predictor := solution.working.predictor) is None:
        return problem.y, problem.y_loadings
    block = np.array(predictor[:, None], order="F")
    loadings = problem.unpenalised.remove(block)[0][:, 0]
    return block[:, 0], loadings


def coefficients(model: Model, solution: Solution, standardised: Floats) -> Coefficients:
    design = model.design
    problem = model.problem
    used = np.flatnonzero(standardised)
    coef = standardised / problem.scales
    explained = combine(problem.regressors, used, standardised[used])
    predictor = solution.working.predictor
    outcome = design.endog - problem.offset if predictor is None else predictor
    left, loadings = off_unpenalised(problem, solution)
    sizes = [len(design.unpenalised_names), *(effect.size for effect in design.absorbed)]
    unpenalised, *effects = np.split(
        loadings - problem.loadings[:, used] @ coef[used], np.cumsum(sizes)[:-1]
    )
    predictor = outcome - (left - explained) / problem.unpenalised.root_weights
    return Coefficients(
        columns=coef if problem.mixing is None else problem.mixing @ coef,
        unpenalised=unpenalised,
        effects=effects,
        predictor=predictor,
    )
