"""The variables of a search, and the scores of all their pieces without building any.

A piece f's score, as a factor of the column p, is what it would take from the residual e:

    (sum p f e)^2 / sum (p f)^2

Between two knots a step or a hinge is linear in x. So both sums follow from the totals of
``p e``, ``p e x``, ``p^2``, ``p^2 x`` and ``p^2 x^2`` in each bin.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from .. import constants
from .pieces import Feature, Piece, knots_of, shaped


class Bins:
    """Sums over the rows on the far side of each knot from the median."""

    def __init__(self, x: Floats, curved: Ints) -> None:
        n = len(x)
        knots = [knots_of(x[:, j], constants.SEARCHED_PARTS) for j in curved]
        self.variables = np.repeat(curved, [k.size for k in knots])
        self.knots = np.concatenate([np.empty(0), *knots])
        self.is_above = np.empty(self.knots.size, bool)  # whether the far side is the upper one

        # Each row counts at its nearest knot towards the median. Totals then run inwards.
        rows, places, self._runs, first = [], [], [], 0
        for j, own in zip(curved, knots, strict=True):
            bins = np.searchsorted(own, x[:, j])
            below = np.bincount(bins, minlength=own.size + 1).cumsum()[:-1]
            lower = int((2 * below < n).sum())
            self.is_above[first : first + own.size] = np.arange(own.size) >= lower
            counted = np.flatnonzero(bins != lower)
            rows.append(counted.astype(np.int32))
            places.append((first + bins[counted] - (bins[counted] > lower)).astype(np.int32))
            self._runs.append((first, first + lower, first + own.size))
            first += own.size
        none = [np.empty(0, np.int32)]
        where = np.concatenate(none + places), np.concatenate(none + rows)
        self._ones = sparse.csr_matrix((np.ones(where[0].size), where), (first, n))
        variable = np.repeat(self.variables, np.diff(self._ones.indptr))
        self._x = x[self._ones.indices, variable]

    def totals(self, v: Floats, power: int) -> Floats:
        """Return the sums of ``x^power v``, with a row for each knot."""
        ones = self._ones
        weights = sparse.csr_matrix((self._x**power, ones.indices, ones.indptr), ones.shape)
        found = (weights if power else ones) @ v
        for first, middle, end in self._runs:
            found[first:middle] = found[first:middle].cumsum(axis=0)
            found[middle:end] = found[middle:end][::-1].cumsum(axis=0)[::-1]
        return found

    def products(self, v: Floats) -> Floats:
        """Return the sums of ``f v``, for the steps and then for the hinges, up to their signs."""
        steps = self.totals(v, 0)
        return np.array([steps, self.totals(v, 1) - self.knots[:, None] * steps])

    def squares(self, v: Floats) -> Floats:
        """Return the sums of ``f^2 v``, likewise."""
        steps, knots = self.totals(v, 0), self.knots[:, None]
        hinges = self.totals(v, 2) - 2 * knots * self.totals(v, 1) + knots**2 * steps
        return np.array([steps, hinges])


class Roles(NamedTuple):
    """What each variable may do."""

    curved: Bools  # act through any function of itself
    crossed: Bools  # enter products with the others that may


class Variables:
    """The standardised variables of a search. Their knots are on that scale."""

    def __init__(self, columns: Floats, roles: Roles) -> None:
        """The ``columns`` are overwritten."""
        self.means = columns.mean(axis=0)
        columns -= self.means
        self.scales = np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))
        columns /= np.where(self.scales > 0, self.scales, 1.0)
        self.x = columns
        self.bins = Bins(columns, np.flatnonzero(roles.curved))
        self.curved = np.isin(np.arange(columns.shape[1]), self.bins.variables)
        self.crossed = roles.crossed & (self.scales > 0)

    @cached_property
    def piece_means(self) -> Floats:
        """Those of the steps and hinges, with the signs that `Bins.products` gives them."""
        n = len(self.x)
        return self.bins.products(np.full((n, 1), 1 / n))

    def piece(self, piece: Piece) -> Floats:
        values = shaped(self.x[:, piece.variable], piece.shape, piece.knot)
        return values - values.mean()

    def columns(self, features: list[Feature]) -> Floats:
        """Return a column for each feature."""
        pieces = {piece: self.piece(piece) for piece in {x for one in features for x in one}}
        found = np.ones((len(self.x), len(features)), order="F")
        for column, feature in zip(found.T, features, strict=True):
            for piece in feature:
                column *= pieces[piece]
        return found
