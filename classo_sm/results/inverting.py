"""Score tests, and the sets that they accept, in the user's units."""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from ..core import waiting
from ..core.inference.fieller import hull
from ..exceptions import ConvergenceWarning, OptionError, warn
from ..fitting.analysis import Analysis
from ..fitting.instrumenting import describe_set
from ..fitting.notes import unconverged


def require_score(analysis: Analysis, bootstrap: bool) -> None:
    if refusal := analysis.settings.method.score_refusal:
        raise OptionError(f"{refusal} Use method='classo'.")
    if bootstrap and analysis.choice:
        raise OptionError("Selected instruments have no bootstrap. Use conf_int(method='score').")
    if bootstrap and len(analysis.covariance.clusters) != 1:
        raise OptionError(
            "The wild cluster bootstrap needs one set of clusters. Fit with cluster='name'; of "
            "two, take the one with fewer."
        )


def _failed(analysis: Analysis) -> bool:
    if not analysis.fit.converged:
        warn(unconverged(analysis.settings), ConvergenceWarning)
    return not analysis.fit.converged


def pvalues(analysis: Analysis, value: float, bootstrap: bool) -> Floats:
    """Return each target's p-value for a coefficient of ``value``."""
    require_score(analysis, bootstrap)
    if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
        raise OptionError(f"value must be a finite number, not {value!r}.")
    if _failed(analysis):
        return np.full(len(analysis.names), np.nan)
    targets = range(len(analysis.names))
    return np.array(
        waiting.each(lambda j: analysis.pvalue(j, value, bootstrap), targets, "targets")
    )


def limits(analysis: Analysis, alpha: float, bootstrap: bool) -> Floats:
    """Return the outer limits of each target's set, and warn of any that is no plain interval."""
    require_score(analysis, bootstrap)
    out = np.full((len(analysis.names), 2), np.nan)
    if _failed(analysis):
        return out
    found = waiting.each(
        lambda j: analysis.accepted(j, alpha, bootstrap), range(len(out)), "targets"
    )
    for j, (name, pieces) in enumerate(zip(analysis.names, found, strict=True)):
        out[j] = hull(pieces)
        if len(pieces) != 1 or not np.isfinite(out[j]).all():
            warn(f"The confidence set for {name!r} is {describe_set(pieces)}")
    return out
