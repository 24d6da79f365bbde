"""A delimited text file. Its first lines give the separator and the types, and pandas parses it."""

from __future__ import annotations

import csv
import io
import mmap
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataError
from .grid import SAMPLE, Grid, Row, TextColumn
from .numbers import is_plain, spell
from .reading import MISSING, REAL_NA, Reading, hint, looks_numeric, quote, wrong_encoding

_ONE_COLUMN = "\x1f"  # a separator that is not expected to occur
_BLANK = MISSING | {"", ".", REAL_NA}  # among numbers
# Before 3.1, pandas' default is not the nearest double.
_EXACT = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]{0,14})")
_PIECE = 1 << 17  # bytes that are looked at together, so that they stay in cache


class Text:
    def __init__(self, data: Any, path: str, reading: Reading) -> None:
        self.reading, self._path = reading, path
        if reading.encoding or data.find(b"\0") >= 0 or np.frombuffer(data, "u1").max() > 127:
            data = _as_utf8(data, reading)
        start = re.match(
            rb"(?:[\s,;]*[^\n]*\n?){0,%d}" % (2 * SAMPLE + (reading.header or 0)), data
        )
        assert start is not None
        lines, self._has_quotes = _split(start[0]), data.find(b'"') >= 0
        _refuse_other_text("\n".join(lines)[:4096])
        declared = re.fullmatch(r'"?sep=([^"\\])"?[,;\t ]*', lines[0], re.IGNORECASE)
        # Blanking lines, rather than deleting them, keeps the line numbers true.
        above = (reading.header or 1) - 1
        lines[0] = "" if declared else lines[0]
        lines = ["" if line.startswith("```") else line for line in lines]
        lines[:above] = [line.replace('"', "") for line in lines[:above]]
        self._sep = reading.sep = reading.sep or (
            declared[1] if declared else _find_sep(lines[above:])
        )
        self._spaced = self._sep == " " or f"{self._sep} " in "".join(lines)
        self.head = list(self._rows(lines, whole=start.end() == len(data)))
        reading.quoted_row_names = all(lines[row.line - 1].startswith('"') for row in self.head)
        if data.find(b"`") >= 0 or data[-1:] == b"\x1a":
            data = re.sub(rb"(?m)^```.*|\x1a+\Z", b"", data)
        if self._sep == " ":  # R escapes quotes
            data = re.sub(rb"(?m)^[ \t]+|(?<![ \t])[ \t]+(?=\r?$)", b"", data).replace(
                b'\\"', b'""'
            )
        # R quotes a real level "NA", and leaves numbers and missing values bare.
        bare = re.search(rf"{re.escape(self._sep)}-?\d", "".join(lines))
        if self._has_quotes and bare and data.find(b'"NA"') >= 0:
            data = bytes(data).replace(b'"NA"', f'"{REAL_NA}"'.encode())
        self._data = data

    @cached_property
    def _lines(self) -> list[bytes]:
        return bytes(self._data).splitlines()

    def _cells(self, lines: Sequence[str]) -> Any:
        if self._sep == " ":
            lines = [line.strip().replace('\\"', '""') for line in lines]
        return csv.reader((x + "\n" for x in lines), delimiter=self._sep, skipinitialspace=True)

    def _rows(self, lines: list[str], whole: bool) -> Iterator[Row]:
        # The extra last line is a row of its own unless an open quote swallows it.
        reader, start = self._cells([*lines, ""]), 1
        try:
            for cells in reader:
                if start <= len(lines) < reader.line_num:
                    if whole or start < SAMPLE:
                        raise _never_closed(start)
                elif any(cells := list(map(str.strip, cells))):
                    yield Row(start, cells)
                start = reader.line_num + 1
        except csv.Error:  # a field of over 100,000 characters
            raise _never_closed(start) from None

    def row(self, line: int) -> Row:
        lines = [self._lines[line - 1].decode()]
        while self._has_quotes and "".join(lines).count('"') % 2 and len(lines) < SAMPLE:
            lines += [x.decode() for x in self._lines[line - 1 + len(lines) :][:1]] or [""]
        return Row(line, [cell.strip() for cell in next(self._cells(lines), [])])

    def grid(self, names: Row, first: int) -> Grid:
        below = [row for row in self.head if row.line >= first]
        last = self._cells(_split(self._data[-4096:].partition(b"\n")[2])[-5:])
        sample = [*below[:: len(below) // 20 + 1], *(Row(0, x) for x in last)]
        width = max(len(row.cells) for row in (names, *below, *sample))
        decimal, plain, whole = self._plain_columns(sample, names, width)
        try:
            columns = self._parse(first, width, decimal, plain)
        except DataError:
            raise
        except ValueError:  # a word among the numbers
            columns = []
        if not columns or self._may_be_misread([columns[j] for j in whole]):
            columns, whole = self._parse(first, width, decimal, set()), set()
            self.reading.proof.clear()
        lines = first + np.arange(len(getattr(columns[0], "codes", columns[0])))
        grid = Grid(columns, lines + self._lines_spanned(columns, lines), frozenset(whole))
        blank = grid.empty(0)
        for j in range(1, len(columns)):
            blank = blank & grid.empty(j) if blank.any() else blank
        blank[blank] = [not self.row(line).filled for line in grid.lines[blank]]
        self._refuse_cut_off(grid := grid.without(blank), names)
        return grid

    def _plain_columns(
        self, sample: list[Row], names: Row, width: int
    ) -> tuple[str, set[int], set[int]]:
        """Return the decimal mark, the columns of plain numbers, and those of whole ones."""
        reading = self.reading
        shown = (
            (mark, j, f"{quote(cell)} (column {quote(names.at(j))}, line {row.line})")
            for row in sample
            for j, cell in enumerate(row.cells)
            for mark, other in (".,", ",.")
            if row.line and mark in cell and is_plain(cell, mark) and not spell(cell, other, None)
        )
        decimal, at, where = (
            (reading.decimal, -1, "") if reading.decimal else next(shown, ("", -1, ""))
        )
        plain, whole = set(), set()
        for j in range(width):
            cells = [cell for row in sample if (cell := row.at(j)) not in _BLANK]
            others = [cell for cell in cells if not _WHOLE.fullmatch(cell)]
            if all(
                decimal and is_plain(x, decimal) and not x.lstrip("+-").isdigit() for x in others
            ):
                plain.add(j)
                whole.update([j] * (cells[:1] != others[:1] or not cells))
        if at in plain:
            reading.proof[decimal] = where
        elif where:  # a cell among words shows nothing
            return ".", set(), set()
        return decimal or ".", plain, whole

    def _parse(self, first: int, width: int, decimal: str, plain: set[int]) -> list[Any]:
        # From a path pandas can use threads. It would follow a quote from line to line above.
        source: Any = self._path if isinstance(self._data, mmap.mmap) else io.BytesIO(self._data)
        sep, skipped = self._sep, first - 1
        above = re.match(rb"(?:[^\n]*\n?){%d}" % skipped, self._data)
        if not sep.isascii() or any(x.count('"') % 2 for x in _split(above[0] if above else b"")):
            text, skipped = b"\n".join(self._lines[skipped:]), 0
            source, sep = io.BytesIO(text.replace(sep.encode(), b"\x1e")), "\x1e"
        try:
            frame = pd.read_csv(
                source,
                sep=sep,
                decimal=decimal,
                header=None,
                names=range(width),
                skiprows=skipped,
                skip_blank_lines=False,
                skipinitialspace=self._spaced or not plain,  # it costs a third more time
                compression=None,
                # Naming the numbers' type would double the time.
                dtype={j: object for j in range(width) if j not in plain} or None,
                low_memory=False,
                keep_default_na=False,
                na_values=_BLANK if len(plain) == width else dict.fromkeys(plain, _BLANK),
                **_EXACT,
            )
        except pd.errors.ParserError as error:
            if opened := re.search(r"inside string starting at row (\d+)", str(error)):
                raise _never_closed(int(opened[1]) + first - skipped) from None
            widest = max(line.count(self._sep.encode()) for line in self._lines) + 1
            if not width < widest < 2 * width + SAMPLE:
                raise DataError(
                    f"the rows cannot be split into fields ({quote(str(error)[-45:])})."
                ) from None
            return self._parse(first, widest, decimal, plain)
        if any(frame.dtypes[j].kind not in "iuf" for j in plain):
            raise ValueError("a word among the numbers")
        found = [
            x.to_numpy(float) if j in plain else TextColumn.of(x.fillna(""))
            for j, x in frame.items()
        ]
        for cells in (x for x in found if sep != self._sep and isinstance(x, TextColumn)):
            cells.distinct[:] = [cell.replace(sep, self._sep) for cell in cells.distinct]
        return found

    def _may_be_misread(self, columns: list[Any]) -> bool:
        """Say whether numbers that began as whole ones may have lost what their text held."""
        if any((np.abs(x) >= 2**53).any() for x in columns):
            return True
        in_doubt = not (self.reading.decimal or self.reading.proof)
        if in_doubt and any((x % 1 > 0).any() for x in columns):  # 1.234 may be thousands
            return True
        data = np.frombuffer(self._data, np.uint8)
        for top in range(0, data.size if columns else 0, _PIECE):  # 007 is an identifier
            piece = data[top : top + _PIECE + 2]
            starts = (piece == self._sep.encode()[-1]) | (piece == ord("\n")) | (piece == ord('"'))
            if (starts[:-2] & (piece[1:-1] == ord("0")) & (piece[2:] - ord("0") < 10)).any():
                return True
        return False

    def _lines_spanned(self, columns: list[Any], lines: np.ndarray) -> np.ndarray:
        """Return how many lines the quoted values above each row have added."""
        added, sep, most = np.zeros(lines.size, int), self._sep, max(len(columns) - 1, 1)
        for cells in (x for x in columns if self._has_quotes and isinstance(x, TextColumn)):
            if re.search("[\r\n]", "".join(cells.distinct)):
                added += cells.each(lambda x: len(re.findall(r"\r\n?|\n", x)), int)
                for at in np.flatnonzero(cells.each(lambda x: "\n" in x and x.count(sep) >= most)):
                    start = lines[at] + added[:at].sum()
                    self.reading.note("spanned", f"lines {start} to {start + added[at]}")
        return np.cumsum(added) - added

    def _refuse_cut_off(self, grid: Grid, names: Row) -> None:
        """Refuse a short last row, with no line end, that continues the table and is not a note."""
        if (
            self._data[-1:] in b"\r\n"
            or grid.lines.size < 2
            or grid.lines[-2] + 1 < len(self._lines)
        ):
            return
        before, last = map(self.row, grid.lines[-2:])
        is_note = re.search("[ :]", last.cells[0]) and not any(map(looks_numeric, last.cells))
        if len(last.cells) < len(names.cells) <= len(before.cells) and not is_note:
            raise DataError(
                f"the file seems cut off: {self.reading.show(last)} ends after "
                f"{len(last.cells)} of {len(names.cells)} fields."
            )


def _split(data: bytes) -> list[str]:
    return [line.decode() for line in data.splitlines()] or [""]


def _never_closed(line: int) -> DataError:
    return DataError(f"a quote opened on line {line} is never closed; the file may be cut off.")


def _as_utf8(data: Any, reading: Reading) -> bytes:
    if reading.encoding is None:
        return _unpadded(_unicode_or_windows(bytes(data), reading)).encode()
    try:
        return _unpadded(bytes(data).decode(reading.encoding)).removeprefix("\ufeff").encode()
    except UnicodeError:
        raise wrong_encoding(reading.encoding) from None


def _unicode_or_windows(data: bytes, reading: Reading) -> str:
    from bs4 import UnicodeDammit

    tried = ["utf-8", "windows-1252"]
    found = UnicodeDammit(data, user_encodings=tried)
    used, text = found.original_encoding, found.unicode_markup or ""
    if not found.detector.sniffed_encoding:
        _refuse_other_text(_unpadded(text)[:4096])
    expected = (*tried, found.detector.sniffed_encoding)
    if used not in expected or found.contains_replacement_characters:
        raise wrong_encoding(" or ".join(tried))
    if used == "windows-1252":
        word = quote(next(re.finditer(r"\w{0,20}[^\0-\x7f]\w*|$", text))[0])
        reading.notes.append(
            f"the file is not UTF-8 and was read as Windows-1252. If {word} looks wrong, name its "
            f"encoding: for example, {hint('encoding', 'cp1250')}."
        )
    return text


def _unpadded(text: str) -> str:
    return re.sub(r'(?<!\0)\0+(?=[,;\t|"\r\n])', "", text) if "\0" in text else text


def _refuse_other_text(start: str) -> None:
    if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise DataError(
            "this is not a CSV, TSV, Excel, Parquet, Stata, R, SPSS or SAS file, or it is damaged. "
            f"If it is UTF-16 with no byte-order mark, {hint('encoding', 'utf-16-le')}."
        )
    if re.match(r'\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*"|%PDF-)', start, re.IGNORECASE):
        raise DataError("this is HTML, XML, JSON or PDF; save the table as CSV or .xlsx.")


def _find_sep(lines: list[str]) -> str:
    """Choose the separator that gives most lines the same number of fields."""
    sample = list(islice(filter(str.strip, lines), SAMPLE))
    lone_numbers = all(re.fullmatch(r"\s*-?[\d.]+(,\d+)?\s*", line) for line in sample[1:])
    if len(sample) > 1 and lone_numbers and not re.search(r"[,;|\t]", sample[0]):
        return _ONE_COLUMN
    scores = {sep: _score(sample, sep) for sep in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    spaced = _score(sample, " ")
    # Spaces also occur inside values, so they must give a regular table with more numbers.
    regular = spaced[0] >= max(0.8 * (len(sample) - 1), scores[best][0])
    if regular and spaced[1] > scores[best][1] and scores[best][0] < len(sample):
        return " "
    return best if scores[best][0] else _ONE_COLUMN


def _score(sample: list[str], sep: str) -> tuple[int, float]:
    """Count the lines of the commonest width, and find the share of numbers in a few."""
    lines = [line.strip(" ") for line in sample if sep in line]
    try:
        rows = list(csv.reader(lines, delimiter=sep, skipinitialspace=True))
    except csv.Error:
        return 0, 0.0
    rows = [row for row in rows if len(row) > 1]
    if not rows or (len(rows) < len(sample) / 4 and sep not in sample[0]):
        return 0, 0.0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in [r for r in rows if len(r) == width][-5:] for cell in row[:200]]
    clean = [looks_numeric(c.strip()) and c[-1] != "," and "\t" not in c for c in cells]
    return count, sum(clean) / len(clean)
