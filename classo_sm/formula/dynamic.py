"""Find a lagged outcome beside the effects of a panel's units, which together give a bias."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Ints
from ..core.covariances.groups import is_constant_within
from ..design import Design
from ..exceptions import FormulaError
from .encoder import Encoder
from .evaluate.variables import Evaluator
from .matrices.coding import Coder
from .parse.roles import Roles
from .parse.terms import Term, term_name, written
from .rows.row_options import cells_of
from .table import Table
from .varying import blocks_of

_ROWS_TRIED = 50  # a column that equals the last outcome in these is checked in all


@dataclass(frozen=True)
class DynamicPanel:
    roles: Roles  # with the units' effects absorbed, and the lagged outcomes among the controls
    units: Ints  # each row's level of those effects
    outcome: str  # the user's column whose past is a regressor
    table: Table

    def lagged(self, encoder: Encoder) -> Ints:
        """Return the design's columns that are made of it."""
        blocks = blocks_of(encoder, np.arange(encoder.columns.size))[: encoder.columns.size]
        terms = (tuple(part.factor for part in block) for block, _ in blocks)
        return np.flatnonzero([_reads(term, self.outcome, self.table) for term in terms])


def _reads(term: Term, column: str, table: Table) -> bool:
    return column in table.origins(name for factor in term for name in factor.reads)


def _leading_column(name: str, table: Table) -> str:
    """Return the first column behind one, so that ``log(sales / people)`` is about sales."""
    shift = table.shifts.get(name)
    return name if shift is None else _leading_column(shift.reads[0], table)


def unit_effects(roles: Roles, evaluator: Evaluator, coder: Coder, panel: Ints) -> dict[Term, Ints]:
    """Return the terms whose levels each lie within one unit, with the rows' levels."""
    found = {}
    for term in (*roles.absorb, *roles.terms()):
        if term in roles.absorb:
            factors = [evaluator.learn(x, labels=True) for x in term]
        else:
            factors = [v for x in term if (v := coder.variables.get(x)) and v.levels]
        if factors and is_constant_within(panel, codes := cells_of(factors)[0]):
            found[term] = codes
    return found


def dynamic_panel(
    roles: Roles, coder: Coder, table: Table, effects: dict[Term, Ints]
) -> DynamicPanel | None:
    """Return it, if some regressor is made of the outcome's past."""
    outcome = _leading_column(roles.response.reads[0], table)
    lagged = [term for term in roles.terms() if _reads(term, outcome, table)]
    if not (effects and (lagged or outcome in table.origins(table.names_at(roles.dotted)))):
        return None
    for term in effects.keys() - set(roles.absorb):
        has_slopes = not all(x in coder.variables and coder.variables[x].levels for x in term)
        if has_slopes or term in written(roles.targets):
            raise FormulaError(
                f"Beside the past of {outcome!r}, {term_name(term)!r} biases every estimate. That "
                "is corrected only for a plain effect of each unit, which is no target. Remove the "
                "term, and pass absorb= the units' column."
            )
    controls = [x for x in roles.controls if not (isinstance(x, tuple) and x in effects)]
    moved = replace(
        roles,
        controls=[*controls, *(x for x in roles.always if x in lagged)],
        always=[x for x in roles.always if x not in lagged and x not in effects],
        absorb=list(dict.fromkeys([*roles.absorb, *effects])),
    )
    return DynamicPanel(moved, max(effects.values(), key=np.max), outcome, table)


def own_lags(design: Design) -> list[str]:
    """Return the refusal of a column that the user has filled with the last outcome."""
    assert design.time_index is not None
    order = np.argsort(design.time_index)
    follows = np.diff(design.time_index[order]) == 1
    later, last = order[1:][follows], design.endog[order[:-1][follows]]
    if not (last.size and np.ptp(last)):
        return []
    some = design.in_rows(later[:_ROWS_TRIED])
    some = some if isinstance(some, np.ndarray) else some.toarray()
    alike = np.flatnonzero((some == last[:_ROWS_TRIED, None]).all(axis=0))
    columns = np.hstack([design.dense(alike), design.unpenalised])[later]
    names = [*(design.column_names[j] for j in alike.tolist()), *design.unpenalised_names]
    return [
        f"{names[j]!r} is the outcome a period earlier, which the units' effects would bias. Write "
        f"lag({design.endog_code}) in its place, and the bias is corrected."
        for j in np.flatnonzero((columns == last[:, None]).all(axis=0))
    ]
