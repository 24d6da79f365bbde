"""Choose a penalty by five-fold cross-validation, with scikit-learn."""

from __future__ import annotations

import warnings

import numpy as np

from ..._typing import Floats, Ints
from ..failure import Failure
from ..interrupts import one_at_a_time
from ..problem.problem import Problem
from ..problem.working import Working
from ..separate_process import stoppable
from ..solver.regressors import combine, correlate, gather
from .levels import LassoFit
from .tuning import Start, Tuning, TuningSettings, nodewise_at, outcome_at

_FOLDS = 5
_GRID = 40  # penalties tried, evenly spaced in logarithm
_SWEEPS = 200  # about what one fit costs, in passes over the columns
_LOWEST_TALL, _LOWEST_WIDE = 1e-3, 1e-2  # of the penalty that selects nothing
_FILTERING = one_at_a_time()  # threads that filter warnings together can leave them filtered


class CrossValidated(Tuning):
    name = "cv"
    refits_noise = slow = copies_controls = True

    def tune_outcome(
        self, problem: Problem, settings: TuningSettings, factor: Floats, pilot: Start
    ) -> Start:
        working = pilot.solution.working
        penalty = _cross_validate(problem, working, factor, working.y, settings)
        return outcome_at(problem, settings, factor, pilot, penalty)

    def tune_nodewise(
        self,
        problem: Problem,
        settings: TuningSettings,
        working: Working,
        factor: Floats,
        x: Floats,
    ) -> LassoFit:
        penalty = _cross_validate(problem, working, factor, x, settings)
        return nodewise_at(problem, settings, working, factor, x, penalty)


def _cross_validate(
    problem: Problem, working: Working, factor: Floats, y: Floats, settings: TuningSettings
) -> float:
    """Return the penalty that best predicts ``y`` from the columns that ``factor`` allows."""
    regressors = working.regressors
    which = np.flatnonzero(np.isfinite(factor))
    grad = correlate(regressors, which, y)
    largest = np.abs(grad).max(initial=0.0)
    if largest == 0.0:
        return 1.0
    # Rows are dealt in an order set by their values, so that the file's order cannot matter.
    units = np.arange(y.size) if problem.clusters is None else problem.clusters
    keys = np.bincount(units, combine(regressors, which, grad) + np.pi * y)
    if keys.size < 2:
        raise Failure("Cross-validation needs at least two clusters. Use another tuning.")
    folds = np.empty(keys.size, np.int64)
    folds[np.argsort(keys)] = np.random.default_rng(settings.seed).permutation(keys.size) % _FOLDS
    # Columns too go in an order of their own, since coordinate descent stops early.
    which = which[np.argsort(-np.abs(grad))]
    grid = largest * np.geomspace(
        1.0, _LOWEST_TALL if which.size < y.size / 2 else _LOWEST_WIDE, _GRID
    )
    x = gather(regressors, which)
    return stoppable(_FOLDS * _GRID * _SWEEPS * x.size, _best_penalty, x, y, grid, folds[units])


def _best_penalty(x: Floats, y: Floats, grid: Floats, folds: Ints) -> float:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import PredefinedSplit

    search = LassoCV(alphas=grid, cv=PredefinedSplit(folds), fit_intercept=False, precompute=False)
    with _FILTERING, warnings.catch_warnings():
        # A rough fit is enough to rank the grid. The fit that is reported is solved exactly.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return float(search.fit(x, y).alpha_)
