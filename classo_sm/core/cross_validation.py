"""Choose a penalty by five-fold cross-validation, with scikit-learn."""

from __future__ import annotations

import warnings

import numpy as np

from .._typing import Floats
from .failure import Failure
from .pool import combine, correlate, gather
from .problem import Problem
from .settings import Settings
from .solving import Working

_FOLDS = 5


def cross_validate(
    problem: Problem, working: Working, factor: Floats, y: Floats, settings: Settings
) -> float:
    """Return the penalty that best predicts ``y`` from the columns that ``factor`` allows."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import PredefinedSplit

    pool, which = working.pool, np.flatnonzero(np.isfinite(factor))
    if pool.starts.size:
        raise Failure(
            "tuning='cv' would make the sparse controls dense. Use another tuning, or pass "
            "dense controls."
        )
    grad = correlate(pool, which, y)
    largest = np.abs(grad).max(initial=0.0)
    if largest == 0.0:
        return 1.0
    # Rows are dealt in an order set by their values, so that the file's order cannot matter.
    units = np.arange(y.size) if problem.folds is None else problem.folds
    keys = np.bincount(units, combine(pool, which, grad) + np.pi * y)
    if keys.size < 2:
        raise Failure("Cross-validation needs at least two clusters. Use another tuning.")
    folds = np.empty(keys.size, np.int64)
    folds[np.argsort(keys)] = np.random.default_rng(settings.seed).permutation(keys.size) % _FOLDS
    # Columns too go in an order of their own, since coordinate descent stops early.
    which = which[np.argsort(-np.abs(grad))]
    grid = largest * np.geomspace(1.0, 1e-3 if which.size < y.size / 2 else 1e-2, 40)
    search = LassoCV(
        alphas=grid, cv=PredefinedSplit(folds[units]), fit_intercept=False, precompute=False
    )
    with warnings.catch_warnings():
        # A rough fit is enough to rank the grid. The fit that is reported is solved exactly.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return float(search.fit(gather(pool, which), y).alpha_)
