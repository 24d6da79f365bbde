"""Controls that come as one matrix, dense or sparse, beside a formula's own columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..design import Design
from ..exceptions import OptionError
from .options import Options


@dataclass(frozen=True)
class Appended:
    matrix: Any  # finite, with a row for each row of the data
    names: Sequence[str]

    @staticmethod
    def check(options: Options) -> None:
        if not (options.always is None and options.absorb is None):
            raise OptionError("always= and absorb= name columns. Use a formula and a data frame.")

    def extend(self, design: Design) -> Design:
        """Return the design with these controls after its columns."""
        matrix = self.matrix if design.kept.all() else self.matrix[design.kept]
        if sparse.issparse(matrix):
            columns = sparse.hstack([sparse.csc_matrix(design.columns), matrix], format="csc")
        else:
            n, own = design.columns.shape
            columns = np.empty((n, own + matrix.shape[1]), order="F")
            columns[:, :own], columns[:, own:] = design.columns, matrix
        return replace(design, columns=columns, column_names=[*design.column_names, *self.names])
