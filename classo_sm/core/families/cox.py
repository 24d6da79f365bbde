"""Cox's proportional hazards: the hazard is a baseline, left free, times ``exp(eta)``.

With the baseline at its best, a row has ``expected = exp(eta) * its cumulative baseline``, and

    score = event - expected,        information = expected,

as in a Poisson model. That information takes the baseline as known. It serves for weights and
steps, but variances need the true one, which ``covariances/survival.py`` has.
"""

from __future__ import annotations

import copy

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ..._typing import Floats
from ..failure import Failure
from .family import Curvature, Family
from .risk_sets import Hazard, RiskSets, Survival

_LINEARISED = "it rests on each row having a likelihood of its own, which a Cox model's rows lack"
_WIDEST, _HALVINGS = 30.0, 50  # in log odds


class Cox(Family):
    """The listed one gives hazards relative to the average row. A fit has a copy with its times."""

    name = function = "cox"
    aliases = ("coxph",)
    label = noun = "Cox"
    unpenalised_label = "Partial Likelihood"
    predictor_label = "the log hazard"
    ratio_label = "hazard ratio"
    censored = True
    separable = collapsible = False
    assumes = "independent rows with proportional hazards"
    effects_label = "Strata"
    drawn_outcome = "Surv({0}, {0} < 1)"
    penalty_share = 1.3  # it has no Firth's correction, and at 1 some wide refits run away
    edges = (0.0,)
    options = ("strata", "ties", "offset")
    refusals = {
        "absorb": "to a Cox model. For a baseline in each level, pass strata=.",
        "firth": "to a Cox model. Leave it out.",
    }
    unsuited = dict.fromkeys(("ds", "up", "cv", "plugin", "HAC"), _LINEARISED)

    sets: RiskSets | None = None

    def with_times(self, survival: Survival, y: Floats, weights: Floats | None) -> Cox:
        """Return the family for one set of rows."""
        bound = copy.copy(self)
        bound.sets = RiskSets(
            survival, y, np.ones(y.size) if weights is None else weights / weights.mean()
        )
        return bound

    def hazard(self, eta: Floats) -> Hazard:
        assert self.sets is not None
        return self.sets.hazard(eta)

    def check_outcome(self, y: Floats) -> None:
        if not y.any():
            raise Failure("{outcome} has no event in the rows used. Check how events are coded.")

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta) if self.sets is None else self.hazard(eta).expected

    def mean_derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        return mean, mean

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        # The risk sets hold weights of mean 1, and each denominator scales with them.
        scale = float(weights.mean())
        return scale * self.hazard(eta).log_likelihood() - float(weights @ y) * np.log(scale)

    def draw(self, rng: Generator, eta: Floats, noise: Floats) -> Floats:
        """Return each row's time, at a baseline hazard of 1. Follow-up ends at 1."""
        return np.minimum(rng.exponential(np.exp(-eta)), 1.0)

    def expected_information(self, eta: Floats) -> Floats:
        """Return each row's chance that its event is seen, were hazards and censoring constant.

        The information itself grows with a row's own time. An X~ that it shaped would lean on the
        outcome's noise, and bias the estimate.
        """
        assert self.sets is not None
        strata = self.sets.strata
        eta = eta - self.sets.largest(eta)[strata]
        events = np.bincount(strata[self.sets.rows], minlength=strata.max() + 1)
        events = np.minimum(events, np.bincount(strata) - 0.5)
        low = np.full(events.size, -_WIDEST)
        high = np.full(events.size, _WIDEST - eta.min())
        for _ in range(_HALVINGS):  # find the odds at which each stratum has its own events
            middle = (low + high) / 2
            over = np.bincount(strata, expit(eta + middle[strata])) > events
            low = np.where(over, low, middle)
            high = np.where(over, middle, high)
        return expit(eta + low[strata])

    def curvature(
        self, y: Floats, eta: Floats, variance: Floats, weights: Floats, leverage: Floats
    ) -> Curvature:
        """Return it with each relative risk at its mean, ``exp(eta + variance / 2)``."""
        assert self.sets is not None
        hazard = self.hazard(eta + variance / 2)
        scale = weights.mean()  # the risk sets hold weights of mean 1
        return Curvature(
            score=weights * (y - hazard.expected),
            weights=weights * hazard.expected,
            information=lambda x: scale * hazard.information_times(x),
        )

    def runs_away(self, eta: Floats) -> bool:
        return self.hazard(eta).underflows

    def sample_size(self, y: Floats) -> float:
        return y.sum()

    def null_predictor(self, y: Floats, offset: Floats, weights: Floats) -> Floats:
        return offset  # the baseline takes any constant

    def first_predictor(self, y: Floats) -> Floats:
        return np.zeros(y.size)

    def typical_information(self, y: Floats) -> float:
        return float(y.mean())

    def informative(self, y: Floats, offset: Floats | None) -> bool:
        return bool(y.any())
