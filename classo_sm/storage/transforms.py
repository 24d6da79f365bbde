"""What stateful transforms learnt, under this format's own keys.

Each is an object with a "transform" and these keys:

- "center": "mean".
- "standardize": "mean", "sum_of_squares" (about the mean) and "count".
- "bs": "knots" (the inner ones), "lower_bound", "upper_bound" and "degree".
- "cr", "cc": "knots", "lower_bound", "upper_bound" and "constraints" (a matrix or null).
- "te": "constraints".
- "poly": "recurrences" (for each column, its two arrays), unless it is raw.
- "ns", and R's "bs": "knots" (the inner ones) and "ends"; "bs" also the "range" that it covers.
- "s": "knots".
- "cut": "breaks". "scale": "centre" and "spread".
- "factor", "as_numeric", "i": "levels" (as text), where they matter; "i" also "kept", and
  "as_numeric" any "codes".
- "quantile", "mean" and R's other statistics, and a "summary" such as ``x.mean()``: "value"; a
  "summary" may also name its "function".

A spline is rebuilt through patsy's documented arguments, so a file does not depend on how patsy
holds it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from ..exceptions import DataError

_SPLINES = {"bs": patsy.bs, "cr": patsy.cr, "cc": patsy.cc}


def describe(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stored form of a transform with these attributes.

    The names are those of patsy 1.0. Format 1 stored them as they were, and is read through
    this function too: if patsy renames one, add its new name and keep the old.
    """
    match attributes:
        case {"transform": _}:  # one of our own, which holds it in this form
            return dict(attributes)
        case {"_sum": total, "_count": count}:
            return {"transform": "center", "mean": total / count}
        case {"current_mean": mean, "current_M2": sum_of_squares, "current_n": count}:
            moments = {"mean": mean, "sum_of_squares": sum_of_squares, "count": count}
            return {"transform": "standardize", **moments}
        case {"_all_knots": knots, "_degree": degree}:
            return {"transform": "bs", **_knots(knots, int(degree) + 1), "degree": degree}
        case {"_all_knots": knots, "_cyclic": cyclic, "_constraints": constraints}:
            name = "cc" if cyclic else "cr"
            return {"transform": name, **_knots(knots, 1), "constraints": constraints}
        case {"_constraints": constraints} if len(attributes) == 1:
            return {"transform": "te", "constraints": constraints}
    raise DataError(
        f"A transform in the formula is held in an unknown form, with {', '.join(attributes)}. "
        f"This is patsy {patsy.__version__}: fit and save the model under patsy 1.0."
    )


def _knots(knots: np.ndarray, repeats: int) -> dict[str, Any]:
    """Split sorted knots, among which each bound stands ``repeats`` times."""
    return {"knots": knots[repeats:-repeats], "lower_bound": knots[0], "upper_bound": knots[-1]}


def rebuild(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes of a transform that has learnt what ``stored`` says."""
    arguments = dict(stored)
    name = arguments.pop("transform")
    if name == "center":
        return _taught(patsy.center, stored["mean"][None, :])
    if name == "standardize":
        # Its arguments cannot say how many rows there were, which ddof= needs.
        mean, count = stored["mean"], stored["count"]
        return {"current_mean": mean, "current_M2": stored["sum_of_squares"], "current_n": count}
    if name == "te":
        return _taught(patsy.te, **arguments)
    if name not in _SPLINES or "ends" in stored:
        return dict(stored)
    return _taught(_SPLINES[name], [stored["lower_bound"], stored["upper_bound"]], **arguments)


def _taught(function: Any, *args: Any, **keywords: Any) -> dict[str, Any]:
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(*args, **keywords)
    transform.memorize_finish()
    return vars(transform)
