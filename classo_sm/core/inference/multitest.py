"""Simultaneous bands and Romano-Wolf p-values, from a Gaussian multiplier bootstrap.

The bootstrap supplies the dependence between targets. Each target keeps its own t or normal
margin, so the small-sample allowance of a single interval carries over. With few degrees of freedom
each draw has errors of its own too: those are noisy apart, which makes the tests less alike.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._typing import Floats
from .. import interrupts
from ..covariances.effective import t_below, t_quantile, t_ratio
from ..solver.factoring import triangle

DRAWS = 10_000
_BLOCK = 2_000_000
_FEW_DF = 50


def correlation_root(rows: Floats) -> Floats:
    """Return R with unit columns and ``R'R`` the correlation that the score ``rows`` imply.

    It is no taller than it is wide, and no longer tells one row of the data from another.
    """
    root = triangle(rows)
    root *= np.where(np.diag(root) < 0, -1.0, 1.0)[:, None]
    sizes = np.linalg.norm(root, axis=0)
    return root / np.where(sizes > 0, sizes, 1.0)


def root_of(cov: Floats) -> Floats:
    """Return R with ``R'R`` the correlation that a covariance matrix implies."""
    sd = np.sqrt(np.diag(cov))
    sd = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def _common(df: Floats | float) -> float:
    """Return one whole number of degrees of freedom for all; or infinity, if they are many."""
    middle = float(np.median(df))
    return max(round(middle), 1) if middle <= _FEW_DF else np.inf


def _draws(root: Floats, df: float, seed: int) -> Iterator[Floats]:
    """Yield the sizes of t statistics. Each draw's errors come from the ``df`` draws after it."""
    rng = np.random.default_rng(seed)
    step = max(1, _BLOCK // root.shape[1])
    more = int(df) if df < np.inf else 0
    with interrupts.bar(total=DRAWS, unit=" draws") as bar:
        for done in range(0, DRAWS, step):
            count = min(step, DRAWS - done)
            sizes = np.abs(rng.standard_normal((count + more, len(root))) @ root)
            if more:
                sums = (sizes**2).cumsum(axis=0)
                sizes = t_ratio(sizes[:count], np.sqrt((sums[more:] - sums[:count]) / more))
            yield sizes
            bar.update(count)


def joint_alpha(root: Floats, alpha: float, seed: int, df: Floats | float = np.inf) -> float:
    """Return the level at which single intervals all cover with probability 1 - alpha."""
    df = _common(df)
    largest = np.concatenate([block.max(axis=1) for block in _draws(root, df, seed)])
    single = 2 * t_below(df, -np.quantile(largest, 1 - alpha))
    return float(np.clip(single, alpha / root.shape[1], alpha))


def holm(pvalues: Floats) -> Floats:
    """Return Holm's p-values.

    Every scan's summary has these. statsmodels' own first collects all Python's garbage.
    """
    order = np.argsort(pvalues)
    adjusted = np.empty(pvalues.size)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(order.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def romano_wolf(root: Floats, pvalues: Floats, seed: int, df: Floats | float = np.inf) -> Floats:
    """Return step-down p-values: each target against the largest of those no stronger."""
    order = np.argsort(-pvalues, kind="stable")
    observed = -t_quantile(df := _common(df), pvalues[order] / 2)
    exceeded = np.zeros(order.size)
    for block in _draws(root[:, order], df, seed):
        exceeded += (np.maximum.accumulate(block, axis=1) >= observed).sum(axis=0)
    # The truth lies between the raw p-value and Holm's, which are finer than the draws.
    holm = pvalues[order] * np.arange(1, order.size + 1)
    steps = np.clip((exceeded + 1) / (DRAWS + 1), pvalues[order], holm)
    adjusted = np.empty(order.size)
    adjusted[order] = np.maximum.accumulate(steps[::-1])[::-1]
    return adjusted
