"""The errors of predictions: by the delta method with no penalty, and otherwise by CV+."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ...core import interrupts
from ...core.covariances.independent import Nonrobust
from ...core.inference import functionals
from ...core.solver import lasso
from ...design import Design, TargetTerm, rows_of
from ...exceptions import DataError, quietly
from ...formula.varying import Varying
from ...model.analysis import Analysis, analyse
from ...model.coefficients import Coefficients, coefficients
from ...model.model import interruptible, searched_design
from . import conformal

_AT_ONCE = 200  # functions whose weights on every row are held together


@dataclass(frozen=True, kw_only=True)
class CodedRows:
    """Rows in the design's columns."""

    columns: Any  # dense or sparse
    used: Ints  # their positions in the design
    unpenalised: Floats
    absorbed: tuple[Ints, ...]
    offset: Floats | float

    def predictor(self, coef: Floats, unpenalised: Floats, effects: list[Floats]) -> Floats:
        values = self.columns @ coef[self.used] + self.unpenalised @ unpenalised + self.offset
        return values + sum(effect[at] for effect, at in zip(effects, self.absorbed, strict=True))


def rebuilt(analysis: Analysis) -> Design:
    """Code the fit's rows again: the first copy was standardised in place."""
    model = analysis.model
    with quietly():  # the warnings were given once
        return searched_design(model.source, model.options, model.scan, model.appended)[0]


def coded(design: Design) -> CodedRows:
    return CodedRows(
        columns=design.columns,
        used=np.arange(design.columns.shape[1]),
        unpenalised=design.unpenalised,
        absorbed=tuple(effect.codes for effect in design.absorbed),
        offset=0.0 if design.offset is None else design.offset,
    )


def target_columns(design: Design, terms: Sequence[TargetTerm]) -> Floats:
    """Return the targets as they are coded, from a `rebuilt` design."""
    return np.hstack([np.asarray(design.columns[:, x.basis] @ x.coding) for x in terms])


@interruptible
def predictor_errors(analysis: Analysis, new: CodedRows) -> Floats:
    """Return three rows: each linear predictor's error, its df, and its error under the model.

    The fit must have no penalty.
    """
    problem, effects = analysis.model.problem, analysis.model.design.absorbed
    m, p = new.columns.shape
    dummies = [
        sparse.csr_matrix((np.ones(m), codes, np.arange(m + 1)), (m, effect.size))
        for effect, codes in zip(effects, new.absorbed, strict=True)
    ]

    def errors(gradients: Floats, rows: Floats) -> Floats:
        """Return those three. ``rows`` combine the gradients."""
        columns = np.zeros((problem.scales.size, gradients.shape[1]))
        columns[new.used] = gradients[:p]
        scores = functionals.influence(
            problem, analysis.targets, analysis.fit, columns=columns, unpenalised=gradients[p:]
        )
        variance, reference = analysis.variance_of(scores)
        classical = Nonrobust().variance(scores, np.eye(gradients.shape[1]))
        own, under_model = (
            np.sqrt(np.einsum("ij,ij->i", rows @ x.matrix, rows).clip(0))
            for x in (variance, classical)
        )
        return np.array([own, reference.of(rows), under_model])

    def dense(part: Any) -> Floats:
        return np.nan_to_num(part.toarray() if sparse.issparse(part) else part)

    parts = [new.columns, new.unpenalised, *dummies]
    if not effects and m > p + new.unpenalised.shape[1]:
        # Many rows span few directions. Orthonormal ones lose no digits to columns far from zero.
        basis, triangle = np.linalg.qr(np.hstack([dense(part) for part in parts]))
        return errors(triangle.T, basis)
    blocks = (
        np.hstack([dense(x[top : top + _AT_ONCE]) for x in parts]) for top in range(0, m, _AT_ONCE)
    )
    return np.hstack([np.empty((3, 0)), *(errors(x.T, np.eye(len(x))) for x in blocks)])


@dataclass(frozen=True, kw_only=True)
class Folds:
    """The fit without each fold, and each row's absolute error under the fit that lacked it."""

    fits: list[Coefficients]
    fold: Ints
    errors: Floats


def cross_fitted(analysis: Analysis) -> Folds:
    design, family = rebuilt(analysis), analysis.options.family
    n = design.endog.size
    known = _known_levels(analysis)
    fold = conformal.folds(analysis.model.problem, design.endog, known, analysis.options.seed)
    kept = [np.flatnonzero(fold != k) for k in range(fold.max() + 1)]
    fits = interrupts.each(lambda rows: _without(analysis, design, rows), kept, "folds")
    errors, every = np.empty(n), coded(design)
    for k, one in enumerate(fits):
        mean = family.mean(every.predictor(one.columns, one.unpenalised, one.effects))
        errors[fold == k] = np.abs(design.endog - mean)[fold == k]
    return Folds(fits=fits, fold=fold, errors=errors)


def _known_levels(analysis: Analysis) -> Ints | None:
    """Return the codes of the finest factor that no new cluster could have a level of, if any.

    A level that the fit never saw is refused, so every new row then belongs to a known cluster.
    With no clusters, they are those of the finest absorbed effect.
    """
    model, clusters = analysis.model, analysis.model.problem.clusters
    factors = [effect.codes for effect in model.design.absorbed]
    if clusters is not None:
        encoder, frame = model.encoder, model.source.checked()
        coded = Varying(encoder, encoder.scope, frame, model.design.kept, encoder.factor_columns())
        factors += [values for values in coded.fitted.values() if values.ndim == 1]
        factors = [x for x in factors if np.unique([x, clusters], axis=1).shape[1] == x.max() + 1]
    return max(factors, key=np.max, default=None)


def _without(analysis: Analysis, design: Design, rows: Ints) -> Coefficients:
    model = analysis.model.with_design(rows_of(design, rows))
    try:
        found = analyse(model, analysis.options, analysis.terms).coefficients
    except DataError:  # these rows do not identify a target, but a Lasso can still predict
        solution = model.estimator(analysis.settings).start.solution
        found = coefficients(model, solution, lasso.coefficients(solution.state))
    effects = []
    for effect, fitted in zip(design.absorbed, found.effects, strict=True):
        seen, codes = np.unique(effect.codes[rows], return_inverse=True)
        effects.append(np.full(effect.size, fitted[codes].mean()))  # for a level that is held out
        effects[-1][seen] = fitted
    return replace(found, effects=effects)
