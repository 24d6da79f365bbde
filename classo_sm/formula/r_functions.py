"""R's functions of numbers and conditions. As in R, a missing argument gives a missing value."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..core.tolerances import SAME_TIME

_LONGEST_SEQUENCE = 1_000_000


class Remembering:
    """A function whose first argument is a dict. A fit fills that, and predictions read it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.name = function, function.__name__


def floats(x: Any) -> Any:
    if isinstance(x, pd.Series):
        if x.dtype.kind not in "fiub":
            raise TypeError("it needs numbers, and was given labels")
        return pd.Series(x.to_numpy(np.float64, na_value=np.nan), x.index)
    return np.asarray(x, dtype=np.float64)[()]


def rows_of(*values: Any) -> pd.Index | None:
    return next((x.index for x in values if isinstance(x, pd.Series)), None)


def label(value: Any) -> str:
    """Return a value as R prints it, which is how R matches levels."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float | np.floating) else str(value)


def c(*values: Any) -> np.ndarray:
    flat = [x for value in values for x in (value if np.ndim(value) else [value])]
    return np.array(flat, dtype=object if any(isinstance(x, str) for x in flat) else None)


def seq(start: float, to: float, by: float | None = None, length_out: int | None = None) -> Any:
    step = by or (1 if to >= start else -1)
    count = length_out or int((to - start) / step + 1e-10) + 1  # R's own allowance for rounding
    if not 0 < count <= _LONGEST_SEQUENCE:
        raise ValueError(f"a sequence must have 1 to {_LONGEST_SEQUENCE:,} values")
    return np.linspace(start, to, count) if length_out else start + step * np.arange(count)


def log(x: Any, base: float | None = None) -> Any:
    return np.log(floats(x)) if base is None else np.log(floats(x)) / np.log(base)


def is_na(x: Any) -> Any:
    return pd.isna(x)


def _logical(x: Any) -> Any:
    if not np.ndim(x):
        return bool(x)
    x = floats(x if isinstance(x, pd.Series) else pd.Series(x))
    return (x != 0).astype("boolean").mask(x.isna()) if x.hasnans else x != 0


def _joined(join: Callable[[Any, Any], Any], values: tuple[Any, ...]) -> Any:
    index = rows_of(*values)
    aligned = (pd.Series(x, index) if isinstance(x, np.ndarray) else x for x in values)
    return reduce(join, map(_logical, aligned))


def both(*values: Any) -> Any:
    if not any(map(np.ndim, values)):  # Python's own `and`, as in an argument
        return reduce(lambda a, b: a and b, values)
    return _joined(operator.and_, values)


def either(*values: Any) -> Any:
    if not any(map(np.ndim, values)):
        return reduce(lambda a, b: a or b, values)
    return _joined(operator.or_, values)


def negated(x: Any) -> Any:
    return ~_logical(x) if np.ndim(x) else not x


def among(x: Any, values: Any) -> pd.Series:
    """As in R, a missing value is in no set, and 1 matches "1"."""
    codes, levels = pd.factorize(x)
    wanted = set(map(label, c(values)))
    found = np.array([*(label(level) in wanted for level in levels), False])
    return pd.Series(found[codes], rows_of(x))


def ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    index = rows_of(test, yes, no)
    test = _logical(test if isinstance(test, pd.Series) else pd.Series(test, index))
    first, second = (pd.Series(x, test.index).astype(object) for x in (yes, no))
    chosen = first.where(test.fillna(False).astype(bool), second)
    values = np.where(test.isna() | chosen.isna(), np.nan, chosen)
    if pd.api.types.infer_dtype(values) == "mixed-integer":  # TRUE beside numbers, or text
        mixed = any(isinstance(x, str) for x in values)
        values = np.array(
            [x if x != x else label(x) if mixed else float(x) for x in values], object
        )
    return pd.Series(values, test.index).infer_objects()


def pmin(*values: Any, na_rm: bool = False) -> Any:
    return reduce(np.fmin if na_rm else np.minimum, map(floats, values))


def pmax(*values: Any, na_rm: bool = False) -> Any:
    return reduce(np.fmax if na_rm else np.maximum, map(floats, values))


def _tied(times: np.ndarray) -> np.ndarray:
    """Give the least of them to times that differ by rounding alone, as R's coxph does."""
    if not np.isfinite(times).all():  # which is refused later, by name
        return times
    values, codes = np.unique(times, return_inverse=True)
    sizes = np.minimum(np.abs(values), np.ptp(times[times != 0] if times.any() else times))
    apart = np.diff(values, prepend=-np.inf) > SAME_TIME * sizes
    return values[apart][np.cumsum(apart)[codes] - 1]


def Surv(time: Any, time2: Any = None, event: Any = None) -> np.ndarray:
    """Return each row's entry, time and event. As in R, events that are 1 and 2 count the 2s."""
    if event is None:
        time2, event = None, True if time2 is None else time2
    entry, time = (0 * floats(time), time) if time2 is None else (time, time2)
    if getattr(event, "dtype", np.dtype(bool)).kind not in "fiub":
        raise ValueError("its event is text. Write a condition, as in Surv(time, status == 'dead')")
    entry, time, event = (np.asarray(floats(x)) for x in np.broadcast_arrays(entry, time, event))
    event = event - (event.max() == 2 and event.min() >= 1)
    if not np.isin(event, (0, 1)).all():
        raise ValueError(
            "its event must be 0 and 1, 1 and 2, or boolean. Write a condition, as in "
            "Surv(time, status == 2)"
        )
    entry, time = np.split(_tied(np.concatenate([entry, time])), 2)
    if time2 is None:
        entry = entry + min(time.min(), 0.0) - max(1.0, -time.min())  # before every time
    elif (late := entry >= time).any():
        raise ValueError(
            f"{late.sum():,} row(s) end no later than they enter. Drop or correct them"
        )
    return np.column_stack([entry, time, event])


def offset(x: Any) -> Any:
    return floats(x)


def _remembered(learnt: dict[str, Any], statistic: Callable[[Any], Any], x: Any) -> Any:
    """Missing values are always left out, so ``na.rm`` changes nothing."""
    if "value" not in learnt:
        values = np.asarray(floats(x))
        learnt["value"] = np.asarray(statistic(values[~np.isnan(values)])).tolist()
    return learnt["value"]


@Remembering
def mean(learnt: dict[str, Any], x: Any, na_rm: bool = True) -> Any:
    return _remembered(learnt, np.mean, x)


@Remembering
def median(learnt: dict[str, Any], x: Any, na_rm: bool = True) -> Any:
    return _remembered(learnt, np.median, x)


@Remembering
def sd(learnt: dict[str, Any], x: Any, na_rm: bool = True) -> Any:
    return _remembered(learnt, lambda values: values.std(ddof=1), x)


@Remembering
def quantile(
    learnt: dict[str, Any], x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True
) -> Any:
    return _remembered(learnt, lambda values: np.quantile(values, probs), x)
