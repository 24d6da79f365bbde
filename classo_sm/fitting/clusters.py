"""Count only the clusters that hold information."""

from __future__ import annotations

import numpy as np

from .._typing import Bools, Ints
from ..design import Design


def singletons(design: Design) -> Bools:
    """Mark the rows that an absorbed effect fits exactly, alone or once others are gone."""
    alone = np.zeros(design.endog.size, bool)
    while True:
        before = alone.sum()
        for effect in design.absorbed:
            alone |= np.bincount(effect.codes[~alone], minlength=effect.size)[effect.codes] == 1
        if alone.sum() == before:
            return alone


def real_clusters(design: Design) -> tuple[tuple[Ints, ...], int]:
    """Return each set's codes, and the number of rows that no longer count.

    Where a cluster holds nothing but singletons, they all join one real cluster. Their scores
    are zero, so that changes the counts alone.
    """
    given = tuple(grouping.codes for grouping in design.clusters)
    if not (given and design.absorbed) or (alone := singletons(design)).all():
        return given, 0
    if all(np.bincount(codes, ~alone).all() for codes in given):
        return given, 0
    merged = (np.where(alone, codes[alone.argmin()], codes) for codes in given)
    return tuple(np.unique(codes, return_inverse=True)[1] for codes in merged), int(alone.sum())
