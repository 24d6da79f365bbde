"""Find the table among the rows: its names, its data, and what surrounds them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._typing import Bools
from ..exceptions import DataError, listing
from .grid import SAMPLE, Grid, Row, Sheet, TextColumn
from .reading import MARKERS, Reading, hint, looks_numeric, quote, refuse_duplicates, tidy
from .totals import summaries

_NOTE = re.compile(r"(sources?|notes?|quelle|fuente)\s*:|[#*]+ |©|\(\d+ rows?\b", re.IGNORECASE)


def find_table(sheet: Sheet, reading: Reading) -> tuple[Grid, dict[str | None, int]]:
    """Return the rows of data, and each name's column; None stands for the rows' labels.

    Titles, units, notes and totals are left out, and each is reported.
    """
    if not (rows := sheet.head):
        raise DataError("the sheet is empty." if reading.unit == "row" else "the file is empty.")
    top = _find_header(rows, reading)
    head, body = rows[top], rows[top + 1 :]
    numeric = _numeric_columns(body, reading)
    if reading.header is None:
        _refuse_data_as_names(head, numeric, reading)
        advice = f" To confirm that, {hint('header', head.line)}."
        _skip(rows[:top], "above the column names", reading, advice)
    if body and all(re.fullmatch(r":?[-–—=]+:?", cell) for cell in body[0].filled):
        _skip([body.pop(0)], "as a rule, or as blank units, under the column names", reading)
    if body and _is_heading(body[0], numeric, reading):
        bracketed = all(cell[0] in "([" for cell in body[0].filled)
        if reading.header is None and not bracketed:
            raise DataError(
                f"{reading.show(head)} and {reading.show(body[0])} both look like headings. "
                f"For the first as names, skipping the second, {hint('header', head.line)}; "
                f"for the second, {hint('header', body[0].line)}."
            )
        _skip([body.pop(0)], "as units or labels under the column names", reading)
    grid = sheet.grid(head, body[0].line) if body else Grid([], np.arange(0))
    for why, find in (
        ("as repeated names", lambda x: _repeated(x, sheet, head, numeric)),
        ("as text merged across the table", lambda x: np.isin(x.lines, list(x.banners))),
        ("as notes below the table", lambda x: _notes(x, sheet, head, numeric)),
        ("as totals", lambda x: summaries(x, sheet, numeric, reading)),
    ):
        if grid.lines.size:
            _skip(list(map(sheet.row, grid.lines[found := find(grid)])), why, reading)
            grid = grid.without(found)
    if not grid.lines.size:
        raise DataError(f"there are no data rows below {reading.show(head)}.")
    return grid, _named(grid, sheet, head, reading)


def _skip(rows: list[Row], why: str, reading: Reading, advice: str = "") -> None:
    if rows:
        shown = listing([reading.show(row) for row in rows], 3)
        reading.notes.append(f"skipped {shown} {why}.{advice}")


def _is_word(cell: str, reading: Reading) -> bool:
    missing = not cell or cell in MARKERS or cell in (reading.na_values or ())
    return not (missing or looks_numeric(cell) or cell.lstrip("+-").lower() == "inf")


def _numeric_columns(rows: Sequence[Row], reading: Reading) -> set[int]:
    """Find the columns in which some of the rows have mostly numbers."""
    votes: Counter[int] = Counter()
    for row in rows[:: max(len(rows) // 10, 1)]:
        for j, cell in enumerate(row.cells):
            votes[j] += 1 if looks_numeric(cell) else -_is_word(cell, reading)
    return {j for j, vote in votes.items() if vote > 0}


def _is_heading(row: Row, numeric: set[int], reading: Reading, least: int = 2) -> bool:
    """Tell whether a row has words, and no number, where the table has numbers."""
    cells = [row.at(j) for j in numeric]
    words = [cell for cell in cells if _is_word(cell, reading)]
    enough = len(words) >= least or any(word[0] in "([" for word in words)
    return enough and not any(map(looks_numeric, cells))


def _find_header(rows: list[Row], reading: Reading) -> int:
    if reading.header is not None:
        for i, row in enumerate(rows):
            if row.line == reading.header:
                return i
        raise DataError(f"header={reading.header}, but that {reading.unit} is blank or absent.")
    sample = rows[:SAMPLE]
    sizes = [len(row.filled) for row in sample]
    usual = sorted(sizes)[len(sizes) * 3 // 4]
    # The names fill as many cells as a full row of data, less one for a column of row names.
    top = next(i for i, size in enumerate(sizes) if size >= max(usual - 1, min(usual, 2)))
    numeric = _numeric_columns(sample[top + 1 :], reading)
    for i in range(top + 1, len(sample)):
        above, row = sample[i - 1], sample[i]
        preamble = row.line > above.line + 1 or above.filled[0].endswith(":")
        fuller = len(set(row.filled)) > len(set(above.filled))
        if (preamble or fuller) and _is_heading(row, numeric, reading, least=1):
            if row.filled[0][0] in "([" or (not fuller and len(row.filled) < sizes[top]):
                break
            top = i
        elif not row.filled[0].endswith(":") and sizes[i] >= sizes[top]:
            break
    if top and any(looks_numeric(sample[top].at(j)) for j in numeric):
        # This may be data already, under a header that leaves some columns unnamed.
        above = sample[top - 1]
        lone_label = usual == 2 and len(above.cells) == 2 and not above.cells[0]
        is_data = not any(_is_word(sample[top].at(j), reading) for j in numeric)
        if lone_label or (sizes[top - 1] > 1 and is_data):
            return top - 1
    return top


def _refuse_data_as_names(head: Row, numeric: set[int], reading: Reading) -> None:
    cells = [head.at(j) for j in numeric]
    if any(map(looks_numeric, cells)) and not any(_is_word(cell, reading) for cell in cells):
        raise DataError(
            f"{reading.show(head)} looks like data, not column names. Add names above it or, "
            f"if these are the names, {hint('header', head.line)}."
        )


def _repeated(grid: Grid, sheet: Sheet, head: Row, numeric: set[int]) -> Bools:
    found, j = (
        np.zeros(grid.lines.size, bool),
        min((j for j in numeric if head.at(j)), default=None),
    )
    if j is not None and isinstance(cells := grid.columns[j], TextColumn):
        found = cells.each(head.at(j).__eq__)
        found[found] = [sheet.row(line).cells == head.cells for line in grid.lines[found]]
    return found


def _notes(grid: Grid, sheet: Sheet, head: Row, numeric: set[int]) -> Bools:
    """Mark the notes below the table, looking back over rows too sparse to be surely data."""
    lines, width = grid.lines, len(head.filled)
    found = np.zeros(lines.size, bool)
    last = (
        x.distinct[x.codes[-1]] if isinstance(x, TextColumn) else "0" * bool(x[-1] == x[-1])
        for x in grid.columns
    )
    is_full = all(cell and not _NOTE.match(cell) for cell in last)
    for i in range(0 if is_full else lines.size - 1, 0, -1):
        row = sheet.row(lines[i])
        first, count = row.filled[0], len(row.filled)
        announced = _NOTE.match(first) is not None
        sparse = count < width and (count == 1 or count <= width / 2)
        numbers = sum(looks_numeric(row.at(j)) for j in numeric)
        if not (sparse or (announced and numbers < max(len(numeric), 1))):
            break
        if looks_numeric(first) or first in MARKERS:
            break
        misplaced = row.cells.index(first) in numeric and not numbers
        apart = lines[i] > lines[i - 1] + 1 or len(row.cells) < len(head.cells)
        if announced or misplaced or first.endswith(":") or (apart and not numbers):
            found[i:] = True
        elif numbers:
            break
    return found


def _named(grid: Grid, sheet: Sheet, head: Row, reading: Reading) -> dict[str | None, int]:
    names = [" ".join(tidy(cell).split()) for cell in head.cells]
    names[0] = names[0].removeprefix("# ")  # As numpy.savetxt writes it.
    body = [row for row in sheet.head if row.line in grid.lines[: len(sheet.head)]]
    if _omits_row_names(names, body):
        names.insert(0, "")
        counted = all(row.cells[0] == str(i) for i, row in enumerate(body, 1))
        if not (counted and reading.quoted_row_names):
            reading.notes.append(
                f"{reading.show(head)} has one field fewer than the data, so the first column "
                f"({quote(body[0].cells[0])}, ...) was taken as row names."
            )
    names += [""] * (len(grid.columns) - (width := len(names)))
    kept = [j for j, name in enumerate(names) if name or not grid.empty(j).all()]
    labels = kept.pop(0) if len(kept) > 1 and names[kept[0]] in ("", "Unnamed: 0") else None
    for j in (j for j in kept[::-1] if not names[j] and j >= width):
        row = sheet.row(grid.lines[grid.empty(j).argmin()])
        raise DataError(
            f"{reading.show(row)} has {len(row.cells)} fields, but {reading.unit} {head.line} "
            f"has {width} names. Quote values that contain the separator, or name the right "
            f"separator or header line: for example, {hint('sep', ';')}."
        )
    for j in (j for j in kept if not names[j]):
        row = sheet.row(grid.lines[grid.empty(j).argmin()])
        raise DataError(
            f"column {j + 1} has no name on {reading.unit} {head.line}, but holds "
            f"{quote(row.at(j))} on {reading.unit} {row.line}. Name it or, if the "
            f"names are elsewhere, {hint('header', head.line + 1)} or another number."
        )
    rows = map(sheet.row, grid.lines[grid.empty(kept[-1])])
    if short := [reading.show(row) for row in rows if len(row.cells) <= kept[-1]]:
        reading.notes.append(
            f"too few fields on {listing(short, 3)}; the last columns were taken as missing."
        )
    refuse_duplicates(names[j] for j in kept)
    return {names[j]: j for j in kept} | ({} if labels is None else {None: labels})


def _omits_row_names(names: list[str], body: list[Row]) -> bool:
    """Recognise R's write.table, whose header has no field for the row names."""
    return (
        all(names)
        and all(len(row.cells) == len(names) + 1 for row in body)
        and any(row.cells[-1] for row in body)
        and len({row.cells[0] for row in body}) == len(body)
    )
