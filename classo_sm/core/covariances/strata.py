"""A stratified sample, which drew ``n_h`` clusters from stratum h.

Leave cluster g out, and weigh the rest of its stratum up by ``n_h / (n_h - 1)``. The score is then

    -d_g = (T_h - n_h s_g) / (n_h - 1),        and        M = sum_g d_g d_g' (n_h - 1) / n_h

where ``T_h`` sums the stratum's scores ``s_g``. That M is the usual linearised one (Binder, 1983).
The jackknife also lets the residuals answer to the loss of g: see `Scores.rows_in_strata`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from .leverage import group_sums


class Strata(NamedTuple):
    name: str
    codes: Ints  # (n,) each row's
    drawn: Ints  # each one's n_h, which counts clusters that have no row in the fit

    @property
    def drawn_by_row(self) -> Floats:
        return self.drawn[self.codes, None].astype(np.float64)

    def of_clusters(self, clusters: Ints) -> Ints:
        owners = np.empty(clusters.max() + 1, np.int64)
        owners[clusters] = self.codes
        return owners

    def deviations(self, clusters: Ints, rows: Floats, own: Floats | None = None) -> Floats:
        """Return rows whose cross-products are M. ``own`` sums to what replaces ``n_h s_g``."""
        own = self.drawn_by_row * rows if own is None else own
        owners = self.of_clusters(clusters)
        totals = group_sums(rows, self.codes)
        shares = 1 / (self.drawn * (self.drawn - 1.0))
        absent = self.drawn - np.bincount(owners)
        present = (group_sums(own, clusters) - totals[owners]) * np.sqrt(shares)[owners, None]
        return np.vstack([present, (-totals * np.sqrt(shares * absent)[:, None])[absent > 0]])

    def units(self, clusters: Ints) -> Ints:
        """Return the clusters, with each stratum's two smallest as one: its mean costs as much."""
        owners = self.of_clusters(clusters)
        merged = np.arange(clusters.max() + 1)
        order = np.lexsort([np.bincount(clusters), owners])
        counts = np.bincount(owners)
        firsts = (np.cumsum(counts) - counts)[counts > 1]
        merged[order[firsts + 1]] = order[firsts]
        return np.unique(merged, return_inverse=True)[1][clusters]
