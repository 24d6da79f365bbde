"""Minimise ``|y - Zg|^2 / 2n + penalty * sum(factor * |g|)`` over all the regressors Z.

An exact solve on a working set alternates with a check of the other columns' optimality
conditions. Nothing of size p x p is ever formed. A state carries the answer from one solve
to the next as a warm start. Functions that may enlarge a state return the one to use next.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..interrupts import stop_flag
from . import working_set
from .active_set import ACTIVE, TIED, WorkingSet, copy_set, empty_set
from .compiling import in_numpy, kernel, leaf
from .regressors import (
    Regressors,
    add_multiple,
    assign,
    correlate_into,
    dot,
    gather,
    indices,
    vector,
)
from .working_set import BATCH, NEARLY_OVER, SMALL_PIVOT, active_columns, largest

_SPARE = 128  # columns that can join a working set before it is copied


class State(NamedTuple):
    ws: WorkingSet
    factor: Floats  # (p,) multiplies each column's penalty; infinite for a barred column
    inside: Bools  # (p,) whether the column is in the working set
    bound: Floats  # (p,) at least |z'anchor| / n
    anchor: Floats  # (n,) the residual at the last check
    resid: Floats  # (n,)
    failed: Bools  # (1,) whether any solve hit its step limit


def _room_for(size: int, width: int) -> int:
    return min(size + _SPARE, width)


def new_state(z: Regressors, factor: Floats) -> State:
    n = z.nobs
    p = z.width
    return State(
        ws=empty_set(_room_for(0, p)),
        factor=factor.copy(),
        inside=np.zeros(p, np.bool_),
        bound=np.full(p, np.inf),
        anchor=np.zeros(n),
        resid=np.zeros(n),
        failed=np.zeros(1, np.bool_),
    )


def copy_state(old: State, factor: Floats) -> State:
    """Return a warm start with other penalty factors."""
    size = old.ws.size
    ws = copy_set(old.ws, _room_for(size, factor.size))
    ws.factor[:size] = factor[ws.members[:size]]
    return State(
        ws=ws,
        factor=factor.copy(),
        inside=old.inside.copy(),
        bound=old.bound.copy(),
        anchor=old.anchor.copy(),
        resid=old.resid.copy(),
        failed=old.failed.copy(),
    )


def admit(z: Regressors, state: State, joining: Ints) -> State:
    """Add columns to the working set."""
    first = state.ws.size
    size = state.ws.size + joining.size
    if size > state.ws.members.size:
        state = state._replace(ws=copy_set(state.ws, _room_for(size, z.width)))
    state.ws.members[first:size], state.ws.factor[first:size] = joining, state.factor[joining]
    state.inside[joining] = True
    working_set.enlist(z, state.ws, size)
    return state


def _doubtful_in_numpy(state: State, drift: float, edge: float, out: Ints) -> int:
    state.bound[:] += drift
    allowed = (state.factor < np.inf) & ~state.inside
    found = np.flatnonzero((state.bound >= edge * state.factor) & allowed)
    out[: found.size] = found
    return found.size


@leaf
@in_numpy(_doubtful_in_numpy)
def _doubtful(state: State, drift: float, edge: float, out: Ints) -> int:
    """Widen every bound, then list and count the outside columns that may be over the edge."""
    bound = state.bound
    factor = state.factor
    inside = state.inside
    count = 0
    for j in range(bound.size):
        bound[j] += drift
        out[count] = j
        count += (bound[j] >= edge * factor[j]) & (factor[j] < np.inf) & (not inside[j])
    return count


@kernel
def _violators(z: Regressors, state: State, penalty: float, out: Ints) -> int:
    resid = state.resid
    anchor = state.anchor
    bound = state.bound
    factor = state.factor
    add_multiple(anchor, -1.0, resid)
    drift = z.largest_rms * np.sqrt(dot(anchor, anchor) / resid.size)
    assign(anchor, resid)
    edge = penalty * (1.0 - TIED)
    doubtful = np.empty(z.width + 1, np.int64)
    count = _doubtful(state, drift, edge, doubtful)
    excess = np.empty(count)
    correlate_into(z, doubtful[:count], resid, excess)
    over = near = 0
    for i in range(count):
        j = doubtful[i]
        bound[j] = abs(excess[i])
        gap = bound[j] - edge * factor[j]
        over += gap >= 0.0
        doubtful[near] = j
        excess[near] = gap
        near += gap >= -NEARLY_OVER * penalty
    if over == 0:
        return 0
    most = near if penalty == 0.0 else min(near, BATCH + state.ws.sizes[ACTIVE])
    largest(excess[:near], doubtful[:near], out[:most])
    return most


def violators(z: Regressors, state: State, penalty: float) -> Ints:
    """Return the outside columns that should join the working set: none at the optimum.

    No gradient moves further than the residual does, so most need not be computed again.
    """
    out = np.empty(z.width, np.int64)
    return out[: _violators(z, state, float(penalty), out)]


def solve(
    z: Regressors, state: State, y: Floats, penalty: float, level: float
) -> tuple[State, float]:
    """Solve the Lasso; or, with a positive ``level``, the scaled Lasso, from ``penalty``."""
    y = vector(y)
    level = float(level)
    stop = stop_flag()
    while True:
        penalty, solved = working_set.solve_within(
            z, state.ws, y, state.resid, float(penalty), level, stop
        )
        if not solved:
            state.failed[0] = True
        joining = violators(z, state, penalty)
        if joining.size == 0:
            return state, float(penalty)
        state = admit(z, state, joining)


def select(state: State, penalty: float) -> Ints:
    """Return the selected columns, ties included. Changes the active ones to span them."""
    out = np.empty(state.ws.size, np.int64)
    return out[: working_set.select_into(state.ws, float(penalty), out)]


def span(z: Regressors, which: Ints) -> WorkingSet:
    """Return a working set whose active columns are a basis for ``Z[:, which]``."""
    ws = empty_set(which.size)
    if which.size:
        ws.members[:] = which
        working_set.enlist(z, ws, which.size)
        working_set.activate_all(ws, stop_flag())
    return ws


def within(z: Regressors, ws: WorkingSet, which: Ints) -> Ints:
    """Return those of ``which`` that the active columns span, as two dummies span a third."""
    out = np.empty(which.size, np.int64)
    return out[: working_set.within_into(z, ws, indices(which), out)]


def least_squares(z: Regressors, ws: WorkingSet, v: Floats) -> tuple[Floats, Floats]:
    """Regress ``v`` on the active columns. Return the residual and the coefficients."""
    resid = v.copy()
    coef = np.zeros(ws.rank)
    working_set.regress(z, ws, resid, coef)
    return resid, coef


def coefficients(state: State) -> Floats:
    """Return all p coefficients."""
    size = state.ws.size
    coef = np.zeros(state.factor.size)
    coef[state.ws.members[:size]] = state.ws.coef[:size]
    return coef


def residualise(z: Regressors, ws: WorkingSet, columns: Floats) -> Floats:
    """Return what least squares on the active columns leaves of (n, d) ``columns``."""
    out = np.array(columns, np.float64, order="F")
    coef = np.zeros(ws.rank)
    for resid in out.T if ws.rank else ():
        working_set.regress(z, ws, resid, coef)
    return out


def products_given(z: Regressors, ws: WorkingSet, a: Floats, b: Floats, plain: Floats) -> Floats:
    """Return ``a'(I - P)b``, where P projects on the active columns and ``plain`` is ``a'b``."""
    root = np.triu(ws.chol[: ws.rank, : ws.rank])
    if np.diag(root).min(initial=1.0) <= SMALL_PIVOT:
        return a.T @ residualise(z, ws, b)
    columns = gather(z, active_columns(ws)).T
    along_a, along_b = (np.linalg.solve(root.T, columns @ part) for part in (a, b))
    return plain - along_a.T @ along_b / z.nobs


def restart(z: Regressors, factor: Floats, likely: Ints) -> State:
    """Return a state for newly weighted regressors, with ``likely`` in its working set."""
    return admit(z, new_state(z, factor), likely)


def trimmed(old: WorkingSet, penalty: float) -> WorkingSet:
    """Return the same solution, without the members that are far from being selected."""
    active = old.active[: old.rank]
    near = (1 - NEARLY_OVER) * penalty
    idle = np.flatnonzero((old.sign[: old.size] == 0) & (np.abs(old.grad[: old.size]) >= near))
    kept = np.concatenate([active, idle])
    ws = empty_set(kept.size)
    for name in ("members", "grad", "coef", "factor", "sign"):
        getattr(ws, name)[:] = getattr(old, name)[kept]
    ws.sizes[:] = (kept.size, old.rank)
    ws.active[: old.rank] = np.arange(old.rank)
    ws.gram[:] = old.gram[np.ix_(kept, kept)]
    ws.chol[: old.rank, : old.rank] = old.chol[: old.rank, : old.rank]
    return ws
