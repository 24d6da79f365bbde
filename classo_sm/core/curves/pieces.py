"""The pieces that curves and products are made of, and the knots at which they bend."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from .. import constants

LINE, STEP, ABOVE, BELOW = SHAPES = "line", "step", "above", "below"


class Piece(NamedTuple):
    """A function of one variable x.

    The line is x itself, and the step is ``x > knot``. The hinges are ``max(x - knot, 0)`` above
    the knot, and ``max(knot - x, 0)`` below it.
    """

    variable: int
    shape: str = LINE
    knot: float = 0.0


Feature = tuple[Piece, ...]  # a product of pieces, each less its mean; in sorted order


def shaped(x: Floats, shape: str, knot: float) -> Floats:
    """Return a piece's values."""
    if shape == LINE:
        return 1.0 * x
    if shape == STEP:
        return (x > knot).astype(np.float64)
    return np.maximum(x - knot if shape == ABOVE else knot - x, 0.0)


def knots_of(x: Floats, parts: int) -> Floats:
    """Return knots that cut the rows into so many equal parts, with more in the tails.

    Each lies halfway between two neighbouring values, and so is no row's own. A variable with two
    values has none, since its line is all that it can do.
    """
    values, counts = np.unique(x, return_counts=True)
    n, least = x.size, constants.LEAST_ROWS_PAST_KNOT
    below = counts.cumsum()[:-1]  # the rows below each gap between two values
    gaps = np.flatnonzero(np.minimum(below, n - below) >= least)
    if values.size < 3 or gaps.size == 0:
        return np.empty(0)
    tail = least * 2 ** np.arange(np.log2(n / parts / least))
    wanted = np.concatenate([tail, np.arange(1, parts) * n / parts, n - tail])
    # A tie goes to the gap nearer the middle, so a change of sign leaves the knots in their places.
    wanted += 0.25 / parts * np.sign(n / 2 - wanted)
    midway = (below[gaps][1:] + below[gaps][:-1]) / 2
    nearest = np.concatenate([np.searchsorted(midway, wanted, side) for side in ("left", "right")])
    chosen = gaps[np.unique(nearest)]
    return values[chosen] / 2 + values[chosen + 1] / 2


def pieces_at(variable: int, knot: float, share_above: float) -> list[Piece]:
    """Return the step, and the hinge that points away from the median: at the median, both."""
    shapes = [STEP]
    if share_above <= 0.5:
        shapes.append(ABOVE)
    if share_above >= 0.5:
        shapes.append(BELOW)
    return [Piece(variable, shape, knot) for shape in shapes]
