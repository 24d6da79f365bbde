"""The lower terms that a target is measured against: its main effects, and the intercept."""

from __future__ import annotations

import ast
from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ..evaluate.variables import Evaluator
from ..parse.expression import calls
from ..parse.roles import Roles
from ..parse.terms import Factor, Term, reads, written
from .coding import Coded, Coder


def main_effects(roles: Roles, targets: Sequence[Coded], evaluator: Evaluator) -> list[Term]:
    """Return what the dot keeps of the variables that the targets use only in interactions."""
    products = {x: _multiplied(x, roles) for coded in targets for x in coded.term}
    mains = [x for x in roles.terms() + roles.absorb if len(x) == 1 and not products.get(x[0])]
    present = reads(mains) | roles.removed | set(roles.response.reads)
    alone = reads(x for x in written(roles.targets) if x in mains)
    found: list[Factor] = []
    for coded in targets:
        factors = [x for factor in coded.term for x in products[factor] or [factor]]
        for factor in factors:
            # Crossed with nothing but levels, a factor's main effect is spanned anyway.
            spanned = all(x == factor or x in coded.categorical for x in factors)
            # In d:g, d is endogenous unless the instruments use it or another part is a target.
            exogenous = set(factor.reads) <= reads(roles.instruments) or alone & reads([coded.term])
            lacking = not spanned and present.isdisjoint(factor.reads)
            if lacking and (exogenous or not roles.instruments):
                found += [factor, *_columns_within(factor, roles, evaluator)]
    return [(factor,) for factor in dict.fromkeys(found)]


def _multiplied(factor: Factor, roles: Roles) -> list[Factor]:
    """Return the columns of a term such as I(a * b), or nothing if it is no such product."""
    if factor.is_column or len(factor.reads) < 2 or factor not in roles.expressions:
        return []
    tree = roles.expressions[factor].tree
    kinds = ast.BinOp, ast.Mult, ast.Name, ast.Load
    is_product = calls(tree, "I") and all(isinstance(x, kinds) for x in list(ast.walk(tree))[1:])
    return list(map(Factor.column, factor.reads)) if is_product else []


def _columns_within(factor: Factor, roles: Roles, evaluator: Evaluator) -> list[Factor]:
    """Return the numeric columns that a transform reads, unless it holds all that they do."""
    if factor.is_column or (expression := roles.expressions[factor]).categorised:
        return []
    if any(calls(expression.tree, name) for name in ("center", "standardize", "scale")):
        return []
    table = evaluator.table
    return [
        Factor.column(name)
        for name in factor.reads
        if table.numeric[table.position(name)]
        and np.isfinite(table.numbers(name, evaluator.rows)).all()
    ]


def with_finite_intercept(
    roles: Roles, coder: Coder, y: Floats, edges: Sequence[float]
) -> tuple[Coder, list[str]]:
    """Return the coder, and notes, with no reference level in always= that predicts y perfectly.

    Any other such level has an infinite effect of its own, and its rows then count for nothing.
    """
    variables, notes = dict(coder.variables), []
    for factor in dict.fromkeys(x for term in roles.always for x in term if x in variables):
        variable = variables[factor]
        if not variable.levels or variable.contrast or variable.reference.first is not None:
            continue
        varies = [np.bincount(variable.values, y != edge) > 0 for edge in edges]
        if edges and (first := int(np.all(varies, axis=0).argmax())):
            variables[factor] = variable.starting_at(first)
            notes.append(
                f"The outcome never varies in the first level of {factor.text}, so those rows say "
                "nothing, and the reference is the next level in which it does."
            )
    return Coder(variables, coder.identities), notes
