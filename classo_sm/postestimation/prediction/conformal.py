"""The CV+ interval of Barber, Candès, Ramdas and Tibshirani (2021), for a new observation.

Row i is predicted by the fit without its fold, with the absolute error ``R_i``. With ``m_i`` that
same fit's prediction for the new row, the limits are

    the floor(alpha (n + 1))-th smallest of m_i - R_i,    and the same from the top of m_i + R_i

If the new row is drawn as the others were, this covers at least about ``1 - 2 alpha`` whatever the
model, and in practice ``1 - alpha``.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Ints

FOLDS = 10
_BLOCK = 2_000_000  # values held at once


def folds(nobs: int, clusters: Ints | None, seed: int) -> Ints:
    """Deal out the rows, or whole clusters."""
    units = np.arange(nobs) if clusters is None else clusters
    return (np.random.default_rng(seed).permutation(units.max() + 1) % FOLDS)[units]


def limits(predicted: Floats, fold: Ints, errors: Floats, spread: Floats, alpha: float) -> Floats:
    """Return each new row's limits.

    ``predicted`` (m, folds) is for the new rows, and ``spread`` scales each one's errors.
    """
    rank, out = int(alpha * (errors.size + 1)), np.full((len(predicted), 2), [-np.inf, np.inf])
    step = max(1, _BLOCK // errors.size)
    for top in range(0, len(predicted) if rank else 0, step):
        rows = slice(top, top + step)
        centre, reach = predicted[rows][:, fold], spread[rows, None] * errors
        out[rows, 0] = np.partition(centre - reach, rank - 1)[:, rank - 1]
        out[rows, 1] = np.partition(centre + reach, -rank)[:, -rank]
    return out
