"""The rows and columns of a text file or a sheet, before anything is known of their meaning."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints

SAMPLE = 100  # rows among which the names are sought


class Row(NamedTuple):
    """The stripped cells of a row, and its line in the file."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class TextColumn:
    """A column of text: its distinct cells in order of appearance, and each row's."""

    distinct: list[str]
    codes: Ints
    own: dict[str, Any] = field(default_factory=dict)  # the values that a workbook states outright

    @classmethod
    def of(cls, texts: Any) -> TextColumn:
        codes, distinct = pd.factorize(np.asarray(texts, object))
        return cls([cell.strip() for cell in distinct], codes)

    def __getitem__(self, rows: Bools) -> TextColumn:
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, distinct=[self.distinct[at] for at in used], codes=codes)

    def each(self, function: Callable[[str], Any], dtype: type = bool) -> np.ndarray:
        return np.array(list(map(function, self.distinct)), dtype)[self.codes]


@dataclass(frozen=True)
class Grid:
    """The rows of data. A column that pandas read as plain numbers is an array."""

    columns: Sequence[Floats | TextColumn]
    lines: Ints
    whole: frozenset[int] = frozenset()  # the plain columns that are written as whole numbers
    banners: frozenset[int] = frozenset()  # the lines that are one text, merged across columns

    def without(self, rows: Bools) -> Grid:
        if not rows.any():
            return self
        return replace(self, columns=[x[~rows] for x in self.columns], lines=self.lines[~rows])

    def empty(self, j: int) -> Bools:
        column = self.columns[j]
        return column.each(lambda x: not x) if isinstance(column, TextColumn) else np.isnan(column)


class Sheet(Protocol):
    head: list[Row]  # the first rows that are not blank

    def row(self, line: int) -> Row: ...

    def grid(self, names: Row, first: int) -> Grid:
        """Return the rows from the line ``first`` on, but for the blank ones."""
