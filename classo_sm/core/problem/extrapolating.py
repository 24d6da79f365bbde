"""Mend the steps ``predictor -> predictor + step`` where they are not Newton's."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from .working import LONGEST_STEP

_MEMORY = 8
_ASTRAY = 2.0  # a step this many times the last shows that the steps are not yet linear
_UNDONE = 0.5  # a step that takes back this share of the last shows that they overshoot
_RECOVERY = 1.2


class Extrapolation:
    """Anderson's acceleration, for steps that fall short.

    A Cox model's steps take the baseline as known. With strong effects the baseline then undoes
    most of each step, and thousands are needed. So go to the mixture of the last few iterates whose
    step would be least, were the steps linear.
    """

    def __init__(self) -> None:
        self._reached: list[Floats] = []
        self._steps: list[Floats] = []

    def __call__(self, start: Floats, reached: Floats, root_weights: Floats | float) -> Floats:
        """Return the next predictor, given the ends of a plain step."""
        step = reached - start
        size = np.linalg.norm(step * root_weights)
        if self._steps and size > _ASTRAY * np.linalg.norm(self._steps[-1] * root_weights):
            self._reached = []
            self._steps = []
        self._reached = [*self._reached[-_MEMORY:], reached]
        self._steps = [*self._steps[-_MEMORY:], step]
        changes = np.diff(self._steps, axis=0) * root_weights
        mixture = np.linalg.lstsq(changes.T, step * root_weights, rcond=None)[0]
        further = -mixture @ np.diff(self._reached, axis=0)
        return reached + further * LONGEST_STEP / max(np.abs(further).max(), LONGEST_STEP)


class Damping:
    """Shorter steps, for those that overshoot.

    Firth's steps weigh a row by its expected information. The correction adds to that, and a
    probit's row that is far on the wrong side has much more. Whole steps can then cycle for ever.
    """

    def __init__(self) -> None:
        self._share = 1.0
        self._last = np.zeros(1)

    def __call__(self, start: Floats, reached: Floats, root_weights: Floats | float) -> Floats:
        """Return the next predictor, given the ends of a plain step."""
        step = reached - start
        last = self._last * root_weights
        overshot = (step * root_weights) @ last < -_UNDONE * (last @ last)
        self._share = self._share / 2 if overshot else min(1.0, _RECOVERY * self._share)
        self._last = step
        return start + self._share * step
