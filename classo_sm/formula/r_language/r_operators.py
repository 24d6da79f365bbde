"""R's operators: a condition counts as 0 or 1, and a missing value stays unknown."""

from __future__ import annotations

import datetime
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .r_functions import DAY, as_time, c, days, floats, is_time, label, match_key, number, rows_of

ARITHMETIC = {
    **{"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv"},
    **{"Mod": "mod", "FloorDiv": "floordiv", "Pow": "pow", "USub": "neg", "UAdd": "pos"},
}
COMPARISONS = {"Eq": "eq", "NotEq": "ne", "Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge"}


def _is_number(x: Any) -> bool:
    if isinstance(x, pd.Series | np.ndarray):
        return x.dtype.kind in "fiub"
    return isinstance(x, int | float | np.number | np.bool_) and not is_time(x)


def _is_text(x: Any) -> bool:
    if isinstance(x, pd.Series):
        is_factor = isinstance(x.dtype, pd.CategoricalDtype)
        return pd.api.types.infer_dtype(x.dtype.categories if is_factor else x) == "string"
    return isinstance(x, str)


def _in_days(left: Any, right: Any) -> tuple[Any, Any]:
    """Return both as times. Beside a date or a duration, a number counts days."""
    time, other = (left, right) if is_time(left) else (right, left)
    if not _is_number(other):
        return left, right
    if np.any(days(time) % 1 > 0):  # where R counts seconds, minutes or hours
        raise ValueError(
            "a number has no unit beside a time of day. Write as.numeric(..., units='days') first"
        )
    return (time, DAY * floats(other)) if time is left else (DAY * floats(other), time)


def arithmetic(name: str, *operands: Any) -> Any:
    values = [number(as_time(x)) for x in operands]
    if name in ("add", "sub") and any(map(is_time, values)):
        values = list(_in_days(*values))
    if name != "pow" or not all(map(_is_number, values)):
        return getattr(operator, name)(*values)
    # Python's integers would grow without limit, and a negative number's root would be complex.
    power = np.power(*map(floats, values))
    whole = all(np.asarray(x).dtype.kind in "iu" for x in values) and np.all(values[1] >= 0)
    return power.astype(np.int64) if whole and np.all(abs(power) < 2**53) else power


def texts(x: Any) -> Any:
    """Return each value as R prints it. This is R's as.character."""
    return _each(label, x)


def _each(spell: Callable[[Any], str], x: Any) -> Any:
    if not isinstance(x, pd.Series):
        return x if pd.isna(x) else spell(x)
    codes, levels = pd.factorize(x)
    return pd.Series(np.array([*map(spell, levels), np.nan], object)[codes], x.index, object)


def compare(name: str, left: Any, right: Any) -> Any:
    left, right = as_time(left), as_time(right)
    if is_time(left) or is_time(right):
        left, right = _in_days(left, right)
    elif name in ("eq", "ne"):
        factors = [isinstance(getattr(x, "dtype", 0), pd.CategoricalDtype) for x in (left, right)]
        if any(factors) or _is_text(left) or _is_text(right):
            left, right = _each(match_key, left), _each(match_key, right)
    found = getattr(operator, name)(left, right)
    unknown = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
    if not isinstance(found, pd.Series):
        return np.nan if unknown.ndim == 0 and unknown else found
    unknown = np.broadcast_to(unknown, found.shape)
    return found.astype("boolean").mask(unknown) if unknown.any() else found


def logical(x: Any) -> Any:
    """Return true, false or pandas' NA for each row."""
    if not np.ndim(x):
        return pd.NA if pd.isna(x) else bool(x)
    x = floats(x if isinstance(x, pd.Series) else pd.Series(x))
    return (x != 0).astype("boolean").mask(x.isna()) if x.hasnans else x != 0


def _joined(join: Callable[[Any, Any], Any], values: tuple[Any, ...]) -> Any:
    index = rows_of(*values)
    sides = [logical(pd.Series(x, index) if isinstance(x, np.ndarray) else x) for x in values]
    found = reduce(join, (x.astype("boolean") if np.ndim(x) else x for x in sides))
    if np.ndim(found):
        return found if found.hasnans else found.astype(bool)
    return np.nan if found is pd.NA else found


def both(left: Any, right: Any) -> Any:
    return _joined(operator.and_, (left, right))


def either(left: Any, right: Any) -> Any:
    return _joined(operator.or_, (left, right))


