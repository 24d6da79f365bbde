"""How a summary's numbers are rounded."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

_TINY, _HUGE = 1e-5, 1e8  # beyond these, numbers are written with exponents


def figure(value: float, places: int = 4) -> str:
    """Round to fixed places, unless that would hide a small number or sprawl a large one."""
    if math.isnan(value):
        return "-"
    if value == 0 or 10.0 ** (1 - places) <= abs(value) < 1e5:
        return f"{value:.{places}f}"
    return f"{value:.3g}"


def pvalue(value: float, places: int = 3) -> str:
    """Round a p-value, and give an exponent to one that would round to nothing."""
    return f"{value:.1e}" if 0 < value < 10.0**-places else fixed(value, places)


def fixed(value: float, places: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{places}f}" if abs(value) < _HUGE else f"{value:.3e}"


def rounded(values: pd.Series, errors: pd.Series, places: int = 4) -> list[str]:
    """Give a column one number of decimals, enough for two digits of its smallest error.

    A row on a far smaller scale than any decimals could show is written with exponents.
    """
    sizes = np.asarray(errors, float)
    least = sizes[sizes >= _TINY].min(initial=np.inf)
    if np.isfinite(least):
        needed = 1 - math.floor(math.log10(least))
        places = 1 if least >= 1000 else max(places, needed)
    return [
        f"{value:.3e}" if 0 < error < _TINY and 0 < abs(value) < 1e-3 else fixed(value, places)
        for value, error in zip(values, sizes, strict=True)
    ]
