"""statsmodels' tables, with users' text kept as text in HTML and LaTeX.

statsmodels escapes a few characters in a few cells, and would escape them a second time. So it
sets a copy in which each text is a numbered marker, and the escaped texts are put in afterwards.
"""

from __future__ import annotations

import copy
import html
import re
from collections.abc import Callable
from typing import Any

from statsmodels.iolib import summary2, table

from .escaping import latex_text, printable, without_maths


class _Markers:
    def __init__(self) -> None:
        self._texts: list[str] = []

    def mark(self, value: Any) -> Any:
        """Return a text's marker, and any other value as it is."""
        if not (isinstance(value, str) and value):
            return value
        self._texts.append(printable(value))
        return f"\ue000{len(self._texts) - 1}\ue001"

    def fill(self, markup: str, escape: Callable[[str], str]) -> str:
        """Return the markup with each marker's text, escaped."""
        return re.sub("\ue000(\\d+)\ue001", lambda x: escape(self._texts[int(x[1])]), markup)


def _html_text(text: str) -> str:
    return without_maths(html.escape(text))


class SimpleTable(table.SimpleTable):
    def _marked(self, markers: _Markers) -> SimpleTable:
        marked = copy.deepcopy(self)
        marked.title = markers.mark(self.title)
        for cell in (cell for row in marked for cell in row):
            cell.data = markers.mark(cell.data)
        return marked

    def as_html(self, **formats: Any) -> str:
        markers = _Markers()
        markup = table.SimpleTable.as_html(self._marked(markers), **formats)
        return markers.fill(markup, _html_text)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        markers = _Markers()
        markup = table.SimpleTable.as_latex_tabular(self._marked(markers), center, **formats)
        return markers.fill(markup, latex_text)


class SecondSummary(summary2.Summary):
    def _marked(self, markers: _Markers) -> SecondSummary:
        marked, mark = copy.copy(self), markers.mark
        marked.title = mark(self.title)
        marked.extra_txt = list(map(mark, self.extra_txt))
        marked.tables = [
            x.apply(lambda column: column.map(mark)).rename(index=mark, columns=mark)
            for x in self.tables
        ]
        return marked

    def as_html(self) -> str:
        markers = _Markers()
        return markers.fill(summary2.Summary.as_html(self._marked(markers)), _html_text)

    def as_latex(self, label: str = "") -> str:
        markers = _Markers()
        return markers.fill(summary2.Summary.as_latex(self._marked(markers), label), latex_text)
