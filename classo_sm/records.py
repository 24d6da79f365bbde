"""Plain data that results are made of: enough to print, test and predict, without a refit.

Every field is a string, a number, an array, or a list or dict of those, so that it can be saved.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._typing import Bools, Floats, Ints
from .core.families import FAMILIES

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
    estimand: str = ""  # of an average effect: "ate", "att", "late" or "latt"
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
    df_inference: float  # of t and F: with clusters, one less than their number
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
    margins: Floats | None  # (2, d): the mean's average slope in each column, and its error
    first_stage: Floats | None  # (d,) F statistics
    array_targets: list[str] | None  # the targets' columns, for a fit from arrays
    selected_instruments: list[str] | None = None
    weak_set: Floats | None = None  # (d, 2) if no instrument was selected: its 95% set's limits
    baselines: list[Floats] | None = None  # each stratum's times, over its cumulative hazard
    events: int | None = None  # of a Cox model
    has_constant: bool | None = None  # written or implied; None in a file that does not say
    reduced_df: Floats | None = None  # (d,) in place of df_inference, if few units carry any target
    dense: bool = False  # whether X~ is the one that does not assume sparsity

    @property
    def use_t(self) -> bool:
        return self.setup.use_t or self.reduced_df is not None

    def df_of(self, rows: Floats, use_t: bool | None = None) -> Floats:
        """Return the df for each row of contrasts: the fewest among its targets.

        Infinity stands for the normal. ``use_t`` overrides the fit's choice of distribution.
        """
        df = np.full(self.params.size, self.df_inference if self.setup.use_t else np.inf)
        df = df if self.reduced_df is None else self.reduced_df
        if use_t is not None:
            df = np.where(np.isinf(df), self.df_inference, df) if use_t else df + np.inf
        return np.where(rows != 0, df, np.inf).min(axis=1)

    @property
    def bse(self) -> Floats:
        return np.sqrt(np.diag(self.cov))

    @property
    def reference_df(self) -> Floats | float | None:
        """That of t, or None for the normal. It is NaN for a fit that failed, and has no test."""
        if not self.converged:
            return np.nan
        if self.reduced_df is not None:
            return self.reduced_df
        return self.df_inference if self.setup.use_t else None


@dataclass(frozen=True, kw_only=True)
class MarginsRecord:
    names: list[str]
    params: Floats
    bse: Floats
    df: Floats  # of t; infinite for the normal
    notes: list[str]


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
    df_inference: Floats
    reasons: list[str]  # empty for a row that was tested
    cautions: list[str]  # what a single fit would have warned of; mostly empty
    columns: int  # targets and controls together
    reduced_df: Floats | None = None  # as for a fit
    dense: Bools | None = None  # for each row, as for a fit; None in a file that does not say

    @property
    def reference_df(self) -> Floats | None:
        if self.reduced_df is not None:
            return self.reduced_df
        return self.df_inference if self.setup.use_t else None


@dataclass(frozen=True, kw_only=True)
class NetworkRecord:
    """Pairs come in the order of a matrix's upper triangle, row by row."""

    names: list[str]
    correlations: Floats
    errors: Floats  # of Fisher's z
    nobs: int
    dropped: int
    notes: list[str]
