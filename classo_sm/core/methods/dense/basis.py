"""Carry a few columns into the eigenvectors of the controls, and back."""

from __future__ import annotations

import copy

import numpy as np

from ...._typing import Floats
from ...problem.projections import cbind, on_every_column, orthogonal_complement, padded
from ...problem.spectrum import Spectrum


class Basis:
    """The eigenvectors, and then directions for what those leave of a few columns."""

    def __init__(self, spectrum: Spectrum, dof: int, columns: Floats) -> None:
        self._spectrum = spectrum
        self.rank = spectrum.values.size
        self.coordinates = spectrum.into(columns)
        self._outside = columns[:, :0]
        if self.rank < dof:
            self._outside, more = np.linalg.qr(columns - spectrum.back(self.coordinates))
            self.coordinates = np.vstack([self.coordinates, more])
        self.size = len(self.coordinates)

    def of_spanned(self, columns: Floats) -> Floats:
        """Return the coordinates of columns that the eigenvectors span."""
        if not columns.size:
            return np.empty((*columns.shape[:-2], self.size, 0))
        return padded(on_every_column(self._spectrum.into, columns), self.size)

    def extended(self, columns: Floats) -> tuple[Basis, Floats]:
        """Return a basis that spans more columns too, and their coordinates in it.

        Earlier columns are 0 in the directions that it adds.
        """
        inside = self._spectrum.into(columns)
        if not self._outside.size:
            return self, inside
        left = columns - self._spectrum.back(inside)
        added = orthogonal_complement(self._outside, left, float(np.linalg.norm(columns)) or 1.0)
        larger = copy.copy(self)
        larger._outside = cbind(self._outside, added)
        larger.size = self.size + added.shape[1]
        return larger, np.vstack([inside, larger._outside.T @ left])

    def rows(self, *parts: Floats) -> list[Floats]:
        """Return each matrix in the user's rows, from one pass over the controls."""

        def back(v: Floats) -> Floats:
            return self._spectrum.back(v[: self.rank]) + self._outside @ v[self.rank :]

        distinct = {id(part): part for part in parts}
        found = on_every_column(back, cbind(*distinct.values()))
        ends = np.cumsum([part.shape[-1] for part in distinct.values()])
        carried = dict(zip(distinct, np.split(found, ends[:-1], axis=-1), strict=True))
        return [carried[id(part)] for part in parts]
