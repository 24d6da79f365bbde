"""A summary in statsmodels' look, as text, HTML, LaTeX or CSV, with users' text kept as text."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

_WIDTH = 78
_LATEX = {
    **{ord(char): "\\" + char for char in "&%$#_{}"},
    **{ord(char): "{" + char + "}" for char in "[]*"},  # these would be read as options of \\
    ord("\\"): r"\textbackslash{}",
    ord("~"): r"\textasciitilde{}",
    ord("^"): r"\textasciicircum{}",
    ord("<"): r"\textless{}",
    ord(">"): r"\textgreater{}",
    ord("|"): r"\textbar{}",
    ord('"'): r"\texttt{\char34}",
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]  # each begins with a name


def printable(text: str) -> str:
    """Spell out line ends and other control characters, which would break any layout."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def latex_text(text: str) -> str:
    return text.translate(_LATEX).replace("--", "-{}-")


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
        tables: Sequence[Table],
        notes: Sequence[str],
    ) -> None:
        self._title, self.notes = printable(title), [printable(note) for note in notes]
        cells = [[label + ":", printable(value)] for label, value in facts]
        half = (len(cells) + 1) // 2
        right = [*cells[half:], ["", ""]]
        self._facts = [left + other for left, other in zip(cells[:half], right, strict=False)]
        self._tables = [
            Table(table.header, [[printable(cell) for cell in row] for row in table.rows])
            for table in tables
        ]

    @property
    def tables(self) -> list[Any]:
        """The block of facts and each table, as statsmodels' ``SimpleTable``."""
        from statsmodels.iolib.table import SimpleTable

        rest = [
            SimpleTable([row[1:] for row in rows], header[1:], [row[0] for row in rows])
            for header, rows in self._tables
        ]
        return [SimpleTable(self._facts, title=self._title), *rest]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        sizes = [_column_widths([table.header, *table.rows]) for table in self._tables]
        sizes = [[first, *(max(size + 2, 10) for size in rest)] for first, *rest in sizes]
        halves = [
            max((len(row[at]) + len(row[at + 1]) + 1 for row in self._facts), default=0)
            for at in (0, 2)
        ]
        width = max(_WIDTH, sum(halves) + 3, *map(sum, sizes))
        left = min(max(halves[0], (width - 3) // 2), width - 3 - halves[1])
        lines = [self._title.center(width).rstrip(), "=" * width]
        for label, value, other, other_value in self._facts:
            line = f"{label}{value:>{left - len(label)}}   {other}"
            lines.append(f"{line}{other_value:>{width - len(line)}}".rstrip())
        lines += ["=" * width] * bool(self._facts)
        for table, (_, *rest) in zip(self._tables, sizes, strict=True):
            header, *body = (
                name.ljust(width - sum(rest)) + "".join(map(str.rjust, cells, rest))
                for name, *cells in [table.header, *table.rows]
            )
            lines += [header, "-" * width, *body, "=" * width]
        lines += ["", "Notes:"] * bool(self.notes)
        for note in self._numbered():
            lines += textwrap.wrap(note, width, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""

        def row(cells: list[str], labels: range, align: range) -> str:
            parts = []
            for at, cell in enumerate(cells):
                tag, side = "th" if at in labels else "td", "left" if at in align else "right"
                style = f"text-align:{side};padding:2px 10px;overflow-wrap:anywhere"
                style += ";white-space:nowrap" if len(cell) < 24 else ""
                parts.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        start = '<table class="simpletable" style="border-collapse:collapse;width:100%;{}">'
        start = start.format("border-top:1px solid;border-bottom:1px solid;margin:0 0 8px")
        lines = ['<div class="classo-summary" style="max-width:52em">']
        lines.append(f'<p style="text-align:center"><b>{html.escape(self._title)}</b></p>')
        if self._facts:
            lines += [start, *(row(cells, *[range(0, 4, 2)] * 2) for cells in self._facts)]
            lines.append("</table>")
        for header, rows in self._tables:
            lines += [start, row(header, range(len(header)), range(1))]
            lines += [*(row(cells, range(1), range(1)) for cells in rows), "</table>"]
        notes = "<br>\n".join(map(html.escape, self._numbered()))
        lines += [f'<p style="font-size:90%;overflow-wrap:anywhere">{notes}</p>', "</div>"]
        # A notebook would set the text between two dollar signs as mathematics.
        return "\n".join(lines).replace("$", "<span>$</span>")

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the ``booktabs`` package."""

        def row(cells: list[str]) -> str:
            return " & ".join(map(_latex_cell, cells)) + r" \\"

        lines = [r"\begin{center}", rf"\textbf{{{latex_text(self._title)}}}\par\smallskip"]
        if self._facts:
            lines += [r"\begin{tabular}{lrlr}", r"\toprule", *map(row, self._facts)]
            lines += [r"\bottomrule", r"\end{tabular}\par\smallskip"]
        for header, rows in self._tables:
            name = r"p{0.3\linewidth}" if max(len(cells[0]) for cells in rows) > 22 else "l"
            lines += [rf"\begin{{tabular}}{{{name}{'r' * (len(header) - 1)}}}", r"\toprule"]
            lines += [row(header), r"\midrule", *map(row, rows), r"\bottomrule"]
            lines.append(r"\end{tabular}\par\smallskip")
        notes = [_breakable(note) + r"\par" for note in self._numbered()]
        return "\n".join([*lines, r"\end{center}", r"{\small\raggedright", *notes, "}"])

    def as_csv(self) -> str:
        """Return the summary as CSV, in which no name can act as a spreadsheet formula."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for cells in [[self._title], *self._facts]:
            writer.writerow(map(spreadsheet_text, cells))
        for header, rows in self._tables:
            writer.writerows([spreadsheet_text(name), *rest] for name, *rest in [header, *rows])
        writer.writerows([note] for note in self._numbered())
        return out.getvalue()

    def _numbered(self) -> list[str]:
        return [f"[{number}] {note}" for number, note in enumerate(self.notes, 1)]

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()


def _column_widths(rows: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _breakable(text: str) -> str:
    """Escape text, and let a very long word break across lines."""

    def word(letters: str) -> str:
        step = 6 if len(letters) > 22 else 22
        pieces = (letters[at : at + step] for at in range(0, len(letters), step))
        return r"\allowbreak{}".join(map(latex_text, pieces))

    return " ".join(map(word, text.split(" ")))


def _latex_cell(cell: str) -> str:
    try:
        float(cell)
    except ValueError:
        return _breakable(cell)
    return cell.replace("-", "$-$", 1) if cell.startswith("-") else latex_text(cell)
