"""The effect on a quantile: the gap between those of the two arms' adjusted distributions.

Weights give each arm a rough distribution F_w, and a first quantile q0. The mean of ``y <= q0`` is
then estimated as any risk is, which corrects F_w there (Kallus, Mao and Uehara, 2024):

    q = the quantile of F_w at  tau - (F(q0) - F_w(q0))

Its error is that of F(q0), times the slope of the quantiles, which is found over Hall and
Sheather's (1988) window. With no control, q is the sample quantile as R and pandas define it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._typing import Floats
from ...design import Design
from ...exceptions import DataError
from ..arms import Arms
from ..doubly_robust import Estimate
from .measure import ArmMeans, MeansByEffect, Measure, Study, labelled

_LEAST_BEYOND = 5  # rows of an arm on each side of a quantile: with fewer, no slope can be told


class Distribution(NamedTuple):
    """One arm's outcomes, in order."""

    values: Floats
    weights: Floats  # they sum to 1, and tied values have the same

    @classmethod
    def of(cls, y: Floats, weights: Floats) -> Distribution:
        used = weights > 0
        distinct, tie, counts = np.unique(y[used], return_inverse=True, return_counts=True)
        each = np.bincount(tie, weights[used]) / counts / weights.sum()
        return cls(distinct.repeat(counts), each.repeat(counts))

    @property
    def effective_rows(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def below(self, value: float) -> float:
        return float(self.weights @ (self.values <= value))

    def quantile(self, level: float) -> float:
        middles = self.weights.cumsum() - self.weights / 2
        return float(np.interp(middles[0] + level * np.ptp(middles), middles, self.values))

    def window(self, level: float) -> float:
        """Return the reach, in probability, over which a slope is found."""
        z = ndtri(level)
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        return float((shape * ndtri(0.975) ** 2 / self.effective_rows) ** (1 / 3))

    def slope(self, level: float, window: float) -> float:
        low, high = np.clip([level - window, level + window], 0.0, 1.0)
        return (self.quantile(high) - self.quantile(low)) / float(high - low)

    def tie(self, level: float) -> tuple[float, float]:
        """Return the value at a level, and the weight of the other rows that have it too."""
        at = min(int(np.searchsorted(self.weights.cumsum(), level)), self.values.size - 1)
        others = np.count_nonzero(self.values == self.values[at]) - 1
        return float(self.values[at]), float(others * self.weights[at])


class Quantiles(Measure):
    kind = "quantile"
    is_risk = False

    def __init__(self, design: Design, arms: Arms, levels: Sequence[float]) -> None:
        super().__init__(design, arms)
        self.values = levels
        self.points = labelled(levels)
        _, tie, counts = np.unique(design.endog, return_inverse=True, return_counts=True)
        self.stand_in = (counts.cumsum() - counts / 2)[tie] / tie.size  # the ranks

    @property
    def subject(self) -> str:
        which = f"the {self.points[0]} quantile" if len(self.points) == 1 else "a quantile"
        return f"a difference in {which}"

    @property
    def notes(self) -> list[str]:
        return ["It compares two distributions, and is no one person's effect."]

    def outcomes(self, study: Study) -> dict[str, Floats]:
        y = self.design.endog
        weights = study.arm_weights(self.stand_in)
        self._rough = {key: Distribution.of(y, own) for key, own in weights.items()}
        arms = [self._rough[arm, arm or 1] for arm in range(len(self.arms.labels))]
        self._first = np.array([[arm.quantile(level) for arm in arms] for level in self.values])
        for level in self.values:
            for arm, rough in enumerate(arms):
                self._refuse_unfit(rough, level, level, arm)
        pairs = zip(self.points, self._first, strict=True)
        return {point: 1.0 * (y <= first[self.arms.codes]) for point, first in pairs}

    def reported(self, by_effect: MeansByEffect) -> list[ArmMeans]:
        found = []
        for k, means in enumerate(by_effect, 1):
            for j, point in enumerate(self.points):
                low, high = means[point]
                found.append(ArmMeans(self._quantile(low, j, 0, k), self._quantile(high, j, k, k)))
        return found

    def _quantile(self, share: Estimate, j: int, arm: int, effect: int) -> Estimate:
        """Return an arm's j-th quantile, from the ``share`` that is below its first one."""
        rough = self._rough[arm, effect]
        wanted = self.values[j]
        level = float(np.clip(wanted - share.value + rough.below(self._first[j, arm]), 0.0, 1.0))
        self._refuse_unfit(rough, wanted, level, arm)
        slope = rough.slope(level, rough.window(wanted))
        # Rounded outcomes move in steps, and the quantile may be half a step out.
        rounding = np.eye(len(self.arms.labels))[arm] * slope * rough.tie(level)[1] / 2
        return replace(share * -slope, value=rough.quantile(level), unseen=rounding)

    def _refuse_unfit(self, rough: Distribution, wanted: float, level: float, arm: int) -> None:
        name = self.design.endog_name
        where = f"The {wanted:g} quantile of {name!r}, where {self.arms.described(arm)},"
        if min(level, 1 - level) * rough.values.size < _LEAST_BEYOND:
            raise DataError(
                f"{where} has fewer than {_LEAST_BEYOND} rows beyond it. Choose one nearer 0.5."
            )
        value, tied = rough.tie(level)
        if tied > rough.window(wanted):
            raise DataError(
                f"{where} falls among the {tied:.0%} of rows that are tied at {value:g}, so it has "
                "no standard error. Choose another; or estimate the chance of that value or less, "
                f"as in I({self.design.endog_code} <= {value:.15g})."
            )
