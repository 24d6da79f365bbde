"""Many Lassos on the same columns, taken a step at a time together.

One Lasso spends its time reading every column, to see which should join its working set. Many
can share that reading in one matrix product, the *screen*. It is made in single precision, and
any column that rounding leaves in doubt joins the set, where all is exact. So the solutions are
those of `lasso.solve`.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..interrupts import stop_flag
from .active_set import ACTIVE, MEMBERS, TIED, WorkingSet, copy_set, empty_set
from .compiling import in_numpy, inner, kernel, leaf
from .regressors import Regressors, assign, stored
from .roots import seek_root
from .working_set import (
    BATCH,
    NEARLY_OVER,
    enlist,
    largest,
    left_of,
    select_into,
    solve_within,
    within_into,
)

_MOST_SINGLE_ROWS = 10_000  # with more, single precision leaves too many columns in doubt
_FEWEST_SINGLE = 4  # Lassos: for fewer, rounding the columns costs more than it saves
_MOST_STEPS = 20  # towards a root. A search that takes more is marked as failed
_SPARE = 6 * BATCH  # places in a new set. Fresh memory costs as much as the solves do


class Screen:
    """The stored columns, and those of them that no Lasso may use."""

    def __init__(self, z: Regressors, idle: Ints) -> None:
        self._z = z
        self._idle = idle

    @cached_property
    def _rounded(self) -> Any:
        return self._z.dense.astype(np.float32)

    def products(self, units: Floats) -> tuple[Any, float]:
        """Return ``stored' v / n`` for rows v of mean square 1, and a bound on the error."""
        z = self._z
        single = float(np.finfo(np.float32).eps)
        pays = len(units) >= _FEWEST_SINGLE or "_rounded" in vars(self)
        if z.sparse or z.nobs > _MOST_SINGLE_ROWS or not pays:
            found = (units / z.nobs) @ stored(z).T
            error = single
        else:
            found = (units / z.nobs).astype(np.float32) @ self._rounded.T
            error = single * z.nobs
        found = np.ascontiguousarray(found, np.float32)
        found[:, self._idle] = np.nan
        return found, error


class _Arrays(NamedTuple):
    """Each has a row for each Lasso. The last two may have one row, which all share."""

    sets: WorkingSet
    wanted: Ints  # members, with those that wait to be enlisted
    resid: Floats
    failed: Bools
    loadings: Floats  # (p,) multiply each column's penalty, in every Lasso
    root_weights: Floats
    basis: Floats


class Chosen(NamedTuple):
    """A list of columns for each Lasso."""

    columns: Ints
    counts: Ints

    def of(self, m: int) -> Ints:
        return self.columns[m, : self.counts[m]]

    @classmethod
    def none(cls, count: int, room: int = 0) -> Chosen:
        return cls(np.empty((count, room), np.int64), np.zeros(count, np.int64))

    @classmethod
    def listed(cls, sets: list[Ints]) -> Chosen:
        found = cls.none(len(sets), max(one.size for one in sets))
        for m, one in enumerate(sets):
            found.columns[m, : one.size] = one
            found.counts[m] = one.size
        return found


@inner
def _set_of(sets: WorkingSet, m: int) -> WorkingSet:
    return WorkingSet(
        sets.sizes[m],
        sets.members[m],
        sets.gram[m],
        sets.grad[m],
        sets.coef[m],
        sets.factor[m],
        sets.sign[m],
        sets.active[m],
        sets.chol[m],
    )


@inner
def _regressors_of(z: Regressors, arrays: _Arrays, m: int) -> Regressors:
    own = m % len(arrays.basis)
    root = arrays.root_weights[own]
    basis = arrays.basis[own]
    return Regressors(z.dense, z.values, z.rows, z.starts, root, basis, z.nobs, z.width, np.inf)


@kernel
def _solve_each(
    z: Regressors,
    arrays: _Arrays,
    live: Ints,
    y: Floats,
    penalties: Floats,
    level: float,
    stop: Bools,
) -> None:
    for m in live:
        own = _regressors_of(z, arrays, m)
        ws = _set_of(arrays.sets, m)
        enlist(own, ws, arrays.wanted[m])
        penalties[m], solved = solve_within(
            own, ws, y[m], arrays.resid[m], penalties[m], level, stop
        )
        arrays.failed[m] |= not solved


