"""R's functions of numbers and conditions. As in R, a missing argument gives a missing value."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ...core.tolerances import SAME_TIME

_LONGEST_SEQUENCE = 1_000_000
_TIMES = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
_INFINITE_END = re.compile(r"(?<=[(\[,]) ?(-?)Inf(?=[,\])])")
_SEQ_NAMES = {"from": "start", "length": "length_out", "len": "length_out"}
DAY = pd.Timedelta(days=1)


class Remembering:
    """A function whose first argument is a dict. A fit fills that, and predictions read it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.name = function, function.__name__


def number(x: Any) -> Any:
    """Return conditions as 0 and 1, and anything else as it is."""
    if isinstance(x, pd.Series):
        is_factor = isinstance(x.dtype, pd.CategoricalDtype)
        if is_factor or pd.api.types.infer_dtype(x) not in ("boolean", "empty"):
            return x
        return x.astype("Float64").astype(np.float64) if x.hasnans else x.astype(np.int64)
    return 1 * x if isinstance(x, bool) or getattr(x, "dtype", None) == np.bool_ else x


def floats(x: Any) -> Any:
    if is_time(x := number(x)):
        raise TypeError("it needs numbers. For a count of days, add as.numeric()")
    if isinstance(x, pd.Series):
        if x.dtype.kind not in "fiub" and x.notna().any():
            raise TypeError("it needs numbers, and was given labels")
        return pd.Series(x.to_numpy(np.float64, na_value=np.nan), x.index)
    return np.asarray(x, dtype=np.float64)[()]


def is_time(x: Any) -> bool:
    return isinstance(x, _TIMES) or getattr(getattr(x, "dtype", None), "kind", "") in ("m", "M")


def as_time(x: Any) -> Any:
    """Return dates and durations in pandas' types, however they are held; and the rest as it is."""
    if isinstance(x, _TIMES):
        return (pd.Timestamp if isinstance(x, datetime.date | np.datetime64) else pd.Timedelta)(x)
    if isinstance(x, pd.Series) and x.dtype == object:
        kind = pd.api.types.infer_dtype(x)
        x = pd.to_datetime(x) if kind in ("date", "datetime") else x
        x = pd.to_timedelta(x) if kind == "timedelta" else x
    if not (isinstance(x, pd.Series) and is_time(x)):
        return x
    if isinstance(x.dtype, pd.ArrowDtype):
        x = (pd.to_datetime if x.dtype.kind == "M" else pd.to_timedelta)(x.astype(object))
    return x.dt.as_unit("us")  # in whole seconds, a duration that is divided would be cut short


def days(x: Any) -> Any:
    """Return a duration in days, or a date in days since 1970; and a number as it is."""
    if not is_time(x := as_time(x)):
        return floats(x)
    if isinstance(x, pd.Timestamp) or getattr(x, "dtype", np.dtype("m8")).kind == "M":
        x = x - pd.Timestamp(0, tz=getattr(x, "dt", x).tz)
    return floats(x / DAY)


def of_numbers(function: np.ufunc) -> Callable[[Any], Any]:
    return lambda x: function(number(x))


def rows_of(*values: Any) -> pd.Index | None:
    return next((x.index for x in values if isinstance(x, pd.Series)), None)


def label(value: Any) -> str:
    """Return a value as R prints it."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value + 0:.15g}" if isinstance(value, float | np.floating) else str(value)


def match_key(value: Any) -> str:
    """Return the text by which levels are matched. R's "(1, Inf]" is our "(1,inf]"."""
    text = label(value)
    return _INFINITE_END.sub(r"\1inf", text) if "Inf" in text else text


def c(*values: Any) -> np.ndarray:
    flat = [x for value in values for x in (value if np.ndim(value) else [value])]
    if any(isinstance(x, str) for x in flat):
        return np.array([x if pd.isna(x) else label(x) for x in flat], object)
    return np.array(flat)


def seq(*unnamed: Any, **named: Any) -> Any:
    """Return a sequence. As in R, unnamed arguments take the places that named ones leave."""
    given = {_SEQ_NAMES.get(name, name): value for name, value in named.items()}
    places = [name for name in ("start", "to", "by", "length_out") if name not in given]
    given.update(zip(places[: len(unnamed)], unnamed, strict=True))
    if list(given) == ["start"]:  # seq(5) is 1:5
        return _sequence(to=given["start"])
    return _sequence(**given)


def _sequence(
    start: Any = None, to: Any = None, by: float | None = None, length_out: int | None = None
) -> Any:
    if np.ndim(start) or np.ndim(to):
        raise ValueError("a sequence runs between two numbers. A product of columns is I(a * b)")
    if length_out and start is None and to is not None:
        start = to - (by or 1) * (length_out - 1)
    start = 1 if start is None else start
    if to is None:
        to = start + (by or 1) * (length_out - 1) if length_out else 1
    step = by or (1 if to >= start else -1)
    count = length_out or int((to - start) / step + 1e-10) + 1  # R's own allowance for rounding
    if not 0 < count <= _LONGEST_SEQUENCE:
        raise ValueError(f"a sequence must have 1 to {_LONGEST_SEQUENCE:,} values")
    return np.linspace(start, to, count) if length_out else start + step * np.arange(count)


