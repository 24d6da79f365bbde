"""R's bases for curves: orthogonal polynomials, splines, and standard scores.

Each gives R's own columns, and not just their span, so that coefficients can be compared.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from .r_functions import Remembering, floats, rows_of

_HIGHEST_DEGREE = 30
MOST_COLUMNS = 5_000
_CUBIC = 3
_CURVE_KNOTS = 0.05, 0.275, 0.5, 0.725, 0.95  # the quantiles that Harrell (2015) recommends
OUTSIDE = "outside the outermost knots"  # as patsy says it
_INWARDS = 1 / 8  # of the way to the next knot: where R puts a knot that falls on the boundary


def _known(x: Any) -> Floats:
    values = np.asarray(floats(x))
    if values.ndim != 1 or np.isinf(values).any() or np.isnan(values).all():
        raise ValueError("it needs one column of finite numbers")
    return values[~np.isnan(values)]


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if np.ndim(value) or value != int(value) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}")
    return int(value)


@Remembering
def poly(learnt: dict[str, Any], *columns: Any, degree: int = 1, raw: bool = False) -> Any:
    """Of several columns, every product whose degrees sum to ``degree`` or less."""
    if len(columns) > 1 and not np.ndim(columns[-1]):
        *rest, degree = columns
        columns = tuple(rest)
    degree = _whole("the degree", degree, 1, _HIGHEST_DEGREE)
    _whole("the number of products", (degree + 1) ** len(columns) - 1, 1, MOST_COLUMNS)
    xs = [np.asarray(floats(x)) for x in columns]
    if raw:
        bases = [x[:, None] ** np.arange(degree + 1) + 0 * x[:, None] for x in xs]
    else:
        if "recurrences" not in learnt:
            learnt["recurrences"] = [_recurrence(_known(x), degree) for x in xs]
        bases = [_orthogonal(x, *one) for x, one in zip(xs, learnt["recurrences"], strict=True)]
    powers = (x[::-1] for x in itertools.product(range(degree + 1), repeat=len(xs)))
    products = [
        np.prod([basis[:, k] for basis, k in zip(bases, power, strict=True)], axis=0)
        for power in powers
        if 0 < sum(power) <= degree
    ]
    return pd.DataFrame(np.column_stack(products), rows_of(*columns))


def _recurrence(x: Floats, degree: int) -> list[Floats]:
    """Return a and b of ``b[k+1] q[k+1] = (x - a[k]) q[k] - b[k] q[k-1]``, from q[0] = 1/b[0]."""
    if np.unique(x).size <= degree:
        raise ValueError("the degree must be less than the number of different values")
    a, b, centred = np.empty(degree), np.empty(degree + 1), x - x.mean()
    b[0] = np.sqrt(x.size)
    q = np.full((x.size, 1), 1 / b[0])
    for k in range(degree):
        step = centred * q[:, k]
        a[k] = x.mean() + step @ q[:, k]
        for _ in range(2):  # twice is enough to undo rounding error
            step -= q @ (q.T @ step)
        b[k + 1] = np.linalg.norm(step)
        q = np.column_stack([q, step / b[k + 1]])
    return [a, b]


def _orthogonal(x: Floats, a: Floats, b: Floats) -> Floats:
    q = [0 * x, 0 * x + 1 / b[0]]
    for k in range(a.size):
        q.append(((x - a[k]) * q[-1] - b[k] * q[-2]) / b[k + 1])
    return np.column_stack([0 * x + 1, *q[2:]])


@Remembering
def ns(
    learnt: dict[str, Any],
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> pd.DataFrame:
    """Cubic B-splines, turned to have no curvature at either end, and straight beyond."""
    from scipy.interpolate import BSpline

    if "knots" not in learnt:
        learnt.update(_knots(_known(x), df, knots, 1 + bool(intercept), Boundary_knots))
    ends, values = learnt["ends"], np.asarray(floats(x))
    every = np.sort(np.concatenate([np.repeat(ends, _CUBIC + 1), learnt["knots"]]))
    splines = BSpline(every, np.eye(every.size - _CUBIC - 1)[:, 0 if intercept else 1 :], _CUBIC)
    inside = np.clip(values, *ends)
    basis = splines(inside) + (values - inside)[:, None] * splines(inside, 1)
    natural = np.linalg.qr(splines(ends, 2).T, mode="complete")[0][:, 2:]
    return pd.DataFrame(basis @ natural, rows_of(x))


@Remembering
def bs(
    learnt: dict[str, Any],
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = _CUBIC,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> pd.DataFrame:
    """B-splines. Past both the fit's values and the ends they run wild, so that is refused."""
    from scipy.interpolate import BSpline

    degree, values = _whole("the degree", degree, 0, _HIGHEST_DEGREE), np.asarray(floats(x))
    if "knots" not in learnt:
        learnt.update(_knots(_known(x), df, knots, degree + bool(intercept), Boundary_knots))
        learnt["range"] = np.quantile([*_known(x), *learnt["ends"]], [0, 1])
    if ((values < learnt["range"][0]) | (values > learnt["range"][1])).any():
        raise ValueError(OUTSIDE)
    every = np.sort(np.concatenate([np.repeat(learnt["ends"], degree + 1), learnt["knots"]]))
    columns = np.eye(every.size - degree - 1)[:, 0 if intercept else 1 :]
    return pd.DataFrame(BSpline(every, columns, degree)(values), rows_of(x))


