"""Newey and West's covariance: ``M = sum_ij w(|i - j|) s_i s_j'``, with ``s_i = x~_i r_i``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ..families import Family
from .covariance import Covariance, Variance, made_positive
from .scores import Scores


@dataclass(frozen=True, kw_only=True, eq=False)
class HAC(Covariance):
    name = "HAC"
    keywords = ("maxlags", "kernel", "weights_func", "use_correction")
    independent = False

    use_correction: bool = False

    def sandwich(self, scores: Scores, bread: Floats) -> Variance:
        rows, weights = scores.rows_in_series(), self.lag_weights
        if self.use_correction:
            rows = rows * np.sqrt(len(rows) / scores.dof)
        # Serial correlation leaves fewer effective rows, so each control takes a larger share.
        sums = _moving_sums(np.linalg.qr(rows)[0], len(weights))
        long_run_ratio = max((sums**2).sum() / rows.shape[1], 1.0)
        rows = (rows * scores.selection_inflation ** (long_run_ratio / 2)) @ bread.T
        matrix = weights[0] * rows.T @ rows
        for lag in range(1, min(len(weights), len(rows))):
            product = weights[lag] * rows[lag:].T @ rows[:-lag]
            matrix += product + product.T
        sums = _moving_sums(rows, len(weights))
        return made_positive(matrix, (sums**2).sum(axis=0), sums, float(scores.dof.min()))

    def sentence(self, family: Family, cluster_names: Sequence[str]) -> str:
        lags = len(self.lag_weights) - 1
        return f"Standard errors are robust to unequal variances and correlation over {lags} lags."


def _moving_sums(rows: Floats, width: int) -> Floats:
    """Return rows whose cross-products are the Bartlett kernel's, and so never negative."""
    window = np.full(width, width**-0.5)
    return np.column_stack([np.convolve(column, window) for column in rows.T])
