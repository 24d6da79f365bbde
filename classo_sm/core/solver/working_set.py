"""Kernels that join a working set to the rows: its cross-products, its Lasso, its residuals.

They look at no column outside the set, and the caller makes the room that they need.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Bools, Floats, Ints
from .active_set import (
    ACTIVE,
    GRADIENT_NOISE,
    MEMBERS,
    TIED,
    WorkingSet,
    activate,
    descend,
    descend_scaled,
    solve_active,
    unexplained,
)
from .compiling import in_numpy, inner, kernel, leaf
from .regressors import (
    Regressors,
    add_multiple,
    assign,
    column,
    combine_into,
    correlate_into,
    cross_products,
    dot,
)

BATCH = 16  # the fewest columns that join the working set together
NEARLY_OVER = 0.15  # of the penalty: a column this near its threshold is likely to cross it next
SMALL_PIVOT = 1e-2  # below this, cross-products have lost digits that a second pass wins back
_PASSES = 3  # of iterative refinement; each gains about as many digits as the first
_REFINED = 1e-20  # of the residual's square: a correction this small is not worth another pass


def _border_in_numpy(gram: Floats, block: Floats, first: int) -> None:
    size = block.shape[1]
    corner = np.tril(block[:, first:])
    block[:, first:] = corner + np.tril(corner, -1).T
    gram[first:size, :size] = block
    gram[:size, first:size] = block.T


@leaf
@in_numpy(_border_in_numpy)
def _border(gram: Floats, block: Floats, first: int) -> None:
    for i in range(first, block.shape[1]):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = block[i - first, j]


@kernel
def enlist(z: Regressors, ws: WorkingSet, size: int) -> None:
    """Make members of the columns that have been written into ``ws.members``, up to ``size``."""
    first = ws.sizes[MEMBERS]
    if size > first:
        _border(ws.gram, cross_products(z, ws.members[:size], first), first)
        ws.sizes[MEMBERS] = size


@inner
def _set_residual(z: Regressors, ws: WorkingSet, y: Floats, resid: Floats) -> None:
    size = ws.sizes[MEMBERS]
    fitted = np.empty(y.size)
    combine_into(z, ws.members[:size], ws.coef[:size], fitted)
    assign(resid, y)
    add_multiple(resid, -1.0, fitted)


@kernel
def solve_within(
    z: Regressors,
    ws: WorkingSet,
    y: Floats,
    resid: Floats,
    penalty: float,
    level: float,
    stop: Bools,
) -> tuple[float, bool]:
    """Solve the Lasso; or with a positive ``level``, the scaled Lasso.

    Return the penalty, and whether it was solved within the limit of steps.
    """
    n = y.size
    size = ws.sizes[MEMBERS]
    solved = True
    scale = np.sqrt(dot(y, y) / n)
    _set_residual(z, ws, y, resid)
    for _ in range(_PASSES):
        correlate_into(z, ws.members[:size], resid, ws.grad[:size])
        if level > 0.0:
            penalty, done = descend_scaled(ws, level, penalty, dot(resid, resid) / n, scale, stop)
        else:
            done = descend(ws, penalty, GRADIENT_NOISE * scale, stop)
        solved &= done
        _set_residual(z, ws, y, resid)
        # Cross-products square the condition number. Going again from the true residual
        # wins the lost digits back, so do that when columns are nearly collinear.
        pivot = 1.0
        for i in range(ws.sizes[ACTIVE]):
            pivot = min(pivot, ws.chol[i, i])
        if pivot > SMALL_PIVOT:
            break
    return penalty, solved


@kernel
def select_into(ws: WorkingSet, penalty: float, out: Ints) -> int:
    """List and count the selected columns, ties included. The active ones then span them."""
    count = 0
    spare = np.empty(ws.sizes[MEMBERS] + 1)
    for j in range(ws.sizes[MEMBERS]):
        if ws.factor[j] == np.inf:
            continue
        if ws.sign[j] == 0.0:
            if abs(ws.grad[j]) < penalty * ws.factor[j] * (1.0 - TIED):
                continue
            activate(ws, j, 1.0 if ws.grad[j] >= 0.0 else -1.0, spare)
        out[count] = ws.members[j]
        count += 1
    return count


@kernel
def activate_all(ws: WorkingSet, stop: Bools) -> None:
    """Make active each member that does not depend on earlier ones."""
    spare = np.empty(ws.sizes[MEMBERS] + 1)
    for j in range(ws.sizes[MEMBERS]):
        if not stop[0]:
            activate(ws, j, 1.0, spare)


@inner
@in_numpy(lambda ws: ws.members[ws.active[: ws.rank]])
def active_columns(ws: WorkingSet) -> Ints:
    which = np.empty(ws.sizes[ACTIVE], np.int64)
    for i in range(which.size):
        which[i] = ws.members[ws.active[i]]
    return which


@leaf
@in_numpy(lambda which, j: j in which)
def _holds(which: Ints, j: int) -> bool:
    found = False
    for k in which:
        found |= k == j
    return found


@kernel
def within_into(z: Regressors, ws: WorkingSet, which: Ints, out: Ints) -> int:
    """List and count those of ``which`` that the active columns span."""
    active = active_columns(ws)
    count = 0
    products = np.empty(active.size)
    for j in which:
        if not _holds(active, j):
            v = column(z, j)
            correlate_into(z, active, v, products)
            if unexplained(ws, products, dot(v, v) / v.size) > 0.0:
                continue
        out[count] = j
        count += 1
    return count


@kernel
def regress(z: Regressors, ws: WorkingSet, resid: Floats, coef: Floats) -> None:
    """Replace ``resid`` by what the active columns leave of it, and add to ``coef``."""
    which = active_columns(ws)
    step = np.empty(which.size)
    change = np.empty(resid.size)
    for _ in range(_PASSES):
        correlate_into(z, which, resid, step)
        solve_active(ws, step)
        add_multiple(coef, 1.0, step)
        combine_into(z, which, step, change)
        add_multiple(resid, -1.0, change)
        if dot(change, change) <= _REFINED * dot(resid, resid):
            break


@inner
def left_of(z: Regressors, ws: WorkingSet, v: Floats) -> Floats:
    """Return what least squares on the active columns leaves of ``v``."""
    resid = v.copy()
    regress(z, ws, resid, np.zeros(ws.sizes[ACTIVE]))
    return resid


def _largest_in_numpy(values: Floats, labels: Ints, out: Ints) -> None:
    out[:] = labels[np.argsort(-values, kind="stable")[: out.size]]


@inner
@in_numpy(_largest_in_numpy)
def largest(values: Floats, labels: Ints, out: Ints) -> None:
    """Fill ``out`` with the labels of the largest values, in falling order."""
    most = out.size
    top = np.empty(out.size)
    for place in range(most):
        top[place] = -np.inf
    for i in range(values.size):
        if values[i] > top[most - 1]:
            place = most - 1
            while place > 0 and top[place - 1] < values[i]:
                top[place] = top[place - 1]
                out[place] = out[place - 1]
                place -= 1
            top[place] = values[i]
            out[place] = labels[i]
