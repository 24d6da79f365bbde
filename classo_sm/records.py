"""Plain data that results are made of: enough to print, test and predict, without a refit.

Every field is a string, a number, an array, or a list, dict or record of those, so that it can be
saved.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._typing import Bools, Floats, Ints
from .core.covariances.effective import Reference, Support
from .core.families import FAMILIES
from .core.inference.fieller import RatioTest

AVERAGE_KIND, AVERAGE_METHOD = "ate", "aipw"
WEAK_SET_ALPHA = 0.05
_PLAIN = "'True', and 0 for 'False'."


def function_name(family: str, instrumented: bool) -> str:
    """Return the public function that fits a model. Files and JSON know the model by it."""
    return "iv" if instrumented else FAMILIES[family].function


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What was fitted, and how. A fit and a scan both have one."""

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
    estimand: str = ""  # of an average effect: see `AverageResults.estimand`
    matched: bool = False  # whether it is the conditional logit
    cluster_names: Sequence[str] = ()
    cluster_counts: Sequence[int] = ()

    @property
    def kind(self) -> str:
        return AVERAGE_KIND if self.estimand else function_name(self.family, self.instrumented)

    @property
    def outcome_notes(self) -> list[str]:
        """Which of a text outcome's levels is 1. Every printout says so."""
        start = f"{self.endog_name} is 1 for "
        return [x for x in self.notes if x.startswith(start) and x != start + _PLAIN]


@dataclass(frozen=True, kw_only=True)
class Term:
    name: str
    size: int  # its number of coefficients; they follow those of the term before
    levels: list[str]  # for a factor's main effect
    coding: Floats | None  # (levels, size), for a factor's main effect


@dataclass(frozen=True, kw_only=True)
class FitRecord:
    """One fit, in the user's units."""

    setup: Setup
    names: list[str]
    terms: list[Term]
    params: Floats
    cov: Floats
    df_resid: float
    df_inference: float  # the usual ones of t and F: with clusters, one less than their number
    df: Floats  # (d,) of each Wald test: infinite for the normal, and 0 if there is none
    scale: float
    history: Floats
    converged: bool
    column_names: Sequence[str]  # the targets' basis and the controls
    coef: Floats  # for each of those columns
    basis: Ints  # which columns belong to the targets
    selected: Ints
    unpenalised_names: list[str]
    unpenalised: Floats
    effects: list[Floats]  # for each absorbed factor, by level
    first_stage: Floats | None  # (d,) F statistics
    array_targets: list[str] | None  # the targets' columns, for a fit from arrays
    selected_instruments: list[str] | None = None
    weak_set: Floats | None = None  # (d, 2) 95% limits, from a file that has no `ratio_test`
    baselines: list[Floats] | None = None  # each stratum's times, over its cumulative hazard
    follow_up: Floats | None = None  # each stratum's last time; None in a file that lacks it
    events: int | None = None  # of a Cox model
    has_constant: bool | None = None  # written or implied; None in a file that does not say
    dense: bool = False  # whether X~ is the one that does not assume sparsity
    supports: Sequence[Support] = ()  # what gives any contrast its degrees of freedom
    ratio_test: RatioTest | None = None  # of a lone endogenous target, in place of Wald's
    withheld: Bools | None = None  # (d,) where Wald's test fails, and is given only on request

    @property
    def use_t(self) -> bool:
        return bool(np.isfinite(self.df).any())

    @property
    def bse(self) -> Floats:
        return np.sqrt(np.diag(self.cov))

    @property
    def estimated(self) -> bool:
        """Whether there are estimates. There are none if no instrument was selected."""
        return not np.isnan(self.params).all()

    @property
    def reference(self) -> Reference:
        return Reference(self.df, self.supports)

    @property
    def table_df(self) -> Floats:
        """Those of the table's own tests. They are NaN for a fit that failed."""
        df = self.df.copy() if self.withheld is None else np.where(self.withheld, 0.0, self.df)
        if self.ratio_test:
            df[self.ratio_test.position] = self.ratio_test.df
        return df if self.converged else df * np.nan


@dataclass(frozen=True, kw_only=True)
class MarginsRecord:
    names: list[str]
    params: Floats
    bse: Floats
    df: Floats  # of t; infinite for the normal
    notes: list[str]
    changes: Sequence[str] = ()  # the names of those that are a change of level, and no derivative


@dataclass(frozen=True, kw_only=True)
class AverageRecord:
    """What an average effect has beyond a `FitRecord`."""

    arms: list[str]  # the reference first
    assigned: str  # the treatment, or the instrument
    trim: float
    log_ratios: Floats | None  # (2, d) of the risks, with their standard errors
    histograms: Floats  # (d, 2, bins) the propensities in the reference arm, and in the other
    controls: list[str]
    imbalance: Floats  # (d, 2, controls) before and after weighting
    means: Floats | None = None  # (2, 2 d) each effect's two arms' means, over their errors
    binary: bool = False  # whether those are risks


@dataclass(frozen=True, kw_only=True)
class Checks:
    """The diagnostics of one fit, and the notes that they give cause for."""

    table: dict[str, list]  # a column of values for each measure, a row for each target
    notes: list[str]
    assumption: str = ""  # the summary's line on sparsity


@dataclass(frozen=True, kw_only=True)
class Rows:
    """What one fit has for each row of the user's data that it used."""

    index: pd.Index
    resid: Floats
    fitted: Floats
    target_resid: Floats
    linear: Floats | None = None  # the linear predictor; None in a file that lacks it


@dataclass(frozen=True, kw_only=True)
class ScanRecord:
    """A scan, in the user's units. A row that could not be tested has NaN and a reason."""

    setup: Setup
    names: list[str]
    params: Floats
    bse: Floats
    df: Floats  # as for a fit
    reasons: list[str]  # empty for a row that was tested
    cautions: list[str]  # what a single fit would have warned of; mostly empty
    columns: int  # targets and controls together
    dense: Bools | None = None  # for each row, as for a fit; None in a file that does not say

    @property
    def use_t(self) -> bool:
        return bool(np.isfinite(self.df).any())


@dataclass(frozen=True, kw_only=True)
class NetworkRecord:
    """Pairs come in the order of a matrix's upper triangle, row by row."""

    names: list[str]
    correlations: Floats
    errors: Floats  # of Fisher's z
    nobs: int
    dropped: int
    notes: list[str]
