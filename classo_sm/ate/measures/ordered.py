"""An ordered outcome: the chance F_l of each level l or a lower one.

Take one person from each arm. The chance that the treated one is higher, with a tie as a half, is

    sum over l of  (F1_l - F1_(l-1)) (F0_l + F0_(l-1)) / 2

With no control that is the Mann-Whitney statistic, over the number of pairs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ...design import Design
from ..arms import Arms
from ..doubly_robust import Estimate
from .measure import MeansByEffect, Measure, Study


class Ordered(Measure):
    kind = "cumulative probability"
    is_risk = True
    subject = "a difference in the chance of a level or a lower one"

    def __init__(self, design: Design, arms: Arms) -> None:
        super().__init__(design, arms)
        self.points = [f"<={level}" for level in design.endog_scale[:-1]]

    @property
    def notes(self) -> list[str]:
        return [f"The outcome's levels are {' < '.join(self.design.endog_scale)}."]

    def outcomes(self, study: Study) -> dict[str, Floats]:
        y = self.design.endog
        return {point: (y <= k).astype(np.float64) for k, point in enumerate(self.points)}

    def superiority(self, by_effect: MeansByEffect) -> list[Estimate]:
        found = []
        for means in by_effect:
            low, high = zip(*(means[point] for point in self.points), strict=True)
            f0, f1 = (np.array([0.0, *(x.value for x in arm), 1.0]) for arm in (low, high))
            slopes = np.concatenate([f1[2:] - f1[:-2], f0[:-2] - f0[2:]]) / 2
            first, *rest = (x * slope for x, slope in zip(low + high, slopes, strict=True))
            chance = np.diff(f1) @ (f0[1:] + f0[:-1]) / 2
            found.append(replace(sum(rest, first), value=float(chance)))
        return found
