"""Simultaneous bands and Romano-Wolf p-values, from a Gaussian multiplier bootstrap.

The bootstrap supplies the dependence between targets. Each target keeps its own t or normal
margin, so the small-sample allowance of a single interval carries over.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import Floats
from .. import waiting

DRAWS = 10_000
_BLOCK = 2_000_000


def correlation_root(rows: Floats) -> Floats:
    """Return R with unit columns and ``R'R`` the correlation that the score ``rows`` imply.

    It is no taller than it is wide, and no longer tells one row of the data from another.
    """
    root = np.asarray(np.linalg.qr(rows, mode="r"))
    root *= np.where(np.diag(root) < 0, -1.0, 1.0)[:, None]
    sizes = np.linalg.norm(root, axis=0)
    return root / np.where(sizes > 0, sizes, 1.0)


def root_of(cov: Floats) -> Floats:
    """Return R with ``R'R`` the correlation that a covariance matrix implies."""
    sd = np.sqrt(np.diag(cov))
    sd = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def _draws(root: Floats, seed: int) -> Iterator[Floats]:
    rng, step = np.random.default_rng(seed), max(1, _BLOCK // root.shape[1])
    with waiting.bar(total=DRAWS, unit=" draws") as bar:
        for done in range(0, DRAWS, step):
            yield np.abs(rng.standard_normal((min(step, DRAWS - done), len(root))) @ root)
            bar.update(min(step, DRAWS - done))


def joint_alpha(root: Floats, alpha: float, seed: int) -> float:
    """Return the level at which single intervals all cover with probability 1 - alpha."""
    largest = np.concatenate([block.max(axis=1) for block in _draws(root, seed)])
    single = 2 * ndtr(-np.quantile(largest, 1 - alpha))
    return float(np.clip(single, alpha / root.shape[1], alpha))


def holm(pvalues: Floats) -> Floats:
    """Return Holm's p-values.

    Every scan's summary has these. statsmodels' own first collects all Python's garbage.
    """
    order, adjusted = np.argsort(pvalues), np.empty(pvalues.size)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(order.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def romano_wolf(root: Floats, pvalues: Floats, seed: int) -> Floats:
    """Return step-down p-values: each target against the largest of those no stronger."""
    order = np.argsort(-pvalues, kind="stable")
    observed = -ndtri(pvalues[order] / 2)
    exceeded = np.zeros(order.size)
    for block in _draws(root[:, order], seed):
        exceeded += (np.maximum.accumulate(block, axis=1) >= observed).sum(axis=0)
    # The truth lies between the raw p-value and Holm's, which are finer than the draws.
    holm = pvalues[order] * np.arange(1, order.size + 1)
    steps = np.clip((exceeded + 1) / (DRAWS + 1), pvalues[order], holm)
    adjusted = np.empty(order.size)
    adjusted[order] = np.maximum.accumulate(steps[::-1])[::-1]
    return adjusted
