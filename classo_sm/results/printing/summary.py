"""A summary in statsmodels' look, as text, HTML, LaTeX or CSV, with users' text kept as text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd

from ...docstrings import documented, examples
from .escaping import latex_text, printable, without_maths

_WIDTH = 78
_WIDEST = 80  # in text, a name that would pass this has a line to itself
_ROOMY = 10  # a column of numbers, while the names leave room
_LATEX_LINE = 37.0  # ems of small type across the narrowest usual page
_LATEX_ROWS = 40  # a tabular cannot break across pages, so a longer one is split
_NUMBER = re.compile(r"-?(inf|[\d.]+(e[-+]\d+)?)")


class Cells(NamedTuple):
    """The text of one table."""

    header: list[str]
    rows: list[list[str]]  # each begins with a name


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from reading ``text`` as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


class Summary:
    """A printed regression summary.

    It prints as text, and shows as a table in a notebook.

    Attributes
    ----------
    notes : list of str
        The sentences under the tables.
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[Cells],
        notes: Sequence[str],
        *,
        counts: Sequence[tuple[str, str]] | None = None,
        caption: str = "",
        grouped: bool = False,
    ) -> None:
        # `counts` fill the right column of the top block. Without them, the facts fill both.
        # The caption stands under the tables.
        # With `grouped`, a run of rows with one name shows it once, except in CSV.
        self._title, self.notes = printable(title), [printable(note) for note in notes]
        self._caption = [printable(caption)] if caption else []
        if counts is None:
            half = (len(facts) + 1) // 2
            facts, counts = facts[:half], facts[half:]
        left, right = ([[f"{k}:", printable(v)] for k, v in side] for side in (facts, counts))
        self._facts = [a + b for a, b in zip_longest(left, right, fillvalue=["", ""])]
        self._tables = [
            Cells(table.header, [[printable(cell) for cell in row] for row in table.rows])
            for table in tables
        ]
        self._shown = list(map(_named_once, self._tables)) if grouped else self._tables

    @property
    def tables(self) -> list[Any]:
        """The block of facts and each table, as statsmodels' ``SimpleTable``."""
        from .statsmodels_tables import SimpleTable

        rest = [
            SimpleTable([row[1:] for row in rows], header[1:], [row[0] for row in rows])
            for header, rows in self._tables
        ]
        return [SimpleTable(self._facts, title=self._title), *rest]

    @documented(examples.FIT)
    def as_text(self) -> str:
        """Return the summary as plain text.

        Returns
        -------
        str
            What ``print`` shows.

        Examples
        --------
        >>> "x3" in res.summary().as_text()
        True
        """
        sizes = [_text_widths(table) for table in self._shown]
        halves = [
            max((_width(row[at] + row[at + 1]) + 1 for row in self._facts), default=0)
            for at in (0, 2)
        ]
        width = max(_WIDTH, sum(halves) + 3, *map(sum, sizes))
        left = min(max(halves[0], (width - 3) // 2), width - 3 - halves[1])
        lines = [line.center(width).rstrip() for line in textwrap.wrap(self._title, width)]
        lines.append("=" * width)
        for label, value, other, other_value in self._facts:
            line = f"{_spread(label, value, left)}   {other}"
            lines.append(_spread(line, other_value, width).rstrip())
        lines += ["=" * width] * bool(self._facts)
        for table, (_, *rest) in zip(self._shown, sizes, strict=True):
            header, *body = (
                _spread(name, "".join(map(str.rjust, cells, rest)), width)
                for name, *cells in [table.header, *table.rows]
            )
            lines += [header, "-" * width, *body, "=" * width]
        for line in self._caption:
            lines += textwrap.wrap(line, width)
        lines += ["", "Notes:"] * bool(self.notes)
        for note in self._numbered():
            lines += textwrap.wrap(note, width, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    @documented(examples.FIT)
    def as_html(self) -> str:
        """Return the summary as an HTML fragment.

        Returns
        -------
        str
            Tables, with every name escaped.

        Examples
        --------
        >>> "x3" in res.summary().as_html()
        True
        """

        def row(cells: list[str], labels: range, names: range, rule: str = "") -> str:
            parts = []
            for at, cell in enumerate(cells):
                tag, side = "th" if at in labels else "td", "left" if at in names else "right"
                long = at == 0 and len(cell) > 24
                flow = "overflow-wrap:anywhere;min-width:12em" if long else "white-space:nowrap"
                style = f"text-align:{side};padding:2px 8px;{flow}"
                parts.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            return f"<tr{rule}>{''.join(parts)}</tr>"

        def paragraph(style: str, markup: str) -> str:
            return f'<p style="margin:4px 0;overflow-wrap:anywhere;{style}">{markup}</p>'

        start = (
            '<table class="simpletable" style="border-collapse:collapse;table-layout:auto;'
            'width:100%;border-top:2px solid;border-bottom:2px solid;margin:0 0 8px">'
        )
        lines = ['<div class="classo-summary" style="max-width:52em;overflow-x:auto">']
        lines.append(paragraph("text-align:center", f"<b>{html.escape(self._title)}</b>"))
        if self._facts:
            lines += [start, *(row(cells, range(0, 4, 2), range(0, 4, 2)) for cells in self._facts)]
            lines.append("</table>")
        for header, rows in self._shown:
            rule = ' style="border-bottom:1px solid"'
            lines += [start, row(header, range(len(header)), range(1), rule)]
            lines += [*(row(cells, range(1), range(1)) for cells in rows), "</table>"]
        if below := self._caption + self._numbered():
            markup = "<br>\n".join(map(html.escape, below))
            lines.append(paragraph("font-size:90%;text-align:left", markup))
        return without_maths("\n".join([*lines, "</div>"]))

    @documented(examples.FIT)
    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the ``booktabs`` package.

        Returns
        -------
        str
            A table that fills the width of the line.

        Examples
        --------
        >>> "x3" in res.summary().as_latex()
        True
        """

        def row(cells: list[str]) -> str:
            return " & ".join(map(_latex_cell, cells)) + r" \\"

        def tabular(columns: str, body: list[str]) -> list[str]:
            begin = r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}" + columns + "@{}}"
            return [
                r"\smallskip" + begin,
                r"\toprule",
                *body,
                r"\bottomrule",
                r"\end{tabular*}\par",
            ]

        lines = [r"\begin{center}", rf"\textbf{{{_breakable(self._title)}}}\par\nopagebreak"]
        lines.append(r"\small\setlength{\tabcolsep}{0.3em}")
        if self._facts:
            lines += tabular("lrlr", list(map(row, self._facts))) + [r"\nopagebreak"]
        for header, rows in self._shown:
            names, *rest = (max(map(len, column)) for column in zip(header, *rows, strict=True))
            taken = sum(0.5 * size + 0.7 for size in rest)  # in ems
            wrap, first = 0.55 * names + taken > _LATEX_LINE, "l"
            if wrap:
                first = rf"p{{\dimexpr\linewidth-{min(taken, _LATEX_LINE - 5):.1f}em\relax}}"
            body = [_wrapped_row(cells) if wrap else row(cells) for cells in rows]
            lengths = sum(1 + wrap * len(cells[0]) // 16 for cells in rows)  # roughly, in lines
            most = max(_LATEX_ROWS * len(rows) // max(lengths, 1), 1)
            for at in range(0, len(body), most):
                part = [row(header), r"\midrule", *body[at : at + most]]
                lines += tabular(first + "r" * len(rest), part)
        below = [_breakable(text) + r"\par" for text in self._caption + self._numbered()]
        return "\n".join([*lines, r"\nopagebreak\smallskip\raggedright", *below, r"\end{center}"])

    @documented(examples.FIT)
    def as_csv(self) -> str:
        """Return the summary as CSV, in which no name can act as a spreadsheet formula.

        Returns
        -------
        str
            The tables and the notes.

        Examples
        --------
        >>> "x3" in res.summary().as_csv()
        True
        """
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for cells in [[self._title], *self._facts]:
            writer.writerow(map(spreadsheet_text, cells))
        for header, rows in self._tables:
            writer.writerows([spreadsheet_text(name), *rest] for name, *rest in [header, *rows])
        writer.writerows([spreadsheet_text(text)] for text in self._caption + self._numbered())
        return out.getvalue()

    def _second_form(self, estimates: Any, header: list[str], float_format: str) -> Any:
        """Return statsmodels' other summary, with the ``estimates`` unrounded."""
        from .statsmodels_tables import SecondSummary

        other = SecondSummary()
        other.add_title(self._title)
        other.add_df(pd.DataFrame(self._facts), index=False, header=False, align="l")
        columns = ["Coef.", "Std.Err.", *header[3:]]
        other.add_df(estimates.set_axis(columns, axis=1), float_format=float_format)
        for line in self._caption + self._numbered():
            other.add_text(line)
        return other

    def _numbered(self) -> list[str]:
        return [f"[{number}] {note}" for number, note in enumerate(self.notes, 1)]

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()


def _named_once(table: Cells) -> Cells:
    before = [None, *(row[0] for row in table.rows)]
    pairs = zip(table.rows, before, strict=False)
    return Cells(table.header, [["", *row[1:]] if row[0] == last else row for row, last in pairs])


def _width(text: str) -> int:
    """Count the columns that text takes in a terminal, where Chinese and Japanese take two."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(unicodedata.combining(char) > 0 for char in text)


def _text_widths(table: Cells) -> list[int]:
    names, *rest = zip(table.header, *table.rows, strict=True)
    tight = [max(map(len, column)) + 2 for column in rest]
    first = max((size for size in map(_width, names) if size + sum(tight) <= _WIDEST), default=0)
    roomy = [max(size, _ROOMY) for size in tight]
    return [first, *(roomy if first + sum(roomy) <= _WIDEST else tight)]


def _spread(left: str, right: str, width: int) -> str:
    """Set two texts at the ends of a line, or on two lines if they do not fit."""
    gap = width - _width(left + right)
    return left + " " * gap + right if gap >= 0 else f"{left}\n{right:>{width}}"


def _breakable(text: str, longest: int = 22) -> str:
    """Escape text, and let a word of over ``longest`` letters break across lines."""

    def word(letters: str) -> str:
        pieces = re.findall(r"[^_:]{1,10}[_:]?|.", letters) if len(letters) > longest else [letters]
        return r"\allowbreak{}".join(map(latex_text, pieces))

    return " ".join(map(word, text.split(" ")))


def _latex_cell(cell: str) -> str:
    return cell.replace("-", "$-$") if _NUMBER.fullmatch(cell) else latex_text(cell)


def _wrapped_row(cells: list[str]) -> str:
    name = r"\raggedright\hangindent=0.7em\relax " + _breakable(cells[0], 10)
    return " & ".join([name, *map(_latex_cell, cells[1:])]) + r" \\"


class PrintsSummary:
    """For a result that shows its summary at a prompt, and in a notebook."""

    summary: Callable[..., Summary]

    def _shown(self) -> Summary:
        return self.summary()

    def __repr__(self) -> str:
        return self._shown().as_text()

    def _repr_html_(self) -> str:
        return self._shown().as_html()