@Remembering
def s(learnt: dict[str, Any], x: Any) -> pd.DataFrame:
    """A dose-response curve: x itself, and then the bends of a restricted cubic spline.

    With knots t, and ``c_j = (x - t_j)+ ^ 3``, each bend is

        c_j - c_{k-1} (t_k - t_j) / (t_k - t_{k-1}) + c_k (t_{k-1} - t_j) / (t_k - t_{k-1})

    So the curve is straight beyond the outer knots, and a skewed tail cannot make it swing.
    """
    if "knots" not in learnt:
        known = _known(x)
        if (distinct := np.unique(known)).size < 3:
            raise ValueError("a curve needs three or more different values. Write it plainly")
        knots = np.unique(np.quantile(known, _CURVE_KNOTS))
        if knots.size < 3 or distinct.size <= len(_CURVE_KNOTS):  # ties, or a few doses
            knots = np.quantile(distinct, np.linspace(0, 1, min(distinct.size, len(_CURVE_KNOTS))))
        learnt["knots"] = knots
    values, knots = np.asarray(floats(x)), learnt["knots"]
    span = knots[-1] - knots[0]
    cubes = span * (np.maximum(values[:, None] - knots, 0.0) / span) ** 3
    shares = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    bends = cubes[:, :-2] - cubes[:, [-2]] * shares + cubes[:, [-1]] * (shares - 1)
    return pd.DataFrame(np.column_stack([values, bends]), rows_of(x))


def _knots(x: Floats, df: Any, knots: Any, least: int, boundary: Any) -> dict[str, Floats]:
    """Return the inner knots and the ends. ``least`` columns need no inner knot."""
    ends = np.array([x.min(), x.max()]) if boundary is None else np.sort(floats(boundary))
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError("it needs two different values for its ends")
    if knots is not None:
        inner = np.sort(np.atleast_1d(floats(knots)))
        _whole("the number of knots", inner.size, 0, MOST_COLUMNS)
    else:
        count = _whole("df", least if df is None else df, least, MOST_COLUMNS) - least
        inner = np.quantile(
            x[(x >= ends[0]) & (x <= ends[1])], np.arange(1, count + 1) / (count + 1)
        )
        for end, other in (ends, ends[::-1]):
            nearest = min(inner[inner != end], key=lambda knot: abs(knot - end), default=other)
            inner[inner == end] += _INWARDS * (nearest - end)
    if inner.size and not ends[0] < inner[0] <= inner[-1] < ends[1]:
        raise ValueError(f"the knots must lie between {ends[0]:g} and {ends[1]:g}")
    return {"knots": inner, "ends": ends}


@Remembering
def scale(learnt: dict[str, Any], x: Any, center: Any = True, scale: Any = True) -> Any:
    """Return x, centred and scaled. Each option is true, false, or the number to use."""
    values = x.astype(float) if np.ndim(x) == 2 else floats(x)
    if "centre" not in learnt:
        known = np.column_stack([_known(one) for one in np.atleast_2d(np.asarray(values).T)])
        centre = known.mean(axis=0) if center is True else float(center)
        spread = np.sqrt(((known - centre) ** 2).sum(axis=0) / max(len(known) - 1, 1))
        learnt.update(centre=centre, spread=spread if scale is True else float(scale or 1))
    if not np.all(learnt["spread"]):
        raise ValueError("its values do not vary")
    return (values - learnt["centre"]) / learnt["spread"]
