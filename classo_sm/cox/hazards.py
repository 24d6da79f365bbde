"""What a Cox fit says of time: its baseline, and whether its hazards stay in proportion."""

from __future__ import annotations

from typing import NamedTuple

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


class Drift(NamedTuple):
    """P-values for coefficients that drift with time."""

    of_each: Floats  # of the targets' columns
    of_all: float  # of every column that was fitted


def proportionality(scores: SurvivalScores, x: Floats, clock: Floats, robust: bool) -> Drift:
    """Test the plain columns x, and the fit's others, for coefficients that drift with ``clock``.

    This is Grambsch and Therneau's score test of the term ``x * clock``, given the fit's columns.
    """
    hazard = scores.hazard
    sets = hazard.sets
    columns = np.hstack([x, scores.nuisance])
    clock = clock - clock.mean()
    least = ZERO_EIGENVALUE * clock.size
    rows = hazard.schoenfeld(columns) * sets.weights[sets.rows, None]
    inverse = linalg.pinvh(hazard.information(columns), atol=least)
    across = hazard.information(columns, clock)
    score = clock @ rows - across @ inverse @ rows.sum(axis=0)
    variance = hazard.information(columns, clock**2) - across @ inverse @ across.T
    dispersion = scores.dispersion or 1.0
    if robust:  # Kish's design effect, which the scale of the weights cannot change
        weights = sets.weights[sets.rows]
        dispersion = (weights @ weights) / weights.sum()

    d = x.shape[1]
    own = np.diag(variance)[:d]
    each = np.divide(score[:d] ** 2, own, out=np.zeros(d), where=own > 0)
    precision, rank = linalg.pinvh(variance, atol=least, return_rank=True)
    together = score @ precision @ score
    return Drift(chdtrc(1, each / dispersion), float(chdtrc(max(rank, 1), together / dispersion)))


def scaled_schoenfeld(scores: SurvivalScores, x: Floats) -> Floats:
    """Return what each event says of the coefficients of the plain columns x, less their estimates.

    That is its Schoenfeld residual, over the mean information of an event.
    """
    hazard = scores.hazard
    columns = np.hstack([x, scores.nuisance])
    events = hazard.sets.event_weights.sum()
    inverse = linalg.pinvh(hazard.information(columns), atol=ZERO_EIGENVALUE * events)
    return events * hazard.schoenfeld(columns) @ inverse[:, : x.shape[1]]


def share_failed(sets: RiskSets) -> Floats:
    """Return one less the Kaplan-Meier curve just before each event."""
    at_risk = sets.at_risk(np.ones(sets.weights.size))
    first = np.unique(sets.moment, return_index=True)[1]
    left = np.cumprod(1 - np.bincount(sets.moment) / at_risk[first])
    return 1 - np.concatenate([[1.0], left[:-1]])[sets.moment]
