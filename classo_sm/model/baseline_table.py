"""A trial's first table: each control's mean in each arm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Floats, Ints
from ..core.problem.fixed_effects import indicators
from ..formula.evaluate.filling import GAP
from ..formula.r_language.r_factors import FEW_ROWS
from ..results.trial import BaselineTable

_BLOCK = 1 << 20  # values that are held at once


class Arms(NamedTuple):
    codes: Ints
    labels: list[str]


def baseline_table(
    columns: Any, names: Sequence[str], assigned: str, arms: Arms, weights: Floats | None
) -> BaselineTable:
    n, p = columns.shape
    by_arm = indicators(arms.codes, np.ones(n)).T
    weights = np.ones(n) if weights is None else weights
    means, variances = np.empty((2, len(arms.labels), p))
    is_private = np.empty(p, bool)
    for part in np.array_split(np.arange(p), 1 + n * p // _BLOCK):
        values = _observed(columns, names, part)
        shares = weights[:, None] * ~np.isnan(values)
        values = np.nan_to_num(values)
        with np.errstate(invalid="ignore"):  # an arm may have no value of a control
            shares /= (by_arm @ shares)[arms.codes]
        means[:, part] = by_arm @ (shares * values)
        variances[:, part] = by_arm @ (shares * (values - means[:, part][arms.codes]) ** 2)
        counts = by_arm @ (1.0 * (values != 0))
        is_measured = ~np.isin(values, (0, 1)).all(axis=0)
        is_private[part] = is_measured & ((counts > 0) & (counts < FEW_ROWS)).any(axis=0)

    spread = np.sqrt((variances[1:] + variances[0]) / 2)
    is_constant = spread <= n * np.finfo(float).eps * np.abs(means[0])
    differences = (means[1:] - means[0]) / np.where(is_constant, np.inf, spread)
    largest = np.nan_to_num(np.abs(differences)).argmax(axis=0)
    return BaselineTable(
        assigned=assigned,
        arms=arms.labels,
        sizes=np.bincount(arms.codes),
        controls=list(names),
        means=means.T.copy(),
        differences=differences[largest, np.arange(p)],
        is_private=is_private,
    )


def _observed(columns: Any, names: Sequence[str], which: Ints) -> Floats:
    """Return some columns, with NaN in the gaps that were filled, and their marks as 0 or 1."""

    def dense(at: Any) -> Floats:
        return columns[:, at].toarray() if sparse.issparse(columns) else columns[:, at]

    values = dense(which)
    for k, j in enumerate(which.tolist()):
        if j + 1 < len(names) and names[j + 1] == f"{names[j]}[{GAP}]":
            values[dense([j + 1])[:, 0] > 0, k] = np.nan
        elif j > 0 and names[j] == f"{names[j - 1]}[{GAP}]":
            values[:, k] = values[:, k] > 0
    return values
