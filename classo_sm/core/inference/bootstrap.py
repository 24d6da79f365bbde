"""The wild cluster bootstrap of a score, with each draw studentised by the jackknife."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ..covariances import Scores
from ..covariances.clustered import ClusterJackknife
from ..covariances.leverage import group_sums
from ..tolerances import WHOLE_LEVERAGE
from .score_test import score_test

DRAWS = 9_999
_WEBB = np.sqrt([0.5, 1.0, 1.5])
_TIED_DRAW = 1e-9  # a draw within this share of the observed statistic is that statistic


def multipliers(clusters: Ints, seed: int) -> Floats:
    """Return Webb's six-point weights, which stay distinct even with very few clusters."""
    size = DRAWS, clusters.max() + 1
    return np.random.default_rng(seed).choice(np.concatenate([-_WEBB, _WEBB]), size)


def pvalue(scores: Scores, direction: Floats, clusters: Ints, weights: Floats) -> float:
    """Test the score along ``direction``, by flipping each cluster's share of it."""
    x_tilde = scores.x_tilde @ np.linalg.lstsq(scores.x_tilde, direction, rcond=None)[0]
    scores = replace(scores, x_tilde=x_tilde[:, None], shared=scores.shared[:1], dof=scores.dof[:1])
    observed = score_test(scores, ClusterJackknife(clusters=(clusters,))).f
    sums, shares = group_sums(np.column_stack([x_tilde * scores.resid, x_tilde**2]), clusters).T
    shares /= shares.sum()
    draws = weights * sums
    totals = draws.sum(axis=1)
    left_out = (draws - np.outer(totals, shares)) / np.maximum(1 - shares, WHOLE_LEVERAGE)
    variances = (left_out**2).sum(axis=1) * (1 - 1 / sums.size)
    larger = totals**2 >= observed * variances * (1 - _TIED_DRAW)
    return float((larger.sum() + 1) / (DRAWS + 1))
