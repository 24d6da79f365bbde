"""Outcome distributions with a canonical link."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._typing import Floats


@dataclass(frozen=True)
class Family:
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]  # of the mean; also the mean's slope
    bend: Callable[[Floats], Floats]  # the variance's slope
    inflates: bool  # whether refitting needless controls pushes every coefficient outwards


def _binary_variance(mean: Floats) -> Floats:
    return mean * (1 - mean)


def _binary_bend(mean: Floats) -> Floats:
    return 1 - 2 * mean


FAMILIES = {
    "logit": Family(logit, expit, _binary_variance, _binary_bend, inflates=True),
    "poisson": Family(np.log, np.exp, np.positive, np.ones_like, inflates=False),
}
