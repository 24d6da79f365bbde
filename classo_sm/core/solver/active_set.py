"""An exact Lasso on a small working set of columns, known only by their cross-products.

The method is a primal active-set descent. It minimises over the active columns with their
signs fixed, drops one whose coefficient reaches zero on the way, and admits the worst
violator of the optimality conditions. A Cholesky factor is updated at each change. It ends
after finitely many steps from any start, however correlated the columns are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from ..._typing import Bools, Floats, Ints
from ..tolerances import LEAST_NOISE
from .compiling import in_numpy, inner, leaf
from .regressors import add_multiple, assign, dot

# A column depends on the active ones when they leave less than this share of its square.
DEPENDENT = 1e-13
# A gradient within this share of its penalty counts as at it, so rounding breaks no tie.
TIED = 1e-8
# Rounding error in a gradient, as a share of the response's root mean square.
GRADIENT_NOISE = 1e-14
# Penalties this close, as a share, are one: far finer than a tie, and above rounding error.
_SAME_PENALTY = 1e-11
# Backstops against cycling. A solve that reaches one is reported as not converged.
_FEWEST_STEPS = 1000
_STEPS_PER_MEMBER = 50
_PENALTY_TRIALS = 200

MEMBERS, ACTIVE = 0, 1  # the places in WorkingSet.sizes


class WorkingSet(NamedTuple):
    """Arrays with spare room: ``sizes`` holds the numbers of members and of active ones."""

    sizes: Ints
    members: Ints  # positions among the regressors
    gram: Floats
    grad: Floats  # Z'r / n
    coef: Floats
    factor: Floats  # multiplies the penalty; infinite for a barred column
    sign: Floats  # 0 unless active
    active: Ints  # positions among the members
    chol: Floats  # upper Cholesky factor of the active columns' cross-products

    @property
    def size(self) -> int:
        """The number of members. Kernels, which cannot read a property, use ``sizes``."""
        return int(self.sizes[MEMBERS])

    @property
    def rank(self) -> int:
        """The number of active columns, which are linearly independent."""
        return int(self.sizes[ACTIVE])


def empty_set(room: int, *count: int) -> WorkingSet:
    """Return a set with no members; or ``count`` of them, stacked along a first axis."""
    line = (*count, room)
    square = (*count, room, room)
    return WorkingSet(
        sizes=np.zeros((*count, 2), np.int64),
        members=np.zeros(line, np.int64),
        gram=np.empty(square),
        grad=np.zeros(line),
        coef=np.zeros(line),
        factor=np.zeros(line),
        sign=np.zeros(line),
        active=np.zeros(line, np.int64),
        chol=np.empty(square),
    )


def copy_set(old: WorkingSet, room: int, *count: int) -> WorkingSet:
    """Copy a set or a stack. With ``count``, one set may be copied into a whole stack."""
    new = empty_set(room, *count)
    size, k = old.sizes.reshape(-1, 2).max(axis=0).tolist()
    new.sizes[...] = old.sizes
    for name in ("members", "grad", "coef", "factor", "sign", "active"):
        getattr(new, name)[..., :size] = getattr(old, name)[..., :size]
    new.gram[..., :size, :size] = old.gram[..., :size, :size]
    new.chol[..., :k, :k] = old.chol[..., :k, :k]
    return new


def _substitute(chol: Floats, v: Floats, k: int, transposed: bool) -> None:
    if k:
        v[:k] = dtrsv(chol[:k, :k].T, v[:k], lower=True, trans=not transposed)


@leaf
@in_numpy(lambda chol, v, k: _substitute(chol, v, k, True))
def _forward(chol: Floats, v: Floats, k: int) -> None:
    """Overwrite ``v`` with ``R^-T v``."""
    for i in range(k):
        value = v[i] / chol[i, i]
        v[i] = value
        for j in range(np.uint64(i + 1), np.uint64(k)):  # unsigned indices vectorise
            v[j] -= value * chol[i, j]


@leaf
@in_numpy(lambda chol, v, k: _substitute(chol, v, k, False))
def _backward(chol: Floats, v: Floats, k: int) -> None:
    """Overwrite ``v`` with ``R^-1 v``."""
    for i in range(k - 1, -1, -1):
        total = v[i]
        for j in range(np.uint64(i + 1), np.uint64(k)):
            total -= chol[i, j] * v[j]
        v[i] = total / chol[i, i]


@leaf
def solve_active(ws: WorkingSet, v: Floats) -> None:
    """Overwrite ``v`` with ``G^-1 v``, where G holds the active columns' cross-products."""
    _forward(ws.chol, v, ws.sizes[ACTIVE])
    _backward(ws.chol, v, ws.sizes[ACTIVE])


