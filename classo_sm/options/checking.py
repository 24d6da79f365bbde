"""Check one value that a user gave."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import OptionError, did_you_mean
from . import vocabulary


def choice(
    name: str, value: Any, choices: Collection[str], words: Mapping[str, str] | None = None
) -> str:
    """Return the choice that ``value`` names, in any case of letters.

    ``words`` has our spelling for other programs' choices, which is only ever offered.
    """
    for known in choices:
        if isinstance(value, str) and value.casefold() == known.casefold():
            return known
    ours = vocabulary.ours(words or {}, value)
    hint = f" Here that is {ours}." if ours else did_you_mean(str(value), choices)
    raise OptionError(
        f"{name}={value!r} is not known.{hint} Choose from {', '.join(map(repr, choices))}."
    )


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, below: float = math.inf, zero: bool = False) -> float:
    """Return a number above 0, or at it if ``zero``, and under ``below``."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and (0 < value < below or (zero and value == 0))):
        span = "0 or more" if zero else "above 0"
        span += f" and below {below:g}" if below < math.inf else ""
        raise OptionError(f"{name} must be a finite number, {span}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def snapshot(value: Any) -> Any:
    """Copy an array of the user's, so that changing it later cannot reach a fit or fool a refit."""
    return (
        value.copy() if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list) else value
    )
