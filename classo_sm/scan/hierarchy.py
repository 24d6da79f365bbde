"""Tests of groups: Simes's combination, and Meinshausen's descent of a tree.

Of m p-values in order, Simes's is ``min_k m p_(k) / k``. It holds under positive dependence, and
loses nothing when the tests are copies of each other.

In a tree with m leaves, a node with c of them has the p-value ``p m / c``, or an ancestor's if that
is larger. The chance that any node is falsely rejected is then at most the level.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._typing import Floats, Ints


def simes(pvalues: Floats) -> float:
    """Return Simes's p-value. A test that could not be made counts as one that found nothing."""
    if np.isnan(pvalues).all():
        return np.nan
    ordered = np.sort(np.nan_to_num(pvalues, nan=1.0))
    return float((ordered * ordered.size / np.arange(1, ordered.size + 1)).min())


def correlation_tree(columns: Floats, starts: Ints) -> Floats:
    """Return Ward's linkage of the runs of standardised columns that begin at ``starts``.

    Two runs are as close as their most correlated columns, whatever the sign.
    """
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    near = np.abs(columns.T @ columns) / len(columns)
    if starts.size < columns.shape[1]:
        near = np.maximum.reduceat(np.maximum.reduceat(near, starts, axis=0), starts, axis=1)
    distances = np.sqrt(2 * (1 - squareform(near, checks=False)).clip(0))
    return hierarchy.linkage(distances, "ward")


def descend(
    linkage: Floats, test: Callable[[list[list[int]]], Sequence[float]], alpha: float
) -> dict[tuple[int, ...], float]:
    """Return the leaves and adjusted p-value of each rejected node that has no rejected child."""
    from scipy.cluster import hierarchy

    root = hierarchy.to_tree(linkage) if linkage.size else hierarchy.ClusterNode(0)
    level: list[tuple[Any, tuple[int, ...], float]] = [(root, (), 0.0)]
    found: dict[tuple[int, ...], float] = {}
    while level:
        members = [sorted(node.pre_order()) for node, _, _ in level]
        below = []
        for (node, parent, floor), leaves, p in zip(level, members, test(members), strict=True):
            if (adjusted := p * root.count / node.count) <= alpha:
                found.pop(parent, None)
                found[key := tuple(leaves)] = adjusted = max(adjusted, floor)
                below += [(child, key, adjusted) for child in (node.left, node.right) if child]
        level = below
    return found