@leaf
def unexplained(ws: WorkingSet, products: Floats, square: float) -> float:
    """Return what the active columns leave of a column's mean square, or 0 if they span it.

    ``products`` holds its cross-products with them, and is overwritten with ``R^-T`` of those.
    """
    k = ws.sizes[ACTIVE]
    _forward(ws.chol, products, k)
    left = square - dot(products[:k], products[:k])
    return left if left > DEPENDENT * (k + 1) * square else 0.0


@leaf
def activate(ws: WorkingSet, j: int, sign: float, spare: Floats) -> bool:
    """Make member ``j`` active, unless it depends on the active ones.

    Either way ``spare`` is left holding ``R^-T G[active, j]``.
    """
    k = ws.sizes[ACTIVE]
    chol = ws.chol
    for i in range(k):
        spare[i] = ws.gram[j, ws.active[i]]
    left = unexplained(ws, spare, ws.gram[j, j])
    if left == 0.0:
        return False
    for i in range(k):
        chol[i, k] = spare[i]
    chol[k, k] = np.sqrt(left)
    ws.active[k] = j
    ws.sign[j] = sign
    ws.sizes[ACTIVE] = k + 1
    return True


def _close_up_in_numpy(chol: Floats, place: int, k: int) -> None:
    chol[: k + 1, place:k] = np.triu(chol[: k + 1, place + 1 : k + 1], -1 - place)
    for i in range(place, k):
        c, s = chol[i : i + 2, i] / np.hypot(*chol[i : i + 2, i])
        chol[i : i + 2, i:k] = np.array([[c, s], [-s, c]]) @ chol[i : i + 2, i:k]


@leaf
@in_numpy(_close_up_in_numpy)
def _close_up(chol: Floats, place: int, k: int) -> None:
    """Remove the factor's column at ``place``, and restore the triangle by Givens rotations."""
    for i in range(k + 1):
        for j in range(max(place, i - 1), k):
            chol[i, j] = chol[i, j + 1]
    for i in range(place, k):
        length = np.sqrt(chol[i, i] ** 2 + chol[i + 1, i] ** 2)
        c = chol[i, i] / length
        s = chol[i + 1, i] / length
        for j in range(np.uint64(i), np.uint64(k)):
            upper = chol[i, j]
            lower = chol[i + 1, j]
            chol[i, j] = c * upper + s * lower
            chol[i + 1, j] = c * lower - s * upper


@leaf
def _deactivate(ws: WorkingSet, place: int) -> None:
    k = ws.sizes[ACTIVE] - 1
    ws.sign[ws.active[place]] = ws.coef[ws.active[place]] = 0.0
    for i in range(place, k):
        ws.active[i] = ws.active[i + 1]
    _close_up(ws.chol, place, k)
    ws.sizes[ACTIVE] = k


def _shift_in_numpy(ws: WorkingSet, j: int, change: float) -> None:
    ws.coef[j] += change
    add_multiple(ws.grad[: ws.size], -change, ws.gram[j, : ws.size])


@leaf
@in_numpy(_shift_in_numpy)
def _shift(ws: WorkingSet, j: int, change: float) -> None:
    ws.coef[j] += change
    for m in range(ws.sizes[MEMBERS]):
        ws.grad[m] -= change * ws.gram[j, m]


@leaf
def _move(ws: WorkingSet, penalty: float, step: Floats, longest: float) -> tuple[float, int]:
    """Go along ``step`` until a penalised coefficient reaches zero, or for ``longest``.

    Return the length gone, and the place of that coefficient or -1.
    """
    k = ws.sizes[ACTIVE]
    length = longest
    leaver = -1
    for i in range(k):
        j = ws.active[i]
        if penalty * ws.factor[j] > 0.0 and step[i] * ws.sign[j] < 0.0:
            distance = abs(ws.coef[j] / step[i])
            if distance < length:
                length = distance
                leaver = i
    if length < np.inf:
        for i in range(k):
            _shift(ws, ws.active[i], length * step[i])
    return length, leaver


