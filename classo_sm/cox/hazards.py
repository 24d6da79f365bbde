"""What a Cox fit says of time: its baseline, and whether its hazards stay in proportion."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.special import chdtrc

from .._typing import Floats
from ..core.covariances.survival import SurvivalScores
from ..core.families.risk_sets import RiskSets
from ..core.tolerances import ZERO_EIGENVALUE


def baselines(sets: RiskSets, eta: Floats) -> list[Floats]:
    """Return each stratum's event times, above its cumulative hazard there where eta is 0."""
    steps = (
        np.bincount(sets.moment, sets.hazard(eta).steps)
        * np.exp(-sets.largest(eta))[sets.moment_strata]
    )
    cuts = np.searchsorted(sets.moment_strata, np.arange(1, sets.strata.max() + 1))
    pairs = zip(np.split(sets.moment_times, cuts), np.split(steps, cuts), strict=True)
    return [np.array([times, np.cumsum(rises)]) for times, rises in pairs]


def proportionality(scores: SurvivalScores, x: Floats, clock: Floats, robust: bool) -> Floats:
    """Test each of the plain columns x for a coefficient that drifts with ``clock``.

    This is Grambsch and Therneau's score test of the term ``x * clock``, given the fit's columns.
    """
    hazard, d = scores.hazard, x.shape[1]
    sets, columns = hazard.sets, np.hstack([x, scores.nuisance])
    clock = clock - clock.mean()
    rows = hazard.schoenfeld(columns) * sets.weights[sets.rows, None]
    inverse = linalg.pinvh(hazard.information(columns), atol=ZERO_EIGENVALUE * clock.size)
    across = hazard.information(columns, clock)[:d]
    score = clock @ rows[:, :d] - across @ inverse @ rows.sum(axis=0)
    variance = np.diag(hazard.information(x, clock**2) - across @ inverse @ across.T)
    if robust:  # Kish's design effect, which the scale of the weights cannot change
        weights = sets.weights[sets.rows]
        variance = variance * (weights @ weights) / weights.sum()
    else:
        variance = variance * (scores.dispersion or 1.0)
    return chdtrc(1, np.divide(score**2, variance, out=np.zeros(d), where=variance > 0))


def share_failed(sets: RiskSets) -> Floats:
    """Return one less the Kaplan-Meier curve just before each event."""
    at_risk = sets.at_risk(np.ones(sets.weights.size))
    first = np.unique(sets.moment, return_index=True)[1]
    left = np.cumprod(1 - np.bincount(sets.moment) / at_risk[first])
    return 1 - np.concatenate([[1.0], left[:-1]])[sets.moment]
