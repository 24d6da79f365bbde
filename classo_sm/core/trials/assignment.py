"""Who got which treatment, and other ways in which the design could have assigned them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from .. import interrupts
from ..covariances.leverage import of_equal_size

_AT_ONCE = 1 << 21  # values in one batch of redraws
_FIRST_BATCH = 32  # a test that can stop early seldom needs more


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """A *unit* is what was assigned: a row, or a whole cluster."""

    unit_of_row: Ints
    treatment: Floats  # (units, d)
    strata: Ints  # (units,)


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
