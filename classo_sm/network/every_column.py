"""The partial correlation of every pair of columns, given all the others. Nothing is selected.

With Q for the inverse of the columns' correlations, ``r_ij = -Q_ij / sqrt(Q_ii Q_jj)``. Let a_i be
the standardised residual of column i on all the others. Without j among those, it is

    u = (a_i + r a_j) / sqrt(1 - r^2)

and v likewise. Their fourth moment gives the standard error, as in `partial`.
"""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from ..core.problem.problem import dependent
from ..core.tolerances import REPRODUCED, WHOLE_LEVERAGE
from .partial import Pairs, fisher_errors, reproduced

_OUTLYING = 0.1  # of what the other columns leave of a row: one column's own part in it
_AT_ONCE = 1 << 20  # values


def given_every_column(columns: Floats, few: Floats, dof: int) -> Pairs:
    """Return every pair's, with its error. ``few`` is the columns, `compressed`."""
    n, p = columns.shape
    if (tangled := dependent(few, REPRODUCED)).size:
        raise reproduced(tangled)
    root = np.linalg.inv(np.linalg.qr(few, mode="r")) * np.sqrt(len(few))  # Q = root root'
    to_residuals = root.T / np.linalg.norm(root, axis=1)
    r = -to_residuals.T @ to_residuals
    np.fill_diagonal(r, 0.0)

    fourth = np.zeros((p, p))
    for rows in np.array_split(columns, 1 + n * p // _AT_ONCE):
        whitened = rows @ root
        room = np.maximum(1 - (whitened**2).sum(axis=1) / n, WHOLE_LEVERAGE)
        fourth += _fourth_moments(whitened @ to_residuals, room, r, n)
    # The residuals were scaled to a mean square of 1, which has undone their mean leverage.
    fourth *= (1 - p / n) ** 2 / n
    return Pairs(r, fisher_errors(r, fourth, np.full((p, p), p - 2.0), dof))


def _fourth_moments(a: Floats, room: Floats, r: Floats, n: int) -> Floats:
    """Return the sum over some rows of ``(u v / (1 - h))^2``, with h the other columns' leverage.

    ``room`` is 1 less the leverage of all the columns. It will do, unless a pair's own is large.
    """
    outlying = (a**2).max(axis=1) / n > _OUTLYING * room
    usual = a[~outlying] / np.sqrt(room[~outlying, None])
    squares = usual**2
    third = (squares * usual).T @ usual
    own = (squares**2).sum(axis=0)
    total = ((1 + r**2) ** 2 + 2 * r**2) * (squares.T @ squares)
    total += 2 * r * (1 + r**2) * (third + third.T) + r**2 * (own + own[:, None])
    for row, left in zip(a[outlying], room[outlying], strict=True):
        cross = np.outer(row, row)
        both = row**2 + row[:, None] ** 2
        of_pair = (both + 2 * r * cross) / (1 - r**2) / n
        total += (((1 + r**2) * cross + r * both) / (left + of_pair)) ** 2
    return total / (1 - r**2) ** 2
