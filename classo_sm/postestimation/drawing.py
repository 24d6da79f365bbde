"""Gather the numbers for the figures that solve a fit again."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.methods import Method
from ..exceptions import DataError, OptionError
from ..model.analysis import Analysis
from ..results.estimates import critical_value, estimates_of
from ..results.records import Inference
from . import plots
from .score import accepted, profile_of, profile_units, require_score

_SCORE_POINTS = 81
_SCORE_MARGIN = 1.6  # the curve is drawn this many times as far as the interval reaches


def trace(analysis: Analysis, record: Inference, j: int, alpha: float, ax: Any) -> Any:
    settings, options = analysis.settings, analysis.options
    if "solver" not in settings.method.options:
        raise OptionError(f"method={settings.method.name!r} has no iterates to draw. Use 'classo'.")
    if settings.prognostic:
        raise OptionError("A trial's estimate is found in one step, so it has no iterates to draw.")
    traced = analysis.with_options(options.changed({"solver": "alternating"}))
    iterates = traced.fit.history[:, j] / traced.targets.scales[j]
    low, high = estimates_of(record).conf_int(alpha).iloc[j]
    plain = options.family.linear and not options.instrumented and settings.penalty_type == "lasso"
    first = (settings.method if plain else Method).first_step
    return plots.trace(record.names[j], iterates, record.params[j], (low, high), alpha, first, ax)


def score(analysis: Analysis, record: Inference, j: int, alpha: float, ax: Any) -> Any:
    require_score(analysis, bootstrap=False)
    if analysis.settings.select_instruments:
        raise OptionError("Selected instruments have no one score. Use conf_int(method='score').")
    df = float(analysis.reference.df[j])
    if not df:
        raise DataError(f"{record.names[j]!r} cannot be tested, so it has no score to draw.")
    critical = float(critical_value(alpha, df))
    root, pieces = record.params[j], accepted(analysis, j, alpha, bootstrap=False)
    ends = np.abs(np.ravel(pieces) - root)
    reach = _SCORE_MARGIN * ends[np.isfinite(ends)].max(initial=critical * record.bse[j])
    grid, profile = root + np.linspace(-reach, reach, _SCORE_POINTS), profile_of(analysis, j)
    shift, scale = profile_units(analysis, j)
    with analysis.model.explaining(analysis.terms):
        curve = np.array([profile.statistic(v, df) for v in shift + scale * grid])
    return plots.score(record.names[j], grid, curve, critical, root, pieces, alpha, ax)