def python_and(left: Any, right: Any) -> Any:
    return both(left, right) if np.ndim(left) or np.ndim(right) else left and right


def python_or(left: Any, right: Any) -> Any:
    return either(left, right) if np.ndim(left) or np.ndim(right) else left or right


def xor(left: Any, right: Any) -> Any:
    return _joined(operator.xor, (left, right))


def negated(x: Any) -> Any:
    return xor(x, True)


def among(x: Any, values: Any) -> Any:
    """Whether each value is in the set.

    A missing value is in a set that has one, and 1 matches "1".
    """
    if not isinstance(x, pd.Series):
        found = among(pd.Series(c(x)), values)
        return found.to_numpy() if np.ndim(x) else bool(found.iloc[0])
    x = as_time(x)
    wanted = pd.Series(c(list(values) if isinstance(values, set | dict) else values))
    known = wanted.dropna().infer_objects()
    if is_time(x):
        is_date = x.dtype.kind == "M"
        found = x.isin(pd.to_datetime(known) if is_date else _in_days(x, known)[1])
    elif _is_number(number(x)) and _is_number(known):
        found = floats(number(x)).isin(floats(known))
    else:
        found = _each(match_key, x).isin(list(map(match_key, known)))
    return found | (x.isna() & wanted.hasnans)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    index = rows_of(test, yes, no)
    if index is None and not np.ndim(test):
        return np.nan if pd.isna(test) else yes if test else no
    test = logical(test if isinstance(test, pd.Series) else pd.Series(test, index))
    first, second = (pd.Series(x, test.index).astype(object) for x in (yes, no))
    chosen = first.where(test.fillna(False).astype(bool), second)
    found = pd.Series(np.where(test.isna() | chosen.isna(), np.nan, chosen), test.index)
    kind = pd.api.types.infer_dtype(found)
    if kind.startswith("mixed"):  # text makes text of numbers, and numbers make numbers of TRUE
        found = pd.Series(c(found.to_numpy()), test.index)
    return found.astype("boolean") if kind == "boolean" and found.hasnans else found.infer_objects()


def subscript(x: Any, *places: Any) -> Any:
    """Return R's x[i], or its x[, j], whose empty place is an Ellipsis."""
    if len(places) == 2 and places[0] is ...:
        matrix = np.column_stack([x])
        return matrix[:, _positions(places[1], matrix.shape[1])]
    if len(places) != 1 or np.ndim(x) > 1:
        raise ValueError("a subscript picks values or columns. Write [2] or [, 2] for the second")
    values = x if isinstance(x, pd.Series) else pd.Series(np.atleast_1d(x))
    if isinstance(at := places[0], pd.Series) and at.dtype.kind != "b":  # as in c(5, 7, 9)[k]
        known = at.notna().to_numpy()
        found = values.iloc[_positions(at[known], len(values))].set_axis(np.flatnonzero(known))
        return found.reindex(range(len(at))).set_axis(at.index)
    found = values.iloc[_positions(at, len(values))]
    return found.to_numpy() if np.ndim(found) and values is not x else found


def _positions(at: Any, size: int) -> Any:
    """Return those from 0 that a subscript picks. A negative number leaves its value out."""
    given = pd.Series(at if np.ndim(at) else [at])
    if given.dtype.kind == "b" and len(given) == size:
        return np.flatnonzero(given.fillna(False))
    if given.dtype.kind in "fiu" and given.isin(range(1, size + 1)).all():
        return np.asarray(at, np.int64)[()] - 1
    if given.dtype.kind in "fi" and given.isin(range(-size, 0)).all():
        kept = np.delete(np.arange(size), -given.to_numpy(np.int64) - 1)
        return kept[0] if kept.size == 1 else kept
    raise ValueError(
        f"subscripts count from 1, as in R. Give whole numbers from 1 to {size:,}, negative ones "
        "to leave values out, or a condition for each value"
    )


def as_date(x: Any) -> Any:
    if _is_number(x):
        return pd.Timestamp(0) + DAY * floats(x)
    found = pd.to_datetime(x, format=None if is_time(x) else "ISO8601")
    if isinstance(found, datetime.datetime):
        return pd.Timestamp(found.date())
    found = pd.Series(found).dt.tz_localize(None).dt.normalize()
    return found if isinstance(x, pd.Series) else found.to_numpy()
