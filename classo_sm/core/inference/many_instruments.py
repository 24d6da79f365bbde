"""A robust test of many directions at once, which inverts no matrix.

A robust F estimates an m x m variance, and fails unless the rows or clusters far outnumber m.
With ``s_g`` the scores of orthonormal directions in the row or cluster g, the jackknife statistic

    T = sum over g != h of s_g's_h,        Var(T) = 2 * sum over g != h of (s_g's_h)^2

has a mean of 0 under the null, whatever m is. Its tail is taken from a scaled chi-squared.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from ..._typing import Floats, Ints
from ..covariances import Covariance, Scores
from ..covariances.clustered import intersections
from ..covariances.leverage import group_sums
from .score_test import Test, score_test

_FEW = 3  # directions: the robust F holds with so few, wherever a robust t does
_UNITS_PER_SQUARE = 5  # rows or clusters that it needs, over the square of their number


def are_many(m: int, nobs: int, covariance: Covariance) -> bool:
    units = min((int(codes.max()) + 1 for codes in covariance.clusters), default=nobs)
    units //= max(len(covariance.lag_weights), 1)
    return covariance.robust and m > _FEW and units < _UNITS_PER_SQUARE * m**2


def instruments_test(scores: Scores, covariance: Covariance) -> Test:
    """Test orthonormal directions, which are the first columns of ``scores.x``."""
    nobs, m = scores.x_tilde.shape
    if not are_many(m, nobs, covariance):
        return score_test(scores, covariance)
    null = scores.along(scores.x_tilde, scores.resid, scores.x[:, m:])
    score = scores.x_tilde.T @ scores.resid
    if covariance.clusters:
        ways = [_cluster_scores(null, codes) for codes in covariance.clusters]
        expected, variance = sum((way**2).sum() for way in ways), sum(map(_pairs, ways))
        if len(ways) == 2:
            both = (_cluster_scores(null, intersections(*covariance.clusters)) ** 2).sum()
            expected = max(expected - both, *((way**2).sum() for way in ways))
    elif covariance.independent:
        rows = null.rows_by_leverage(0.5)
        expected, variance = (rows**2).sum(), _pairs(rows)
    else:  # stretches of a series stand for clusters, and neighbours are not paired
        rows = group_sums(
            null.rows_by_leverage(0.5), np.arange(nobs) // len(covariance.lag_weights)
        )
        neighbours = np.einsum("ij,ij->i", rows[1:], rows[:-1])
        expected, variance = (rows**2).sum() + 2 * max(neighbours.sum(), 0), _pairs(rows)
    if not (expected > 0 and variance > 0):
        return Test(f=0.0, pvalue=1.0)
    f, df = float(score @ score / expected), 2 * expected**2 / variance
    return Test(f=f, pvalue=float(chdtrc(df, df * f)))


def _cluster_scores(scores: Scores, codes: Ints) -> Floats:
    """A fit shortens a cluster's scores by the factor that the jackknife lengthens them by."""
    plain, left_out = (
        group_sums(x, codes) for x in (scores.rows(), scores.rows_leaving_out(codes))
    )
    short, long = (np.linalg.norm(x, axis=1) for x in (plain, left_out))
    return plain * np.sqrt(long / np.where(short > 0, short, 1.0))[:, None]


def _pairs(rows: Floats) -> float:
    """Return Var(T)."""
    return float(2 * (((rows.T @ rows) ** 2).sum() - ((rows**2).sum(axis=1) ** 2).sum()))
