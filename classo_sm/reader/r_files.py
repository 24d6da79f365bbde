"""R's .rds and .RData files. rdata parses them, and each column is converted here by its class."""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataError
from .programs import checked, dates, labelled
from .reading import Reading, hint, quote
from .source import parsing, refuse_unpacked

# Classes that change nothing about a column's values.
_PLAIN = """AsIs ts mts matrix array table numeric double integer character logical labelled
    vctrs_vctr ordered POSIXt IDate hms haven_labelled_spss Surv poly basis bs ns pseries glue"""
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
# Codes of R's format, each with one that is laid out alike: raw bytes as a string, and two
# environments as another.
_STAND_INS = {24: 9, 250: 253, 252: 253}
_PACKAGES = (248, 249)  # a package or its namespace: a 0, then names, to which later objects refer
# The flags by which a string declares its encoding: Latin-1, UTF-8 or ASCII.
_DECLARED = {4: "cp1252", 8: "utf-8", 64: "utf-8"}


class _Unknown(Exception):
    """A column of a kind that is not known."""


class _Object:
    """One of R's values, with its attributes. Nothing is converted until it is asked for."""

    def __init__(self, node: Any, encoding: str) -> None:
        """``encoding`` is that of the strings that declare none."""
        self._node = node = node.referenced_object or node
        self._encoding = encoding
        self.kind, pairs = node.info.type.name, node.attributes
        if self.kind == "ALTREP":  # a vector that R holds by a rule, such as 1:10
            self.kind, pairs = self._part(node.value[0].value[0]).name(), node.value[2]
        self.attributes = dict(_pairs(pairs, encoding))

    def _part(self, node: Any) -> _Object:
        return _Object(node, self._encoding)

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        declared = (name for flag, name in _DECLARED.items() if node.info.gp & flag)
        return str(node.value.decode(next(declared, self._encoding), "backslashreplace"))

    def name(self) -> str:
        return str(self._string(self._node.value))

    def get(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return [] if found is None else list(found.values())

    def values(self) -> Any:
        """Return an array, with NaN or None for what is missing; or a list's objects."""
        kind, value = self.kind, self._node.value
        if kind in ("LGL", "INT") and np.ma.is_masked(value):
            return pd.array(value.tolist(), "boolean" if kind == "LGL" else "Int64")
        if kind in ("LGL", "INT", "REAL", "CPLX"):
            return np.asarray(value, np.int64 if kind == "INT" else None)
        if kind in ("STR", "VEC", "NILVALUE"):
            found = list(map(self._part if kind == "VEC" else self._string, value or ()))
            return np.array(found, object) if kind == "STR" else found
        if kind in ("compact_intseq", "compact_realseq"):
            count, start, step = self._part(value[1]).values()
            refuse_unpacked(int(count), 0)
            return (start + step * np.arange(count)).astype(int if "int" in kind else float)
        if not kind.startswith(("wrap_", "deferred_string")):
            raise _Unknown("raw" if kind == "CHAR" else kind.lower())
        inner = self._part(value[1].value[0]).values()
        return inner if "wrap" in kind else np.array(list(map(_printed, inner)), object)

    @property
    def is_frame(self) -> bool:
        return "data.frame" in self.get("class")

    @property
    def is_matrix(self) -> bool:
        return len(self.get("dim")) == 2 and self.kind in (
            "REAL",
            "INT",
            "wrap_real",
            "wrap_integer",
            "compact_intseq",
        )


def _pairs(node: Any, encoding: str) -> Iterator[tuple[str, _Object]]:
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            yield _Object(node.tag, encoding).name(), _Object(node.value[0], encoding)
        node = node.value[1]


def _native(named: str | None) -> str:
    """Return the encoding that a header names. Where R names ASCII, its text is often UTF-8."""
    try:
        return named if named and codecs.lookup(named).name != "ascii" else "utf-8"
    except LookupError:
        raise DataError(
            f"its encoding, {quote(str(named))}, is not known; name the nearest: for example, "
            f"{hint('encoding', 'cp1250')}."
        ) from None


def _printed(x: Any) -> str | None:
    if not isinstance(x, float) or x != x:
        return None if pd.isna(x) else str(x)
    return min(f"{x:.15g}", np.format_float_scientific(x, 14, trim="-"), key=len)


def _parsed(rdata: Any, data: bytes) -> Any:
    """Return the parsed file. rdata stops at raw vectors and at some parts of fitted models."""
    if not (start := re.match(rb"(RDX[23]\n)?X\n", data)):  # saved as text
        extension = ".rda" if data.startswith(b"RD") else ".rds"
        return rdata.parser.parse_data(data, expand_altrep=False, extension=extension)
    body = memoryview(data)[start.end() :]

    class Parser(import_module("rdata.parser._xdr").ParserXDR):  # type: ignore[misc]
        def parse_R_object(self, references: Any = None, *args: Any, **options: Any) -> Any:
            at = self.file.tell()
            try:
                return super().parse_R_object(references, *args, **options)
            except (NotImplementedError, ValueError):
                kind = body[at + 3] if self.file.tell() == at + 4 else None
                if kind not in (*_STAND_INS, *_PACKAGES):
                    raise
            if kind in _PACKAGES:
                self.parse_int()
                names = [self.parse_R_object(references) for _ in range(self.parse_int())]
                references.append(names[0])
                return names[0]
            with self.file.getbuffer() as bytes_read:
                bytes_read[at + 3] = _STAND_INS[kind]
            self.file.seek(at)
            return super().parse_R_object(references, *args, **options)

    return Parser(body, expand_altrep=False, altrep_constructor_dict={}).parse_all()


def read_r(data: bytes, reading: Reading) -> pd.DataFrame:
    """Return a data frame or a numeric matrix: an .rds file's, or one of an .RData file's."""
    several = data.startswith(b"RD")
    with parsing("R", "rdata") as rdata:
        file = _parsed(rdata, data)
        top = file.object
        encoding = reading.encoding or _native(file.extra.encoding)
        objects = dict(_pairs(top, encoding)) if several else {"": _Object(top, encoding)}
        names = [x for x in objects if objects[x].is_frame]
        if not (names := names + [x for x in objects if objects[x].is_matrix]):
            raise DataError("the R file holds no data frame or numeric matrix. Save one in R.")
        table = objects[reading.chosen(names, "table")]
        frame = checked(pd.DataFrame(_distinct(list(_columns(table, "", reading)), reading)))
        labels = table.get("row.names") if table.is_frame else _dimnames(table, 0)
        counted = not labels or (len(labels) == 2 and labels[0] is pd.NA)
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1) if counted else pd.Index(labels))


