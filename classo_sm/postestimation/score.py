"""Score tests, and the sets that they accept, in the user's units."""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from ..core import interrupts
from ..core.inference.fieller import Pieces, RatioTest, hull
from ..core.inference.profile import Profile
from ..exceptions import ConvergenceWarning, OptionError, warn
from ..model.analysis import Analysis
from ..model.notes import describe_set, unconverged


def require_score(analysis: Analysis, bootstrap: bool) -> None:
    if refusal := analysis.settings.method.score_refusal:
        raise OptionError(f"{refusal} Use method='classo'.")
    if analysis.fit.lags:
        raise OptionError(
            "A fit that is corrected for a lagged outcome has no score test or bootstrap. Use its "
            "own interval."
        )
    if bootstrap and analysis.settings.select_instruments:
        raise OptionError("Selected instruments have no bootstrap. Use conf_int(method='score').")
    if bootstrap and analysis.covariance.strata:
        raise OptionError(
            "The wild bootstrap takes no sampling strata. Use conf_int(method='score')."
        )
    if bootstrap and len(analysis.covariance.clusters) != 1:
        raise OptionError(
            "The wild cluster bootstrap needs one set of clusters. Fit with cluster='name'; of "
            "two, take the one with fewer."
        )


def _failed(analysis: Analysis) -> bool:
    if not analysis.fit.converged:
        warn(unconverged(analysis.settings), ConvergenceWarning)
    return not analysis.fit.converged


def profile_of(analysis: Analysis, position: int) -> Profile:
    return Profile(
        estimator=analysis.estimator,
        targets=analysis.targets,
        fit=analysis.fit.predictive,
        covariance=analysis.covariance,
        position=position,
        anderson_rubin=analysis.lone_endogenous == position,
    )


def profile_units(analysis: Analysis, position: int) -> tuple[float, float]:
    """Return a and b, such that a coefficient in the user's units is ``a + b value`` to a profile.

    A mixed model has no score of its own to invert. It takes its refit's, moved to its own estimate
    and stretched as its standard error is.
    """
    if (refit := analysis.fit.averaged) is None:
        return 0.0, analysis.targets.scales[position]
    variance = analysis.covariance.variance(refit.scores, refit.bread).matrix[position, position]
    slope = np.sqrt(variance) / analysis.bse[position]
    return refit.theta[position] - slope * analysis.params[position], slope


def _own_test(analysis: Analysis, position: int) -> RatioTest | None:
    """Return the test of a target that has no score to invert.

    Selected instruments cannot also give their target's score, nor can weak ones give another's.
    """
    if analysis.lone_endogenous == position:
        return analysis.sup_score
    return next((x for x in analysis.ratio_tests if x.position == position), None)


def _pvalue(analysis: Analysis, position: int, value: float, bootstrap: bool) -> float:
    """Return the score test's p-value for one target's coefficient."""
    if not bootstrap and (test := _own_test(analysis, position)):
        return test.pvalue(value)
    if not analysis.estimated:
        return np.nan
    profile = profile_of(analysis, position)
    shift, scale = profile_units(analysis, position)
    pvalue = profile.bootstrap_pvalue if bootstrap else profile.pvalue
    with analysis.model.explaining(analysis.terms):
        return analysis.model.interruptibly(lambda: pvalue(shift + scale * value), bootstrap)


def accepted(analysis: Analysis, position: int, alpha: float, bootstrap: bool) -> Pieces:
    """Return the values of one target that its score test does not reject."""
    if not bootstrap and (test := _own_test(analysis, position)):
        return test.accepted(alpha)
    if not analysis.estimated:
        return [(-np.inf, np.inf)]
    profile = profile_of(analysis, position)
    shift, scale = profile_units(analysis, position)
    pvalue = profile.bootstrap_pvalue if bootstrap else profile.pvalue
    with analysis.model.explaining(analysis.terms):
        pieces = analysis.model.interruptibly(
            lambda: profile.accepted(pvalue, alpha, analysis.bse[position] * scale), bootstrap
        )
    return [((low - shift) / scale, (high - shift) / scale) for low, high in pieces]


def pvalues(analysis: Analysis, value: float, bootstrap: bool) -> Floats:
    """Return each target's p-value for a coefficient of ``value``."""
    require_score(analysis, bootstrap)
    if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
        raise OptionError(f"value must be a finite number, not {value!r}.")
    if _failed(analysis):
        return np.full(len(analysis.names), np.nan)
    targets = range(len(analysis.names))
    return np.array(
        interrupts.each(lambda j: _pvalue(analysis, j, value, bootstrap), targets, "targets")
    )


def limits(analysis: Analysis, alpha: float, bootstrap: bool) -> Floats:
    """Return the outer limits of each target's set, and warn of any that is no plain interval."""
    require_score(analysis, bootstrap)
    out = np.full((len(analysis.names), 2), np.nan)
    if _failed(analysis):
        return out
    found = interrupts.each(
        lambda j: accepted(analysis, j, alpha, bootstrap), range(len(out)), "targets"
    )
    for j, (name, pieces) in enumerate(zip(analysis.names, found, strict=True)):
        out[j] = hull(pieces)
        if len(pieces) != 1 or not np.isfinite(out[j]).all():
            warn(f"The confidence set for {name!r} is {describe_set(pieces)}")
    return out