def diff(x: Any) -> Any:
    """Return the gaps between a few numbers, as in diff(range(x)). A column's diff is a shift."""
    gaps = np.diff(x)
    return gaps[0] if gaps.size == 1 else gaps


def log(x: Any, base: float | None = None) -> Any:
    return np.log(floats(x)) if base is None else np.log(floats(x)) / np.log(base)


def is_na(x: Any) -> Any:
    return pd.isna(x)


def rounded(x: Any, digits: int = 0) -> Any:
    """R takes the nearer of the two candidates as it holds them, and at a tie the even one."""
    if np.asarray(x := number(x)).dtype.kind != "f":
        return np.round(x, digits)
    unit = 10.0**digits
    low, high = np.floor(x * unit), np.ceil(x * unit)
    below, above = x - low / unit, high / unit - x
    found = (low + (high - low) * ((above < below) | ((above == below) & (low % 2 == 1)))) / unit
    return found if np.ndim(x) or digits else int(found)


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


def Surv(time: Any, time2: Any = None, event: Any = None) -> Any:
    """Return each row's entry, time and event. As in R, events that are 1 and 2 count the 2s.

    An event that is a factor has a column for each of its levels.
    """
    if event is None:
        time2, event = None, True if time2 is None else time2
    if isinstance(getattr(event, "dtype", None), pd.CategoricalDtype):
        levels = pd.get_dummies(event, dtype=float).rename(columns=label)
        times = pd.DataFrame(Surv(time, time2, True)[:, :2], levels.index)
        found = pd.concat([times, levels], axis=1)
        found.attrs["levels"] = True
        return found
    entry, time = (0 * days(time), days(time)) if time2 is None else (days(time), days(time2))
    if getattr(event, "dtype", np.dtype(bool)).kind not in "fiub":
        raise ValueError(
            "its event is text. Write a condition, as in Surv(time, status == 'dead'). For "
            "competing risks, classo.ate takes factor(status, levels=c(...)), with censoring first"
        )
    entry, time, event = (np.asarray(floats(x)) for x in np.broadcast_arrays(entry, time, event))
    event = event - (event.max() == 2 and event.min() >= 1)
    if not np.isin(event, (0, 1)).all():
        raise ValueError(
            "its event must be 0 and 1, 1 and 2, or boolean. Write a condition, as in "
            "Surv(time, status == 2). For competing risks, classo.ate takes factor(status)"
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


def _remembered(learnt: dict[str, Any], statistic: Callable[[Any], Any], *xs: Any) -> Any:
    """Return a summary that new rows reuse.

    Missing values are always left out, so ``na.rm`` changes nothing.
    """
    if "value" not in learnt:
        times = is_time(first := as_time(xs[0]))
        values = first if times else pd.Series(np.hstack([floats(x) for x in xs]))
        found = statistic(values.dropna())
        learnt["value"] = found if times else np.asarray(found).tolist()
    return np.array(learnt["value"]) if np.ndim(learnt["value"]) else learnt["value"]


def _statistic(name: str, method: str) -> Remembering:
    def statistic(learnt: dict[str, Any], x: Any, *more: Any, na_rm: bool = True) -> Any:
        if name == "sum" and isinstance(x, list | tuple):  # Python's sum of several columns
            return sum(x)
        if more and name not in ("min", "max", "sum"):
            raise ValueError(f"{name}() takes one column")
        if more and all(type(one) is int for one in (x, *more)):  # as in df=max(3, k)
            return int(getattr(np, name)([x, *more]))
        return _remembered(learnt, getattr(pd.Series, method), x, *more)

    statistic.__name__ = name
    return Remembering(statistic)


@Remembering
def extremes(learnt: dict[str, Any], *xs: Any, na_rm: bool = True) -> Any:
    """Return the least and the greatest value; or of plain whole numbers, Python's range."""
    if all(isinstance(x, int | np.integer) for x in xs):
        return range(*xs)
    return _remembered(learnt, lambda values: [values.min(), values.max()], *xs)


@Remembering
def IQR(learnt: dict[str, Any], x: Any, na_rm: bool = True) -> Any:
    return _remembered(learnt, lambda values: values.quantile(0.75) - values.quantile(0.25), x)


STATISTICS = {
    name: _statistic(name, "std" if name == "sd" else name)
    for name in ("mean", "median", "sd", "var", "min", "max", "sum")
} | {"range": extremes, "IQR": IQR}


@Remembering
def quantile(
    learnt: dict[str, Any],
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = True,
    names: bool = True,
) -> Any:
    return _remembered(learnt, lambda values: np.quantile(values, probs), x)
