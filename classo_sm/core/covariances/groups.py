"""Sums and means within groups of rows, which ``codes`` number from 0."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..problem.fixed_effects import indicators


def group_totals(values: Floats, codes: Ints) -> Floats:
    return np.asarray(np.bincount(codes, values), np.float64)


def group_means(values: Any, codes: Ints, weights: Floats | None = None) -> Any:
    """Return the means of a vector, or of dense or sparse columns, in each group."""
    weights = np.ones(codes.size) if weights is None else weights
    shares = weights / np.bincount(codes, weights)[codes]
    means = indicators(codes, shares).T @ values
    return means.tocsc() if sparse.issparse(means) else means


def centred(values: Floats, codes: Ints, weights: Floats | None = None) -> Floats:
    """Return the values less their group's mean."""
    return values - group_means(values, codes, weights)[codes]


def first_rows(codes: Ints) -> Ints:
    """Return the first row of each group."""
    return np.unique(codes, return_index=True)[1]


def is_constant_within(values: np.ndarray, codes: Ints) -> bool:
    return bool((values == values[first_rows(codes)][codes]).all())
