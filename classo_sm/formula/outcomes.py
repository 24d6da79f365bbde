"""Split ``c(y1, y2) ~`` or ``lead(y, 0:4) ~`` into a formula for each outcome."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Bools
from ..design import Design
from ..exceptions import FormulaError
from .evaluate.filling import known_rows
from .evaluate.variables import Evaluator
from .mistakes import idle_comparisons, in_code, shifts_by_position
from .parse import advice
from .parse.shifts import MENTIONED, listed_outcomes
from .parse.syntax import parse_formula
from .parse.terms import Factor
from .rows.response import outcome_of
from .source import Source
from .timeline import Timed


@dataclass(frozen=True)
class Outcome:
    source: Source
    factor: Factor
    horizon: int | None  # if it is one of a range of leads
    evaluator: Evaluator

    @cached_property
    def known(self) -> Bools:
        """The rows in which it has a value."""
        return known_rows(self.evaluator, self.factor, None)[0]

    @property
    def doubtful(self) -> bool:
        """Whether a design of its own would refuse it, or warn."""
        factor, table = self.factor, self.evaluator.table
        if factor.is_column:
            return bool(table.gaps(np.array([table.position(factor.text)]))[2].size)
        code = factor.parsed()
        refusals = [*in_code(code, table, self.evaluator.scope), *shifts_by_position([code])]
        return bool(refusals) or any(idle_comparisons([code], table))

    def within(self, design: Design, binary: bool) -> Design:
        """Return another outcome's design, with this one in its place."""
        evaluator = self.evaluator.on(np.flatnonzero(design.kept))
        endog, levels, reverse = outcome_of(self.factor, evaluator, binary)
        design = replace(design, endog_name=self.factor.text, endog_code=self.factor.code)
        return replace(design, endog=endog, endog_levels=levels, endog_reversed=reverse)


def outcomes_of(source: Source, time: str | None, panel: str | None, binary: bool) -> list[Outcome]:
    """Return none, if the formula has the usual one outcome."""
    left = source.formula.partition("~")[0]
    if not (MENTIONED.search(left) or re.match(r"\s*c(bind)?\s*\(", left)):
        return []
    left, right = parse_formula(source.formula).response, source.formula.partition("~")[2]
    listed = listed_outcomes(left, source.own_functions(("c", "cbind")))
    if binary and left.startswith("cbind") and len(listed) == 2:
        raise FormulaError(f"Cannot read the outcome {left!r}.{advice.for_term(left)}")
    timed = Timed(source, [left], time, panel)
    spelt = [x for code in listed or [left] for x in timed.expander.spelt(code)]
    if not listed and len(spelt) == 1:
        return []
    factors = [timed.expander.factor(parse_formula(f"{x.text} ~ 1").response) for x in spelt]
    if again := [x.text for at, x in enumerate(factors) if x in factors[:at]]:
        raise FormulaError(f"The outcome {again[0]!r} is listed twice. Remove one.")
    reads = {name for factor in factors for name in factor.reads}
    codes = [x.parsed() for x in factors if not x.is_column] + timed.used(reads).codes
    evaluator = Evaluator(timed.table, None, source.keep(x for code in codes for x in code.names))
    source.seal(timed.table, beside := timed.table.origins(reads), np.arange(0))
    return [
        Outcome(source.part(f"{x.text} ~{right}", beside), factor, x.steps, evaluator)
        for x, factor in zip(spelt, factors, strict=True)
    ]