@kernel
def _seek_each(
    z: Regressors,
    arrays: _Arrays,
    live: Ints,
    y: Floats,
    x: Floats,
    x_tilde: Floats,
    theta: Floats,
    penalty: float,
    tol: float,
    stop: Bools,
) -> None:
    history = np.empty(_MOST_STEPS + 1)
    pace = np.empty(2)
    first = int(np.int64(0))  # for a literal 0, numba would compile `seek_root` once more
    for m in live:
        own = _regressors_of(z, arrays, m)
        ws = _set_of(arrays.sets, m)
        resid = arrays.resid[m]
        enlist(own, ws, arrays.wanted[m])
        history[0] = theta[m]
        pace[0] = 1.0
        pace[1] = 1.0
        steps, solved, sound = seek_root(
            own, ws, resid, y[m], x[m], x_tilde[m], history, first, pace, penalty, tol, stop
        )
        theta[m] = history[steps]
        arrays.failed[m] |= not (solved and sound and pace[1] == 1.0)


@kernel
def _finish_each(
    z: Regressors,
    arrays: _Arrays,
    live: Ints,
    penalties: Floats,
    x: Floats,
    others: Chosen,
    selected: Chosen,
    spanned: Chosen,
) -> None:
    for m in live:
        own = _regressors_of(z, arrays, m)
        ws = _set_of(arrays.sets, m)
        selected.counts[m] = select_into(ws, penalties[m], selected.columns[m])
        theirs = others.columns[m][: others.counts[m]]
        spanned.counts[m] = within_into(own, ws, theirs, spanned.columns[m])
        assign(x[m], left_of(own, ws, x[m]))


@kernel
def _restart_each(arrays: _Arrays, live: Ints, least: float) -> None:
    for m in live:
        ws = _set_of(arrays.sets, m)
        count = 0
        for i in range(arrays.wanted[m]):
            near = i >= ws.sizes[MEMBERS] or ws.sign[i] != 0.0 or abs(ws.grad[i]) >= least
            ws.members[count] = ws.members[i]
            count += near and ws.factor[i] < np.inf
            ws.coef[i] = 0.0
            ws.sign[i] = 0.0
            ws.factor[i] = 1.0
        arrays.wanted[m] = count
        ws.sizes[MEMBERS] = 0
        ws.sizes[ACTIVE] = 0


def _above_in_numpy(row: Any, edge: float, near: float, values: Floats, labels: Ints) -> int:
    found = np.flatnonzero(np.abs(row) >= near)
    values[: found.size] = np.abs(row[found])
    labels[: found.size] = found
    return found.size if (values[: found.size] >= edge).any() else 0


@leaf
@in_numpy(_above_in_numpy)
def _above(row: Any, edge: float, near: float, values: Floats, labels: Ints) -> int:
    """If any gradient reaches the ``edge``, list and count those that reach ``near``."""
    over = count = 0
    for j in range(row.size):
        over += abs(row[j]) >= edge
    for j in range(row.size if over else 0):
        if abs(row[j]) >= near:
            values[count] = abs(row[j])
            labels[count] = j
            count += 1
    return count


@kernel
def _shortlist_each(arrays: _Arrays, live: Ints, gradients: Any, edges: Floats) -> None:
    """Write the largest outside gradients' columns after each set's members."""
    values = np.empty(gradients.shape[1])
    labels = np.empty(gradients.shape[1], np.int64)
    for k in range(live.size):
        ws = _set_of(arrays.sets, live[k])
        row = gradients[k]
        size = arrays.wanted[live[k]]
        for i in range(size):
            row[ws.members[i]] = np.nan
        near = _above(row, edges[k], edges[k] - NEARLY_OVER * abs(edges[k]), values, labels)
        most = min(near, BATCH + ws.sizes[ACTIVE], ws.members.size - size)
        largest(values[:near], labels[:near], ws.members[size : size + most])
        for i in range(size, size + most):
            ws.factor[i] = arrays.loadings[ws.members[i]]
        arrays.wanted[live[k]] += most


