"""Expand a parsed formula into lists of terms, by patsy's algebra and with the dot."""

from __future__ import annotations

import ast
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Bools, Ints
from ...exceptions import FormulaError, OptionError, did_you_mean
from ..limits import check_design, check_terms
from ..table import Table, spell
from . import advice, curves, dialect
from .expression import Expression, placeholders
from .shifts import Speller, Spelt
from .syntax import DOT_FIRST, DOTTED, POWER_RULE, Node, parse_formula, parse_terms


class Factor(NamedTuple):
    """A column, or Python code that reads some."""

    text: str  # the column's name, or the code
    is_column: bool
    reads: tuple[str, ...]
    reading: str = ""  # the code that is run, where a saved term's text meant something else

    def parsed(self) -> Expression:
        expression = Expression(self.reading or self.text, self.reads)
        expression.code = self.text
        return expression

    @classmethod
    def column(cls, name: str) -> Factor:
        return cls(name, True, (name,))

    @property
    def code(self) -> str:
        """As it is written in a formula, for use in messages."""
        return spell(self.text) if self.is_column else self.text

    @property
    def label(self) -> str:
        return 'Q("Intercept")' if self.text == "Intercept" else self.text


Term = tuple[Factor, ...]
Pinned = Mapping[str, Sequence[str]]  # for the text of each saved term, its name and its reading
Item = Term | np.ndarray  # an array holds the positions of numeric columns, each a term

_LABELS = "absorb", "cluster", "strata", "sampling_strata"  # their terms only label the rows
_DOT: frozenset[Factor] = frozenset()  # the key that holds a bare dot's place among the terms


def term_name(term: Term) -> str:
    return ":".join([factor.label for factor in term])


def written(items: Iterable[Item]) -> list[Term]:
    return [item for item in items if isinstance(item, tuple)]


def reads(terms: Iterable[Term]) -> set[str]:
    return {name for term in terms for factor in term for name in factor.reads}


@dataclass
class TermSet:
    """An ordered set of terms. A bare dot stays a mask, however many columns it covers."""

    terms: dict[frozenset[Factor], Term] = field(default_factory=dict)
    dot: Bools | None = None
    intercept: bool | None = None  # None if not mentioned
    smooth: frozenset[bool] = frozenset({False})  # for its terms, whether each is within s()

    def add(self, terms: Iterable[Term]) -> TermSet:
        for term in terms:
            self.terms.setdefault(frozenset(term), term)
        return self

    def written(self) -> list[Term]:
        return [term for term in self.terms.values() if term]

    def reads(self) -> set[str]:
        return reads(self.terms.values())


@dataclass
class CurveMarks:
    """What ``s()`` and ``I(.)`` say of the controls."""

    curved: set[Factor] = field(default_factory=set)
    crossed: set[Factor] = field(default_factory=set)  # these may enter products too
    named: set[Factor] = field(default_factory=set)  # written within s(), and not by its dot
    straight: set[Factor] = field(default_factory=set)
    dot_is_curved: bool = False


