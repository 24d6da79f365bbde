"""The linear model: ``y = eta + noise``."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from ..._typing import Floats
from ..constants import PENALTY_SHARE
from .family import Family


class Gaussian(Family):
    name = "gaussian"
    function = "ols"
    label = "Linear"
    noun = "linear"
    unpenalised_label = "Least Squares"
    predictor_label = "{}"
    linear = True
    assumes = "independent errors with equal variances"
    penalty_share = PENALTY_SHARE
    options = ("absorb", "instruments", "randomized")
    refusals = {"offset": "to a linear model. Write it in the formula: 'y ~ x + offset(o)'."}

    def check_outcome(self, y: Floats) -> None:
        """Any finite value will do."""

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def mean_derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.ones_like(eta), np.zeros_like(eta)

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        with np.errstate(divide="ignore"):  # an exact fit's is infinite
            spread = np.log(2 * np.pi * (weights @ (y - eta) ** 2) / y.size)
        return float(np.log(weights).sum() - y.size * (spread + 1)) / 2

    def draw(self, rng: Generator, eta: Floats, noise: Floats) -> Floats:
        return eta + noise