class LassoStack:
    """One Lasso for each of the columns ``own``, which may use any column but that one.

    Every method takes the positions of the ``live`` Lassos, and arrays with a row for each Lasso.
    """

    def __init__(
        self, z: Regressors, screen: Screen, own: Ints, start: WorkingSet | None = None
    ) -> None:
        self._z = z
        self._screen = screen
        self._own = own
        count = own.size
        room = min(z.width, (start.size if start else BATCH) + _SPARE)
        sets = copy_set(start, room, count) if start else empty_set(room, count)
        sets.factor[sets.members == own[:, None]] = np.inf
        self._arrays = _Arrays(
            sets=sets,
            wanted=sets.sizes[:, MEMBERS].copy(),
            resid=np.zeros((count, z.nobs)),
            failed=np.zeros(count, np.bool_),
            loadings=np.ones(z.width),
            root_weights=z.root_weights[None],
            basis=z.basis[None],
        )
        self.resid = self._arrays.resid
        self.failed = self._arrays.failed

    @property
    def ranks(self) -> Ints:
        return self._arrays.sets.sizes[:, ACTIVE]

    def working_set(self, m: int) -> WorkingSet:
        return _set_of(self._arrays.sets, m)

    def regressors(self, m: int) -> Regressors:
        return _regressors_of(self._z, self._arrays, m)

    def partial_out(self, directions: Floats, loadings: Floats) -> None:
        """Before any solve, free each Lasso's columns of its own orthonormal ``directions``.

        Those are rows. The ``loadings`` then multiply each column's penalty.
        """
        z = self._z
        count = self._own.size
        self._arrays = self._arrays._replace(
            loadings=loadings,
            root_weights=np.tile(z.root_weights, (count, 1)),
            basis=np.concatenate([np.tile(z.basis, (count, 1, 1)), directions], axis=1),
        )

    def solve(self, live: Ints, y: Floats, penalties: Floats, level: float) -> None:
        """Solve on the working sets. A scaled Lasso, of positive ``level``, sets ``penalties``."""
        _solve_each(self._z, self._arrays, live, y, penalties, float(level), stop_flag())

    def seek_roots(
        self, live: Ints, rows: tuple[Floats, ...], theta: Floats, penalty: float, tol: float
    ) -> None:
        """Move ``theta`` to the roots on the working sets. ``rows`` are y, x and x~."""
        y, x, x_tilde = rows
        limits = float(penalty), float(tol), stop_flag()
        _seek_each(self._z, self._arrays, live, y, x, x_tilde, theta, *limits)

    def widen(self, live: Ints, penalties: Floats) -> Bools:
        """Screen the outside columns. Say which of the live Lassos any of them joined."""
        arrays = self._arrays
        v = self.resid[live]
        if arrays.root_weights.size:
            v *= arrays.root_weights[live % len(arrays.basis)]
        sizes = np.sqrt(np.einsum("ij,ij->i", v, v) / v.shape[1])
        sizes[sizes == 0] = 1.0
        gradients, error = self._screen.products(v / sizes[:, None])
        gradients[np.arange(live.size), self._own[live]] = np.nan
        if (least := arrays.loadings.min()) < 1:
            gradients /= arrays.loadings
            error /= least
        before = arrays.wanted[live]
        if (room := arrays.sets.members.shape[1]) == before.max(initial=0) < self._z.width:
            sets = copy_set(arrays.sets, min(room + room // 2, self._z.width), self._own.size)
            arrays = self._arrays = arrays._replace(sets=sets)
        _shortlist_each(arrays, live, gradients, penalties[live] * (1 - TIED) / sizes - error)
        return arrays.wanted[live] > before

    def reweigh(self, live: Ints, root_weights: Floats, basis: Floats, least: float) -> None:
        """Begin again in other weights, with the members whose gradient reached ``least``."""
        self._arrays = self._arrays._replace(root_weights=root_weights, basis=basis)
        _restart_each(self._arrays, live, float(least))

    def finish(
        self, live: Ints, penalties: Floats, x: Floats, others: Chosen
    ) -> tuple[Chosen, Floats, Chosen]:
        """Return the selections, what they leave of ``x``, and which ``others`` they span."""
        selected = Chosen.none(*self._arrays.sets.members.shape)
        left = x.copy()
        spanned = Chosen.none(*others.columns.shape)
        _finish_each(self._z, self._arrays, live, penalties, left, others, selected, spanned)
        return selected, left, spanned
