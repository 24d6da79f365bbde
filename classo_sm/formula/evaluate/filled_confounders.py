"""Refuse to fill a control on which a target plainly depends.

Where its value is filled in, such a control goes on confounding. The rows that do have it show
whether it would: with x for the control and d for the target, each less its mean,

    t = sum of x d / the root of the sum of (x d)^2

has tails no heavier than the normal's if the target was randomised. A cluster's rows count as one.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from ..._typing import Floats
from ...core.covariances.leverage import group_sums
from ...core.problem.unpenalised import Unpenalised
from ...design import Design
from ...exceptions import DataError, listing
from ..parse.terms import Factor
from .variables import Variable

_LEVEL = 1e-3  # the chance that a randomised target is refused, over all the controls


def refuse_filled_confounders(design: Design, variables: Mapping[Factor, Variable]) -> None:
    filled = {x.text: variable for x, variable in variables.items() if variable.gaps}
    if not filled:
        return
    assigned, names = _assigned(design)
    found = {name: _statistics(design, assigned, _where_seen(x)) for name, x in filled.items()}
    critical = -ndtri(_LEVEL / 2 / sum(t.size for t in found.values()))
    if not (plain := {name: t for name, t in found.items() if t.max() > critical}):
        return
    target = names[int(np.vstack(list(plain.values())).max(axis=0).argmax())]
    raise DataError(
        f"{target!r} depends on {listing(list(map(repr, plain)))}, so the filled gaps would leave "
        "it confounded. Impute them, and join the fits with classo.pool; or pass missing='drop' "
        "to lose those rows. If it was assigned at random, pass randomized=True."
    )


def _assigned(design: Design) -> tuple[Floats, list[str]]:
    """Return what must be as good as random, less any absorbed effects: instruments, or targets."""
    if design.instruments is not None:
        columns = design.instruments
        names = list(design.instrument_names)
    else:
        basis = np.concatenate([term.basis for term in design.terms])
        columns = design.dense(basis)
        names = [design.column_names[j] for j in basis]
    columns = np.array(columns, order="F")
    effects = [effect.codes for effect in design.absorbed]
    varies = Unpenalised(np.ones((len(columns), 1)), effects, None).remove(columns)[2]
    return columns * varies, names


def _where_seen(variable: Variable) -> Floats:
    """Return a control's columns, less their means. They are 0 in its gaps."""
    fill = variable.recipe.fill
    if not variable.levels:
        return variable.values[:, : len(fill)] - np.array(fill)
    seen = variable.values != fill[0]
    dummies = variable.values[:, None] == np.unique(variable.values[seen])
    return (dummies - dummies[seen].mean(axis=0)) * seen[:, None]


def _statistics(design: Design, assigned: Floats, control: Floats) -> Floats:
    """Return |t|, with a row for each of the control's columns and a column for each target."""
    if design.clusters:
        codes = design.clusters[0].codes
        squares = [(group_sums(assigned * x[:, None], codes) ** 2).sum(axis=0) for x in control.T]
    else:
        squares = list(control.T**2 @ assigned**2)
    return np.abs(control.T @ assigned) / np.sqrt(np.maximum(squares, np.finfo(float).tiny))
