"""The named, aligned arrays that a model is fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._typing import Bools, Floats, Ints
from .core.covariances.strata import Strata

FOUND = "s["  # begins the name of a curve or product that a search found


@dataclass(frozen=True)
class TargetTerm:
    """One term left of the bar. Its reported columns are ``columns[:, basis] @ coding``.

    The basis has a column for every level, so that nothing chosen from it can depend on
    a reference level. For a plain numeric term it is the column itself.
    """

    name: str
    names: tuple[str, ...]  # the reported coefficients, named as statsmodels names them
    basis: Ints  # positions in Design.columns
    coding: Floats  # (len(basis), len(names))
    group: int  # terms that a change of coding mixes share a number
    levels: tuple[str, ...] = ()  # for a factor's main effect: one for each row of coding
    is_curve: bool = False  # whether it is s(x): a line, and then its bends
    margins: Ints | None = None  # the columns that another coding would add to an interaction


class Searchable(NamedTuple):
    """A control that may act through a curve, or in products."""

    column: int  # in Design.columns
    factor: Any  # the formula's factor that it comes from
    place: int  # its column or level in that
    curved: bool
    crossed: bool


@dataclass(frozen=True)
class Grouping:
    """A partition of the rows: a clustering, or the levels of a fixed effect."""

    name: str
    codes: Ints  # (n,), every value from 0 to size - 1 occurs
    size: int


@dataclass(frozen=True)
class Design:
    """Complete rows only, all finite, in the user's units."""

    endog: Floats  # (n,)
    endog_name: str
    endog_code: str  # as it is written in a formula
    # (n, p): the terms' bases, then the controls. Either a CSC matrix or a Fortran-ordered
    # float64 array, which nothing else refers to: the model standardises it in place.
    columns: Any
    column_names: Sequence[str]
    terms: Sequence[TargetTerm]
    unpenalised: Floats  # (n, k): the intercept, unless it is a target or absorbed; then `always`
    unpenalised_names: Sequence[str]
    index: pd.Index  # the labels of the rows used
    kept: Bools  # for each row of the user's data, whether it is used
    outside: int = 0  # the rows that subset= left out, which do not count as dropped
    has_bar: bool = True
    first_written: str = ""  # that target term's name: with no bar, the table has another order
    baselines: Sequence[str] = ()  # the levels that targets are measured against, as in "g[a]"
    endog_levels: tuple[str, str] | None = None  # what 0 and 1 stand for in a text outcome
    # The levels that 0, 1, 2 and so on stand for: ordered ones, or censoring and then its causes.
    endog_scale: tuple[str, ...] = ()
    times: Floats | None = None  # (n, 2) entry and time, where the outcome is an event
    endog_reversed: str = ""  # the code of the outcome that has those two the other way round
    instruments: Floats | None = None  # (n, m)
    instrument_names: Sequence[str] = ()
    absorbed: tuple[Grouping, ...] = ()
    blocked: bool = False  # whether the first of those are the strata of a trial
    clusters: tuple[Grouping, ...] = ()
    sampling_strata: Strata | None = None  # there is then one set of clusters, nested in them
    periods: Ints | None = None  # (n,) in the order of time=
    time_index: Ints | None = None  # (n,) the same, with each panel unit's far from the others'
    # The columns made of the outcome's past, if they stand beside the units' effects.
    lagged: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    unit_effects: Ints | None = None  # (n,) each row's level of those
    weights: Floats | None = None  # (n,), positive
    offset: Floats | None = None  # (n,): offset + log(exposure)
    searchable: Sequence[Searchable] = ()
    # The columns that a search chose, and those that it added for what it could not see.
    found: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    spare: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    notes: tuple[str, ...] = ()  # sentences for the summary

    @property
    def dropped(self) -> int:
        return int(self.kept.size - self.outside - self.endog.size)

    @property
    def blocks(self) -> Ints:
        """Each row's stratum in a trial. With none declared, the rows are all in one."""
        return self.absorbed[0].codes if self.blocked else np.zeros(self.endog.size, np.int64)

    def dense(self, which: Ints) -> Floats:
        """Return some of the columns, with any zeros filled in."""
        columns = self.columns[:, which]
        return columns if isinstance(columns, np.ndarray) else columns.toarray()

    def in_rows(self, rows: Ints | Bools) -> Any:
        """Return a copy of the columns in some rows, stored column by column."""
        columns = self.columns[rows]
        return np.asfortranarray(columns) if isinstance(columns, np.ndarray) else columns.tocsc()


def rows_of(design: Design, rows: Ints, copies: Ints | None = None) -> Design:
    """Take some rows. ``copies`` numbers the clusters drawn: one drawn twice counts as two."""

    def some(values: Floats | None) -> Floats | None:
        return None if values is None else values[rows]

    def regrouped(grouping: Grouping) -> Grouping:
        codes = grouping.codes[rows]
        if copies is not None and _nested(grouping, design.clusters[0]):
            codes = copies * grouping.size + codes
        levels, codes = np.unique(codes, return_inverse=True)
        return Grouping(grouping.name, codes, levels.size)

    return replace(
        design,
        endog=design.endog[rows],
        columns=design.in_rows(rows),
        unpenalised=design.unpenalised[rows],
        index=design.index[rows],
        kept=np.ones(rows.size, bool),
        instruments=some(design.instruments),
        times=some(design.times),
        weights=some(design.weights),
        offset=some(design.offset),
        absorbed=tuple(map(regrouped, design.absorbed)),
        clusters=tuple(map(regrouped, design.clusters)),
        sampling_strata=None,
        periods=None if design.periods is None else design.periods[rows],
        time_index=None if design.time_index is None else design.time_index[rows],
        unit_effects=None if design.unit_effects is None else design.unit_effects[rows],
    )


def _nested(inner: Grouping, outer: Grouping) -> bool:
    owner = np.empty(inner.size, np.int64)
    owner[inner.codes] = outer.codes
    return bool((owner[inner.codes] == outer.codes).all())