class Expander:
    """Expands the parts of one formula against one table."""

    def __init__(
        self, table: Table, own: Collection[str], pinned: Pinned | None, speller: Speller | None
    ) -> None:
        """``own`` names the user's functions that hide one of ours."""
        self.table, self.own, self.pinned = table, own, pinned
        self._speller = speller
        self._plain = np.arange(len(table.names)) < len(table.names) - len(table.shifts)
        self.mistakes: list[str] = []
        self.removed: set[str] = set()  # the columns after a minus
        self.factors: dict[str, Factor] = {}  # by the text that was written
        self.written: set[Factor] = set()  # those added by name, rather than removed
        self.expressions: dict[Factor, Expression] = {}
        self.curves = CurveMarks()
        self._in_controls = False

    def expand(
        self, node: Node | None, left_out: Iterable[str] = (), controls: bool = False
    ) -> TermSet:
        """Return a tree's terms, where the dot is every column but those `left_out`.

        Among ``controls``, ``s(x)`` is x itself, and is marked in `curves`.
        """
        self._in_controls = controls
        return TermSet() if node is None else self._expand(node, self.without(left_out))

    def option(self, value: Any, option: str) -> TermSet:
        """Return the terms of a formula string, or of a list of column names."""
        if value is None:
            return TermSet()
        if isinstance(value, str) and value not in self.table.positions:
            if option in _LABELS:  # fixest writes firm^year for their cells
                value = re.sub(r"\^(?=\s*[^\W\d])", ":", value) if "I(" not in value else value
            terms = self.expand(parse_terms(value, option, self.table.positions))
            if terms.intercept is False:
                raise FormulaError(f"Remove the intercept in the formula, not in {option}=.")
            return terms
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list | tuple | pd.Index) or any(
            np.ndim(name) and not isinstance(name, tuple) for name in names
        ):
            raise OptionError(f"{option}= takes a string such as 'a + b', or a list of columns.")
        return TermSet().add((Factor.column(str(name)),) for name in names)

    def spelt(self, text: str, dot: Bools | None = None) -> list[Spelt]:
        """Return the terms that some code stands for: several, if it has a range of lags."""
        if self._speller is None:
            return [Spelt(text, text)]
        if dot is None or not DOTTED.search(text):
            return self._speller.spelt(text)
        return self._speller.spelt(text, self.table.names_at(np.flatnonzero(dot & self._plain)))

    def factor(self, text: str) -> Factor:
        if len(found := self.spelt(text)) != 1:
            raise FormulaError(
                f"{text!r} stands for several terms, where one is needed. Give it one step."
            )
        return self._factor(found[0])

    def _factor(self, spelt: Spelt) -> Factor:
        if spelt.column:
            return Factor.column(spelt.column)
        if (text := spelt.text) not in self.factors:
            self.factors[text] = self._read_factor(text, spelt.reading * (spelt.reading != text))
        return self.factors[text]

    def items(self, terms: TermSet, crossed: set[str]) -> list[Item]:
        """List terms in order. The dot's numeric columns stay arrays, unless `crossed`."""
        if terms.dot is None:
            return list(terms.written())
        table = self.table
        # A column written out, as itself or as C(column), is not taken a second time.
        mains = [term[0] for term in terms.written() if len(term) == 1]
        taken = [f.text if f.is_column else self.expressions[f].categorised for f in mains]
        positions = np.flatnonzero(terms.dot & self.mask(name for name in taken if name))
        single = ~(table.numeric & self.mask([*crossed, *table.repeated, "Intercept"]))
        dot: list[Item] = []
        start = 0
        for cut in np.flatnonzero(single[positions]).tolist():
            dot += [positions[start:cut], *self._dotted(positions[cut : cut + 1])]
            start = cut + 1
        dot = [item for item in (*dot, positions[start:]) if len(item)]
        return [item for term in terms.terms.values() for item in ([term] if term else dot)]

    def _read_factor(self, text: str, reading: str) -> Factor:
        if text in self.table.positions and not re.search(r"[(\[]", text):
            return Factor.column(text)
        if re.fullmatch(r"[\d.]+", text):
            raise FormulaError(
                f"{text[:40]!r} is not a term: only 0 and 1 can stand alone. Put arithmetic "
                "inside I(), as in I(2 * x)."
            )
        code = re.sub(r"[\r\n]", " ", text)
        saved_name, reading = (self.pinned or {}).get(text, ("", reading))
        expression = Expression(reading or code, self.table.positions, self.own)
        if expression.column is not None:
            return Factor.column(expression.column)
        if not expression.reads:
            names = [name for name, called in expression.names.items() if not called]
            name = next((x for x in names if x not in ("np", "pd", "patsy")), code)
            name = (code if re.fullmatch(r"[\w.]+", code) else name)[:100]
            nearest = advice.for_term(code) or did_you_mean(name, self.table.names)
            raise FormulaError(
                f"The data have no column {name!r}.{nearest or ' Add it to the data.'}"
            )
        try:
            expression.code = saved_name or dialect.name_of(code)
        except Exception as error:
            raise FormulaError(f"Cannot read the term {code[:100]!r}.") from error
        factor = Factor(expression.code, False, tuple(expression.reads), reading)
        self.expressions[factor] = expression
        return factor

    def _note_if_idle(self, terms: list[Term], written: str, power: str) -> None:
        """A term crossed with itself is that term, in R as in patsy. Nobody means that."""
        if len(terms) == 1 and power != "1":
            factors = [x.code for x in terms[0]]
            name = ":".join(factors)
            product = name if len(factors) == 1 else f"({' * '.join(factors)})"
            self.mistakes.append(
                f"In a formula, {written.format(name)} crosses {name} with itself, which gives "
                f"just {name}. For a power, write I({product}**{power})."
            )

    def without(self, names: Iterable[str]) -> Bools:
        """Return a dot without the columns that some are made from, or any shift of those."""
        table, gone = self.table, self.table.origins(names)
        return self.mask([*gone, *(x for x in table.shifts if table.origins([x]) & gone)])

    def mask(self, without: Iterable[str]) -> Bools:
        table, names = self.table, set(without)
        mask = np.ones(len(table.names), dtype=bool)
        mask[[table.positions[name] for name in names if name in table.positions]] = False
        if names & table.repeated:
            mask &= [name not in names for name in table.names]
        return mask

    def _dotted(self, positions: Ints) -> list[Term]:
        return [(Factor.column(name),) for name in self.table.names_at(positions)]

    def _expand(self, node: Node, dot: Bools) -> TermSet:
        if node == ".":
            return TermSet({_DOT: ()}, dot & self._plain)
        if node in ("0", "1"):
            return TermSet(intercept=node == "1")
        if isinstance(node, str):
            return self._code(node, dot)
        left = self._expand(node.first, dot)
        for operator, operand in node.rest:
            if operator == "**" and True in left.smooth:
                if False in left.smooth or operand != "2":
                    raise FormulaError(curves.CROSSING)
                self.curves.crossed |= self._factors(left)
                continue
            if operator == "**":
                base, dotted = self._listed(left), left.dot is not None
                left = self._power(base, operand)
                if not dotted:
                    self._note_if_idle(base, f"{{}} to the power {operand}", str(operand))
                continue
            written = self.written
            if operator == "-":
                self.written = set()
            right = self._expand(operand, dot)
            self.written = written
            if operator == "+":
                self._join(left, right)
            elif operator == "-":
                self._remove(left, right, dot)
            elif True in left.smooth | right.smooth:
                raise FormulaError(curves.CROSSING)
            else:
                first, second = self._listed(left), self._listed(right)
                if first == second and left.dot is None and right.dot is None:
                    self._note_if_idle(first, f"{{0}}{operator}{{0}}", "2")
                if operator == "%in%" and second:
                    second = [tuple(dict.fromkeys(itertools.chain(*second)))]
                if operator == "/" and first:
                    first = [tuple(dict.fromkeys(itertools.chain(*first)))]
                product = self._cross(first, second)
                if operator == "*":
                    self._join(left, right)
                left = (TermSet() if operator in (":", "%in%") else left).add(product)
            check_terms(self.table.size, len(left.terms))
        return left

    def _factors(self, terms: TermSet) -> set[Factor]:
        dotted = [] if terms.dot is None else self._dotted(np.flatnonzero(terms.dot))
        return {factor for term in (*terms.written(), *dotted) for factor in term}

    def _smooth(self, arguments: list[str], dot: Bools) -> TermSet:
        """Return the terms within ``s()``. Several arguments may enter products."""
        found = TermSet(smooth=frozenset())
        for code in arguments:
            node: Node = code
            if DOT_FIRST.match(code):
                node = parse_formula(f"y ~ {code}", self.table.positions).targets
            self._join(found, self._expand(node, dot))
        found.smooth = frozenset({True})
        self.curves.curved |= self._factors(found)
        self.curves.named.update(factor for term in found.written() for factor in term)
        self.curves.dot_is_curved |= found.dot is not None
        if len(arguments) > 1:
            self.curves.crossed |= self._factors(found)
        return found

    def _code(self, code: str, dot: Bools) -> TermSet:
        arguments = None if "s" in self.own else curves.smooth_arguments(code)
        if arguments and self._in_controls:
            return self._smooth(arguments, dot)
        if arguments and (len(arguments) > 1 or DOT_FIRST.match(arguments[0])):
            raise FormulaError(curves.ELSEWHERE)
        if curves.is_straight_dot(code):
            self.curves.straight |= self._factors(straight := self._expand(".", dot))
            return straight
        found = self.spelt(code, dot)
        if self._speller and DOTTED.search(code) and all(x.column for x in found):
            return TermSet({_DOT: ()}, ~self.mask(x.text for x in found))
        self.written.update(factors := list(map(self._factor, found)))
        for tree in (self.expressions[x].tree for x in factors if not x.is_column):
            if (
                isinstance(tree, ast.BinOp)
                and isinstance(tree.op, ast.Pow)
                and placeholders(tree.right)
            ):
                self.mistakes.append(POWER_RULE)
        return TermSet().add((factor,) for factor in factors)

    def _join(self, left: TermSet, right: TermSet) -> None:
        left.add(right.terms.values())
        left.smooth |= right.smooth
        if right.dot is not None:
            left.dot = right.dot if left.dot is None else left.dot | right.dot
        if right.intercept is not None:
            left.intercept = right.intercept

    def _remove(self, left: TermSet, right: TermSet, dot: Bools) -> None:
        if right.intercept is not None:
            left.intercept = not right.intercept
        if right.dot is not None:
            for term in self._dotted(np.flatnonzero(right.dot)):
                left.terms.pop(frozenset(term), None)
            left.dot = None if left.dot is None else left.dot & ~right.dot
        for term in right.written():
            found = left.terms.pop(frozenset(term), None) is not None
            if len(term) == 1 and term[0].is_column:
                self.removed.add(name := term[0].text)
                if name not in self.table.positions:
                    self.table.position(name)
                if left.dot is not None:
                    left.dot = left.dot & (
                        self.mask if name in self.table.shifts else self.without
                    )([name])
                found |= left.dot is not None or not dot[self.table.positions[name]]
            if not found:
                hint = f", as in '. - {spell(term[0].reads[0])}'" if left.dot is not None else ""
                raise FormulaError(
                    f"'- {term_name(term)}' removes nothing: that term does not stand before it. "
                    f"Write it as it is in the model{hint}. Arithmetic goes inside I()."
                )

    def _listed(self, terms: TermSet) -> list[Term]:
        """Return the operand of an interaction, with the dot written out."""
        if terms.intercept is not None:
            raise FormulaError("0 and 1 cannot be part of an interaction. Add them with '+'.")
        dot = [] if terms.dot is None else self._dotted(np.flatnonzero(terms.dot))
        listed = (item for term in terms.terms.values() for item in ([term] if term else dot))
        return TermSet().add(listed).written()

    def _cross(self, first: list[Term], second: list[Term]) -> list[Term]:
        check_terms(self.table.size, len(first) * len(second))
        return [tuple(dict.fromkeys(a + b)) for a in first for b in second]

    def _power(self, terms: list[Term], exponent: Node) -> TermSet:
        if not isinstance(exponent, str) or not re.fullmatch(r"[1-9][0-9]{0,8}", exponent):
            raise FormulaError(POWER_RULE)
        degrees = range(2, min(int(exponent), len(terms)) + 1)
        result = TermSet().add(terms)
        if all(len(term) == 1 for term in terms):
            count = len(terms) + sum(math.comb(len(terms), k) for k in degrees[:100])
            check_terms(self.table.size, count)
            check_design(self.table.size, count)
            for degree in degrees:
                result.add(itertools.combinations([term[0] for term in terms], degree))
            return result
        product = terms
        for _ in degrees:
            product = TermSet().add(self._cross(terms, product)).written()
            result.add(product)
        return result
