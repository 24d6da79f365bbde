"""What every average effect has, however its arms' means were estimated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..core.covariances import Covariance, Reference
from ..core.families import FAMILIES, Family
from ..core.inference.fieller import RatioTest
from ..core.inference.first_stage import Strength
from ..design import Design
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError
from ..formula import Encoder, Source
from ..iv.weakness import weakness
from ..model import notes
from ..model.model import design_of
from ..options.options import LINEAR, Options
from ..results.controls_entry import ControlsEntry
from . import doubly_robust
from .arms import arms_of
from .doubly_robust import Estimate
from .estimand import Estimand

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


# For each effect, the means of each outcome that `Effects.outcomes` names.
MeansByEffect = Sequence[Mapping[str, ArmMeans]]


def reported_means(by_effect: MeansByEffect) -> list[ArmMeans]:
    """Return the means whose gaps are the effects. With an instrument, those of whom it moves."""
    first = by_effect[0]
    if "taken" not in first:
        return [means["y"] for means in by_effect]
    moved = first["taken"].gap
    if moved.value == 0:
        raise DataError("The instrument moves nobody into treatment. Use another.")
    treated = first["treated"].gap.over(moved)
    return [ArmMeans(treated - first["y"].gap.over(moved), treated)]


class Effects(ABC):
    """The arms are the treatment's levels, with the reference first; or the instrument's two."""

    by_effect: MeansByEffect
    reference: Reference
    selected: Ints  # the controls that were fitted freely, by their places among the controls
    selects: bool  # whether any control is penalised
    converged = True

    def __init__(self, source: Source, options: Options, asked: Estimand) -> None:
        self.source = source
        self.options = options
        self.asked = asked.checked(options.instrumented)
        self.design, self.encoder = self.plain_design()
        self.arms = arms_of(self.design, self.encoder)
        self.covariance = options.covariance(self.design)
        self.settings = options.settings(has_bar=True)

    def plain_design(self) -> tuple[Design, Encoder]:
        """Return the design, before any search for curves."""
        options = replace(self.options, family=LOGIT)
        curved = options.penalty != 0
        return design_of(self.source, options, scan=True, compact=True, plain_curves=curved)

    @property
    def outcomes(self) -> dict[str, Floats]:
        """The outcome; and with an instrument, the uptake and the outcome of those who took it."""
        y, taken = self.design.endog, self.arms.taken
        return {"y": y} if taken is None else {"y": y, "taken": taken, "treated": y * taken}

    @property
    @abstractmethod
    def entries(self) -> list[ControlsEntry]:
        """How the controls entered."""

    @abstractmethod
    def own_notes(self) -> list[str]:
        """Return what the summary says of the arms and their weights."""

    @abstractmethod
    def _resting_on(self, estimates: Sequence[Estimate], covariance: Covariance) -> Reference:
        """Return the distribution of the tests of some estimates."""

    @cached_property
    def means(self) -> list[ArmMeans]:
        return reported_means(self.by_effect)

    def cov(self, estimates: Sequence[Estimate]) -> Floats:
        return doubly_robust.covariance(estimates, self.covariance)

    def reference_under(self, covariance: Covariance) -> Reference:
        if not covariance.use_t:
            return Reference(np.full(len(self.by_effect), np.inf))
        return self._resting_on([means["y"].gap for means in self.by_effect], covariance)

    @cached_property
    def ratio_test(self) -> RatioTest | None:
        """A local effect is the ratio of the instrument's effects, on the outcome and on uptake."""
        if self.arms.taken is None:
            return None
        gap, moved = (self.by_effect[0][key].gap for key in ("y", "taken"))
        centre = self.means[0].gap.value
        (aa, ab), (_, bb) = self.cov([gap - moved * centre, moved])
        terms = np.array([[0.0, moved.value, aa, ab, bb]]).T
        return RatioTest(position=0, terms=terms, df=float(self.reference.df[0]), centre=centre)

    @cached_property
    def strength(self) -> Strength | None:
        if self.ratio_test is None:
            return None
        with np.errstate(divide="ignore"):  # it is infinite if everyone complies
            f = self.ratio_test.terms[1] ** 2 / self.ratio_test.terms[4]
        return Strength(f=f, effective_f=f, spare=0)

    def cautions(self) -> list[notes.Caution]:
        said = notes.untestable(self.covariance, self.reference.df, self.arms.names)
        if (strength := self.strength) and self.ratio_test:
            said += weakness(strength, strength.weak, [self.ratio_test], self.arms.names)
        found: list[notes.Caution] = [(text, ClassoWarning) for text in said]
        if not self.converged:
            text = "A fit did not converge, so there is no test or interval. Raise maxiter."
            found.append((text, ConvergenceWarning))
        return found
