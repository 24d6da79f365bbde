"""The test that a residual is unrelated to m directions: ``F = S' Var(S)^-1 S / m``, S = X~'r."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..covariances import Covariance, Scores
from ..covariances.effective import t_below
from .joint import joint_test


class Test(NamedTuple):
    f: float
    pvalue: float


def _divided(v: Floats, matrix: Floats) -> Floats:
    """Return ``matrix^+ v``. A search for a limit asks this of one number hundreds of times."""
    if v.size == 1:
        return v / matrix[0] if matrix[0, 0] else 0 * v
    return np.linalg.pinv(matrix, hermitian=True) @ v


def score_test(scores: Scores, covariance: Covariance) -> Test:
    """Return the test. The variance comes from the residual without the directions' share.

    That makes this the ordinary F test when nothing is penalised. What cannot be tested is not
    rejected.
    """
    x_tilde = scores.x_tilde
    m = scores.x_tilde.shape[1]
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
    reference = covariance.reference(scores, np.eye(m), variance)
    if m == 1:
        pvalue = float(2 * t_below(reference.df[0], -np.sqrt(statistic)))
    else:
        pvalue = joint_test(score, np.eye(m), variance.matrix, reference).pvalue
    return Test(f=statistic / m, pvalue=1.0 if np.isnan(pvalue) else pvalue)
