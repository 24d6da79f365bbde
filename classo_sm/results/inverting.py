"""Turn the sets that score tests accept into reported limits."""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from ..exceptions import OptionError, warn
from ..fitting.analysis import Analysis
from ..fitting.diagnostics import describe_set


def require_score(analysis: Analysis, bootstrap: bool) -> None:
    if analysis.settings.method == "ds":
        raise OptionError(
            "The de-sparsified Lasso solves no constraint, so it has no score to invert. Use "
            "method='classo'."
        )
    if bootstrap and len(analysis.noise.clusters) != 1:
        raise OptionError(
            "The wild cluster bootstrap needs one set of clusters. Fit with cluster='name'; of "
            "two, take the one with fewer."
        )


def hull(pieces: list[tuple[float, float]]) -> tuple[float, float]:
    return (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)


def limits(analysis: Analysis, alpha: float, bootstrap: bool) -> Floats:
    """Return the outer limits of each target's set, and warn of any that is no plain interval."""
    require_score(analysis, bootstrap)
    out = np.empty((len(analysis.names), 2))
    for j, name in enumerate(analysis.names):
        pieces = analysis.accepted(j, alpha, bootstrap)
        out[j] = hull(pieces)
        if len(pieces) != 1 or not np.isfinite(out[j]).all():
            warn(f"The confidence set for {name!r} is {describe_set(pieces)}")
    return out
