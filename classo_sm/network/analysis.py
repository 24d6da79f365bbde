"""Fit each column of a table on the others, and record every pair's partial correlation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .. import parallel
from .._typing import Floats, Ints
from ..core.solver import lasso
from ..core.solver.regressors import Regressors, dense_regressors
from ..core.tunings.levels import scaled_lasso, universal_level
from ..exceptions import DataError, listing, warn
from ..formula import Source
from ..formula.limits import memory
from ..formula.table import as_frame
from ..model.model import Model
from ..options.options import Options
from .every_column import given_every_column
from .partial import Pairs, compressed, partial_correlations

_OUTCOME = "the row's number"  # the formula's machinery needs an outcome, which is never fitted
_CHUNK = 48
_MOST_NODES, _BYTES_A_PAIR = 20_000, 50
_SPARSITY = "Inference assumes that each column has only a few neighbours (sparsity)."
_NO_SPARSITY = "Each pair is given all the other columns, so sparsity is not assumed."
# Up to the first, every column is held fixed, at a cost of at most 1.4 times in width. From the
# second, only neighbours are. Between them the two answers are averaged.
_COLUMNS_PER_ROW = 0.5, 0.8
_RAISED = "The Lasso of {} took nearly every row's freedom, so sparsity is in doubt there."


@dataclass(frozen=True, kw_only=True)
class NetworkRecord:
    """Pairs come in the order of a matrix's upper triangle, row by row."""

    names: list[str]
    correlations: Annotated[Floats, "pairs"]
    errors: Annotated[Floats, "pairs"]  # of Fisher's z
    nobs: int
    dropped: int
    notes: list[str]


def fit_network(
    data: Any, options: Options, env: EvalEnvironment, n_jobs: int | None, progress: bool | None
) -> NetworkRecord:
    frame = as_frame(data)
    nodes = frame.shape[1]
    if nodes > _MOST_NODES or _BYTES_A_PAIR * nodes**2 > memory():
        raise DataError(
            f"A network of {nodes:,} columns would take {_BYTES_A_PAIR * nodes**2 / 1e9:,.1f} GB. "
            f"The limits are {_MOST_NODES:,} columns, and the memory that this process can have. "
            "Choose fewer, such as those that vary most."
        )
    frame = pd.concat([frame, pd.Series(np.arange(len(frame)), frame.index, name=_OUTCOME)], axis=1)
    model = Model(Source(f"`{_OUTCOME}` ~ .", frame, env), options, scan=True)
    names, problem = _nodes(model), model.problem
    columns = problem.regressors.dense.T
    few = model.interruptibly(lambda: compressed(columns))
    sparsity = float(np.interp(len(names) / problem.dof, _COLUMNS_PER_ROW, [0.0, 1.0]))
    parts, doubted = [], []
    with model.explaining(()):
        if sparsity < 1:
            whole = model.interruptibly(lambda: given_every_column(columns, few, problem.dof))
            parts.append((1 - sparsity, whole))
        if sparsity > 0:
            sparse, doubts = _given_neighbours(model, few, n_jobs, progress)
            parts.append((sparsity, sparse))
            doubted = [repr(names[j]) for j in doubts]
    pairs = Pairs(*np.sum([share * np.array(part) for share, part in parts], axis=0))
    notes = [_SPARSITY if sparsity else _NO_SPARSITY, *model.design.notes]
    if options.always is not None:
        held = [options.always] if isinstance(options.always, str) else options.always
        notes.append(f"Always held fixed: {listing(held)}.")
    if doubted:
        notes.append(_RAISED.format(listing(doubted)))
        warn(notes[-1])
    upper = np.triu_indices(len(names), 1)
    return NetworkRecord(
        names=names,
        correlations=pairs.correlations[upper],
        errors=pairs.errors[upper],
        nobs=problem.nobs,
        dropped=model.design.dropped,
        notes=notes,
    )


def _given_neighbours(
    model: Model, few: Floats, n_jobs: int | None, progress: bool | None
) -> tuple[Pairs, Ints]:
    """Return the pairs under sparsity, and the columns whose Lasso casts doubt on that."""
    problem = model.problem
    found = parallel.run(
        _neighbours,
        # Neighbours that pass by chance take noise out of the residuals, and edges then cover less.
        (dense_regressors(few), universal_level(problem), problem.dof, problem.nobs),
        range(few.shape[1]),
        chunk=_CHUNK,
        unit=" columns",
        prefer="threads",
        n_jobs=n_jobs,
        progress=progress,
    )
    columns = problem.regressors.dense.T
    sets = [chosen for chosen, _ in found]
    pairs = model.interruptibly(lambda: partial_correlations(columns, few, sets, problem.dof))
    return pairs, np.flatnonzero([doubt for _, doubt in found])


def _nodes(model: Model) -> list[str]:
    """Return the columns' names, if each is a number that varies in its own way."""
    terms, original = model.design.terms, model.problem.original
    if labels := [repr(term.name) for term in terms if term.basis.size > 1]:
        raise DataError(
            f"A network joins numbers, and these are not: {listing(labels)}. Make them numbers, "
            "or hold them fixed with always=."
        )
    names = [term.name for term in terms]
    if idle := [repr(name) for j, name in enumerate(names) if original[j] != j]:
        raise DataError(
            f"These are constant, or copies of other columns: {listing(idle)}. They have no "
            "partial correlations. Leave them out."
        )
    if len(names) < 2:
        raise DataError("A network needs two columns or more.")
    return names


def _neighbours(
    shared: tuple[Regressors, float, int, int], which: Sequence[int]
) -> list[tuple[Ints, bool]]:
    (z, level, dof, nobs), found = shared, []
    for j in which:
        factor = np.where(np.arange(z.width) == j, np.inf, 1.0)
        fit = scaled_lasso(z, factor, z.dense[j], level * np.sqrt(nobs / z.nobs), dof)
        found.append((lasso.select(fit.state, fit.penalty), fit.raised or fit.state.failed[0]))
    return found
