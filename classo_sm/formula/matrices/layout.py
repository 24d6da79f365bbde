"""Where each column of a matrix comes from, and the multiplying out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ...core.curves.pieces import shaped
from ...exceptions import DataError
from ..parse.terms import Factor, term_name


class Bend(NamedTuple):
    """A step, a hinge or a line of one column, less its mean: see `pieces.Piece`."""

    shape: str
    knot: float
    centre: float


class Part(NamedTuple):
    """A factor's columns in a product: its numbers, its indicators, or its contrasts."""

    factor: Factor
    width: int
    first: int = 0  # the level of the first indicator: 1 leaves the reference out
    matrix: Floats | None = None  # (levels, width): contrasts, in place of indicators
    bend: Bend | None = None  # if it is one function of the column or level `first`

    def indicates(self, values: np.ndarray) -> bool:
        return values.ndim == 1 and self.matrix is None

    def column(self, values: np.ndarray, at: int) -> Any:
        if self.bend:
            x = values[:, self.first] if values.ndim == 2 else values == self.first
            return shaped(x, self.bend.shape, self.bend.knot) - self.bend.centre
        if values.ndim == 2:
            return values[:, at]
        return values == at + self.first if self.matrix is None else self.matrix[values, at]


# Every product of one column from each part, the first part's changing fastest, as in patsy.
# With no parts, it is the column of ones.
Block = tuple[Part, ...]


def width(block: Block) -> int:
    return math.prod([part.width for part in block])


@dataclass(frozen=True)
class Layout:
    """A matrix's columns: copies of the data's numeric columns, and blocks of products."""

    size: int
    copied: Sequence[str]  # names in the data
    copied_at: Ints  # increasing
    blocks: Sequence[Block]
    starts: Ints  # increasing: each block's first column

    def products(self) -> Iterable[tuple[int, Block, int]]:
        """Yield each multiplied column's position, its block, and its place in the block."""
        for start, block in zip(self.starts.tolist(), self.blocks, strict=True):
            for place in range(width(block)):
                yield start + place, block, place

    def select(self, columns: Ints) -> tuple[Ints, list[str], list[tuple[int, Block, int]]]:
        """Return `copied_at`, `copied` and `products` for a matrix of just these columns."""
        is_copy = np.isin(columns, self.copied_at)
        names = [self.copied[at] for at in np.searchsorted(self.copied_at, columns[is_copy])]
        products = []
        for at in np.flatnonzero(~is_copy).tolist():
            block = int(np.searchsorted(self.starts, columns[at], side="right")) - 1
            products.append((at, self.blocks[block], int(columns[at] - self.starts[block])))
        return np.flatnonzero(is_copy), names, products


def multiply(
    out: Floats, products: Iterable[tuple[int, Block, int]], values: Mapping[Factor, np.ndarray]
) -> None:
    """Fill columns of `out` one at a time, so that no temporary is larger than a column."""
    with np.errstate(over="raise", under="ignore"):
        for at, block, place in products:
            column = out[:, at]
            if not block:
                column[:] = 1.0
            for count, part in enumerate(block):
                place, index = divmod(place, part.width)
                factor = part.column(values[part.factor], index)
                try:
                    if count:
                        column *= factor
                    else:
                        column[:] = factor
                except FloatingPointError:
                    raise _overflow(block) from None


def _overflow(block: Block) -> DataError:
    name = term_name(tuple(part.factor for part in block))
    return DataError(f"{name!r} overflows. Rescale its columns.")


def filled(block: Block, values: Mapping[Factor, np.ndarray]) -> int:
    """Return how many of a block's columns can be other than zero in one row."""
    return width(tuple(part for part in block if not part.indicates(values[part.factor])))


def sparse_product(block: Block, values: Mapping[Factor, np.ndarray], rows: int) -> Any:
    """Return what `multiply` would give for a whole block, without its zeros."""
    place, present, stride, full = np.zeros(rows, np.int64), np.ones(rows, bool), 1, []
    for part in block:
        if part.indicates(own := values[part.factor]):
            place += stride * (own.astype(np.int64) - part.first)
            present &= own >= part.first
        else:
            full.append([(stride * at, part, at) for at in range(part.width)])
        stride *= part.width
    kept, data, columns = np.flatnonzero(present), [], []
    for chosen in itertools.product(*full):
        data.append(product := np.ones(kept.size))
        with np.errstate(over="ignore", under="ignore"):
            for _, part, at in chosen:
                product *= part.column(values[part.factor], at)[kept]
        if not np.isfinite(product).all():
            raise _overflow(block)
        columns.append(place[kept] + sum(shift for shift, _, _ in chosen))
    where = np.tile(kept, len(data)), np.concatenate(columns)
    return sparse.csc_matrix((np.concatenate(data), where), (rows, stride))
