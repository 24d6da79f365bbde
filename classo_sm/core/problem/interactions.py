"""Take an interaction's margins out of its columns, so that no Lasso sees how they were coded.

Another origin for x, or another level of d as 1, adds a multiple of d or of x to the column x:d.
What least squares on those margins leaves of it stays the same. The model does not change:

    new columns = columns @ T,        coefficients = T @ new coefficients
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Ints
from ..tolerances import COLLINEAR, REPRODUCED
from .precision import lengths
from .unpenalised import Unpenalised


def without_margins(
    columns: Any, unpenalised: Unpenalised, margins: Sequence[tuple[Ints, Ints]]
) -> tuple[Any, Any]:
    """Return the new columns, and T as a sparse matrix. Dense columns are overwritten.

    ``margins`` pairs each interaction's columns with those of its margins.
    """
    mixing = sparse.identity(columns.shape[1], format="lil")
    for own, lower in margins:
        both = columns[:, np.concatenate([own, lower])]
        both = np.array(both.toarray() if sparse.issparse(both) else both, np.float64, order="F")
        _, sizes, varies = unpenalised.remove(both)
        products = both[:, : own.size]
        lower_varies = varies[own.size :]
        sizes = np.where(lower_varies, sizes[own.size :], np.inf)
        units = both[:, own.size :] / sizes
        slopes = np.linalg.lstsq(units, products, rcond=COLLINEAR)[0]
        # A column that its margins span would leave only rounding error, so it stays as it is.
        left = lengths(products - units @ slopes)
        slopes *= varies[: own.size] & (left > REPRODUCED * lengths(products))
        mixing[np.ix_(lower, own)] = -slopes / sizes[:, None]
    mixing = mixing.tocsc()
    if sparse.issparse(columns):
        return columns @ mixing, mixing
    changed = np.concatenate([own for own, _ in margins])
    used = np.unique(mixing[:, changed].indices)
    columns[:, changed] = columns[:, used] @ mixing[used][:, changed].toarray()
    return columns, mixing
