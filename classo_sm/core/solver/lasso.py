"""Minimise ``|y - Zg|^2 / 2n + penalty * sum(factor * |g|)`` over all the regressors Z.

An exact solve on a working set alternates with a check of the other columns' optimality
conditions. Nothing of size p x p is ever formed. A state carries the answer from one solve
to the next as a warm start. Functions that may enlarge a state return the one to use next.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from .active_set import (
    ACTIVE,
    GRADIENT_NOISE,
    MEMBERS,
    TIED,
    WorkingSet,
    activate,
    copy_set,
    descend,
    descend_scaled,
    empty_set,
    solve_active,
    unexplained,
)
from .compiling import inner, kernel
from .regressors import Regressors, add_multiple, column, combine, correlate, cross_products, dot

_BATCH = 16  # the fewest columns that join the working set together
_FIRST_ROOM = 128  # columns that a new working set can hold before it is copied
_NEARLY_OVER = 0.15  # of the penalty: a column this near its threshold is likely to cross it next
_SMALL_PIVOT = 1e-2  # below this, cross-products have lost digits that a second pass wins back
_PASSES = 3  # of iterative refinement; each gains about as many digits as the first
_REFINED = 1e-20  # of the residual's square: a correction this small is not worth another pass


class State(NamedTuple):
    ws: WorkingSet
    factor: Floats  # (p,) multiplies each column's penalty; infinite for a barred column
    inside: Bools  # (p,) whether the column is in the working set
    bound: Floats  # (p,) at least |z'anchor| / n
    anchor: Floats  # (n,) the residual at the last check
    resid: Floats  # (n,)
    failed: Bools  # (1,) whether any solve hit its step limit


@kernel
def new_state(z: Regressors, factor: Floats) -> State:
    n, p = z.nobs, z.width
    return State(
        ws=empty_set(min(p, _FIRST_ROOM)),
        factor=factor.copy(),
        inside=np.zeros(p, np.bool_),
        bound=np.full(p, np.inf),
        anchor=np.zeros(n),
        resid=np.zeros(n),
        failed=np.zeros(1, np.bool_),
    )


@kernel
def copy_state(old: State, factor: Floats) -> State:
    """Return a warm start with other penalty factors."""
    ws = copy_set(old.ws, old.ws.members.size)
    for i in range(ws.sizes[MEMBERS]):
        ws.factor[i] = factor[ws.members[i]]
    return State(
        ws=ws,
        factor=factor.copy(),
        inside=old.inside.copy(),
        bound=old.bound.copy(),
        anchor=old.anchor.copy(),
        resid=old.resid.copy(),
        failed=old.failed.copy(),
    )


@inner
def _enlist(z: Regressors, ws: WorkingSet, joining: Ints) -> WorkingSet:
    first, size = ws.sizes[MEMBERS], ws.sizes[MEMBERS] + joining.size
    if size == first:
        return ws
    if size > ws.members.size:
        ws = copy_set(ws, min(z.width, size + size // 2))
    for i in range(first, size):
        ws.members[i] = joining[i - first]
    block, gram = cross_products(z, ws.members[:size], first), ws.gram
    for i in range(first, size):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = block[i - first, j]
    ws.sizes[MEMBERS] = size
    return ws


@kernel
def admit(z: Regressors, state: State, joining: Ints) -> State:
    """Add columns to the working set."""
    first = state.ws.sizes[MEMBERS]
    ws = _enlist(z, state.ws, joining)
    for i in range(joining.size):
        state.inside[joining[i]] = True
        ws.factor[first + i] = state.factor[joining[i]]
    return State(
        ws=ws,
        factor=state.factor,
        inside=state.inside,
        bound=state.bound,
        anchor=state.anchor,
        resid=state.resid,
        failed=state.failed,
    )


@inner
def _largest(values: Floats, labels: Ints, most: int) -> Ints:
    """Return the labels of the ``most`` largest values."""
    top, chosen = np.full(most, -np.inf), np.empty(most, np.int64)
    for i in range(values.size):
        if values[i] > top[most - 1]:
            place = most - 1
            while place > 0 and top[place - 1] < values[i]:
                top[place], chosen[place] = top[place - 1], chosen[place - 1]
                place -= 1
            top[place], chosen[place] = values[i], labels[i]
    return chosen


@inner
def violators(z: Regressors, state: State, penalty: float) -> Ints:
    """Return the outside columns that should join the working set: none at the optimum.

    No gradient moves further than the residual does, so most need not be computed again.
    """
    resid, anchor, bound, factor = state.resid, state.anchor, state.bound, state.factor
    drift = 0.0
    for i in range(resid.size):
        drift += (resid[i] - anchor[i]) ** 2
        anchor[i] = resid[i]
    drift = z.largest_rms * np.sqrt(drift / resid.size)
    edge, inside = penalty * (1.0 - TIED), state.inside
    doubtful, count = np.empty(z.width + 1, np.int64), 0
    for j in range(z.width):
        bound[j] += drift
        doubtful[count] = j
        count += (bound[j] >= edge * factor[j]) & (factor[j] < np.inf) & (not inside[j])
    excess = correlate(z, doubtful[:count], resid)
    over = near = 0
    for i in range(count):
        j = doubtful[i]
        bound[j] = abs(excess[i])
        gap = bound[j] - edge * factor[j]
        over += gap >= 0.0
        doubtful[near], excess[near] = j, gap
        near += gap >= -_NEARLY_OVER * penalty
    if over == 0:
        return doubtful[:0]
    most = near if penalty == 0.0 else min(near, _BATCH + state.ws.sizes[ACTIVE])
    return _largest(excess[:near], doubtful[:near], most)


@inner
def _set_residual(z: Regressors, state: State, y: Floats) -> None:
    size, resid = state.ws.sizes[MEMBERS], state.resid
    fitted = combine(z, state.ws.members[:size], state.ws.coef[:size])
    for i in range(y.size):
        resid[i] = y[i] - fitted[i]


@inner
def solve_within(z: Regressors, state: State, y: Floats, penalty: float, level: float) -> float:
    """Solve on the working set. With a positive ``level``, find the scaled Lasso's penalty."""
    ws, n = state.ws, y.size
    scale = np.sqrt(dot(y, y) / n)
    _set_residual(z, state, y)
    for _ in range(_PASSES):
        grad = correlate(z, ws.members[: ws.sizes[MEMBERS]], state.resid)
        for i in range(grad.size):
            ws.grad[i] = grad[i]
        if level > 0.0:
            square = dot(state.resid, state.resid) / n
            penalty, done = descend_scaled(ws, level, penalty, square, scale)
        else:
            done = descend(ws, penalty, GRADIENT_NOISE * scale)
        state.failed[0] |= not done
        _set_residual(z, state, y)
        # Cross-products square the condition number. Going again from the true residual
        # wins the lost digits back, so do that when columns are nearly collinear.
        pivot = 1.0
        for i in range(ws.sizes[ACTIVE]):
            pivot = min(pivot, ws.chol[i, i])
        if pivot > _SMALL_PIVOT:
            break
    return penalty


