"""Read a treatment's arms, and any instrument, from a design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Ints
from ..design import Design
from ..exceptions import DataError, FormulaError, listing
from ..formula import Encoder
from ..formula.parse.terms import term_name
from ..formula.varying import all_terms, blocks_of
from ..model.notes import EXACT, reproduced
from ..results.trial import LEAST_ROWS, MOST_ARMS


@dataclass(frozen=True, kw_only=True)
class Arms:
    codes: Ints  # (n,) with 0 for the reference
    labels: list[str]
    assigned: str  # what the arms are levels of: the treatment, or the instrument
    names: list[str]  # of the effects
    taken: Floats | None  # with an instrument, whether each row had the treatment

    def described(self, arm: int) -> str:
        return f"{self.assigned!r} is {self.labels[arm]}"


def arms_of(design: Design, encoder: Encoder) -> Arms:
    term = design.terms[0]
    (block, _), *_ = blocks_of(encoder, term.basis[:1])
    if len(design.terms) > 1 or len(block) > 1 or (term.basis.size > 1 and not term.levels):
        raise FormulaError(
            "An average effect has one treatment left of '|', as in 'y ~ d | .'. Its effect may "
            "already differ with every control."
        )
    has_intercept = design.blocked or design.unpenalised_names[:1] == ["Intercept"]
    if not has_intercept or design.offset is not None or len(design.absorbed) > design.blocked:
        raise FormulaError(
            "An average effect needs the intercept, and takes no offset or strata()."
        )
    factor = block[0].factor
    if mixed := [x for x in all_terms(encoder, set(factor.reads)) if x != (factor,)]:
        raise FormulaError(
            f"The control {listing([repr(term_name(x)) for x in mixed])} uses the treatment. "
            "Remove it: each arm has a fit of its own."
        )
    values = design.dense(term.basis)
    if term.levels:
        first = int((~term.coding.any(axis=1)).argmax())
        order = np.array([first, *(k for k in range(len(term.levels)) if k != first)])
        codes = values[:, order].argmax(axis=1)
        labels = [term.levels[k] for k in order]
        names = [f"{term.name}[T.{label}]" for label in labels[1:]]
    elif np.isin(values, (0, 1)).all():
        codes = values[:, 0].astype(np.int64)
        labels = ["0", "1"]
        names = [term.name]
    else:
        raise DataError(
            f"The treatment {term.name!r} is a number other than 0 and 1. For each level against "
            f"the first, write factor({factor.code}); for a slope, use classo.ols."
        )
    arms = Arms(codes=codes, labels=labels, assigned=term.name, names=names, taken=None)
    _check_sizes(arms)
    return arms if design.instruments is None else _by_instrument(design, arms)


def _by_instrument(design: Design, treatment: Arms) -> Arms:
    assert design.instruments is not None
    offered = design.instruments
    if len(treatment.labels) > 2 or offered.shape[1] != 1 or not np.isin(offered, (0, 1)).all():
        raise DataError(
            "A local effect needs a binary treatment, and one binary instrument. For others, use "
            "classo.iv."
        )
    arms = Arms(
        codes=offered[:, 0].astype(np.int64),
        labels=["0", "1"],
        assigned=design.instrument_names[0],
        names=treatment.names,
        taken=treatment.codes.astype(np.float64),
    )
    _check_sizes(arms)
    return arms


def _check_sizes(arms: Arms) -> None:
    sizes = np.bincount(arms.codes, minlength=len(arms.labels))
    if not 2 <= sizes.size <= MOST_ARMS:
        raise DataError(
            f"{arms.assigned!r} has {sizes.size:,} level(s) in the rows used, and must have 2 to "
            f"{MOST_ARMS}."
        )
    if sizes.min() < LEAST_ROWS:
        raise DataError(
            f"{arms.assigned!r} is {arms.labels[sizes.argmin()]} in only {sizes.min()} row(s), and "
            f"each arm needs {LEAST_ROWS}. Merge that level with another, or leave its rows out."
        )


def refuse_reproduced_outcome(design: Design, y: Floats, selected: Ints) -> None:
    """Refuse an outcome that leaves nothing to a treatment. The columns are the controls alone."""
    name = repr(design.endog_name)
    if np.ptp(y) == 0:
        raise DataError(f"The outcome {name} is constant in the rows used. Choose one that varies.")
    columns = np.hstack([design.unpenalised, design.dense(selected)])
    if 2 * columns.shape[1] > y.size:
        return
    y = y - y.mean()
    columns = columns - columns.mean(axis=0)
    columns /= np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    coef = np.linalg.lstsq(columns, y, rcond=None)[0]
    size = np.linalg.norm(y)
    if np.linalg.norm(y - columns @ coef) < EXACT * size:
        first = design.terms[0].basis.size
        names = [*design.unpenalised_names, *(design.column_names[first + j] for j in selected)]
        raise DataError(
            reproduced(name, [names[j] for j in np.flatnonzero(abs(coef) > EXACT * size)])
        )
