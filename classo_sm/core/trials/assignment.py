"""Who got which treatment, and other ways in which the design could have assigned them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from .. import interrupts
from ..covariances.leverage import of_equal_size
from ..problem.fixed_effects import indicators

_AT_ONCE = 1 << 21  # values in one batch of redraws
_FIRST_BATCH = 32  # a test that can stop early seldom needs more


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """A *unit* is what was assigned: a row, or a whole cluster."""

    unit_of_row: Ints
    treatment: Floats  # (units, d)
    strata: Ints  # (units,)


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


def redraws(strata: Ints, draws: int, seed: int, width: int = 1) -> Iterator[Ints]:
    """Yield batches of permutations, each of which shuffles the units within their strata.

    A batch has a row for each draw. The caller holds ``width`` values for each of its entries.
    """
    rng = np.random.default_rng(seed)
    groups = list(of_equal_size(strata))
    largest = max(_AT_ONCE // (strata.size * width), 1)
    count = _FIRST_BATCH
    while draws > 0:
        interrupts.check()
        count = min(count, largest, draws)
        batch = np.empty((count, strata.size), np.int64)
        for units in groups:
            batch[:, units] = rng.permuted(np.broadcast_to(units, (count, *units.shape)), axis=2)
        yield batch
        draws -= count
        count *= 4
