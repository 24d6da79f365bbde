"""What the rest of the package needs to know of a family.

With a linear predictor ``eta`` and a log-likelihood ``l(y, eta)``, a row has

    score = dl / d eta,        information = -d2l / d eta2.

Near ``eta``, the model is a linear one for ``eta + score / information`` with the information
as its weights. That *working model* is all that methods and tunings see, so the link need not
be canonical, and only these two functions need look at the outcome.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import xlog1py, xlogy

from ..._typing import Floats
from ..entry import Entry
from ..failure import Failure

# Gauss and Hermite's rule for a normal mean. More nodes move no estimate in its third digit.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()


class Curvature(NamedTuple):
    """The first two derivatives of a weighted log-likelihood, in the rows' predictors."""

    score: Floats
    weights: Floats  # each row's information
    information: Callable[[Floats], Floats]  # the product with the whole matrix


class Family(Entry, ABC):
    """The defaults are those of a likelihood whose mean fixes its variance."""

    aliases: ClassVar[tuple[str, ...]] = ()  # other names that family= takes
    function: ClassVar[str]  # the public function that fits it; saved files use this name
    label: ClassVar[str]  # in a summary's table
    noun: ClassVar[str]  # in a sentence
    unpenalised_label: ClassVar[str] = "Maximum Likelihood"
    predictor_label: ClassVar[str] = "the linear predictor of {}"  # with the outcome's name
    drawn_outcome: ClassVar[str] = "{}"  # in a formula, given the name of what `draw` returns
    ratio_label: ClassVar[str | None] = None  # what exp(coefficient) is, if it means anything

    # Whether the model is its own working model, with a noise variance to be estimated.
    linear: ClassVar[bool] = False
    binary: ClassVar[bool] = False  # whether an outcome may be text with two levels
    conditions: ClassVar[bool] = False  # whether a set's number of cases frees it of its effect
    censored: ClassVar[bool] = False  # whether the formula's outcome is Surv()
    separable: ClassVar[bool] = True  # whether each row has a likelihood of its own
    # Whether the coefficients stay the same when an independent control is left out. They do under
    # the identity link and the log link. A family that is not so needs `curvature`.
    collapsible: ClassVar[bool] = True
    effects_label: ClassVar[str] = "Absorbed effects"  # what its absorbed factors are called
    # The calibrated penalty, as a share of the quantile level. A refit of needless controls pushes
    # every coefficient outwards, so it lets in no extra ones.
    penalty_share: ClassVar[float] = 1.0
    # Which of absorb, offset, exposure, instruments, firth, strata and ties it takes.
    options: ClassVar[tuple[str, ...]] = ("absorb", "offset", "firth")
    # Outcomes at the edge of the mean's range. An effect whose rows all have one is infinite.
    edges: ClassVar[tuple[float, ...]] = ()
    # Why it does not take one, where it has a reason of its own.
    refusals: ClassVar[Mapping[str, str]] = {}
    # The methods, tunings and covariances that it cannot use, and why.
    unsuited: ClassVar[Mapping[str, str]] = {}

    @property
    def assumes(self) -> str:
        """What errors assume if they are not robust."""
        return f"independent rows with the {self.name} model's variance"

    @abstractmethod
    def check_outcome(self, y: Floats) -> None:
        """Raise `Failure` if the family cannot give these finite values."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def mean_derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the first and second derivatives of the mean, for marginal effects."""

    @abstractmethod
    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Return the weighted sum. Any noise variance takes its best value."""

    @abstractmethod
    def draw(self, rng: Generator, eta: Floats, noise: Floats) -> Floats:
        """Simulate an outcome. Only a linear model uses ``noise``."""

    def variance(self, mean: Floats) -> Floats:
        """Return the outcome's variance, up to any noise variance."""
        return self.mean_derivatives(self.link(mean))[0]

    def score(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's score.

        This is the canonical link's. A family with another link has its own.
        """
        return y - self.mean(eta)

    def information(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's information.

        This is the canonical link's. It must never be negative.
        """
        return self.mean_derivatives(eta)[0]

    def expected_information(self, eta: Floats) -> Floats:
        return self.information(self.mean(eta), eta)

    def curvature(
        self, y: Floats, eta: Floats, variance: Floats, weights: Floats, leverage: Floats
    ) -> Curvature:
        """Return that of the mean log-likelihood, if each predictor is ``N(eta, variance)``.

        Firth's correction is made for the fit of some columns, which have this ``leverage``.
        """
        raise NotImplementedError

    def runs_away(self, eta: Floats) -> bool:
        """Whether the likelihood can no longer be computed at this predictor."""
        return False

    def events(self, y: Floats) -> float:
        """Return the count that limits how many columns a likelihood can bear, if one does."""
        return np.inf

    def sample_size(self, y: Floats) -> float:
        """Return the count in the Bayesian information criterion."""
        return y.size

    def null_predictor(self, y: Floats, offset: Floats, weights: Floats) -> Floats:
        """Return the fit of an intercept alone."""
        from scipy.optimize import brentq

        centre = float(self.link(np.average(y, weights=weights, keepdims=True))[0])
        ends = centre - offset.max() - 1, centre - offset.min() + 1
        return brentq(lambda a: weights @ self.score(y, a + offset), *ends) + offset

    def first_predictor(self, y: Floats) -> Floats:
        """Return where to begin: half way from each outcome to their mean."""
        return self.link(0.5 * (y + y.mean()))

    def typical_information(self, y: Floats) -> float:
        """Return a row's mean information under a constant, which tolerances are shares of."""
        return float(np.mean(self.information(y, self.link(y.mean(keepdims=True)))))

    def informative(self, y: Floats, offset: Floats | None) -> bool:
        """Whether the outcome varies, if only against its offset."""
        with np.errstate(divide="ignore"):
            inside = np.isfinite(self.link(y.mean(keepdims=True))).all()
        return bool(inside and (np.ptp(y) > 0 or offset is not None))

    def offset_doubts(self, y: Floats, offset: Floats, name: str) -> list[str]:
        """Return a note, if the offset does not seem to be on the linear predictor's scale."""
        return []


class Binary(Family):
    """An outcome of 0 and 1, under any link."""

    binary = True
    collapsible = False
    edges = (0.0, 1.0)

    def check_outcome(self, y: Floats) -> None:
        if (odd := y[(y != 0) & (y != 1)]).size:
            values = np.unique(y)
            # The condition offered must split the rows: "> 0" does not, for 1 and 2.
            cut = 0.0 if values[0] <= 0 < values[-1] else values[(values.size - 1) // 2]
            condition = f"== {values[-1]:.15g}" if values.size == 2 else f"> {cut:.15g}"
            raise Failure(
                f"A {self.noun} needs a binary outcome, but {{outcome}} has the value "
                f"{odd[0]:g}. Recode it as 0 and 1, or write a condition such as "
                f"I({{outcome_code}} {condition})."
            )

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        mean = self.mean(eta)
        return float(weights @ (xlogy(y, mean) + xlog1py(1 - y, -mean)))

    def events(self, y: Floats) -> float:
        return float(min(y.sum(), y.size - y.sum()))

    def expected_information(self, eta: Floats) -> Floats:
        chance = self.mean(eta)
        ones = np.ones(eta.size)
        return chance * self.information(ones, eta) + (1 - chance) * self.information(0 * ones, eta)

    def curvature(
        self, y: Floats, eta: Floats, variance: Floats, weights: Floats, leverage: Floats
    ) -> Curvature:
        drawn = eta + np.sqrt(variance) * _NODES[:, None]
        score = weights * (_NODE_WEIGHTS @ self.score(y, drawn))
        information = weights * (_NODE_WEIGHTS @ self.information(y, drawn))
        for outcome in np.zeros(y.size), np.ones(y.size):  # Firth's: half a leverage of each
            score += leverage / 2 * self.score(outcome, eta)
            information += leverage / 2 * self.information(outcome, eta)
        return Curvature(score, information, lambda x: information * x)

    def draw(self, rng: Generator, eta: Floats, noise: Floats) -> Floats:
        return (rng.random(eta.size) < self.mean(eta)).astype(float)
