"""Give each column of cells its type and its missing values."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..core import interrupts
from ..exceptions import DataError
from .grid import Grid, TextColumn
from .numbers import is_decorated, spell, spell_all
from .reading import (
    ERRORS,
    MARKERS,
    MISSING,
    PLACEHOLDERS,
    Reading,
    hint,
    looks_numeric,
    quote,
    tidy,
)

_BOOLEANS = {"TRUE": True, "True": True, "true": True}
_BOOLEANS |= {"FALSE": False, "False": False, "false": False}
_UNUSUAL = ERRORS | PLACEHOLDERS - {"."}


class ParsedColumn:
    """A column's distinct cells, and their spelling as numbers under each mark that fits."""

    def __init__(self, name: str, cells: TextColumn, lines: Ints, reading: Reading) -> None:
        interrupts.check()
        self.name, self.cells, self.reading = name, cells.distinct, reading
        self.codes, self.own, self._lines = cells.codes, cells.own, lines
        self.missing = (reading.na_values or frozenset()) | {""}
        self.distinct = set(self.cells)
        self.present = self.distinct - self.missing - MARKERS
        # A workbook's own numbers have no decimal mark to be in doubt about.
        texts = self.present - {x for x, value in self.own.items() if type(value) in (int, float)}
        marks = reading.decimal or (".," if re.search("[.,．，]", "".join(texts)) else ".")
        fits = {mark: spell_all(texts, mark, reading.thousands) for mark in marks}
        self.fits = {mark: fit for mark, fit in fits.items() if fit is not None and self.present}
        self.has_marks = len(marks) == 2

    def where(self, test: Callable[[str], object]) -> str:
        """Describe the first cell that passes a test."""
        i = next((i for i, cell in enumerate(self.cells) if test(cell)), 0)
        line = self._lines[np.argmax(self.codes == i)]
        return f"{quote(self.cells[i])} (column {quote(self.name)}, {self.reading.unit} {line})"

    def marked(self) -> str:
        """Describe the cell that best shows the column's decimal mark."""
        mark, fit = next(iter(self.fits.items()))
        other = "," if mark == "." else "."
        return self.where(lambda c: c in fit and spell(c, other, self.reading.thousands) != fit[c])


def to_frame(grid: Grid, names: dict[str | None, int], reading: Reading) -> pd.DataFrame:
    """Return the frame, and note what was guessed."""
    found = {name: grid.columns[j] for name, j in names.items() if name is not None}
    texts = {
        x: ParsedColumn(x, one, grid.lines, reading)
        for x, one in found.items()
        if isinstance(one, TextColumn)
    }
    decimal = reading.decimal or _decimal_mark(list(texts.values()), reading)
    columns = {}
    for name, values in found.items():
        if isinstance(values, TextColumn):
            columns[name] = pd.Series(_converted(texts[name], decimal)).array.take(values.codes)
        else:
            columns[name] = _plain(_masked(values, decimal, reading), names[name] in grid.whole)
    frame = pd.DataFrame(columns, copy=False)
    return frame.set_axis(_index(grid.columns[names[None]], reading)) if None in names else frame


def _plain(values: Floats, whole: bool) -> np.ndarray:
    whole = whole and bool((np.trunc(values).clip(-(2**53), 2**53) == values).all())
    return values.astype(np.int64) if whole else values


def _masked(values: Floats, decimal: str, reading: Reading) -> Floats:
    codes = [spell(x, ".", None) or spell(x, decimal, None) for x in reading.na_values or ()]
    return (
        np.where(np.isin(values, [float(x) for x in codes if x]), np.nan, values)
        if codes
        else values
    )


def _decimal_mark(columns: list[ParsedColumn], reading: Reading) -> str:
    """Return one decimal mark for the file, from the columns that allow only one."""
    marked, proof = [column for column in columns if column.has_marks], reading.proof
    for column in (x for x in marked if len(x.fits) == 1 and not x.fits.keys() <= proof.keys()):
        proof[min(column.fits)] = column.marked()
    advice = f"{hint('decimal', ',')} or {hint('decimal', '.').removeprefix('pass ')}."
    if len(proof) == 2:
        raise DataError(
            f"{proof['.']} implies decimal points, but {proof[',']} implies decimal commas. To "
            f"read one kind as numbers, {advice}"
        )
    decimal = next(iter(proof), ".")
    for column in (column for column in marked if len(column.fits) == 2):
        grouped = ("," if decimal == "." else ".") in "".join(column.fits[decimal])
        if not proof and (grouped or reading.sep in (";", None)):
            raise DataError(
                f"the mark in {column.marked()} could set off decimals or thousands; {advice}"
            )
        if grouped:
            reading.note("grouped", column.marked())
    return decimal


