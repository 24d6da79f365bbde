"""What the rest of the package needs to know of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

from ..._typing import Floats
from ..constants import SATURATED
from ..entry import Entry
from ..families import Family
from ..problem.penalties import PENALTIES
from ..problem.problem import Problem, Targets
from ..problem.solving import Constraint, Solution
from ..tunings import Start
from ..tunings.tuning import TuningSettings
from .dense.controls import Controls
from .dynamic.correction import corrected
from .fit import Fit
from .separation import refuse_separating_targets

# The options that only some methods have a use for.
METHOD_OPTIONS: tuple[str, ...] = (
    "solver",
    "schedule",
    "tuning",
    "penalty",
    "node_penalty",
    "penalty_type",
)
BASELINE = (
    "This method does not allow for the selection of controls. It is a baseline for "
    "comparison, and its intervals can miss badly."
)


@dataclass(frozen=True, kw_only=True)
class Settings(TuningSettings):
    method: Method
    dense: bool = False  # whether X~ is the dense weights, and not a node-wise residual
    prognostic: bool = False  # whether a trial's prognostic score takes the place of those
    select_instruments: bool = False
    corrects_effects: bool = False  # whether Firth's correction is made for absorbed effects' sake

    @property
    def penalised(self) -> bool:
        return self.method.penalised and self.penalty != 0

    def takes_one_step(self, family: Family, penalised: bool) -> bool:
        """Whether a Constrained Lasso is that of `one_step`, as for a binary Lasso's refit."""
        if self.firth is not None or not self.method.takes_firth:
            return bool(self.firth)
        refits = self.tuning.refits and penalised
        return refits and family.binary and PENALTIES[self.penalty_type] is None


class SweepSteps(NamedTuple):
    """How a scan fits a method's single column of a linear model."""

    nodewise: bool  # X~ is the node-wise residual, and not the target itself
    to_the_root: bool  # the constraint is solved, and not just stepped towards once


class Method(Entry, ABC):
    label: ClassVar[str]  # in a summary's table
    options: ClassVar[tuple[str, ...]]  # those of METHOD_OPTIONS that it takes
    default_tuning: ClassVar[str] = "calibrated"
    caveats: ClassVar[tuple[str, ...]] = ()  # sentences for the summary
    penalised: ClassVar[bool] = True  # whether it has a penalty and a selection to report
    takes_instruments: ClassVar[bool] = False
    takes_firth: ClassVar[bool] = False  # whether it ends in a fit with no penalty, to be corrected
    dense: ClassVar[bool] = False  # whether it takes the dense weights in full
    corrects_lags: ClassVar[bool] = False  # whether it mends Nickell's bias in a dynamic panel
    plugin_errors: ClassVar[bool] = False  # whether a tuning may make the paper's the default
    score_refusal: ClassVar[str | None] = None  # why it has no score to invert, if it has none
    first_step: ClassVar[str] = "First step"  # what its first iterate is, in a linear Lasso
    sweep: ClassVar[SweepSteps | None] = None

    @abstractmethod
    def fit(self, estimator: Estimator, targets: Targets) -> Fit: ...

    def solve_given(
        self,
        estimator: Estimator,
        targets: Targets,
        fit: Fit,
        others: Constraint,
        known: Floats,
        penalty: float,
    ) -> Solution:
        """Solve again with one target's part of the predictor ``known``, for a score test.

        A method has this, or gives its `score_refusal`.
        """
        raise NotImplementedError(self.score_refusal)

    def description(self, family: Family, instrumented: bool) -> str:
        return self.label

    def title(self, family: Family, instrumented: bool) -> str:
        """Return the first words of a summary's title."""
        return self.label


class Estimator:
    """One method and tuning on one problem. Fits for any targets share its first Lasso."""

    def __init__(self, problem: Problem, settings: Settings, scan: bool = False) -> None:
        self.problem = problem
        self.settings = settings
        self._scan = scan

    @cached_property
    def start(self) -> Start:
        return self.settings.tuning.start(self.problem, self.settings, self.problem.penalty_factor)

    @cached_property
    def controls(self) -> Controls:
        return Controls(self.problem, self.start.solution.working, self.settings, self._scan)

    @property
    def takes_one_step(self) -> bool:
        return self.settings.takes_one_step(self.problem.family, self.start.solution.penalty > 0)

    def fit(self, targets: Targets) -> Fit:
        alone = (
            not (self.settings.method.penalised or targets.controls.size)
            and self.problem.family.separable
        )
        refuse_separating_targets(self.problem, self.settings, targets, alone)
        if self.problem.dynamics:
            return corrected(self.problem, targets, partial(self.settings.method.fit, self))
        return self.settings.method.fit(self, targets)

    def saturates(self, rank: int) -> bool:
        """Whether the user's own penalty lets wide controls take nearly every row's freedom."""
        problem = self.problem
        wide = problem.width >= problem.dof
        return self.settings.penalty is not None and wide and rank > SATURATED * problem.dof
