"""Add to a design the curves and products that a search finds, and teach them to its encoder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._typing import Floats, Ints
from ..core.covariances.groups import is_constant_within
from ..core.curves.pieces import ABOVE, LINE, STEP, Feature, Piece, shaped
from ..core.curves.search import Search, is_curve, offered
from ..core.curves.variables import Roles, Variables
from ..core.curves.working_fit import Response
from ..core.families import Family
from ..design import FOUND, Design, Searchable
from ..exceptions import FormulaError, listing
from ..formula import Encoder
from ..formula.evaluate.variables import Recipe
from ..formula.limits import check_design
from ..formula.matrices.layout import Bend, Part
from ..options.options import LINEAR

# A search for products scores every pair of variables on every row, in each of its rounds.
_MOST_CROSSED, _MOST_PRODUCTS = 5_000, 2e11
_MOST_NAMED = 12


def refuse_large_search(design: Design) -> None:
    count, rows = sum(x.crossed for x in design.searchable), design.endog.size
    if count > _MOST_CROSSED or rows * count**2 > _MOST_PRODUCTS:
        most = min(_MOST_CROSSED, int(np.sqrt(_MOST_PRODUCTS / rows)))
        raise FormulaError(
            f"The search for products is too large: {count:,} controls, where {rows:,} rows allow "
            f"{most:,}. To keep the controls as they are, write I(.); and name any that may be "
            "curved, as in I(.) + s(age, income)."
        )


def response(
    design: Design,
    y: Floats,
    family: Family,
    clusters: Ints | None,
    given: Floats | None = None,
    offset: Floats | None = None,
) -> Response:
    """Return what a search needs of a response. Its fit holds the columns ``given``."""
    weights = np.ones(y.size) if design.weights is None else design.weights / design.weights.mean()
    return Response(
        y=y,
        family=family,
        free=design.unpenalised if given is None else np.hstack([design.unpenalised, given]),
        effects=[effect.codes for effect in design.absorbed],
        weights=weights,
        clusters=clusters,
        offset=0.0 if offset is None else offset,
        modifiers=given,
    )


def of_regression(design: Design, family: Family, clusters: Ints | None) -> list[Response]:
    """Return the outcome given the targets, and then each target and instrument."""
    bases = np.concatenate([term.basis for term in design.terms])
    exogenous = design.dense(bases)
    if design.instruments is not None:
        exogenous = np.hstack([exogenous, design.instruments])
    given = design.dense(bases) if design.instruments is None else design.instruments
    outcome = response(design, design.endog, family, clusters, given, design.offset)
    others = [response(design, x, LINEAR, clusters) for x in exogenous.T]
    return [replace(outcome, modifiers=None), *others]


def of_trial(
    design: Design, y: Floats, clusters: Ints | None, treatment: Floats | None
) -> list[Response]:
    """Return a trial's outcome, unless it leaves nothing to search.

    Assigned clusters are searched within. Their means carry the comparison, and are too few to
    choose among thousands of curves.
    """
    if clusters is None:
        return [response(design, y, LINEAR, None, treatment)] if np.ptp(y) else []
    if is_constant_within(y, clusters):
        return []
    return [replace(response(design, y, LINEAR, None), effects=[clusters])]


def with_curves(
    design: Design, encoder: Encoder, responses: Sequence[Response]
) -> tuple[Design, Encoder]:
    """Return both, with what the search finds for any of the ``responses`` after the controls."""
    eligible, first = design.searchable, sum(term.basis.size for term in design.terms)
    columns = np.array([x.column for x in eligible])
    roles = Roles(np.array([x.curved for x in eligible]), np.array([x.crossed for x in eligible]))
    variables = Variables(np.asfortranarray(design.dense(columns)), roles)
    controls = design.columns[:, first:]
    chosen = {
        x for one in responses for x in Search(variables, controls, columns - first, one).run()
    }
    features = offered(variables, sorted(chosen))
    del variables.x, variables.bins  # which are as large as the design

    names = [design.column_names[j] for j in columns]
    design = replace(design, notes=(*design.notes, _sentence(chosen, eligible)))
    if not features:
        return design, encoder
    parts, values, labels = {}, {}, {}
    for piece in {x for feature in features for x in feature}:
        x = design.dense(columns[[piece.variable]])[:, 0]
        parts[piece], values[piece] = _part(piece, eligible[piece.variable], x, variables)
        labels[piece] = _label(parts[piece].bend, names[piece.variable], x)

    rows, size = design.columns.shape
    check_design(rows, len(features))
    added = np.empty((rows, len(features)), order="F")
    for column, feature in zip(added.T, features, strict=True):
        column[:] = np.prod([values[piece] for piece in feature], axis=0)
    if sparse.issparse(design.columns):
        whole = sparse.hstack([design.columns, sparse.csc_matrix(added)], format="csc")
    else:
        whole = np.concatenate([design.columns.T, added.T]).T
    is_chosen = np.array([x in chosen for x in features])
    new_names = [_name([labels[piece] for piece in x]) for x in features]
    design = replace(
        design,
        columns=whole,
        column_names=[*design.column_names, *new_names],
        found=size + np.flatnonzero(is_chosen),
        spare=size + np.flatnonzero(~is_chosen),
    )
    blocks = [tuple(parts[piece] for piece in feature) for feature in features]
    layout = replace(
        encoder.columns,
        size=size + len(blocks),
        blocks=[*encoder.columns.blocks, *blocks],
        starts=np.append(encoder.columns.starts, size + np.arange(len(blocks))),
    )
    copied = {x.factor: Recipe(x.factor, None, 1, ()) for x in parts.values()}
    return design, replace(encoder, columns=layout, recipes={**copied, **encoder.recipes})


def _part(
    piece: Piece, control: Searchable, x: Floats, variables: Variables
) -> tuple[Part, Floats]:
    """Return a piece in the units of its control ``x``, and its values."""
    knot = 0.0
    if piece.shape != LINE:
        knot = variables.means[piece.variable] + variables.scales[piece.variable] * piece.knot
        knot = x[x < knot].max() / 2 + x[x > knot].min() / 2  # so that rounding moves no row
    values = shaped(x, piece.shape, knot)
    bend = Bend(piece.shape, float(knot), float(values.mean()))
    return Part(control.factor, 1, control.place, bend=bend), values - bend.centre


def _label(bend: Bend | None, name: str, x: Floats) -> str:
    """Return a piece's name, with the fewest digits that keep its knot between the same rows."""
    if bend is None or bend.shape == LINE:
        return name
    low, high = x[x < bend.knot].max(), x[x > bend.knot].min()
    spellings = (f"{bend.knot:.{digits}g}" for digits in range(1, 18))
    knot = next((k for k in spellings if low < float(k) < high), repr(bend.knot))
    knot = (
        np.format_float_positional(float(knot), trim="-") if 1e-4 < abs(bend.knot) < 1e9 else knot
    )
    if bend.shape == STEP:
        return f"{name} > {knot}"
    return f"{name} {'above' if bend.shape == ABOVE else 'below'} {knot}"


def _name(labels: list[str]) -> str:
    """Return a column's name, from those of its pieces."""
    if len(labels) > 1:
        labels = [f"({x})" if " " in x else x for x in labels]
    return f"{FOUND}{' * '.join(labels)}]"


def _sentence(chosen: set[Feature], eligible: Sequence[Searchable]) -> str:
    """Return the summary's note on which variables entered through curves or products."""

    def named(feature: Feature) -> list[str]:
        return sorted({eligible[piece.variable].factor.text for piece in feature})

    curves = sorted({named(x)[0] for x in chosen if is_curve(x)})
    products = sorted({":".join(named(x)) for x in chosen if len(named(x)) > 1})
    said = []
    if curves:
        said.append(f"curves in {listing(curves, _MOST_NAMED)}")
    if products:
        said.append(f"the products {listing(products, _MOST_NAMED)}")
    if said:
        return f"The controls include {'; and '.join(said)}, which a search found."
    sought = "curve or product" if any(x.crossed for x in eligible) else "curve"
    return f"A search found no {sought} among the controls."