def _dimnames(matrix: _Object, axis: int) -> list[str]:
    return list(names[axis].values()) if (names := matrix.get("dimnames")) else []


def _columns(x: _Object, name: str, reading: Reading) -> Iterator[tuple[str, Any]]:
    """Yield a table's columns. One that is itself a table gives name.a, name.b and so on."""
    prefix = name + "." * bool(name)
    if x.is_frame:
        for at, (inner, column) in enumerate(zip(x.get("names"), x.values(), strict=True), 1):
            yield from _columns(column, prefix + (inner or f"V{at}"), reading)
        return
    try:
        values = _converted(x, name, reading)
    except _Unknown as unknown:
        reading.notes.append(
            f"left out {quote(name)}, whose class, {unknown}, is not known. Convert it in R."
        )
        return
    rows, count = (*x.get("dim"), 1)[:2] if x.get("dim") else (len(values), 1)
    if name and count == 1:
        yield name, values
        return
    for j, inner in enumerate(_dimnames(x, 1) or [None] * count):
        yield prefix + (inner or f"{'' if name else 'V'}{j + 1}"), values[j * rows : (j + 1) * rows]


def _converted(x: _Object, name: str, reading: Reading) -> Any:
    classes, values = [one for one in x.get("class") if one not in _PLAIN.split()], x.values()
    if isinstance(values, list) or len(x.get("dim")) > 2:
        raise _Unknown(next(iter(classes), "list" if isinstance(values, list) else "array"))
    if values.dtype.kind == "f" and classes != ["integer64"]:
        values = np.where(np.isnan(values), np.nan, values)  # R's NA upsets arithmetic
    match classes:
        case []:
            return values
        case ["factor"]:  # addNA() makes a level of what is missing
            codes, levels = pd.factorize(
                pd.Index(
                    [_printed(one) if one is not None else "NA" for one in x.get("levels")], object
                )
            )
            at = np.append(-1, codes)[pd.array(values, "Int64").fillna(0).to_numpy(int)]
            return pd.Categorical.from_codes(at, list(levels), "ordered" in x.get("class"))
        case ["Date"]:
            return dates(_floats(values) * _SECONDS["days"], "1970", name, reading)
        case ["POSIXct"]:  # held in UTC, with the zone to show it in
            found = pd.DatetimeIndex(dates(_floats(values), "1970", name, reading), tz="UTC")
            try:
                return found.tz_convert(next(iter(x.get("tzone")), "") or "UTC").array
            except (LookupError, ValueError):
                return found.array
        case ["difftime"]:
            return dates(_floats(values) * _SECONDS[x.get("units")[0]], None, name, reading)
        case ["integer64"]:  # the bits of an integer, in a double's place
            whole = np.ascontiguousarray(values, np.float64).view(np.int64)
            missing = whole == np.iinfo(np.int64).min
            return pd.arrays.IntegerArray(whole, missing) if missing.any() else whole
        case ["haven_labelled"]:
            column = pd.Series(values)
            declared = column.isin(x.get("na_values"))
            if span := x.get("na_range"):
                declared |= column.between(*span).fillna(False)
            codes = x.attributes.get("labels")
            known = dict(zip(codes.values(), codes.get("names"), strict=True)) if codes else {}
            return labelled(column.mask(declared).rename(name), known, reading).array
    raise _Unknown(classes[0])


def _floats(values: Any) -> np.ndarray:
    return pd.Series(values).to_numpy(float, na_value=np.nan)


def _distinct(columns: list[tuple[str, Any]], reading: Reading) -> dict[str, Any]:
    """Return the columns by name. A repeated name is numbered, as by R's make.unique."""
    found: dict[str, Any] = {}
    taken = {name for name, _ in columns}
    for name, values in columns:
        if name in found:
            name = next(x for k in itertools.count(1) if (x := f"{name}.{k}") not in taken)
            taken.add(name)
            reading.note("renamed", quote(name))
        found[name] = values
    return found
