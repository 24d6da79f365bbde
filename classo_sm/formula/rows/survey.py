"""Count a stratified sample's clusters among all its rows, whichever of them a fit uses."""

from __future__ import annotations

import numpy as np

from ..._typing import Bools
from ...core.covariances.strata import Strata
from ...design import Grouping
from ...exceptions import DataError, listing
from ..evaluate.variables import categorise
from ..table import is_missing
from .vectors import Vector


def stratified(strata: Vector, clusters: Vector | None, kept: Bools) -> tuple[Strata, Grouping]:
    """Return those of the rows kept. A cluster's label means another cluster in another stratum."""
    labelled = ~is_missing(strata.values)
    if clusters:
        labelled &= ~is_missing(clusters.values)
    rows, used = np.flatnonzero(labelled), kept[labelled]
    codes, levels = categorise(strata.on(rows), strata.name)
    within = categorise(clusters.on(rows), clusters.name)[0] if clusters else np.arange(rows.size)
    cells, cell = np.unique(codes * rows.size + within, return_inverse=True)
    present, own = np.unique(codes[used], return_inverse=True)
    drawn = np.bincount(cells // rows.size)[present]
    if lonely := [levels[h] for h in present[drawn == 1]]:
        names = [repr(strata.labels[int(x)] if strata.labels else x) for x in lonely]
        raise DataError(
            f"These strata of {strata.name!r} have only one {'cluster' if clusters else 'row'}, "
            f"which gives no variance: {listing(names)}. Merge each with a similar stratum. If the "
            "table was cut down, pass all its rows, and choose among them with subset=."
        )
    found, cell = np.unique(cell[used], return_inverse=True)
    name = clusters.name if clusters else "rows"
    return Strata(strata.name, own, drawn), Grouping(name, cell, found.size)
