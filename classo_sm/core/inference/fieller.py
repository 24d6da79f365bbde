"""The test of a ratio that holds however small its denominator is, after Fieller (1954).

A score ``a - u b`` has a mean of zero at the true ratio, where u is the distance from a centre. So

    t(u) = (a - u b) / sqrt(aa - 2 u ab + u^2 bb)

and the values that are not rejected solve a quadratic: an interval, two rays or the whole line.
With k such scores the largest counts, against Bonferroni's bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..._typing import Floats
from ..covariances.effective import t_below, t_quantile, t_ratio

Pieces = list[tuple[float, float]]


def hull(pieces: Pieces) -> tuple[float, float]:
    return (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)


@dataclass(frozen=True, kw_only=True)
class RatioTest:
    """The test of one target, with ``u = value * scale - centre``."""

    position: Annotated[int, "<d"]
    terms: Annotated[Floats, 5, "scores"]  # a, b, aa, ab and bb
    df: float
    centre: float = 0.0
    scale: float = 1.0

    def _largest(self, u: float) -> float:
        a, b, aa, ab, bb = self.terms
        found = t_ratio(a - u * b, np.sqrt(np.maximum(aa - 2 * u * ab + u**2 * bb, 0.0)))
        return float((found * np.copysign(1.0, b))[np.abs(found).argmax()])

    def statistic(self, value: float) -> float:
        """Return t, which is positive if the score's root lies above the value."""
        found = self._largest(value * self.scale - self.centre)
        return float(found * np.sign(self.scale)) if self.df else np.nan

    def pvalue(self, value: float) -> float:
        tail = t_below(self.df, -abs(self.statistic(value)))
        return float(np.minimum(2 * self.terms.shape[1] * tail, 1.0))

    def accepted(self, alpha: float) -> Pieces:
        if not (self.df and self.terms[:2].any()):
            return [(-np.inf, np.inf)]
        a, b, aa, ab, bb = self.terms
        critical = float(t_quantile(self.df, alpha / 2 / a.size) ** 2)
        square = b**2 - critical * bb
        half = a * b - critical * ab
        constant = a**2 - critical * aa
        real = half**2 >= square * constant
        reach = np.sqrt((half**2 - square * constant)[real])
        roots = np.unique([(half[real] + side * reach) / square[real] for side in (-1, 1)])
        span = np.abs(roots).max(initial=0.0) + 1
        inner = np.concatenate([[-2 * span], roots, [2 * span]])
        inside = [self._largest(u) ** 2 <= critical for u in (inner[1:] + inner[:-1]) / 2]
        edges = np.concatenate([[-np.inf], roots, [np.inf]])
        ends = edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))]
        if a.size == 1 and not ends.size:  # an exact fit
            ends = np.tile(a / b, 2)
        found = sorted(((ends + self.centre) / self.scale).tolist())
        return list(zip(found[::2], found[1::2], strict=True))
