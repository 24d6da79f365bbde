"""The named, aligned arrays that a model is fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ._typing import Bools, Floats, Ints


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
    group: int  # terms that a change of reference level mixes share a number
    levels: tuple[str, ...] = ()  # for a factor's main effect: one for each row of coding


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
    # (n, p): the terms' bases, then the controls. Either SciPy sparse, or a Fortran-ordered
    # float64 array that nothing else refers to: the model standardises it in place.
    columns: Any
    column_names: Sequence[str]
    terms: Sequence[TargetTerm]
    unpenalised: Floats  # (n, k): the intercept, unless it is a target or absorbed; then `always`
    unpenalised_names: Sequence[str]
    index: pd.Index  # the labels of the rows used
    kept: Bools  # for each row of the user's data, whether it is used
    outside: int = 0  # the rows that subset= left out, which do not count as dropped
    has_bar: bool = True
    endog_levels: tuple[str, str] | None = None  # what 0 and 1 stand for in a text outcome
    endog_reversed: str = ""  # the code of the outcome that has those two the other way round
    instruments: Floats | None = None  # (n, m)
    instrument_names: Sequence[str] = ()
    absorbed: tuple[Grouping, ...] = ()
    clusters: tuple[Grouping, ...] = ()
    weights: Floats | None = None  # (n,), positive
    offset: Floats | None = None  # (n,): offset + log(exposure)
    notes: tuple[str, ...] = ()  # sentences for the summary

    @cached_property
    def width_of_targets(self) -> int:
        return sum(len(term.names) for term in self.terms)
