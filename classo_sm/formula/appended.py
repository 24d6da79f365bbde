"""Controls that come as one matrix, dense or sparse, beside a formula's own columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Floats
from ..core.tunings import Tuning
from ..design import Design
from ..exceptions import DataError
from . import fingerprints


@dataclass(frozen=True)
class Appended:
    matrix: Any  # finite, with a row for each row of the data
    names: Sequence[str]
    seal: Floats | None = None  # its fingerprints, if the user may still edit it

    @classmethod
    def sealed(cls, matrix: Any, names: Sequence[str]) -> Appended:
        if matrix.size <= fingerprints.MOST_COPIED:
            return cls(matrix.copy(), names)
        return cls(matrix, names, _fingerprints(matrix))

    def checked(self) -> Any:
        if self.seal is not None and (changed := _fingerprints(self.matrix) != self.seal).any():
            raise fingerprints.edited(self.names[j] for j in np.flatnonzero(changed).tolist())
        return self.matrix

    def __reduce__(self) -> tuple[Any, ...]:
        return Appended, (self.checked(), self.names)  # a copy has the matrix to itself

    def check_tuning(self, tuning: Tuning) -> None:
        if tuning.copies_controls and sparse.issparse(self.matrix):
            raise DataError(
                f"tuning={tuning.name!r} would make the sparse controls dense. Use another "
                "tuning, or pass dense controls."
            )

    def extend(self, design: Design) -> Design:
        """Return the design with these controls after its columns."""
        matrix = self.checked() if design.kept.all() else self.checked()[design.kept]
        if sparse.issparse(matrix):
            columns = sparse.hstack([sparse.csc_matrix(design.columns), matrix], format="csc")
        else:
            n, own = design.columns.shape
            columns = np.empty((n, own + matrix.shape[1]), order="F")
            columns[:, :own], columns[:, own:] = design.columns, matrix
        return replace(design, columns=columns, column_names=[*design.column_names, *self.names])


def _fingerprints(matrix: Any) -> Floats:
    if sparse.issparse(matrix):
        return matrix.T @ fingerprints.probe(matrix.shape[0])
    return fingerprints.fingerprints(matrix.T)
