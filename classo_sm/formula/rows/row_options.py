"""Read the options that go with the rows, some of which may be written as in a formula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Bools, Ints
from ...exceptions import FormulaError, OptionError
from ..evaluate.variables import Evaluator, Variable
from ..limits import MAX_LENGTH
from ..parse.terms import Expander, Factor, Term, term_name
from .selection import Given
from .vectors import (
    Vector,
    cluster_parts,
    is_code,
    read_subset,
    read_vector,
    too_many_clusters,
)


class RowOptions:
    """Code is only read here. It runs in `given`, once the caller's variables are known."""

    def __init__(
        self,
        expander: Expander,
        *,
        cluster: Any,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        subset: Any = None,
        sampling_strata: Any = None,
    ) -> None:
        self._expander, table = expander, expander.table
        self.factors: list[Factor] = []
        self._weights = self._read(weights, "weights")
        shift = self._read(offset, "offset")
        # Code in offset= is kept as the formula's offset() is, so that new rows can repeat it.
        self._offset, self.offsets = (None, [shift]) if isinstance(shift, Factor) else (shift, [])
        self._exposure = read_vector(table, exposure, "exposure")
        self._subset = self._factor(subset) if isinstance(subset, str) else subset
        self._clusters: list[Vector | Term] = []
        for at, part in enumerate(parts := cluster_parts(table, cluster)):
            name = f"cluster[{at}]" if parts[1:] else "cluster"
            self._clusters += self._labels(part, "cluster", name, short=sampling_strata is None)
        if len(self._clusters) > 2 or (isinstance(cluster, str) and not self._clusters):
            raise too_many_clusters(len(self._clusters))
        self._strata = self._labels(sampling_strata, "sampling_strata", "sampling_strata")
        if sampling_strata is not None and (len(self._strata) != 1 or self._clusters[1:]):
            raise OptionError(
                "A stratified sample has one set of strata, and one of clusters: those of its "
                "first stage. For the cells of two columns, write 'a:b'."
            )

    def _labels(
        self, value: Any, option: str, name: str, short: bool = False
    ) -> Sequence[Vector | Term]:
        if not is_code(self._expander.table, value):
            vector = read_vector(self._expander.table, value, name, short)
            return [vector] if vector else []
        terms = self._expander.option(value, option).written()
        self.factors += [factor for term in terms for factor in term]
        return terms

    def _factor(self, code: str) -> Factor:
        if len(code) > MAX_LENGTH:
            raise FormulaError(f"An option has more than {MAX_LENGTH:,} characters. Use a column.")
        self.factors.append(factor := self._expander.factor(code))
        return factor

    def _read(self, value: Any, option: str) -> Vector | Factor | None:
        table = self._expander.table
        if not is_code(table, value):
            return read_vector(table, value, option)
        factor = self._factor(value.lstrip("~ "))  # as in fixest's weights = ~w
        return read_vector(table, factor.text, option) if factor.is_column else factor

    @property
    def columns(self) -> set[str]:
        """Those that the weights, offset and exposure use. The dot keeps the subset's, as in R."""
        used = (self._weights, self._offset, self._exposure, *self.offsets)
        return {name for one in used if one is not None for name in one.reads}

    @property
    def subset_columns(self) -> tuple[str, ...]:
        return self._subset.reads if isinstance(self._subset, Factor) else ()

    @property
    def cluster_columns(self) -> list[str]:
        """Those that label the clusters, or their strata."""
        labels = *self._clusters, *self._strata
        parts = (x for one in labels for x in ([one] if isinstance(one, Vector) else one))
        return [name for part in parts for name in part.reads]

    def given(self, evaluator: Evaluator) -> Given:
        table, weights = evaluator.table, self._weights
        if isinstance(self._subset, Factor):
            subset = evaluator.condition(self._subset)
        else:
            subset = (
                np.ones(table.size, bool)
                if self._subset is None
                else read_subset(table, self._subset)
            )
        if isinstance(weights, Factor):
            rows = _complete((weights,), evaluator, subset)
            found = evaluator.on(rows).learn(weights)
            if found.levels or found.recipe.width != 1:
                raise OptionError(f"weights={weights.text!r} must give one number for each row.")
            weights = _vector((weights,), found.values[:, 0], rows, table.size)
        among = subset | bool(self._strata)  # a sample's design is that of all its rows
        clusters, strata = (
            [x if isinstance(x, Vector) else _labelled(x, evaluator, among) for x in labels]
            for labels in (self._clusters, self._strata)
        )
        return Given(subset, weights, self._offset, self._exposure, clusters, *strata)


def _labelled(term: Term, evaluator: Evaluator, among: Bools) -> Vector:
    rows = _complete(term, evaluator, among)
    variables = [evaluator.on(rows).learn(factor, labels=True) for factor in term]
    codes, cells = cells_of(variables)
    names = [
        ":".join(str(x.levels[k]) for x, k in zip(variables, cell, strict=True)) for cell in cells
    ]
    return _vector(term, codes, rows, among.size)._replace(labels=names)


def cells_of(variables: list[Variable]) -> tuple[Ints, Ints]:
    """Number the combinations of levels that occur. Return each row's number, and their levels."""
    codes, cells = variables[0].values, np.arange(variables[0].recipe.width)[:, None]
    for variable in variables[1:]:
        size = variable.recipe.width
        codes, pairs = pd.factorize(codes * size + variable.values, sort=True)
        cells = np.column_stack([cells[pairs // size], pairs % size])
    return codes.astype(np.int64, copy=False), cells


def _complete(term: Term, evaluator: Evaluator, subset: Bools) -> Ints:
    names, gaps = evaluator.needs(term)
    gone = evaluator.table.gaps(np.array(list(map(evaluator.table.position, names)), np.int64))[0]
    return np.flatnonzero(subset & ~np.any([gone, *gaps.values()], axis=0))


def _vector(term: Term, values: np.ndarray, rows: Ints, size: int) -> Vector:
    full = np.full(size, np.nan)
    full[rows] = values
    reads = tuple(name for factor in term for name in factor.reads)
    return Vector(term_name(term), pd.Series(full), reads)
