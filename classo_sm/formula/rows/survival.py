"""Read a survival time, and refuse what would give its answer away."""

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


def survival_outcome(
    roles: Roles, evaluator: Evaluator, takes_causes: bool
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Return each row's entry and time, and its event: 0 if it was censored.

    If that is a factor, it is the level's code, and the levels come last.
    """
    factor = roles.response
    variable = evaluator.learn(factor) if factor.text.startswith("Surv(") else None
    if variable is None or not (variable.suffixes or variable.values.shape[1:] == (3,)):
        raise FormulaError(
            "A Cox model's outcome is a time and an event. Write Surv(time, event), or with "
            "delayed entry, Surv(entry, time, event)."
        )
    times = variable.values[:, :2].copy()
    event = variable.values[:, 2].copy()
    leaving, status = _arguments(factor)
    levels: tuple[str, ...] = ()
    if variable.suffixes:
        levels = tuple(evaluator.every_column(factor)[2:])  # the rows in use may lack the first
        event = variable.values[:, 2:] @ [float(levels.index(x)) for x in variable.suffixes[2:]]
        if not takes_causes:
            raise FormulaError(
                f"The event in {factor.text!r} is a factor. For one cause's hazard, write a "
                f"condition, as in Surv(time, status == {levels[-1]!r}). For its cumulative "
                f"incidence, use classo.ate with cause={levels[-1]!r}."
            )
    elif status is not None:
        # Whether 1 means an event is a fact about the whole column, and not the rows in use.
        table = evaluator.table
        if (
            table.series(status).isin([2]).any()
            and (table.series(status, evaluator.rows) == 1).all()
        ):
            event[:] = 0.0
    if leaving and not _split_at_every_event(times, event):
        _refuse_time_as_regressor(roles, leaving)
    return times, event, levels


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
            "intervals, write Surv(start, stop, event), and use 'start' in the term."
        )
