"""Build a `Design`, and the `Encoder` that repeats it for new rows."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..core.problem.partialling import MANY_LEVELS, worth_absorbing
from ..design import Design, Grouping
from ..exceptions import FormulaError, warn
from .disclosure import Owners, disclosed, disclosed_argument, moved_outcomes
from .dynamic import dynamic_panel, own_lags, unit_effects
from .encoder import Absorbed, Encoder, SetAside
from .evaluate import filling
from .evaluate.filled_confounders import refuse_filled_confounders
from .evaluate.variables import Evaluator, Variable
from .limits import check_design
from .matrices.coding import Coder
from .matrices.margins import with_finite_intercept
from .matrices.plan import Blueprint, evaluate
from .matrices.searchable import searchable
from .meaning import doubts
from .mistakes import (
    guessed_references,
    idle_comparisons,
    listing_own_values,
    mistakes,
    shifts_by_position,
)
from .parse.roles import Roles, assign_roles
from .parse.terms import Factor, Term, term_name, written
from .rows.response import ordered_outcome, outcome_of
from .rows.row_options import RowOptions, cells_of
from .rows.selection import select_rows, separated, without_separated
from .rows.survey import stratified
from .rows.survival import survival_outcome
from .rows.vectors import grouping, numbers, total_offset
from .source import Source
from .timeline import Timed


def build_design(
    source: Source,
    *,
    scan: bool = False,
    binary: bool = False,
    edges: tuple[float, ...] = (),
    censored: bool = False,
    compact: bool = False,
    absorbing: bool = False,
    plain_curves: bool = False,
    scaled: bool = False,
    dynamic: bool = False,
    always: Any = None,
    absorb: Any = None,
    strata: Any = None,
    weights: Any = None,
    cluster: Any = None,
    instruments: Any = None,
    offset: Any = None,
    exposure: Any = None,
    subset: Any = None,
    missing: str | None = None,
    sampling_strata: Any = None,
    time: str | None = None,
    panel: str | None = None,
    randomized: Any = False,
) -> tuple[Design, Encoder]:
    """Expand the formula, drop incomplete rows, and code the columns: see docs/formulas.md.

    An absorbed level is dropped if all its outcomes are one of the ``edges``. With ``compact``,
    the columns may be sparse. With ``absorbing``, a control with very many levels is absorbed.
    With ``plain_curves``, a control that is a bare column may act through curves and products.
    With ``scaled``, the outcome may have ordered levels, or competing causes.
    With ``dynamic``, a lagged outcome beside the units' effects is marked for its correction.
    """
    terms = {"always": always, "instruments": instruments, "absorb": absorb, "strata": strata}
    terms["randomized"] = None if isinstance(randomized, bool) else randomized
    texts = source.formula, *terms.values(), cluster, weights, offset, subset, sampling_strata
    timed = Timed(source, texts, time, panel)
    table, expander, placing = timed.table, timed.expander, {x for x in (time, panel) if x}
    by_row = RowOptions(
        expander,
        cluster=cluster,
        weights=weights,
        offset=offset,
        exposure=exposure,
        subset=subset,
        sampling_strata=sampling_strata,
    )
    cluster_columns = by_row.cluster_columns
    roles = assign_roles(
        source.formula,
        expander,
        terms,
        {*by_row.columns, *placing, *source.beside},
        set(cluster_columns),
        missing == "indicator",
    )
    codes = [
        expander.expressions[x] for x in (*roles.expressions, *by_row.factors) if not x.is_column
    ]
    reads = {*roles.named, *by_row.columns, *cluster_columns, *by_row.subset_columns, *placing}
    reads.update(name for code in codes for name in code.reads)
    shifted = timed.used(chain(reads, table.names_at(roles.dotted)))
    codes += shifted.codes
    names = [pair for code in codes for pair in code.names.items()]
    variables = {name for name, called in names if not called}
    scope = source.scope(dict(names), dict(names).keys() - variables)
    evaluator = Evaluator(table, None, scope)
    found = [*expander.mistakes, *mistakes(roles, codes, evaluator, cluster_columns)]
    found += shifts_by_position(codes) if placing else []
    _refuse(found, source)
    given = by_row.given(evaluator)
    needed, gaps = evaluator.needs(
        [x for x in roles.expressions if x not in roles.filled] + by_row.offsets
    )
    # These come first, since they may explain an error that follows. They quote the data, and so
    # are no notes, which every saved file holds.
    for message in dict.fromkeys(idle_comparisons(codes, table)):
        warn(message)
    if shifted.gaps_cost_much and missing != "drop":
        warn(shifted.notes[-1])
    filled = {x.text for x in roles.filled if x.is_column}
    dotted = np.setdiff1d(roles.dotted, [table.position(name) for name in filled], True)
    named, gaps = {*(roles.named - filled), *needed, *placing}, gaps | timed.edges(dotted)
    selection = select_rows(table, named, dotted, gaps, given, missing, roles.dot_is_controls)
    rows = selection.rows
    evaluator = evaluator.on(rows)
    if roles.stratified and not censored:
        raise FormulaError(
            "strata() belongs to a Cox model. Use classo.cox; or here, pass absorb=."
        )
    times, endog_levels, reverse = None, None, ""
    scale: tuple[str, ...] = ()
    if censored:
        times, endog, scale = survival_outcome(roles, evaluator, scaled)
    elif ordered := scaled and ordered_outcome(roles.response, evaluator):
        endog, scale = ordered
    else:
        endog, endog_levels, reverse = outcome_of(roles.response, evaluator, binary)
    coder = evaluate(roles, evaluator, source.centred_marks)
    of_units = {}
    if dynamic and timed.clock and panel:
        of_units = unit_effects(roles, evaluator, coder, timed.clock.units(selection.kept))
    if lagging := dynamic_panel(roles, coder, table, of_units) if of_units else None:
        roles = lagging.roles
    if large := _large_factors(roles, coder, len(endog)) if absorbing else []:
        controls = [x for x in roles.controls if not (isinstance(x, tuple) and x in large)]
        roles = replace(roles, controls=controls, absorb=roles.absorb + large)
    effects = [_absorb(term, evaluator) for term in roles.absorb]
    lost, steps = separated(endog, [levels.codes for levels, _ in effects], edges)
    set_aside = [SetAside(x, own) for (_, x), own in zip(effects, steps, strict=True) if own.any()]
    if lost.any():
        selection = without_separated(selection, lost, roles.response.text)
        rows, endog, times = selection.rows, endog[~lost], times if times is None else times[~lost]
        evaluator = evaluator.on(rows)
        effects = [_absorb(term, evaluator) for term in roles.absorb]
    offsets = [_offset(factor, evaluator) for factor in (*roles.offsets, *by_row.offsets)]

    if large or lagging or lost.any():
        coder = evaluate(roles, evaluator, source.centred_marks)
    _refuse(found := found + guessed_references(coder), source)
    if not (roles.has_bar or scan or censored or effects or source.pinned is not None):
        coder, moved = with_finite_intercept(roles, coder, endog, edges)
        found += moved
    plan = Blueprint(roles, evaluator, coder, scan, censored)
    matrices = plan.columns, plan.unpenalised, plan.instruments
    count = sum(matrix.size for matrix in matrices)
    # Removing absorbed effects would fill the zeros in.
    stored = plan.columns.sparse_size(len(endog)) if compact and not effects else None
    check_design(len(endog), count, plan.columns.size - stored if stored else 0)
    fill = plan.columns.fill_sparsely if stored else plan.columns.fill
    columns, column_names, layout = fill(len(endog))
    unpenalised, unpenalised_names, unpenalised_layout = plan.unpenalised.fill(len(endog))
    instrument_columns, instrument_names, _ = plan.instruments.fill(len(endog))

    if given.strata:
        sample, *clusters = stratified(
            given.strata, next(iter(given.clusters), None), selection.kept
        )
    else:
        sample, clusters = None, [grouping(vector, rows) for vector in selection.clusters]
    target_columns = sum(term.basis.size for term in plan.terms)
    design = Design(
        endog=endog,
        endog_name=roles.response.text,
        endog_code=roles.response.code,
        columns=columns,
        column_names=column_names,
        terms=plan.terms,
        unpenalised=unpenalised,
        unpenalised_names=unpenalised_names,
        index=table.frame.index if rows is None else table.frame.index[rows],
        kept=selection.kept,
        outside=int((~given.subset).sum()),
        has_bar=roles.has_bar or scan,
        first_written=plan.first_written,
        baselines=plan.baselines,
        times=times,
        endog_levels=endog_levels,
        endog_scale=scale,
        endog_reversed=reverse,
        instruments=instrument_columns if roles.instruments else None,
        instrument_names=instrument_names if roles.instruments else (),
        absorbed=tuple(levels for levels, _ in effects),
        blocked=bool(roles.blocks),
        clusters=tuple(clusters),
        sampling_strata=sample,
        periods=timed.clock.order(selection.kept) if timed.clock else None,
        time_index=timed.clock.time_index(selection.kept) if timed.clock else None,
        weights=given.weights and numbers(given.weights, rows, "weights"),
        offset=total_offset(given.offset, given.exposure, [x.values[:, 0] for x in offsets], rows),
        searchable=searchable(roles, layout, coder.variables, target_columns, plain_curves),
        notes=(
            *selection.notes,
            *shifted.notes,
            *[f"A control with over {MANY_LEVELS:,} levels is absorbed."] * bool(large),
            *filling.notes(coder.variables, roles.filled),
            *found,
            *doubts(roles, coder),
        ),
    )
    if randomized is False:
        refuse_filled_confounders(design, coder.variables)
    source.seal(
        table, reads.union(shifted.timeline.needs if shifted.timeline else ()), roles.dotted
    )
    vectors = {"offset": given.offset, "exposure": given.exposure}
    owners = Owners(table, rows, selection.clusters, panel)
    scope = replace(scope, private=listing_own_values(codes, owners, scope))
    arguments = {k: disclosed_argument(x, owners, scope) for k, x in shifted.recipes.items()}
    recipes = {k: disclosed(x, owners.rows, owners, scope) for k, x in coder.variables.items()}
    lone = _lone_rows(roles, coder)
    encoder = Encoder(
        layout,
        unpenalised_layout,
        recipes | arguments,
        [effect for _, effect in effects],
        {option: x.name if x.named else None for option, x in vectors.items() if x is not None},
        scope,
        [disclosed(x, owners.rows, owners, scope) for x in offsets],
        shifted.timeline,
        set_aside=set_aside,
        lone_rows=lone,
        lone_outcomes=moved_outcomes(endog, lone),
    )
    if lagging:
        design = replace(design, lagged=lagging.lagged(encoder), unit_effects=lagging.units[~lost])
    elif of_units:
        _refuse(own_lags(design), source)
    return design, encoder


def _refuse(found: list[str], source: Source) -> None:
    """A saved result must still open, and has them as notes."""
    if found and source.pinned is None:
        raise FormulaError(found[0])


def _offset(factor: Factor, evaluator: Evaluator) -> Variable:
    variable = evaluator.learn(factor)
    if variable.levels or variable.recipe.width != 1:
        raise FormulaError(f"The offset {factor.text!r} must give one number for each row.")
    return variable


def _lone_rows(roles: Roles, coder: Coder) -> list[int]:
    """Return the rows that are alone in a level or cell of a term that is not penalised."""
    lone: set[int] = set()
    for term in written([*roles.always, *roles.targets]):
        if factors := [coder.variables[x] for x in coder.describe(term).categorical]:
            codes = cells_of(factors)[0]
            lone.update(np.flatnonzero(np.bincount(codes)[codes] == 1).tolist())
    return sorted(lone)


def _large_factors(roles: Roles, coder: Coder, rows: int) -> list[Term]:
    """Return the controls with so many levels that they are absorbed.

    The dense X~ would fit them freely, and a Lasso would be slow to choose among them.
    """
    sizes = {factor: len(x.levels or ()) or 1 for factor, x in coder.variables.items()}
    uses = Counter(factor for term in roles.terms() for factor in term)
    candidates, levels, zeros = [], [], 0
    for term in written([*roles.targets, *roles.controls]):
        count = math.prod(sizes.get(factor, 1) for factor in term)
        zeros += rows * (count - 1)
        alone = uses[term[0]] == len(term) == 1 and term[0] not in roles.filled
        if alone and count > 1 and term in written(roles.controls):
            candidates.append(term)
            levels.append(count)
    if roles.absorb:  # the zeros are filled in already
        zeros = 0
    return [candidates[at] for at in sorted(worth_absorbing(levels, rows, zeros))]


def _absorb(term: Term, evaluator: Evaluator) -> tuple[Grouping, Absorbed]:
    variables = [evaluator.learn(factor, labels=True) for factor in term]
    codes, cells = cells_of(variables)
    effect = Absorbed([variable.recipe for variable in variables], cells)
    return Grouping(term_name(term), codes, len(cells)), effect
