"""The logistic model: ``P(y = 1) = 1 / (1 + exp(-eta))``."""

from __future__ import annotations

from scipy.special import expit, logit

from ..._typing import Floats
from .family import Binary


class Logit(Binary):
    name = function = noun = "logit"
    aliases = ("binomial",)
    label = "Logit"
    predictor_label = "the log odds of {}"
    conditions = True
    ratio_label = "odds ratio"

    def link(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def mean_derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = expit(eta)
        variance = mean * (1 - mean)
        return variance, variance * (1 - 2 * mean)