@kernel
def solve(
    z: Regressors, state: State, y: Floats, penalty: float, level: float
) -> tuple[State, float]:
    """Solve the Lasso; or, with a positive ``level``, the scaled Lasso, from ``penalty``."""
    while True:
        penalty = solve_within(z, state, y, penalty, level)
        joining = violators(z, state, penalty)
        if joining.size == 0:
            return state, penalty
        state = admit(z, state, joining)


@kernel
def select(state: State, penalty: float) -> Ints:
    """Return the selected columns, ties included. Changes the active ones to span them."""
    ws = state.ws
    size = ws.sizes[MEMBERS]
    chosen, count, spare = np.empty(size, np.int64), 0, np.empty(size + 1)
    for j in range(size):
        if ws.factor[j] == np.inf:
            continue
        if ws.sign[j] == 0.0:
            if abs(ws.grad[j]) < penalty * ws.factor[j] * (1.0 - TIED):
                continue
            activate(ws, j, 1.0 if ws.grad[j] >= 0.0 else -1.0, spare)
        chosen[count] = ws.members[j]
        count += 1
    return chosen[:count]


@kernel
def span(z: Regressors, which: Ints) -> WorkingSet:
    """Return a working set whose active columns are a basis for ``Z[:, which]``."""
    ws = _enlist(z, empty_set(which.size), which)
    spare = np.empty(which.size + 1)
    for j in range(which.size):
        activate(ws, j, 1.0, spare)
    return ws


@kernel
def active_columns(ws: WorkingSet) -> Ints:
    which = np.empty(ws.sizes[ACTIVE], np.int64)
    for i in range(which.size):
        which[i] = ws.members[ws.active[i]]
    return which


@kernel
def within(z: Regressors, ws: WorkingSet, which: Ints) -> Ints:
    """Return those of ``which`` that the active columns span, as two dummies span a third."""
    active = active_columns(ws)
    inside, count = np.empty(which.size, np.int64), 0
    for j in which:
        found = False
        for k in active:
            found |= k == j
        if not found:
            v = column(z, j)
            found = unexplained(ws, correlate(z, active, v), dot(v, v) / v.size) == 0.0
        inside[count] = j
        count += found
    return inside[:count]


@kernel
def least_squares(z: Regressors, ws: WorkingSet, v: Floats) -> tuple[Floats, Floats]:
    """Regress ``v`` on the active columns. Return the residual and the coefficients."""
    which = active_columns(ws)
    resid, coef = v.copy(), np.zeros(which.size)
    for _ in range(_PASSES):
        step = correlate(z, which, resid)
        solve_active(ws, step)
        add_multiple(coef, 1.0, step)
        change = combine(z, which, step)
        add_multiple(resid, -1.0, change)
        if dot(change, change) <= _REFINED * dot(resid, resid):
            break
    return resid, coef


def coefficients(state: State) -> Floats:
    """Return all p coefficients."""
    size = state.ws.size
    coef = np.zeros(state.factor.size)
    coef[state.ws.members[:size]] = state.ws.coef[:size]
    return coef


def residualise(z: Regressors, ws: WorkingSet, columns: Floats) -> Floats:
    """Return what least squares on the active columns leaves of (n, d) ``columns``."""
    out = np.empty(columns.shape, order="F")
    for j in range(columns.shape[1]):
        out[:, j] = least_squares(z, ws, np.ascontiguousarray(columns[:, j]))[0]
    return out


def restart(z: Regressors, factor: Floats, likely: Ints) -> State:
    """Return a state for newly weighted regressors, with ``likely`` in its working set."""
    return admit(z, new_state(z, factor), likely)
