"""Read a declared trial from its design, and refuse a declaration that the data contradict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Floats, Ints
from ..core import interrupts
from ..core.covariances.groups import first_rows, group_totals, is_constant_within
from ..core.trials import redrawing
from ..core.trials.assignment import Assignment
from ..core.trials.baseline import Baseline
from ..core.trials.prognosis import prognosis
from ..design import Design, TargetTerm
from ..exceptions import DataError, FormulaError, OptionError, listing
from ..formula import Encoder
from ..formula.parse.terms import term_name
from ..formula.varying import all_terms, blocks_of
from ..results.trial import LEAST_ROWS, MOST_ARMS, BaselineTable
from . import curves
from .baseline_table import Arms, baseline_table

_MOST_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class Trial:
    assignment: Assignment
    clusters: Ints | None  # each row's, if whole clusters were assigned
    table: BaselineTable | None
    note: str

    @property
    def treatment(self) -> Floats:
        """That of each row."""
        return self.assignment.treatment[self.assignment.unit_of_row]


def declared(design: Design, assigned: str, treatment: Floats, arms: Arms | None) -> Trial:
    """Return the trial in which ``treatment``, whose name is ``assigned``, was drawn at random."""
    clusters = _assigned_clusters(design, assigned, treatment)
    units = np.arange(design.endog.size) if clusters is None else clusters
    first = first_rows(units)
    assignment = Assignment(
        unit_of_row=units, treatment=treatment[first], strata=design.blocks[first]
    )

    written = len(design.column_names) - design.found.size - design.spare.size
    columns, names = baseline_columns(design, written)
    if (blamed := _unbalanced(assignment, columns)).size:
        whom = "the" if clusters is None else "the clusters' mean"
        raise DataError(
            f"{assigned!r} does not look randomised: {whom} controls predict it far beyond chance, "
            f"above all {listing([repr(names[j]) for j in blamed], _MOST_NAMED)}. Remove any that "
            "were measured after it. If it was assigned within strata, name them, as in "
            "randomized='site'; if to whole groups, pass cluster=. Otherwise leave randomized= out."
        )
    how = "" if clusters is None else f" to whole clusters ({design.clusters[0].name})"
    if design.blocked:
        how += f" within {design.absorbed[0].size:,} strata ({design.absorbed[0].name})"
    return Trial(
        assignment=assignment,
        clusters=clusters,
        table=arms and baseline_table(columns, names, assigned, arms, design.weights),
        note=f"It is declared that {assigned} was assigned at random{how}.",
    )


def _unbalanced(assignment: Assignment, columns: Any) -> Ints:
    if not columns.shape[1]:
        return np.empty(0, np.int64)
    return redrawing.predictors_of_treatment(assignment, columns)


def _assigned_clusters(design: Design, assigned: str, treatment: Floats) -> Ints | None:
    if not design.clusters:
        return None
    if len(design.clusters) > 1:
        raise OptionError("In a trial, cluster= names the groups that were assigned. Give one set.")
    name, codes = design.clusters[0].name, design.clusters[0].codes
    if not is_constant_within(treatment, codes):
        raise DataError(
            f"In a trial the clusters are the groups that were assigned, but {assigned!r} varies "
            f"within {name!r}. If it was assigned within those, pass randomized={name!r} in place "
            "of cluster= or panel=."
        )
    if not is_constant_within(design.blocks, codes):
        strata = design.absorbed[0].name
        raise DataError(
            f"Some clusters of {name!r} lie in several strata of {strata!r}. If their labels begin "
            f"again in each stratum, write cluster='{strata}:{name}'."
        )
    return codes


def baseline_columns(design: Design, end: int | None = None) -> tuple[Any, list[str]]:
    """Return the columns of ``always=``, and then the controls up to ``end``, with their names."""
    controls = slice(sum(term.basis.size for term in design.terms), end)
    always = [j for j, name in enumerate(design.unpenalised_names) if name != "Intercept"]
    names = [*(design.unpenalised_names[j] for j in always), *design.column_names[controls]]
    parts = [design.unpenalised[:, always], design.columns[:, controls]]
    if not always:
        return parts[1], names
    return sparse.hstack(parts, "csc") if sparse.issparse(parts[1]) else np.hstack(parts), names


def baseline_of(design: Design) -> Baseline:
    """Return what predicts the outcome. The columns of ``always=`` are known to be large."""
    columns = baseline_columns(design)[0]
    rows, count = columns.shape
    always = sum(name != "Intercept" for name in design.unpenalised_names)
    shift = count - len(design.column_names)
    return Baseline(
        columns=columns,
        free=np.ones((rows, 1)),
        effects=[effect.codes for effect in design.absorbed],
        weights=np.ones(rows) if design.weights is None else design.weights / design.weights.mean(),
        known_large=np.concatenate([np.arange(always), design.found + shift]),
        prespecified=np.arange(always),
        never_large=design.spare + shift,
    )


def randomization_pvalues(
    design: Design, encoder: Encoder, trial: Trial, draws: int, seed: int
) -> Floats:
    """Return each effect's. Nothing in the ``design`` may have been learnt from the treatment."""

    def test() -> Floats:
        y = design.endog if design.offset is None else design.endog - design.offset
        searched = design
        if design.searchable:
            outcome = curves.of_trial(design, y, trial.clusters, None)
            searched = curves.with_curves(design, encoder, outcome)[0]
        baseline = baseline_of(searched)
        score = prognosis(baseline, y, np.empty((y.size, 0)), trial.clusters).score
        resid = np.array((y - score)[:, None], order="F")
        (projection := baseline.projection()).remove(resid)
        totals = group_totals(resid[:, 0] * projection.root_weights, trial.assignment.unit_of_row)
        return redrawing.pvalues(trial.assignment, totals, draws, seed)

    return interrupts.aside(test, "Redrawing")