@leaf
def _exchange(ws: WorkingSet, j: int, sign: float, penalty: float, step: Floats) -> bool:
    """Let a dependent column replace an active one, if the same fit then costs less."""
    k = ws.sizes[ACTIVE]
    _backward(ws.chol, step, k)
    saving = -ws.factor[j] * (1.0 + TIED)
    for i in range(k):
        step[i] *= -sign
        saving -= step[i] * ws.sign[ws.active[i]] * ws.factor[ws.active[i]]
    if penalty * saving <= 0.0:
        return False
    length, leaver = _move(ws, penalty, step, np.inf)
    if leaver < 0:
        return False
    _deactivate(ws, leaver)
    if not activate(ws, j, sign, step):
        return False
    _shift(ws, j, sign * length)
    return True


@inner
def descend(ws: WorkingSet, penalty: float, slack: float, stop: Bools) -> bool:
    """Minimise over the members, until no gradient exceeds its penalty by ``slack``."""
    size = ws.sizes[MEMBERS]
    step = np.empty(size + 1)
    limit = np.empty(size)
    for i in range(ws.sizes[ACTIVE] - 1, -1, -1):
        j = ws.active[i]
        if ws.factor[j] == np.inf:
            _shift(ws, j, -ws.coef[j])
            _deactivate(ws, i)
        elif ws.coef[j] != 0.0:
            ws.sign[j] = np.sign(ws.coef[j])
    for j in range(size):
        barred = ws.factor[j] == np.inf
        limit[j] = np.inf if barred else penalty * ws.factor[j] * (1.0 + _SAME_PENALTY) + slack
    newest = size
    for _ in range(_FEWEST_STEPS + _STEPS_PER_MEMBER * size):
        if stop[0]:
            break
        for i in range(ws.sizes[ACTIVE]):
            j = ws.active[i]
            step[i] = ws.grad[j] - penalty * ws.factor[j] * ws.sign[j]
        solve_active(ws, step)
        length, leaver = _move(ws, penalty, step, 1.0)
        if leaver >= 0:
            if length == 0.0 and ws.active[leaver] == newest:
                limit[newest] = np.inf  # its violation was rounding error
            _deactivate(ws, leaver)
            continue
        newest = size
        worst = 0.0
        for j in range(size):
            excess = abs(ws.grad[j]) - limit[j]
            if excess > worst and ws.sign[j] == 0.0:
                newest = j
                worst = excess
        if newest == size:
            return True
        sign = np.sign(ws.grad[newest])
        if not (activate(ws, newest, sign, step) or _exchange(ws, newest, sign, penalty, step)):
            limit[newest] = np.inf
    return False


@inner
def descend_scaled(
    ws: WorkingSet, level: float, penalty: float, mean_square: float, scale: float, stop: Bools
) -> tuple[float, bool]:
    """Find the penalty that is ``level`` times the root mean square of its own residual.

    On a fixed active set the mean square is ``rest + penalty**2 * curve``, so the root has a
    closed form. It is tried within a bracket until the active set stays as it is.
    ``mean_square`` belongs to the current coefficients, and ``scale`` to the response.
    """
    size = ws.sizes[MEMBERS]
    coef = np.empty(size)
    grad = np.empty(size)
    signs = np.empty(size + 1)
    assign(coef, ws.coef[:size])
    assign(grad, ws.grad[:size])
    floor = LEAST_NOISE * scale
    low = 0.0
    high = np.inf
    for _ in range(_PENALTY_TRIALS):
        if not descend(ws, penalty, GRADIENT_NOISE * scale, stop):
            break
        square = mean_square
        for j in range(size):
            square -= (grad[j] + ws.grad[j]) * (ws.coef[j] - coef[j])
        wanted = max(level * np.sqrt(max(square, 0.0)), floor)
        if wanted > penalty:
            low = penalty
        else:
            high = penalty
        if (
            abs(wanted - penalty) <= _SAME_PENALTY * penalty
            or high - low <= _SAME_PENALTY * penalty
        ):
            return penalty, True
        for i in range(ws.sizes[ACTIVE]):
            signs[i] = ws.sign[ws.active[i]] * ws.factor[ws.active[i]]
        k = ws.sizes[ACTIVE]
        _forward(ws.chol, signs, k)
        curve = dot(signs[:k], signs[:k])
        rest = max(square - penalty**2 * curve, 0.0)
        slope = 1.0 - level**2 * curve
        if slope > 0.0:
            root = level * np.sqrt(rest / slope)
        else:
            root = 2.0 * wanted if wanted > penalty else 0.5 * wanted
        penalty = max(root, 0.5 * wanted, floor)
        if not low < penalty < high:
            penalty = 0.5 * (low + high) if high < np.inf else wanted
    return penalty, False
