"""Build a `Design`, and the `Encoder` that repeats it for new rows."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..design import Design, Grouping
from ..exceptions import DataError, FormulaError, OptionError, listing, warn
from .encoder import Absorbed, ClusterFacts, Encoder
from .limits import check_design
from .meaning import doubts
from .plan import Plan
from .roles import assign_roles
from .rows import grouping, numbers, read_clusters, read_vector, select_rows, total_offset
from .source import Source
from .table import Table, is_missing, spell
from .terms import Factor, Term, term_name
from .variables import Evaluator


def build_design(
    source: Source,
    *,
    scan: bool = False,
    binary: bool = False,
    always: Any = None,
    absorb: Any = None,
    weights: Any = None,
    cluster: Any = None,
    instruments: Any = None,
    offset: Any = None,
    exposure: Any = None,
    missing: str = "drop",
) -> tuple[Design, Encoder]:
    """Expand the formula, drop incomplete rows, and code the columns: see docs/formulas.md."""
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise OptionError(f"missing= must be 'drop' or 'raise', not {missing!r}.")
    table = Table(source.frame)
    weight = read_vector(table, weights, "weights")
    shifts = {
        "offset": read_vector(table, offset, "offset"),
        "exposure": read_vector(table, exposure, "exposure"),
    }
    clusters = read_clusters(table, cluster)
    cluster_columns = [vector.name for vector in clusters if vector.named]
    roles = assign_roles(
        source.formula,
        table,
        {"always": always, "instruments": instruments, "absorb": absorb},
        {vector.name for vector in (weight, *shifts.values()) if vector and vector.named},
        set(cluster_columns),
    )
    scope = source.scope(name for code in roles.expressions.values() for name in code.names)
    selection = select_rows(
        table, roles.named, roles.dotted, list(shifts.values()), weight, clusters, missing
    )
    rows = selection.rows
    evaluator = Evaluator(table, rows, scope)
    endog, endog_levels = _outcome(roles.response, evaluator, binary)
    effects = [_absorb(term, evaluator) for term in roles.absorb]

    plan = Plan(roles, evaluator, scan)
    matrices = plan.columns, plan.unpenalised, plan.instruments
    check_design(len(endog), sum(matrix.size for matrix in matrices))
    columns, column_names, layout = plan.columns.fill(len(endog))
    unpenalised, unpenalised_names, unpenalised_layout = plan.unpenalised.fill(len(endog))
    instrument_columns, instrument_names, _ = plan.instruments.fill(len(endog))

    warnings = selection.warnings + plan.missing_margins()
    for message in warnings:
        warn(message)
    design = Design(
        endog=endog,
        endog_name=roles.response.text,
        columns=columns,
        column_names=column_names,
        terms=plan.terms,
        unpenalised=unpenalised,
        unpenalised_names=unpenalised_names,
        index=table.frame.index if rows is None else table.frame.index[rows],
        kept=selection.kept,
        has_bar=roles.has_bar or scan,
        endog_levels=endog_levels,
        instruments=instrument_columns if roles.instruments else None,
        instrument_names=instrument_names if roles.instruments else (),
        absorbed=tuple(levels for levels, _ in effects),
        clusters=tuple(grouping(vector, rows) for vector in clusters),
        weights=None if weight is None else numbers(weight, rows, "weights"),
        offset=total_offset(shifts["offset"], shifts["exposure"], rows),
        notes=(*selection.notes, *warnings, *doubts(roles, plan.coder, evaluator, cluster_columns)),
    )
    left_out = None if roles.left_out is None else sorted(roles.left_out)
    encoder = Encoder(
        layout,
        unpenalised_layout,
        {factor: variable.recipe for factor, variable in plan.coder.variables.items()},
        [effect for _, effect in effects],
        {option: x.name if x.named else None for option, x in shifts.items() if x is not None},
        ClusterFacts(cluster_columns, selection.lost_to_clusters, left_out),
        scope,
    )
    return design, encoder


def recluster(
    source: Source, design: Design, encoder: Encoder, cluster: Any
) -> tuple[Grouping, ...] | None:
    """Return other clusters for the same rows, or None if they would change the design."""
    vectors = read_clusters(Table(source.frame), cluster)
    facts = encoder.clusters
    if facts.cost_rows or any(is_missing(x.values)[design.kept].any() for x in vectors):
        return None
    if facts.left_out is not None:
        old = set(facts.columns).difference(facts.left_out)
        new = {vector.name for vector in vectors if vector.named}.difference(facts.left_out)
        used = itertools.chain(encoder.columns.copied, *(x.reads for x in encoder.recipes))
        if old - new or not (new - old).isdisjoint(used):
            return None
    rows = None if design.kept.all() else np.flatnonzero(design.kept)
    return tuple(grouping(vector, rows) for vector in vectors)


def _outcome(
    factor: Factor, evaluator: Evaluator, binary: bool
) -> tuple[Floats, tuple[str, str] | None]:
    name, table = factor.text, evaluator.table
    text = binary and factor.is_column and table.series(name).dtype.kind == "O"
    variable = evaluator.learn(factor, labels=text)
    levels = variable.levels
    if not levels:
        if variable.recipe.width != 1:
            raise FormulaError(f"The outcome {name!r} has several columns. Fit one at a time.")
        return variable.values[:, 0].copy(), None
    if all(isinstance(level, bool) for level in levels):
        endog = np.array(levels, dtype=np.float64)[variable.values]
        return endog, ("False", "True") if binary else None
    if binary and len(levels) == 2:
        return variable.values.astype(np.float64), (str(levels[0]), str(levels[1]))
    code = spell(name) if factor.is_column else name
    raise DataError(
        f"The outcome {name!r} must {'have two levels' if binary else 'be a number'}, but has "
        f"the levels {listing([repr(level) for level in levels])}. Convert it, or choose one "
        f"level: I({code} == {levels[-1]!r})."
    )


def _absorb(term: Term, evaluator: Evaluator) -> tuple[Grouping, Absorbed]:
    variables = [evaluator.learn(factor, labels=True) for factor in term]
    codes, cells = variables[0].values, np.arange(variables[0].recipe.width)[:, None]
    for variable in variables[1:]:
        size = variable.recipe.width
        codes, pairs = pd.factorize(codes * size + variable.values, sort=True)
        cells = np.column_stack([cells[pairs // size], pairs % size])
    effect = Absorbed([variable.recipe for variable in variables], cells)
    return Grouping(term_name(term), codes.astype(np.int64, copy=False), len(cells)), effect
