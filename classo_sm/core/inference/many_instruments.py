"""A robust test of many directions at once, which inverts no matrix.

A robust F estimates an m x m variance, and fails unless the rows or clusters far outnumber m.
With ``s_g`` the scores of orthonormal directions in the row or cluster g, the jackknife statistic

    T = sum over g != h of s_g's_h,        Var(T) = 2 * sum over g != h of (s_g's_h)^2

has a mean of 0 under the null, whatever m is. Its tail is taken from a scaled chi-squared.
"""

from __future__ import annotations

from scipy.special import chdtrc

from ..._typing import Floats, Ints
from ..covariances import Covariance, Scores
from ..covariances.clustered import intersections
from ..covariances.leverage import Restore, group_sums
from ..covariances.serial import HAC
from .score_test import Test, score_test

_FEW = 3  # directions: the robust F holds with so few, wherever a robust t does
_UNITS_PER_SQUARE = 5  # rows or clusters that it needs, over the square of their number


def are_many(m: int, nobs: int, covariance: Covariance) -> bool:
    units = min((int(codes.max()) + 1 for codes in covariance.units), default=nobs)
    return covariance.robust and m > _FEW and units < _UNITS_PER_SQUARE * m**2


def instruments_test(scores: Scores, covariance: Covariance) -> Test:
    """Test orthonormal directions, which are the first columns of ``scores.x``."""
    nobs, m = scores.x_tilde.shape
    if not are_many(m, nobs, covariance):
        return score_test(scores, covariance)
    null = scores.along(scores.x_tilde, scores.resid, scores.x[:, m:])
    score = scores.x_tilde.T @ scores.resid
    ways = [_unit_scores(null, codes) for codes in covariance.units or (None,)]
    expected = sum((way**2).sum() for way in ways)
    variance = sum(map(_pairs, ways))
    if len(ways) == 2:
        both = (_unit_scores(null, intersections(*covariance.units)) ** 2).sum()
        expected = max(expected - both, *((way**2).sum() for way in ways))
    if isinstance(covariance, HAC):  # neighbouring blocks are not independent
        expected += 2 * max((ways[0][1:] * ways[0][:-1]).sum(), 0)
    if not (expected > 0 and variance > 0):
        return Test(f=0.0, pvalue=1.0)
    f = float(score @ score / expected)
    df = 2 * expected**2 / variance
    return Test(f=f, pvalue=float(chdtrc(df, df * f)))


def _unit_scores(scores: Scores, codes: Ints | None) -> Floats:
    """Return each row's or cluster's, without the fit's pull on it."""
    if codes is None:
        return scores.rows_by_leverage(0.5)
    return group_sums(scores.rows_by_cluster(codes, Restore.ROOT), codes)


def _pairs(rows: Floats) -> float:
    """Return Var(T)."""
    return float(2 * (((rows.T @ rows) ** 2).sum() - ((rows**2).sum(axis=1) ** 2).sum()))
