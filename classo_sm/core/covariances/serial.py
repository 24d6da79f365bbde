"""Covariances for a time series, with ``s_t`` the sum of ``x~_i r_i`` over the rows of period t.

Given lags, this is Newey and West's ``M = sum_tu w(|t - u|) s_t s_u'``. Any kernel is too small for
a persistent series, whose slow swings the fit has taken from the residuals. So with no lags given,
it is the jackknife that leaves out long stretches of the series, one at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from .clustered import ClusterJackknife
from .covariance import Covariance, Variance, from_rows, made_positive
from .leverage import group_sums
from .scores import Scores

# Times the cube root of the periods: 12 for sixty years of months. More would narrow the interval
# of a series with no memory, and fewer would hold for a longer memory.
_STRETCHES = 1.35


@dataclass(frozen=True, kw_only=True, eq=False)
class HAC(Covariance):
    name = "HAC"
    keywords = ("maxlags", "kernel", "weights_func", "use_correction")

    use_correction: bool = False
    periods: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # each row's, from 0
    order: str = ""  # what gave those, for the summary
    lag_weights: tuple[float, ...] = ()  # for lags 0, 1, 2 and so on

    @property
    def units(self) -> tuple[Ints, ...]:
        """Stretches of equal length: as long as the kernel, if there is one."""
        length = int(self.periods.max()) + 1
        count = round(_STRETCHES * length ** (1 / 3))
        if self.lag_weights:
            count = length // len(self.lag_weights)
        return (self.periods * min(max(count, 2), length) // length,)

    def unbiased(self) -> Covariance:
        if self.lag_weights:
            return replace(self, use_correction=True)
        return ClusterJackknife(clusters=self.units).unbiased()

    def terms(self, scores: Scores, bread: Floats) -> list[Floats]:
        if not self.lag_weights:
            jackknife = ClusterJackknife(clusters=self.units, effects_by_root=self.effects_by_root)
            return jackknife.terms(scores, bread)
        rows = scores.rows_in_series()
        if self.use_correction:
            rows = rows * np.sqrt(self.periods.size / scores.dof)
        # Serial correlation leaves fewer effective rows, so each control takes a larger share.
        sums = _moving_sums(np.linalg.qr(group_sums(rows, self.periods))[0], len(self.lag_weights))
        long_run_ratio = max((sums**2).sum() / rows.shape[1], 1.0)
        return [rows * scores.selection_inflation ** (long_run_ratio / 2) @ bread.T]

    def summed(self, terms: Sequence[Floats], df: float) -> Variance:
        if not (weights := self.lag_weights):
            return from_rows(group_sums(terms[0], self.units[0]), float(self.units[0].max()))
        rows = group_sums(terms[0], self.periods)
        matrix = weights[0] * rows.T @ rows
        for lag in range(1, min(len(weights), len(rows))):
            product = weights[lag] * rows[lag:].T @ rows[:-lag]
            matrix += product + product.T
        sums = _moving_sums(rows, len(weights))
        return made_positive(matrix, (sums**2).sum(axis=0), sums, df)

    def sentence(self, family: Family, cluster_names: Sequence[str]) -> str:
        how = f"over {len(self.lag_weights) - 1} lags"
        if not self.lag_weights:
            how = f"over time, by the jackknife on {self.units[0].max() + 1} stretches"
        return (
            f"Standard errors are robust to unequal variances and correlation {how}. Time "
            f"follows {self.order}."
        )


def _moving_sums(rows: Floats, width: int) -> Floats:
    """Return rows whose cross-products are the Bartlett kernel's, and so never negative."""
    window = np.full(width, width**-0.5)
    return np.column_stack([np.convolve(column, window) for column in rows.T])
