"""Group the rows that depend on one another: into real clusters, or into periods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._typing import Bools, Ints
from ..core.covariances import Covariance, Reference
from ..design import Design
from ..exceptions import DataError, listing

_DATES = ("datetime64", "datetime", "date", "period")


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
    if design.sampling_strata:  # its clusters are counted as they were drawn
        return given, 0
    if not (given and design.absorbed) or (alone := singletons(design)).all():
        return given, 0
    if all(np.bincount(codes, ~alone).all() for codes in given):
        return given, 0
    merged = (np.where(alone, codes[alone.argmin()], codes) for codes in given)
    return tuple(np.unique(codes, return_inverse=True)[1] for codes in merged), int(alone.sum())


def refuse_lone_clusters(
    covariance: Covariance, reference: Callable[[Covariance], Reference], names: list[str]
) -> None:
    """Refuse targets that do no more than tell the clusters apart, whichever test was asked for."""
    count = min((int(codes.max()) + 1 for codes in covariance.clusters), default=np.inf)
    effective = replace(covariance, use_t=True, df_correction=True)
    if count <= len(names) + 1 and not reference(effective).df.any():
        raise DataError(
            f"Each arm of {listing([repr(name) for name in names])} is a single cluster, so its "
            "effect cannot be told from the clusters' own differences. Use more clusters in each "
            "arm; or cluster on something finer, if that is how the treatment was assigned."
        )


def dated_periods(design: Design) -> Ints | None:
    """Return each row's place in time, from 0, if time= gave that or the index holds dates."""
    if design.periods is not None:
        if np.ptp(design.periods) == 0:
            raise DataError("time= has one value in the rows used. Leave it out.")
        return np.unique(design.periods, return_inverse=True)[1]
    if design.index.inferred_type not in _DATES:
        return None
    codes = pd.factorize(design.index, sort=True)[0]
    if codes.min() < 0 or codes.max() == 0:
        raise DataError(
            "The index sets the order in time, but its dates are missing for some rows or are all "
            "one. Mend them; or sort the rows, and pass df.reset_index(drop=True)."
        )
    return codes
