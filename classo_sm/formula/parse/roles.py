"""Give each term its role, and settle what the dot stands for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Ints
from ...exceptions import FormulaError, OptionError
from .expression import Expression
from .shifts import listed_outcomes
from .syntax import has_dot, parse_formula
from .terms import CurveMarks, Expander, Factor, Item, Term, TermSet, term_name, written


@dataclass(frozen=True)
class Roles:
    """A formula and its options, expanded against the columns of a table."""

    response: Factor
    targets: list[Item]
    controls: list[Item]
    always: list[Term]
    instruments: list[Term]
    absorb: list[Term]  # strata are held as one such term
    stratified: bool
    blocks: Term  # a trial's strata, which are the first of ``absorb``; or no factor
    offsets: list[Factor]
    intercept: bool
    has_bar: bool
    expressions: dict[Factor, Expression]
    by_name: set[Factor]  # the factors that were written, rather than reached by the dot
    named: set[str]  # columns used by name, as they are: code has its own needs
    dotted: Ints  # positions of the other columns used, which came by way of the dot
    dot_is_controls: bool
    filled: set[Factor]  # those whose gaps are filled, and cost no row
    margins: bool  # whether the dot supplies the main effects that a target interaction lacks
    removed: set[str]  # the columns after a minus
    curves: CurveMarks

    def terms(self) -> list[Term]:
        """Return the terms that become columns, apart from the dot's runs of numbers."""
        return written([*self.always, *self.targets, *self.controls, *self.instruments])


def assign_roles(
    formula: str,
    expander: Expander,
    options: dict[str, Any],
    vectors: set[str],
    clusters: set[str],
    fill: bool,
) -> Roles:
    """Return the terms by role.

    `options` holds always, instruments, absorb, strata and randomized; the sets, other options'
    columns. With ``fill``, a control's factors are filled, unless they have another role too.
    """
    table = expander.table
    parsed = parse_formula(formula, table.positions)
    if listed_outcomes(parsed.response, expander.own) or expander.spelt(parsed.response)[1:]:
        raise FormulaError(
            "There must be one outcome here. Several are for ate, ols and the other regressions."
        )
    response = expander.factor(parsed.response)
    extra = {option: expander.option(value, option) for option, value in options.items()}
    left_out = set(response.reads).union(vectors, *(terms.reads() for terms in extra.values()))

    dots = has_dot(parsed.targets), has_dot(parsed.controls)
    if all(dots):
        raise FormulaError("'.' stands on both sides of '|'. Name the terms on one side.")
    plain = expander.expand(parsed.controls if dots[0] else parsed.targets, controls=dots[0])
    left_out |= plain.reads()
    with_dot = parsed.targets if dots[0] else parsed.controls
    other = expander.expand(with_dot, left_out | clusters, controls=not dots[0])
    targets, controls = (other, plain) if dots[0] else (plain, other)

    sides = targets, controls, extra["always"]
    offsets, strata = (
        [x for side in sides for x in _marked(side, expander, name)]
        for name in ("offset", "strata")
    )
    if other.dot is not None:
        other.dot = other.dot & expander.without(
            name for x in (*offsets, *strata) for name in x.reads
        )
    extra["strata"].add((factor,) for factor in strata)

    # Whether x is in the model decides how x:g is coded, so such an x cannot stay in a run.
    spelt = [term for terms in (targets, controls, *extra.values()) for term in terms.written()]
    crossed = {factor.text for term in spelt if len(term) > 1 for factor in term}
    target_items = expander.items(targets, crossed)
    control_items = expander.items(controls, set(table.names) if fill else crossed)

    used = np.zeros(len(table.names), dtype=bool)
    factors: set[Factor] = set()
    for item in (*target_items, *control_items):
        if isinstance(item, tuple):
            factors.update(item)
        else:
            used[item] = True
    by_name = {
        *expander.written,
        *(x for terms in extra.values() for term in terms.written() for x in term),
    }
    others = [response, *(x for terms in extra.values() for term in terms.written() for x in term)]
    named = {x.text for x in (*others, *(factors & by_name)) if x.is_column}
    for factor in factors - by_name:
        used[table.position(factor.text)] = True
    used[[table.position(name) for name in sorted(named)]] = False

    filled: set[Factor] = set()
    if fill:
        always, *rest = (terms.written() for terms in extra.values())
        filled = {x for term in (*written(control_items), *always) for x in term} - {response}
        filled -= {x for terms in (written(target_items), *rest) for term in terms for x in term}
        if not filled:
            raise OptionError(
                "missing='indicator' fills controls alone, and the formula has none right of '|' "
                "or in always=. Move them there, or leave the option out."
            )

    cells = tuple(dict.fromkeys(x for term in extra["strata"].written() for x in term))
    blocks = tuple(dict.fromkeys(x for term in extra["randomized"].written() for x in term))
    absorb = [term for term in extra["absorb"].written() if set(term) != set(blocks)]
    return Roles(
        response,
        target_items,
        control_items,
        extra["always"].written(),
        extra["instruments"].written(),
        [term for term in (blocks, *absorb, cells) if term],
        bool(cells),
        blocks,
        offsets,
        intercept=False not in (targets.intercept, controls.intercept),
        has_bar=parsed.controls is not None,
        expressions={
            factor: expander.expressions[factor]
            for factor in (response, *offsets, *(factor for term in spelt for factor in term))
            if not factor.is_column
        },
        by_name=by_name,
        named=named,
        dotted=np.flatnonzero(used),
        dot_is_controls=dots[1],
        filled=filled,
        margins=dots[1] and expander.pinned is None,
        removed=expander.removed,
        curves=expander.curves,
    )


def _marked(terms: TermSet, expander: Expander, marker: str) -> list[Factor]:
    """Take out the terms such as ``offset(...)``."""
    found = []
    for term in terms.written():
        if any(not x.is_column and expander.expressions[x].is_marked(marker) for x in term):
            if len(term) > 1:
                raise FormulaError(
                    f"{marker}() cannot be crossed, as in {term_name(term)!r}. Add it with '+'."
                )
            found.append(terms.terms.pop(frozenset(term))[0])
    return found
