"""Degrees of freedom for a robust variance that rests on few rows or clusters.

An estimate's error is ``sum_i w_i e_i``. A robust variance squares each row's or cluster's part of
that sum, so a unit counts by its share ``s_g = sum_{i in g} w_i^2``. Satterthwaite's rule, which
Bell and McCaffrey (2002) brought to this problem, then gives

    df = (sum_g s_g)^2 / sum_g s_g^2 - 1

That is k - 1 for k equal units. The 1 is the estimate itself, which those same units pay for.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..._typing import Bools, Floats, Ints
from .leverage import group_sums

_LEVEL = 0.05
_SMALL_SCAN = 20
_LEAST_DF = 0.1  # one unit alone has none; t on this many has finite limits, and rejects nothing


class Tolerance(NamedTuple):
    """The usual t or normal stands while a test at ``level`` errs at most ``excess`` times that."""

    level: float
    excess: float


# For one target after a Lasso, so that a scan's row is the single fit's test.
ALWAYS = Tolerance(_LEVEL, 1.0)
# A joint test takes its targets' fewest df, which would otherwise vary with a reference level.
ONE_TEST = Tolerance(_LEVEL, 1.5)
# With nothing penalised, users check their numbers against statsmodels'.
PLAIN_FIT = Tolerance(_LEVEL, 2.5)


def many_tests(count: int) -> Tolerance:
    """Holm's first step is at ``level / count``, where t and the normal are much further apart.

    A large scan gets less room, since its users also read p-values far beyond that step.
    """
    return Tolerance(_LEVEL / count, ONE_TEST.excess if count <= _SMALL_SCAN else 1.25)


def effective_df(influence: Floats, clusters: Sequence[Ints]) -> Floats:
    """Return one for each column of weights w. Of two sets of clusters, the fewer count."""
    largest = np.abs(influence).max(axis=0)
    squares = np.divide(influence, largest, out=np.ones(influence.shape), where=largest > 0) ** 2
    ways = [group_sums(squares, codes) for codes in clusters] or [squares]
    units = np.min([s.sum(axis=0) ** 2 / (s**2).sum(axis=0) for s in ways], axis=0)
    return np.maximum(units - 1, _LEAST_DF)


def are_few(effective: Floats, usual: Floats | float, tolerance: Tolerance) -> Bools:
    """Mark where t on the ``usual`` degrees of freedom would reject too often."""
    half = tolerance.level / 2
    return stdtr(effective, t_quantile(usual, half)) > tolerance.excess * half


def t_ratio(estimates: Floats, errors: Floats) -> Floats:
    """An exact fit has errors of zero. An estimate of zero is then no evidence at all."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(estimates == 0, 0.0, estimates / errors)


def t_quantile(df: Floats | float, p: float) -> Floats:
    """Infinite degrees of freedom stand for the normal, here and below."""
    return np.where(np.isinf(df), ndtri(p), stdtrit(df, p))


def t_below(df: Floats | float, value: Floats | float) -> Floats:
    return np.where(np.isinf(df), ndtr(value), stdtr(df, value))
