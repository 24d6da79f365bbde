"""Anderson's acceleration of a slow fixed point, ``predictor -> predictor + step``.

A Cox model's steps take the baseline as known. With strong effects the baseline then undoes most
of each step, and thousands are needed. So go to the mixture of the last few iterates whose step
would be least, were the steps linear.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from .working import LONGEST_STEP

_MEMORY = 8
_ASTRAY = 2.0  # a step this many times the last shows that the steps are not yet linear


class Extrapolation:
    def __init__(self) -> None:
        self._reached: list[Floats] = []
        self._steps: list[Floats] = []

    def __call__(self, start: Floats, reached: Floats, root_weights: Floats | float) -> Floats:
        """Return the next predictor, given the ends of a plain step."""
        step = reached - start
        size = np.linalg.norm(step * root_weights)
        if self._steps and size > _ASTRAY * np.linalg.norm(self._steps[-1] * root_weights):
            self._reached, self._steps = [], []
        self._reached = [*self._reached[-_MEMORY:], reached]
        self._steps = [*self._steps[-_MEMORY:], step]
        changes = np.diff(self._steps, axis=0) * root_weights
        mixture = np.linalg.lstsq(changes.T, step * root_weights, rcond=None)[0]
        further = -mixture @ np.diff(self._reached, axis=0)
        return reached + further * LONGEST_STEP / max(np.abs(further).max(), LONGEST_STEP)
