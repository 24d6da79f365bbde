"""Values and frames as JSON plus arrays of numbers. Reading them back runs no code.

A value is stored as itself if it is null, a boolean, a finite number, a string or a list.
Anything else is an object with one key, its kind: ``{"array": name}`` (an entry of the
accompanying arrays), ``{"tuple": [...]}``, ``{"dict": [[key, value], ...]}``,
``{"interval": [left, right, closed]}``, ``{"timestamp": [ISO text, zone or null]}``,
``{"period": [text, frequency]}``, or ``{kind: text}`` for a kind in `_FROM_TEXT`.
These are stored formats: add to them, but never change what an existing key means.
"""

from __future__ import annotations

import datetime
import decimal
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import ClassoError, DataError
from ..formula.table import is_missing

Arrays = Mapping[str, np.ndarray]

_FROM_TEXT: dict[str, Callable[[str], Any]] = {
    "float": float,
    "decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "bytes": bytes.fromhex,
}
_DAMAGE = ClassoError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError


@contextmanager
def reading(state: Mapping[str, Any], version: int) -> Iterator[None]:
    """Refuse a newer state, and turn whatever a damaged one causes into a `DataError`."""
    try:
        if state["version"] > version:
            raise DataError("The file was saved by a newer version of classo-sm. Install that.")
        yield
    except DataError:
        raise
    except _DAMAGE as error:
        why = error if isinstance(error, ValueError) else repr(error)
        raise DataError(f"The saved model is damaged ({why}). Save it again.") from error


class Packer:
    """Turns values into JSON, and collects their arrays under names that start with `prefix`."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.arrays: dict[str, np.ndarray] = {}

    def value(self, value: Any) -> Any:
        """Return the stored form of a value, or raise `TypeError` if it has none."""
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmMU":
            name = f"{self.prefix}_{len(self.arrays)}"
            # Extended precision is not portable between machines.
            self.arrays[name] = value.astype(float) if value.dtype.char == "g" else value
            return {"array": name}
        if isinstance(value, np.floating | np.integer | np.bool_ | np.str_):
            value = float(value) if isinstance(value, np.floating) else value.item()
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": str(value)}
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, list | range):
            return [self.value(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.value(list(value))}
        if isinstance(value, dict):
            return {"dict": [self.value(list(pair)) for pair in value.items()]}
        if isinstance(value, pd.Interval):
            return {"interval": self.value([value.left, value.right, value.closed])}
        if isinstance(value, pd.Period):
            return {"period": [str(value), value.freqstr]}
        if isinstance(value, datetime.datetime):
            return {"timestamp": [value.isoformat(), value.tzinfo and str(value.tzinfo)]}
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        for kind in (datetime.date, datetime.timedelta, decimal.Decimal):
            if isinstance(value, kind):
                return {kind.__name__.lower(): str(value)}
        raise TypeError(f"cannot store a {type(value).__name__}")

    def frame(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Store column names, index levels, and columns: those of one NumPy type as one array."""
        stacks: dict[Any, list[int]] = {}
        others = []
        for position, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
                stacks.setdefault(dtype, []).append(position)
            else:
                others.append([position, self.column(frame.iloc[:, position])])
        return {
            "names": [str(name) for name in frame.columns.tolist()],
            "index": self.index(frame.index),
            "stacks": [[at, self.value(frame.iloc[:, at].to_numpy())] for at in stacks.values()],
            "others": others,
        }

    def index(self, index: pd.Index) -> list[Any]:
        """Store the name and the column of each level."""
        return [
            [self._label(name), self.column(pd.Series(index.get_level_values(level)))]
            for level, name in enumerate(index.names)
        ]

    def _label(self, value: Any) -> Any:
        try:
            return self.value(value)
        except TypeError:
            return str(value)

    def column(self, column: pd.Series) -> dict[str, Any]:
        """Store "values" (with a "missing" mask if nullable), or "codes" and "levels"."""
        dtype = column.dtype
        if isinstance(dtype, np.dtype) and dtype.kind != "O":
            return {"values": self.value(column.to_numpy())}
        if dtype.kind in "biuf":
            missing = is_missing(column)
            values = np.zeros(len(column), dtype="?" if dtype.kind == "b" else f"{dtype.kind}8")
            values[~missing] = column[~missing].to_numpy(dtype=values.dtype)
            return {"values": self.value(values), "missing": self.value(missing)}
        stored: dict[str, Any] = {}
        if isinstance(dtype, pd.CategoricalDtype):
            codes, levels = column.cat.codes.to_numpy(), dtype.categories.tolist()
            stored["ordered"] = bool(dtype.ordered)
            stored["named"] = self._label(dtype.categories.name)  # a labelled column's codes
        else:
            try:
                codes, uniques = pd.factorize(column)
                levels = uniques.tolist()
            except (TypeError, NotImplementedError):  # lists and the like: only the gaps matter
                codes, levels = -is_missing(column).astype(np.int64), [""]
        return {**stored, "codes": self.value(codes), "levels": [self._label(x) for x in levels]}


def unpack(stored: Any, arrays: Arrays) -> Any:
    if isinstance(stored, list):
        return [unpack(item, arrays) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, content),) = stored.items()
    content = unpack(content, arrays)
    if kind == "array":
        return np.asarray(arrays[content])
    if kind in ("tuple", "dict"):
        return tuple(content) if kind == "tuple" else dict(content)
    if kind == "interval":
        return pd.Interval(*content)
    if kind == "period":
        return pd.Period(*content)
    if kind == "timestamp":
        moment = pd.Timestamp(content[0])
        with suppress(LookupError, ValueError):  # an unknown zone: the offset still holds
            moment = moment.tz_convert(content[1]) if content[1] else moment
        return moment
    return _FROM_TEXT[kind](content)


def unpack_frame(stored: Mapping[str, Any], arrays: Arrays) -> pd.DataFrame:
    pieces = [pd.DataFrame(unpack(stack, arrays), columns=at) for at, stack in stored["stacks"]]
    pieces += [unpack_column(column, arrays).to_frame(at) for at, column in stored["others"]]
    frame = pd.concat(pieces, axis=1).sort_index(axis=1)
    frame.columns = stored["names"]
    frame.index = unpack_index(stored["index"], arrays)
    return frame


def unpack_index(stored: list[Any], arrays: Arrays) -> pd.Index:
    levels = [
        pd.Index(unpack_column(column, arrays), name=unpack(name, arrays), tupleize_cols=False)
        for name, column in stored
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def unpack_column(stored: Mapping[str, Any], arrays: Arrays) -> pd.Series:
    column = {key: unpack(value, arrays) for key, value in stored.items()}
    if "missing" in column:
        return pd.Series(pd.array(column["values"])).mask(column["missing"])
    if "values" in column:
        return pd.Series(column["values"])
    if column["codes"].dtype.kind not in "iu" or column["codes"].ndim != 1:
        raise ValueError("a column's codes are not whole numbers")
    levels = pd.Index(column["levels"], name=column.get("named"), tupleize_cols=False)
    if "ordered" in column:
        return pd.Series(pd.Categorical.from_codes(column["codes"], levels, column["ordered"]))
    if levels.dtype.kind in "biuf":  # they were stored as objects, and must not become floats
        levels = pd.Index(column["levels"], dtype=object)
    return pd.Series(levels.array.take(column["codes"], allow_fill=True), dtype=levels.dtype)
