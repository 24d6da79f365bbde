"""Spell out lags, leads and differences. Each single one becomes a column of the table.

So ``log(lag(x, 1:2))`` stands for two terms, which read the columns "lag(x, 1)" and "lag(x, 2)".
"""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from ...exceptions import FormulaError
from ..limits import check_terms
from ..table import Shift, Table, spell
from . import dialect
from .expression import Expression
from .syntax import DOTTED

SHIFTS = ("lag", "lead", "diff")
SUMMARIES = ("range", "quantile")  # of which diff() is R's own, and no shift in time
MENTIONED = re.compile(r"(?<![\w.])(lag|lead|diff)\s*\(")
_KEYWORDS = ("k", "n", "lag", "periods")  # for the steps, in fixest, dplyr, R and pandas


class Spelt(NamedTuple):
    text: str
    reading: str  # with each shift as a column
    column: str | None = None  # if it is nothing more
    steps: int | None = None  # its place among the leads of a range; negative for a lag


class Speller:
    def __init__(
        self, table: Table, own: Collection[str], steps: Callable[[str], Sequence[int]]
    ) -> None:
        """``steps`` evaluates code such as ``1:4``. The user's ``own`` functions hide ours."""
        self._table, self._own, self._steps = table, own, steps
        self.shifts: dict[str, Shift] = {}  # each after those that it reads
        self.arguments: dict[str, Expression] = {}  # those that are code, by their reading

    def calls(self, text: str) -> Iterator[str]:
        """Yield the outermost shifts in a formula."""
        tokens = dialect.TOKEN.findall(text) if MENTIONED.search(text) else []
        while (start := self._first(tokens)) is not None:
            end = arguments(tokens, start)[1]
            yield "".join(tokens[start:end])
            tokens = tokens[end:]

    def _first(self, tokens: list[str]) -> int | None:
        shown = [(at, x) for at, x in enumerate(["", *tokens], -1) if not x.isspace()]
        for (_, before), (at, name), (_, after) in zip(shown, shown[1:], shown[2:], strict=False):
            is_call = name in SHIFTS and name not in self._own and after == "(" and before != "."
            if is_call and not (name == "diff" and self._is_summary(arguments(tokens, at)[0][0])):
                return at
        return None

    def _is_summary(self, code: str) -> bool:
        tokens = dialect.TOKEN.findall(code)
        if "(" not in tokens or tokens[0] not in SUMMARIES or tokens[0] in self._own:
            return False
        return arguments(tokens, 0)[1] == len(tokens)

    def spelt(self, code: str, dot: Sequence[str] = ()) -> list[Spelt]:
        """Return the terms that some code stands for. In a shift, '.' is each of the ``dot``."""
        tokens = dialect.TOKEN.findall(code.strip())
        if (start := self._first(tokens)) is None:
            return [Spelt(code, code)]
        given, end = arguments(tokens, start)
        head, tail = "".join(tokens[:start]), "".join(tokens[end:])
        own, rest = self._call(tokens[start], given, dot), self.spelt(tail, dot)
        if len(own) > 1 and len(rest) > 1:
            raise FormulaError(
                f"{code!r} has two ranges of steps. Give one of them a single step, and write a "
                "term for each."
            )
        return [
            Spelt(
                head + a.text + b.text,
                head + a.reading + b.reading,
                None if head or tail else a.column,
                b.steps if a.steps is None else a.steps,
            )
            for a in own
            for b in rest
        ]

    def _call(self, kind: str, given: list[str], dot: Sequence[str]) -> list[Spelt]:
        if not (given[0] and len(given) <= 2):
            raise FormulaError(f"{kind}() takes a term and its steps, as in {kind}(x, 1:4).")
        code = re.sub(rf"^({'|'.join(_KEYWORDS)})\s*=", "", given[1]) if given[1:] else None
        steps, inner = [1] if code is None else self._steps(code), self._inner(given[0], dot)
        check_terms(self._table.size, len(steps) * len(inner))
        found, sign = [], -1 if kind == "lead" else 1
        for x in inner:
            for k in steps:
                name = f"{kind}({x.text})" if code is None else f"{kind}({x.text}, {k})"
                reads = (x.column,) if x.column else tuple(self.arguments[x.reading].reads)
                shift = Shift(
                    x.text, "" if x.column else x.reading, reads, sign * k, kind == "diff"
                )
                self.shifts.setdefault(name, shift)
                place = -sign * k if steps[1:] else x.steps
                coded = _coded_alike(f"Q({name!r})", x.reading)
                found.append(Spelt(name, coded or f"Q({name!r})", None if coded else name, place))
        return found

    def _inner(self, code: str, dot: Sequence[str]) -> list[Spelt]:
        if code == ".":
            return [Spelt(spell(name), spell(name), name) for name in dot]
        if code in self._table.positions and code.isidentifier():
            return [Spelt(code, code, code)]
        if DOTTED.search(code) and not MENTIONED.match(code):  # as in diff(log(.))
            codes = (DOTTED.sub("(" + spell(name).replace("\\", r"\\"), code) for name in dot)
            return [x for own in codes for x in self._inner(own, ())]
        return [x if x.column else self._argument(x) for x in self.spelt(code, dot)]

    def _argument(self, x: Spelt) -> Spelt:
        reading = f"({x.reading})"  # which no ordinary term has, since this one sees every row
        if reading not in self.arguments:
            columns = ChainMap[str, object](self._table.positions, self.shifts)  # type: ignore[arg-type]
            self.arguments[reading] = Expression(reading, columns, self._own)
        expression = self.arguments[reading]
        if not expression.reads:
            self._table.position(x.text)
        if (column := expression.column) is not None:
            self._table.position(column)
            return Spelt(spell(column), spell(column), column)
        expression.code = dialect.name_of(x.text)
        return x._replace(text=expression.code, reading=reading)


def _coded_alike(column: str, argument: str) -> str | None:
    """Return the code that gives a shifted column its argument's contrast, if that names one."""
    tokens = dialect.TOKEN.findall(argument[1:-1])
    if tokens[:2] not in (["C", "("], ["i", "("]):
        return None
    (_, *rest), end = arguments(tokens, 0)
    return f"{tokens[0]}({', '.join([column, *rest])})" if rest and end == len(tokens) else None


def arguments(tokens: list[str], start: int) -> tuple[list[str], int]:
    """Return those of the call whose name is at ``start``, and where it ends."""
    found, depth = [""], 0
    for at in range(tokens.index("(", start), len(tokens)):
        token = tokens[at]
        depth -= token in ")]}"
        if depth == 0 and token != "(":
            return [x.strip() for x in found], at + 1
        if depth == 1 and token == ",":
            found.append("")
        elif depth:
            found[-1] += token
        depth += token in "([{"
    raise FormulaError(f"A bracket is never closed in {''.join(tokens[start:])[:60]!r}.")


def listed_outcomes(code: str, own: Collection[str]) -> list[str]:
    """Return those of ``c(y1, y2)``, or of R's ``cbind``; or none."""
    tokens = dialect.TOKEN.findall(code)
    if tokens[0] not in ("c", "cbind") or tokens[0] in own or "(" not in tokens:
        return []
    found, end = arguments(tokens, 0)
    return found if end == len(tokens) else []
