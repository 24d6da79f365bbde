"""Turn a standardised solution into coefficients in the user's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Floats
from ..core.problem.solving import Solution
from ..core.solver.regressors import combine
from .model import Model


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    columns: Floats  # (p,)
    unpenalised: Floats
    effects: list[Floats]
    predictor: Floats  # (n,) on the rows of the fit, without the offset


def coefficients(model: Model, solution: Solution, standardised: Floats) -> Coefficients:
    design, problem = model.design, model.problem
    used, coef = np.flatnonzero(standardised), standardised / problem.scales
    explained = combine(problem.regressors, used, standardised[used])
    outcome, left, loadings = design.endog - problem.offset, problem.y, problem.y_loadings
    if (predictor := solution.working.predictor) is not None:
        block = np.array(predictor[:, None], order="F")
        outcome, loadings = predictor, problem.unpenalised.remove(block)[0][:, 0]
        left = block[:, 0]
    sizes = [len(design.unpenalised_names), *(effect.size for effect in design.absorbed)]
    unpenalised, *effects = np.split(
        loadings - problem.loadings[:, used] @ coef[used], np.cumsum(sizes)[:-1]
    )
    return Coefficients(
        columns=coef,
        unpenalised=unpenalised,
        effects=effects,
        predictor=outcome - (left - explained) / problem.unpenalised.root_weights,
    )
