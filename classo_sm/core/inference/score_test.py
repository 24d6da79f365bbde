"""The test that a residual is unrelated to m directions: ``F = S' Var(S)^-1 S / m``, S = X~'r."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..._typing import Floats
from ..covariances import Covariance, Scores


class Test(NamedTuple):
    f: float
    pvalue: float


def _divided(v: Floats, matrix: Floats) -> Floats:
    """Return ``matrix^+ v``. A search for a limit asks this of one number hundreds of times."""
    if v.size == 1:
        return v / matrix[0] if matrix[0, 0] else 0 * v
    return np.linalg.pinv(matrix, hermitian=True) @ v


def joint_pvalue(statistic: float, m: int, df: float) -> float:
    """Refer a chi-squared statistic of m constraints to F, unless ``df`` is infinite."""
    return float(chdtrc(m, statistic) if np.isinf(df) else fdtrc(m, df, statistic / m))


def score_test(scores: Scores, covariance: Covariance) -> Test:
    """The variance comes from the residual without the directions' share.

    That makes this the ordinary F test when nothing is penalised.
    """
    x_tilde, m = scores.x_tilde, scores.x_tilde.shape[1]
    score = x_tilde.T @ scores.resid
    coef = (
        _divided(score, x_tilde.T @ x_tilde)
        if m == 1
        else np.linalg.lstsq(x_tilde, scores.resid, rcond=None)[0]
    )
    scores = replace(scores, resid=scores.resid - x_tilde @ coef)
    variance = covariance.variance(scores, np.eye(m))
    statistic = float(score @ _divided(score, variance.matrix))
    statistic = max(statistic, 0.0)  # a singular variance's rounding error can take it below
    df = covariance.reference(scores, np.eye(m), variance).fewest
    return Test(f=statistic / m, pvalue=joint_pvalue(statistic, m, df))
