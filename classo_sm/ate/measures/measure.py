"""Every effect is the average effect on some functions of the outcome.

A `Measure` gives those functions' values, one for each row. A trial or an observational study then
estimates each arm's mean of each, in one way for all, and the measure restates those means.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._typing import Floats, Ints
from ...core.families import FAMILIES, Family
from ...core.methods import Settings
from ...design import Design
from ...exceptions import DataError
from ...options.options import LINEAR
from ..arms import Arms
from ..doubly_robust import Estimate

LOGIT = FAMILIES["logit"]


def family_of(y: Floats) -> Family:
    return LOGIT if np.isin(y, (0, 1)).all() else LINEAR


class ArmMeans(NamedTuple):
    """One population's mean outcome, had it all been in the reference arm, or all in another."""

    low: Estimate
    high: Estimate

    @property
    def gap(self) -> Estimate:
        return self.high - self.low


# For each arm but the reference, the means of each outcome that `Measure.outcomes` names.
MeansByEffect = Sequence[Mapping[str, ArmMeans]]


class Study(Protocol):
    """What a measure may ask of a trial, or of an observational study."""

    settings: Settings

    @property
    def controls(self) -> Design:
        """The design, whose columns are the controls alone."""

    @property
    def clusters(self) -> Ints | None: ...

    def arm_weights(self, y: Floats) -> Mapping[tuple[int, int], Floats]:
        """Return the weights that make an arm like an effect's population, under (arm, effect).

        They balance the controls that matter to the outcome ``y``.
        """


class Measure:
    """The outcome's own mean. The other measures are its subclasses."""

    kind = "mean"  # what each arm has, in a table's head
    points: Sequence[str] = ("y",)  # each effect has a row for each of these outcomes
    values: Sequence[float] = ()  # the times or the probabilities, if the points are those
    has_competitors = False  # whether the event is one cause among several

    def __init__(self, design: Design, arms: Arms) -> None:
        self.design = design
        self.arms = arms
        self.stand_in = design.endog  # one number for each row, for which curves are sought

    @property
    def is_risk(self) -> bool:
        return family_of(self.design.endog).binary

    @property
    def names(self) -> list[str]:
        """Those of the rows: each arm's effect, at each point."""
        if len(self.points) == 1:
            return self.arms.names
        return [f"{name}[{point}]" for name in self.arms.names for point in self.points]

    @property
    def subject(self) -> str:
        """What the estimate is, for a sentence. A difference in means goes without saying."""
        return "a difference in risk" if self.is_risk else ""

    @property
    def notes(self) -> list[str]:
        return []

    def also_sought(self) -> list[tuple[Floats, Family]]:
        """Return any other responses whose curves would matter."""
        return []

    def outcomes(self, study: Study) -> dict[str, Floats]:
        """Return the outcome; and with an instrument, the uptake and that of those who took it."""
        y, taken = self.design.endog, self.arms.taken
        return {"y": y} if taken is None else {"y": y, "taken": taken, "treated": y * taken}

    def unadjusted(self, outcomes: dict[str, Floats]) -> dict[str, Floats]:
        """Return the outcomes as they would be with no control."""
        return outcomes

    def reported(self, by_effect: MeansByEffect) -> list[ArmMeans]:
        """Return the pairs whose gaps are the rows. With an instrument, those of whom it moves."""
        first = by_effect[0]
        if self.arms.taken is None:
            return [means[point] for means in by_effect for point in self.points]
        moved = first["taken"].gap
        if moved.value == 0:
            raise DataError("The instrument moves nobody into treatment. Use another.")
        treated = first["treated"].gap.over(moved)
        return [ArmMeans(treated - first["y"].gap.over(moved), treated)]

    def superiority(self, by_effect: MeansByEffect) -> list[Estimate]:
        """Return each arm's chance of a higher outcome than the reference's, if that is wanted."""
        return []


def labelled(values: Sequence[float]) -> list[str]:
    return [f"{x:.10g}" for x in values]