def _converted(column: ParsedColumn, decimal: str) -> Any:
    """Return a value for each distinct cell."""
    cells, present, reading = column.cells, column.present, column.reading
    fit = column.fits.get(decimal if column.has_marks else reading.decimal or ".")
    own = [column.own.get(cell, cell) if cell in present else None for cell in cells]
    kinds = {type(value) for value in own} - {type(None)}
    values: Any = None
    if fit is not None:
        values = _numbers(column, fit, decimal)
    elif present and present <= _BOOLEANS.keys():
        flags = [_BOOLEANS[cell] if cell in present else None for cell in cells]
        values = pd.array(flags, dtype="boolean") if None in flags else np.array(flags)
    elif kinds and all(issubclass(kind, datetime.datetime) for kind in kinds):
        values = own
    elif kinds and all(issubclass(kind, datetime.timedelta | datetime.time) for kind in kinds):
        values = pd.to_timedelta([str(x) if isinstance(x, datetime.time) else x for x in own])
    elif 2 * sum(map(looks_numeric, present)) > len(present):
        _note_stray(column)
    if values is None:
        return _text(column)
    if unusual := (column.distinct & _UNUSUAL) - column.missing:
        reading.note("marker", column.where(unusual.__contains__))
    return values


def _note_stray(column: ParsedColumn) -> None:
    marks = column.reading.decimal or ".,"
    readable = ({c for c in column.present if spell(c, m, column.reading.thousands)} for m in marks)
    if numbers := max(readable, key=len):
        strays = (column.present - numbers) or set(filter(is_decorated, column.present))
        column.reading.note("stray", column.where(strays.__contains__))


def _numbers(column: ParsedColumn, fit: dict[str, str], decimal: str) -> np.ndarray | None:
    """Return integers or floats; or None for codes that numbers would not preserve."""
    spelled = [fit.get(c, c) if c in column.present else "nan" for c in column.cells]
    values = _masked(np.array(list(map(float, spelled))), decimal, column.reading)
    if all(number.lstrip("+-").isdigit() or number == "nan" for number in spelled):
        complete = not np.isnan(values).any()
        limit = 2.0**63 if complete else 2.0**53
        lossy = {c for c, s in fit.items() if re.match(r"[-+]?0\d", s) or abs(float(s)) >= limit}
        if lossy:
            column.reading.note("code", column.where(lossy.__contains__))
            return None
        if complete:
            values = np.array(list(map(int, spelled)), np.int64)
    if re.search(r"[$€£¥%(]|-\n", "\n".join(fit) + "\n"):
        column.reading.note("decorated", column.where(lambda x: x in fit and is_decorated(x)))
    return values


def _text(column: ParsedColumn) -> list[Any]:
    markers = MISSING | ERRORS if column.reading.na_values is None else ERRORS
    if column.distinct & (markers if column.present else ERRORS):
        kind = "level" if column.present else "marker"
        column.reading.note(kind, column.where(markers.__contains__))
    _note_alike(column)
    gone = markers | column.missing
    return [
        np.nan if x in gone else x if x.isascii() and "\r" not in x else tidy(x)
        for x in column.cells
    ]


def _note_alike(column: ParsedColumn) -> None:
    """Note levels that differ only in case, letter width or a final period."""
    joined = "\0".join(column.present) + "\0"
    keys = unicodedata.normalize("NFKC", joined).casefold().replace(".\0", "\0").split("\0")
    if len(set(keys)) == len(keys):  # the usual case, seen at once
        return
    spellings: dict[str, str] = {}
    for cell in filter(column.present.__contains__, column.cells):
        key = unicodedata.normalize("NFKC", cell).casefold().removesuffix(".")
        first = spellings.setdefault(key, cell)
        # In short codes, such as the genotypes AA, Aa and aa, case has a meaning.
        if len(key) > 2 and tidy(first) != tidy(cell):
            column.reading.note("alike", f"{quote(first)} and {column.where(cell.__eq__)}")
            return


def _index(column: Floats | TextColumn, reading: Reading) -> pd.Index:
    if not isinstance(column, TextColumn):
        index, labels = pd.Index(_plain(column, True)), [f"{column[0]:g}"]
    elif all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in column.distinct):
        index, labels = pd.Index(column.each(int, int)), column.distinct
    else:
        index, labels = pd.Index(column.each(tidy, object).tolist()), column.distinct
    if not index.is_unique or (index.dtype != np.int64 and any(map(looks_numeric, labels))):
        reading.notes.append(
            f"the first column ({quote(labels[0])}, ...) has no name and was taken as row "
            "names. If it is a variable, name it."
        )
    return index
