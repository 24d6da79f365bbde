"""The fit of one response on the columns that a search has chosen so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from ..problem.unpenalised import Unpenalised
from ..problem.working import LONGEST_STEP

_MOST_STEPS = 10  # of Newton's method: more are needed only where the fit runs to infinity
_SETTLED = 1.0  # the score statistic of one more step: far below any that a search would heed
_LEAST_WEIGHT = 1e-4  # of a typical row's information


@dataclass(frozen=True, kw_only=True)
class Response:
    """An outcome, a target or an instrument, and what its fit always holds."""

    y: Floats
    family: Family
    free: Floats  # (n, k) unpenalised columns, beginning with any intercept
    effects: Sequence[Ints]
    weights: Floats  # of mean 1
    clusters: Ints | None
    offset: Floats | float = 0.0
    modifiers: Floats | None = None  # free columns whose effects may vary with the controls


class WorkingFit:
    """The weighted least squares that stands in for a response's model, at its estimate.

    A search scores columns in this model, so a link is never mistaken for a curve.
    """

    def __init__(self, response: Response, chosen: Floats, predictor: Floats | None) -> None:
        """``predictor`` is where a likelihood's steps begin; it includes the offset."""
        family, y = response.family, response.y
        columns = np.hstack([response.free, chosen])
        self.predictor = family.first_predictor(y) if predictor is None else predictor
        least = _LEAST_WEIGHT * family.typical_information(y)
        for step in range(_MOST_STEPS):
            information = np.maximum(family.information(y, self.predictor), least)
            self.projection = Unpenalised(columns, response.effects, response.weights * information)
            self.root_weights = self.projection.root_weights
            noise = family.score(y, self.predictor) / information
            working = (self.predictor - response.offset + noise)[:, None]
            self.resid = self.left(working)[:, 0]
            self.dof = y.size - self.projection.rank
            move = noise - self.resid / self.root_weights
            self.predictor = self.predictor + np.clip(move, -LONGEST_STEP, LONGEST_STEP)
            change = np.sum((self.root_weights * move) ** 2) * self.dof
            if family.linear or (step and change <= _SETTLED * self.resid @ self.resid):
                break

    def left(self, columns: Floats) -> Floats:
        """Return what the fit leaves of some columns, in its weights. They are overwritten."""
        columns = np.asfortranarray(columns)
        varies = self.projection.remove(columns)[2]
        columns[:, ~varies] = 0.0
        return columns
