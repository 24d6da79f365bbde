"""Keep later edits of the user's data out of a result.

A small table is copied. A large one is shared, to spare memory, and its fingerprints are checked
before it is read again.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..exceptions import DataError, listing

MOST_COPIED = 500_000  # cells: 4 MB


def probe(size: int) -> Floats:
    return np.random.default_rng(0).uniform(1, 2, size)


def fingerprints(columns: Any) -> Floats:
    """Return a number for each row of (k, n) ``columns``, which any edit changes."""
    weights = probe(columns.shape[1])
    with np.errstate(all="ignore"):
        found = np.einsum("ij,j->i", columns, weights)
        for j in np.flatnonzero(~np.isfinite(found)):
            found[j] = np.einsum(
                "j,j", np.nan_to_num(columns[j], nan=np.pi, posinf=np.e, neginf=-np.e), weights
            )
    return found


def copies_on_write() -> bool:
    return int(pd.__version__.split(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


def edited(names: Iterable[str]) -> DataError:
    return DataError(
        f"The data have changed since the fit, in {listing([repr(name) for name in names])}. A "
        "large table is not copied, so fit the model again; or edit a copy of the data."
    )
