"""Covariances for a time series, with ``s_t`` the sum of ``x~_i r_i`` over the rows of period t.

Given lags, this is Newey and West's ``M = sum_tu w(|t - u|) s_t s_u'``. Any kernel is too small for
a persistent series, whose slow swings the fit has taken from the residuals. So with no lags given,
it is the jackknife that leaves out `blocks` of the series, one at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._typing import Floats, Ints
from ..families import Family
from . import blocks
from .clustered import ClusterJackknife
from .covariance import Covariance, Fitted, Variance, from_rows, made_positive
from .leverage import group_sums
from .scores import Scores


@dataclass(frozen=True, kw_only=True, eq=False)
class HAC(Covariance):
    in_order = True
    name = "HAC"
    keywords = ("maxlags", "kernel", "weights_func", "use_correction")

    use_correction: bool = False
    periods: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # each row's, from 0
    order: str = ""  # what gave those, for the summary
    lag_weights: tuple[float, ...] = ()  # for lags 0, 1, 2 and so on
    count: int | None = None  # of the blocks, once they have been suited to a fit

    @property
    def _length(self) -> int:
        return int(self.periods.max()) + 1

    @property
    def units(self) -> tuple[Ints, ...]:
        """Blocks of equal length: as long as the kernel, if there is one."""
        count = self.count or blocks.usual_count(self._length)
        if self.lag_weights:
            count = self._length // len(self.lag_weights)
        return (blocks.block_of_row(self.periods, count),)

    @property
    def is_persistent(self) -> bool:
        return self.count is not None and self.count < blocks.usual_count(self._length)

    @property
    def block_count(self) -> int | None:
        return self.count

    def in_blocks(self, count: int) -> HAC:
        return replace(self, count=count)

    def suited(self, fit: Fitted) -> HAC:
        if self.lag_weights:
            return self
        by_row = np.column_stack([fit.resid, fit.weights]) * fit.root_weights[:, None]
        totals = group_sums(by_row, self.periods)
        return replace(self, count=blocks.count(totals[:, 1:], totals[:, 0], fit.crowding))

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
            count = f"{self.count:,} blocks of periods" if self.count else "blocks of periods"
            how = f"over time, by the jackknife on {count}"
        return (
            f"Standard errors are robust to heteroskedasticity and correlation {how}. Time "
            f"follows {self.order}."
        )


def _moving_sums(rows: Floats, width: int) -> Floats:
    """Return rows whose cross-products are the Bartlett kernel's, and so never negative."""
    window = np.full(width, width**-0.5)
    return np.column_stack([np.convolve(column, window) for column in rows.T])
