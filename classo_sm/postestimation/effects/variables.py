"""What marginal effects and curves share: the variables of the targets, and how each one moves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Floats
from ...core.covariances import Reference, Variance
from ...core.inference import functionals
from ...core.methods import Fit
from ...exceptions import ClassoError, FormulaError, did_you_mean, listing
from ...formula import Encoder
from ...formula.matrices.coding import level_name
from ...formula.parse.terms import Factor, Term, term_name
from ...formula.varying import Values, Varying, all_terms, blocks_of, labelled_column
from ...model.analysis import Analysis
from ...results.records import Inference


@dataclass(frozen=True, kw_only=True)
class MarginVariable:
    """A column, with every factor that follows it; or with no column, one factor by itself."""

    name: str
    factors: tuple[Factor, ...]
    column: str | None = None
    levels: Sequence[Any] | None = None  # of the first factor, if that is categorical


def target_terms(record: Inference, encoder: Encoder) -> list[Term]:
    blocks = blocks_of(encoder, record.basis)[: record.basis.size]
    return list(dict.fromkeys(tuple(part.factor for part in block) for block, _ in blocks if block))


class Counterfactuals:
    """A fit's columns that have a coefficient, ready to be coded with variables moved."""

    def __init__(self, analysis: Analysis, fit: Fit) -> None:
        self.analysis, model, record = analysis, analysis.model, analysis.record
        self.fit = fit
        coef = analysis.coefficients_of(fit)
        used = np.union1d(np.flatnonzero(coef.columns), record.basis)
        self.columns = used[used < model.encoder.columns.size]
        self.coef = np.concatenate([coef.columns[self.columns], coef.unpenalised])
        self.rows = Varying(
            model.encoder,
            model.encoder.scope,
            model.source.checked(),
            model.design.kept,
            self.columns,
        )
        self.targets = target_terms(record, model.encoder)
        weights = model.problem.unpenalised.root_weights**2
        self.shares = weights / weights.sum()

    @cached_property
    def fitted(self) -> Floats:
        return self.rows.matrix(self.rows.fitted)

    def matrix(self, *changes: Values) -> Floats:
        return self.rows.matrix({k: v for x in (self.rows.fitted, *changes) for k, v in x.items()})

    def variables(self) -> list[MarginVariable]:
        """Return those with a target to themselves, and those of a target that has none such."""
        of = {factor: self._variables_of(factor) for term in self.targets for factor in term}
        sets = [
            list(dict.fromkeys(x for factor in term for x in of[factor])) for term in self.targets
        ]
        main = {found[0] for found in sets if len(found) == 1}
        wanted = (x for found in sets for x in found if x in main or main.isdisjoint(found))
        return list(dict.fromkeys(wanted))

    def _variables_of(self, factor: Factor) -> list[MarginVariable]:
        recipe, rows = self.rows.recipes[factor], self.rows
        if recipe.levels is not None:
            column = labelled_column(factor)
            shared = column is not None and all(map(rows.by_row, rows.readers(column)))
            if shared and column is not None:  # every spelling of it has the first one's name
                readers = rows.readers(column)
                factor = next(
                    (x for x in readers if labelled_column(x) == column and rows.recipes[x].levels),
                    factor,
                )
            levels = tuple(rows.recipes[factor].levels or ())
            return [
                MarginVariable(
                    name=factor.label,
                    factors=(factor,),
                    column=column if shared else None,
                    levels=levels,
                )
            ]
        found = []
        for name in factor.reads:
            followers = self._followers(name)
            if factor in followers and (len(followers) > 1 or recipe.width > 1 or factor.is_column):
                found.append(MarginVariable(name=name, factors=followers, column=name))
        if not found and recipe.width > 1:
            raise FormulaError(
                f"{factor.text!r} has several columns, and no slope in any variable. For its "
                "levels against a reference, call effect()."
            )
        return found or [MarginVariable(name=factor.label, factors=(factor,))]

    def _followers(self, name: str) -> tuple[Factor, ...]:
        """Return the numeric factors that have a slope in a column."""
        rows = self.rows
        if not rows.table.numeric[rows.table.position(name)] or rows.column(name).nunique() < 2:
            return ()
        numeric = (
            x for x in rows.readers(name) if rows.recipes[x].levels is None and rows.by_row(x)
        )
        return tuple(x for x in numeric if self._has_slope(x, name))

    def _has_slope(self, factor: Factor, name: str) -> bool:
        try:
            slope = self.rows.slope(factor, name, {})
        except ClassoError:  # as when the column gives levels
            return False
        return slope is not None and bool(slope.any())

    def at_level(self, variable: MarginVariable, code: int, settings: Mapping[str, Any]) -> Values:
        (factor,), rows = variable.factors, self.rows
        if variable.column is None:
            return {factor: np.full(rows.size, code)}
        value = rows.column(variable.column).iloc[int((rows.fitted[factor] == code).argmax())]
        return rows.at({**settings, variable.column: value}, rows.readers(variable.column))

    def reference_code(self, factor: Factor) -> int:
        """Return the level whose contrasts are all zero, or else the first."""
        for term in self.analysis.record.terms:
            if term.name == factor.label and term.coding is not None:
                return int((~term.coding.any(axis=1)).argmax())
        return 0

    def settable(self, name: str) -> str:
        """Check that a column can be given another value in every term."""
        known = {x for factor in self.rows.recipes for x in factor.reads}
        if not all_terms(self.analysis.model.encoder, {name}):
            raise FormulaError(
                f"The model has no variable {name!r}.{did_you_mean(str(name), known)}"
            )
        if stuck := [repr(x.text) for x in self.rows.readers(name) if not self.rows.by_row(x)]:
            raise FormulaError(
                f"{name!r} cannot be set for one row alone, since {listing(stuck)} looks at other "
                "rows too. Compute that term as a column of its own."
            )
        return name

    def variance(self, gradients: Floats, rows: Floats | None = None) -> tuple[Variance, Reference]:
        """Return the errors of some functions.

        ``gradients`` are in `coef`, and ``rows`` in each fitted row's linear predictor.
        """
        analysis, problem = self.analysis, self.analysis.model.problem
        m, k = gradients.shape[1], self.columns.size
        columns, others = (
            np.zeros((problem.scales.size, m)),
            np.zeros((problem.unpenalised.size, m)),
        )
        columns[self.columns], others[: len(gradients) - k] = gradients[:k], gradients[k:]
        scores = functionals.influence(
            problem, analysis.targets, self.fit, columns=columns, unpenalised=others, rows=rows
        )
        return analysis.variance_of(scores)

    def moves_controls(self, name: str) -> bool:
        return not set(all_terms(self.analysis.model.encoder, {name})) <= set(self.targets)

    def penalised_notes(self, names: Sequence[str]) -> list[str]:
        """Say which variables also move penalised controls."""
        encoder, said = self.analysis.model.encoder, []
        free = {
            *self.targets,
            *(tuple(x.factor for x in block) for block in encoder.unpenalised.blocks),
        }
        free |= {(Factor.column(name),) for name in encoder.unpenalised.copied}
        for name in () if self.analysis.unpenalised else dict.fromkeys(names):
            if terms := [repr(term_name(x)) for x in all_terms(encoder, {name}) if x not in free]:
                said.append(
                    f"{name!r} also enters the penalised {listing(terms)}. Those have no standard "
                    "errors, so there is no test or interval. Make those terms targets."
                )
        return said


def level_label(variable: MarginVariable, code: int) -> str:
    assert variable.levels is not None
    return f"{variable.name}[T.{level_name(variable.levels[code])}]"
