"""The wild cluster bootstrap of a score, with each draw studentised by the jackknife."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from .. import interrupts
from ..covariances import Scores
from ..covariances.clustered import ClusterJackknife
from ..covariances.leverage import group_sums
from ..tolerances import WHOLE_LEVERAGE
from .score_test import score_test

DRAWS = 9_999
_WEBB = np.outer([-1, 1], np.sqrt([0.5, 1.0, 1.5])).ravel()
_BLOCK, _MOST_KEPT = 1 << 16, 1 << 27  # weights in use at once; and kept, at a byte each
_LARGE_SHARE = 0.1  # expanding such a cluster's square would cost digits
_TIED_DRAW = 1e-9  # a draw within this share of the observed statistic is that statistic


class Multipliers:
    """Webb's six-point weights, which stay distinct even with very few clusters.

    Each pass over them yields the same ones, a block of draws at a time. Few are kept, and
    many are drawn again.
    """

    def __init__(self, clusters: Ints, seed: int) -> None:
        self._count = int(clusters.max()) + 1
        self._seed = seed
        self._kept = list(self._drawn()) if DRAWS * self._count <= _MOST_KEPT else None

    def _drawn(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(self._seed)
        step = max(_BLOCK // self._count, 1)
        for done in range(0, DRAWS, step):
            yield rng.integers(0, 6, (min(step, DRAWS - done), self._count)).astype(np.uint8)

    def __iter__(self) -> Iterator[Floats]:
        for codes in self._kept or self._drawn():
            interrupts.check()
            yield _WEBB.take(codes)


def pvalue(scores: Scores, direction: Floats, clusters: Ints, weights: Multipliers) -> float:
    """Test the score along ``direction``, by flipping each cluster's share of it."""
    x_tilde = scores.x_tilde @ np.linalg.lstsq(scores.x_tilde, direction, rcond=None)[0]
    scores = replace(scores, x_tilde=x_tilde[:, None], shared=scores.shared[:1], dof=scores.dof[:1])
    observed = score_test(scores, ClusterJackknife(clusters=(clusters,))).f
    sums, shares = group_sums(np.column_stack([x_tilde * scores.resid, x_tilde**2]), clusters).T
    shares /= shares.sum()
    # A draw's variance is sum_g c_g (w_g s_g - total * share_g)^2. Expanded, it is two products.
    c = (1 - 1 / sums.size) / np.maximum(1 - shares, WHOLE_LEVERAGE) ** 2
    large = shares > _LARGE_SHARE
    small = c * ~large
    linear = np.array([sums, small * sums * shares]).T
    squares = small * sums**2
    constant = small @ shares**2
    larger = 0
    for block in weights:
        totals, crossed = (block @ linear).T
        left_out = block[:, large] * sums[large] - np.outer(totals, shares[large])
        variances = block**2 @ squares - 2 * totals * crossed + totals**2 * constant
        variances += left_out**2 @ c[large]
        larger += int((totals**2 >= observed * variances * (1 - _TIED_DRAW)).sum())
    return (larger + 1) / (DRAWS + 1)
