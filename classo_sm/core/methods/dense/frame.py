"""Carry a few columns into the eigenvectors of the controls, and back."""

from __future__ import annotations

import numpy as np

from ...._typing import Floats
from ...problem.mixed import beyond
from ...problem.spectrum import Spectrum


class Frame:
    """Coordinates for a few columns: the eigenvectors, then what those leave of the columns."""

    def __init__(self, spectrum: Spectrum, dof: int, columns: Floats) -> None:
        self._spectrum, self.rank = spectrum, spectrum.values.size
        self.coordinates, self._outside = spectrum.into(columns), columns[:, :0]
        if self.rank < dof:
            self._outside, more = np.linalg.qr(columns - spectrum.back(self.coordinates))
            self.coordinates = np.vstack([self.coordinates, more])

    def extend(self, columns: Floats) -> Floats:
        """Return the coordinates of more columns. Earlier ones are 0 in the directions added."""
        inside = self._spectrum.into(columns)
        if self._outside.size:
            left = columns - self._spectrum.back(inside)
            more = beyond(self._outside, left, float(np.linalg.norm(columns)) or 1.0)
            self._outside = np.hstack([self._outside, more])
            return np.vstack([inside, self._outside.T @ left])
        return inside

    def rows(self, *parts: Floats) -> list[Floats]:
        """Carry matrices back to the rows, in one pass over the controls."""
        distinct = {id(part): part for part in parts}
        joined = np.hstack(list(distinct.values()))
        found = self._spectrum.back(joined[: self.rank]) + self._outside @ joined[self.rank :]
        ends = np.cumsum([part.shape[1] for part in distinct.values()])
        carried = dict(zip(distinct, np.split(found, ends[:-1], axis=1), strict=True))
        return [carried[id(part)] for part in parts]
