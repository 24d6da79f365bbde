"""The Poisson model: ``E(y) = Var(y) = exp(eta)``."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, log_softmax

from ..._typing import Floats
from ..failure import Failure
from .family import Family

_CLEARLY_BETTER = 5.0  # in log-likelihood, over the dispersion


class Poisson(Family):
    name = function = "poisson"
    label = noun = "Poisson"
    predictor_label = "the log of the mean of {}"
    ratio_label = "rate ratio"
    options = ("absorb", "offset", "exposure", "firth")
    edges = (0.0,)

    def check_outcome(self, y: Floats) -> None:
        if y.min() < 0:
            raise Failure(
                "A Poisson model needs counts, but {outcome} has the negative value "
                f"{y.min():g}. Correct those rows, or use classo.ols."
            )

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean_derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return mean, mean

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return float(weights @ (y * eta - np.exp(eta) - gammaln(y + 1)))

    def draw(self, rng: Generator, eta: Floats, noise: Floats) -> Floats:
        return rng.poisson(np.exp(eta)).astype(float)

    def offset_doubts(self, y: Floats, offset: Floats, name: str) -> list[str]:
        """Compare the likelihoods of a constant rate, under the offset and under its logarithm."""
        if offset.min() <= 0 or not y.any():
            return []
        given, logged = (y @ log_softmax(x) for x in (offset, np.log(offset)))
        spread = np.mean((y - y.sum() * offset / offset.sum()) ** 2) / y.mean()
        if logged - given < _CLEARLY_BETTER * max(spread, 1.0):
            return []
        return [
            f"The counts follow the logarithm of the offset {name} far better than the offset "
            "itself. An offset is added to the log of the mean: for a time or a population at "
            "risk, pass it as exposure= instead."
        ]