# A regression's treatment is all of its targets.


def treatment_terms(design: Design) -> list[TargetTerm]:
    return [term for term in design.terms if term.name != "Intercept"]


def of_regression(design: Design, encoder: Encoder) -> Trial:
    terms = treatment_terms(design)
    if not terms or (len(terms) > 1 and not design.has_bar):
        raise FormulaError(
            "In a trial, what was assigned goes left of '|' and the baseline columns right of it, "
            "as in 'y ~ d | age + sex'. For two treatments and no control, write 'y ~ a + b | 1'."
        )
    if not (design.absorbed or "Intercept" in (*design.unpenalised_names, design.terms[0].name)):
        raise FormulaError("A trial compares its arms, and so needs the intercept. Put it back.")
    _refuse_mixed_terms(terms, encoder)
    treatment = np.hstack([design.dense(term.basis) @ term.coding for term in terms])
    assigned = " and ".join(term.name for term in terms)
    return declared(design, assigned, treatment, _arms(design, terms))


def _refuse_mixed_terms(terms: Sequence[TargetTerm], encoder: Encoder) -> None:
    """Refuse a column that is both a part of the treatment and a control."""
    basis = np.concatenate([term.basis for term in terms])
    blocks = blocks_of(encoder, basis)[: basis.size]
    own = {tuple(part.factor for part in block) for block, _ in blocks}
    reads = {name for term in own for factor in term for name in factor.reads}
    if mixed := [term_name(term) for term in all_terms(encoder, reads) if term not in own]:
        raise FormulaError(
            f"In a trial every target was assigned and no control was, but the control "
            f"{listing(list(map(repr, mixed)))} shares a column with a target. Remove it. For "
            "effects that differ between groups, use classo.ate with by=."
        )


def _arms(design: Design, terms: Sequence[TargetTerm]) -> Arms | None:
    """Return the distinct treatments, unless they are too many or too rare for a table."""
    values = []
    for term in terms:
        basis = design.dense(term.basis)
        values.append(basis.argmax(axis=1)[:, None] if term.levels else basis)
    _, first, codes = np.unique(np.hstack(values), axis=0, return_index=True, return_inverse=True)
    if first.size > MOST_ARMS or np.bincount(codes.ravel()).min() < LEAST_ROWS:
        return None

    def label(row: int) -> str:
        pairs = zip(terms, values, strict=True)
        named = [
            t.levels[x[row, 0]] if t.levels else f"{x[row, 0]:g}"
            for t, x in pairs
            if x.shape[1] == 1
        ]
        return ", ".join(named)

    labels = list(map(label, first))
    if len(set(labels)) < len(labels):  # as for a spline of a few doses
        labels = [f"arm {k}" for k in range(1, first.size + 1)]
    return Arms(codes.ravel(), labels)
