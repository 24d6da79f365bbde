"""The contract: plain data that give a result its tests, intervals, adjustments and tables.

A feature adds its own fields in a subclass. `storage.codec` saves any of them, and checks the
shapes.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, TypeVar

import numpy as np

from .._typing import Bools, Floats, Ints
from ..core.covariances import Reference
from ..core.covariances.effective import Support
from ..core.families import FAMILIES
from ..core.inference.fieller import RatioTest
from ..core.inference.joint import JointTest, joint_test
from ..core.methods import METHODS
from ..storage.privacy import Privacy
from ..storage.validation import require_known
from .controls_entry import ControlsEntry

Record = TypeVar("Record", bound="Inference")


def without_levels(names: Iterable[str]) -> list[str]:
    """Return some columns' names, sorted, with one name for all the levels of a factor."""
    return sorted({re.sub(r"\[.*\]", "", name, flags=re.DOTALL) for name in names})


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What was fitted, and how."""

    kind: str  # the public function
    family: str
    instrumented: bool
    formula: str
    endog_name: str
    method: str
    tuning: str  # "none" when nothing is penalised
    penalty_type: str
    cov_type: str
    use_t: bool
    seed: int
    nobs: int
    dropped: int
    penalty: float
    sigma: float
    notes: list[str]
    outcome_notes: list[str]  # which of a text outcome's levels is 1: every printout says so
    estimand: str = ""  # what is estimated, if that is no coefficient
    matched: bool = False  # whether the likelihood is conditional on matched sets
    weighted: bool = False
    cluster_names: Annotated[Sequence[str], "ways"] = ()
    cluster_counts: Annotated[Sequence[int], "ways"] = ()
    # What else pooled fits must share, each under the words for it. Files up to format 6 lack it.
    asked: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_known("model", self.family, FAMILIES)
        if not self.estimand:
            require_known("method", self.method, METHODS)


@dataclass(frozen=True, kw_only=True)
class TermCoding:
    name: str
    size: int  # its number of coefficients; they follow those of the term before
    levels: list[str]  # for a factor's main effect
    coding: Floats | None  # (levels, size), for a factor's main effect
    is_curve: bool = False  # whether it is s(x), whose first coefficient is that of x itself


@dataclass(frozen=True, kw_only=True)
class Inference:
    """Estimates in the user's units, with their covariance and degrees of freedom."""

    setup: Setup
    names: Annotated[list[str], "d"]
    terms: list[TermCoding]
    params: Annotated[Floats, "d"]
    cov: Annotated[Floats, "d", "d"]
    df: Annotated[Floats, "d"]  # of each Wald test: infinite for the normal, and 0 if there is none
    df_resid: float
    df_inference: float  # the usual ones of t and F: with clusters, one less than their number
    converged: bool
    column_names: Annotated[Sequence[str], "p"]  # the targets' basis and the controls
    basis: Annotated[Ints, "<p"]  # which columns belong to the targets
    selected: Annotated[Ints, "<p"]
    unpenalised_names: Annotated[Sequence[str], "k"] = ()
    dense: bool = False  # whether the inference does without sparsity
    entries: Sequence[ControlsEntry] = ()  # one for each fit that has the dense weights
    supports: Sequence[Support] = ()  # what gives any contrast its degrees of freedom
    ratio_test: RatioTest | None = None  # of an endogenous target, in place of Wald's
    more_ratio_tests: Sequence[RatioTest] = ()  # of the others
    # Where Wald's test fails, and is given only on request. None is for nowhere.
    withheld: Annotated[Bools | None, "d"] = None

    @property
    def use_t(self) -> bool:
        return bool(np.isfinite(self.df).any())

    @property
    def bse(self) -> Floats:
        return np.sqrt(np.diag(self.cov))

    @property
    def reference(self) -> Reference:
        return Reference(self.df, self.supports)

    @property
    def ratio_tests(self) -> Sequence[RatioTest]:
        return [self.ratio_test, *self.more_ratio_tests] if self.ratio_test else []

    @property
    def without_wald(self) -> Bools:
        return np.zeros(self.df.size, bool) if self.withheld is None else self.withheld

    @property
    def table_df(self) -> Floats:
        """Those of the table's own tests. They are NaN for a fit that failed."""
        df = np.where(self.without_wald, 0.0, self.df)
        for test in self.ratio_tests:
            df[test.position] = test.df
        return df if self.converged else df * np.nan

    @property
    def offered(self) -> int:
        """The number of controls."""
        return len(self.column_names) - self.basis.size

    def require_estimate(self) -> None:
        """Raise if the fit ended without estimates."""

    def joint_test(self, gaps: Floats, rows: Floats, reference: Reference) -> JointTest:
        """Return Wald's test of the constraints ``rows``, which the estimates miss by ``gaps``."""
        return joint_test(gaps, rows, self.cov, reference)

    def condensed(self: Record) -> Record:
        """Return the record with its supports as they are saved, which hold no row."""
        supports = [support.condensed() for support in self.supports]
        return replace(self, supports=[x for x in supports if x is not None and all(supports)])

    def anonymous(self: Record, privacy: Privacy) -> Record:
        """Return the record with nothing of one row or person."""
        # Which rare levels were selected would tell of their rows' outcomes.
        hidden = self.rare_controls(privacy)
        some = np.flatnonzero(hidden)[: hidden[self.selected].sum()]
        return replace(
            privacy.masked(self.condensed()),
            terms=[replace(x, levels=privacy.levels(x.name, x.levels)) for x in self.terms],
            selected=np.union1d(some, self.selected[~hidden[self.selected]]),
        )

    def rare_controls(self, privacy: Privacy) -> Bools:
        hidden = privacy.hidden(self.column_names)
        hidden[self.basis] = False
        return hidden


@dataclass(frozen=True, kw_only=True)
class Checks:
    """The diagnostics of one fit, and the notes that they give cause for."""

    table: dict[str, list]  # a column of values for each measure, a row for each target
    notes: list[str]
    assumption: str = ""  # the summary's line on sparsity
