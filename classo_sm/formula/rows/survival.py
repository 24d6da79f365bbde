"""Read a Cox model's outcome, and refuse what would give its answer away."""

from __future__ import annotations

import ast

import numpy as np

from ..._typing import Floats
from ...exceptions import FormulaError
from ..evaluate.variables import Evaluator
from ..parse.expression import placeholders
from ..parse.roles import Roles
from ..parse.terms import Factor, term_name

_ARGUMENTS = "time", "time2", "event"


def _arguments(factor: Factor) -> tuple[set[str], str | None]:
    """Return the columns that give the time of leaving; and the event's, if it is just a column."""
    expression = factor.parsed()
    if not isinstance(call := expression.tree, ast.Call):
        return set(), None
    given = dict(zip(_ARGUMENTS, call.args, strict=False)) | {x.arg: x.value for x in call.keywords}
    nodes = [given[name] for name in _ARGUMENTS if name in given]
    read = [{expression.reads[int(key[1:-1])] for key in placeholders(x)} for x in nodes]
    if len(nodes) == 1:
        return read[0], None
    return read[-2], min(read[-1], default=None) if isinstance(nodes[-1], ast.Name) else None


def survival_outcome(roles: Roles, evaluator: Evaluator) -> tuple[Floats, Floats]:
    """Return each row's entry and time, and its event."""
    factor = roles.response
    values = evaluator.learn(factor).values if factor.text.startswith("Surv(") else None
    if values is None or values.shape[1:] != (3,):
        raise FormulaError(
            "A Cox model's outcome is a time and an event. Write Surv(time, event), or with "
            "delayed entry, Surv(entry, time, event)."
        )
    times, event, (leaving, status) = values[:, :2].copy(), values[:, 2].copy(), _arguments(factor)
    if status is not None:
        # Whether 1 means an event is a fact about the whole column, and not the rows in use.
        table = evaluator.table
        if (
            table.series(status).isin([2]).any()
            and (table.series(status, evaluator.rows) == 1).all()
        ):
            event[:] = 0.0
    if leaving and not _split_at_every_event(times, event):
        _refuse_time_as_regressor(roles, leaving)
    return times, event


def _split_at_every_event(times: Floats, event: Floats) -> bool:
    """Whether each row is at risk at its own end alone. That end is then the current time."""
    moments = np.unique(times[event > 0, 1])
    first, last = (
        np.searchsorted(moments, times[:, 0], "right"),
        np.searchsorted(moments, times[:, 1]),
    )
    return bool((first >= last).all())


def _refuse_time_as_regressor(roles: Roles, leaving: set[str]) -> None:
    terms = [*roles.terms(), *((offset,) for offset in roles.offsets)]
    if leaving <= {name for term in terms for factor in term for name in factor.reads}:
        term = next(x for x in terms if any(leaving.intersection(factor.reads) for factor in x))
        raise FormulaError(
            f"{term_name(term)!r} uses the follow-up time, which is the outcome, and is not known "
            "while a row is at risk. For an effect that changes with time, split each row into "
            "stretches, write Surv(start, stop, event), and use 'start' in the term."
        )
