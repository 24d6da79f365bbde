"""The test that a residual is unrelated to m directions: ``F = S' Var(S)^-1 S / m``, S = X~'r."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..covariances import Covariance, Scores


class Test(NamedTuple):
    f: float
    pvalue: float


def score_test(scores: Scores, covariance: Covariance) -> Test:
    """The variance comes from the residual without the directions' share.

    That makes this the ordinary F test when nothing is penalised.
    """
    x_tilde, m = scores.x_tilde, scores.x_tilde.shape[1]
    score = x_tilde.T @ scores.resid
    resid = scores.resid - x_tilde @ np.linalg.lstsq(x_tilde, scores.resid, rcond=None)[0]
    scores = replace(scores, resid=resid)
    variance = covariance.sandwich(scores, np.eye(m))
    statistic = float(score @ np.linalg.pinv(variance.matrix, hermitian=True) @ score)
    statistic = max(statistic, 0.0)  # a singular variance's rounding error can take it below
    df = covariance.reference(scores, np.eye(m), variance).fewest
    pvalue = chdtrc(m, statistic) if np.isinf(df) else fdtrc(m, df, statistic / m)
    return Test(f=statistic / m, pvalue=float(pvalue))
