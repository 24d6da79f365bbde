"""A sheet of an Excel workbook."""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataError
from .grid import SAMPLE, Grid, Row, TextColumn
from .reading import Reading, looks_numeric
from .source import parsing, refuse_unpacked

_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[ >][^<]*(</f>)?(<v ?/>|<v></v>)?</c>')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="(\w+:\w+)"')


class Workbook:
    """The chosen sheet, or else the first visible one that holds data."""

    def __init__(self, data: bytes, reading: Reading) -> None:
        reading.unit = "row"
        opened = _xlsx if data.startswith(b"PK") else _xls
        with parsing("Excel", "openpyxl" if opened is _xlsx else "xlrd") as library:
            book, hidden, merged = opened(library, data, reading)
            names = [str(name) for name in book.sheet_names]
            if reading.sheet is None:
                starts = {x: rows for x in names if (rows := _rows(_values(book, x, 2 * SAMPLE)))}
                names = (
                    sorted(starts, key=lambda x: (x in hidden, not _holds_data(starts[x])))
                    or names[:1]
                )
            name = reading.chosen(names, "sheet")
            self._values, self._merged = _values(book, name), merged(name)
        # Until the names are found, a title that is merged across the table must stay one cell.
        for top, bottom, left, _ in self._merged:
            self._values[top:bottom, left : left + 1] = self._values[top : top + 1, left : left + 1]
        self.head = _rows(
            self._values[: 100 * SAMPLE + (reading.header or 0)], 2 * SAMPLE + (reading.header or 0)
        )

    def row(self, line: int) -> Row:
        return Row(line, list(map(_text, self._values[line - 1])))

    def grid(self, names: Row, first: int) -> Grid:
        values = self._values.copy()
        for top, bottom, left, right in self._merged:
            values[top:bottom, left:right] = values[top : top + 1, left : left + 1]
        columns = list(map(_cells, values[first - 1 :].T))
        grid = Grid(columns, np.arange(first, len(values) + 1), banners=self._banners())
        return grid.without(np.all([grid.empty(j) for j in range(len(columns))], axis=0))

    def _banners(self) -> frozenset[int]:
        """Return the lines that hold nothing but one text, which is merged across columns."""
        return frozenset(
            line
            for top, bottom, left, right in self._merged
            for line in range(top + 1, min(bottom, len(self._values)) + 1)
            if right - left > 1
            and (row := self.row(line)).filled == [row.at(left)]
            and not looks_numeric(row.at(left))
        )


def _xlsx(openpyxl: Any, data: bytes, reading: Reading) -> tuple[pd.ExcelFile, set[str], Any]:
    """Return the book, its hidden sheets, and what gives a sheet's merged ranges."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_unpacked(sum(member.file_size for member in archive.infolist()), len(data))
        if not any(re.search(r"sheets/[^/]+\.xml$", name) for name in archive.namelist()):
            raise DataError("this zip archive is not an .xlsx workbook; unpack or convert it.")
    book = pd.ExcelFile(io.BytesIO(data), engine="openpyxl")

    def merged(name: str) -> list[tuple[int, ...]]:
        # openpyxl lists them only if it loads every cell of every sheet.
        with book.book[name]._get_source() as source:
            xml = source.read()
        if _UNCALCULATED.search(xml):
            reading.notes.append(
                "the sheet has formulas without saved results, which read as missing. Open it in "
                "a spreadsheet program and save it."
            )
        ranges = (openpyxl.utils.range_boundaries(x.decode()) for x in _MERGED.findall(xml))
        return [(top - 1, bottom, left - 1, right) for left, top, right, bottom in ranges]

    return book, {x.title for x in book.book.worksheets if x.sheet_state != "visible"}, merged


def _xls(xlrd: Any, data: bytes, reading: Reading) -> tuple[pd.ExcelFile, set[str], Any]:
    # Left to itself, xlrd prints its remarks to standard output.
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)
    hidden = {sheet.name for sheet in book.sheets() if sheet.visibility}
    return pd.ExcelFile(book, engine="xlrd"), hidden, lambda x: book.sheet_by_name(x).merged_cells


def _values(book: pd.ExcelFile, name: str, most: int | None = None) -> np.ndarray:
    found = pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=most)
    return np.where(found.isna(), "#ERROR!", found.to_numpy(object))  # an empty cell is ""


def _text(value: Any) -> str:
    return str(float(value) if type(value) is int and abs(value) > 2**53 else value).strip()


def _rows(values: np.ndarray, most: int = SAMPLE) -> list[Row]:
    lines = np.flatnonzero((values != "").any(axis=1))[:most].tolist()
    return [row for at in lines if (row := Row(at + 1, list(map(_text, values[at])))).filled]


def _holds_data(rows: list[Row]) -> bool:
    return sum(len(row.filled) > 1 and any(map(looks_numeric, row.cells)) for row in rows) > 1


def _cells(values: np.ndarray) -> TextColumn:
    texts = list(map(_text, values))
    typed = {x.strip() for x in values if isinstance(x, str)}
    own = {text: x for text, x in zip(texts, values, strict=True) if text not in typed}
    return replace(TextColumn.of(texts), own=own)
