"""Give each term left of the bar its turn as the target."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import parallel
from .._typing import Floats
from ..core import sweep
from ..core.covariance import Covariance
from ..design import TargetTerm
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError, listing, warn
from ..records import ScanRecord
from . import notes
from .analysis import Analysis
from .model import Model
from .options import Options

_WORK = 20_000_000  # rows times columns times targets in a chunk: small, so that Ctrl-C is prompt


class _Row(NamedTuple):
    estimate: float = np.nan
    error: float = np.nan
    df: float = np.nan
    scores: Floats | None = None
    reason: str = ""
    caution: str = ""
    converged: bool = True
    penalty: float = np.nan


class Scan:
    """A finished scan, which can still fit any one of its terms in full."""

    def __init__(
        self,
        model: Model,
        options: Options,
        n_jobs: int | None,
        progress: bool | None,
        stretch: float = 1.0,
    ) -> None:
        self.model, self.options, self.n_jobs, self.progress = model, options, n_jobs, progress
        terms, pool = model.design.terms, model.problem.pool
        self.settings = settings = replace(options.settings(True), stretch=stretch)
        self.noise = options.noise(model.design)
        estimator, penalty, sigma = model.estimator(settings), 0.0, 0.0
        if settings.method != "ols":
            with model.explaining(()):
                penalty, sigma = estimator.start.solution.penalty, estimator.start.sigma
        # Workers need the standardised problem, but not the user's frame or functions.
        light = copy.copy(model)
        del light.source, light.encoder
        largest = 48 if sweep.applies(estimator) else 1 if settings.tuning == "cv" else 8
        rows = parallel.run(
            _fit_terms,
            (light, options, stretch),
            range(len(terms)),
            chunk=int(np.clip(_WORK // (pool.nobs * pool.width), 1, largest)),
            unit=" targets",
            prefer="threads",
            n_jobs=n_jobs,
            progress=progress,
        )
        if own := [row.penalty for row in rows if np.isfinite(row.penalty)]:
            penalty = float(np.median(own))  # only double selection's differ between targets
        names = [name for term in terms for name in term.names]
        self.scores = [row.scores for row in rows if row.scores is not None]
        self._warnings = _tally(names, rows)
        self._warnings += [(text, ClassoWarning) for text in notes.few_clusters(self.noise)]
        said = [text for text, _ in self._warnings]
        self.record = ScanRecord(
            notes.setup(model, settings, self.noise, terms, penalty, sigma, said),
            names,
            np.array([row.estimate for row in rows]),
            np.array([row.error for row in rows]),
            np.array([row.df for row in rows]),
            [row.reason for row in rows],
            [row.caution for row in rows],
            pool.width,
        )

    def give_warnings(self) -> None:
        for text, category in self._warnings:
            warn(text, category)

    def stretched(self, stretch: float) -> Scan:
        return Scan(self.model, self.options, self.n_jobs, self.progress, stretch)

    def analysis(self, term: TargetTerm) -> Analysis:
        return Analysis(self.model, self.options, [term])


def _tally(names: list[str], rows: list[_Row]) -> list[notes.Caution]:
    """Say once, for the whole scan, what single fits would each have said."""
    kinds = (
        ([bool(r.reason) for r in rows], "could not be tested", "reason", ClassoWarning),
        ([not r.converged for r in rows], "did not converge", "caution", ConvergenceWarning),
        (
            [bool(r.caution) and r.converged for r in rows],
            "call for caution",
            "caution",
            ClassoWarning,
        ),
    )
    said: list[notes.Caution] = []
    for marks, what, where, category in kinds:
        if found := [repr(name) for name, mark in zip(names, marks, strict=True) if mark]:
            text = f"{len(found):,} column(s) {what}: {listing(found)}."
            said.append((f"{text} See {where!r} in summary_frame().", category))
    return said


def _fit_terms(shared: tuple[Model, Options, float], positions: Sequence[int]) -> list[_Row]:
    model, options, stretch = shared
    problem, terms = model.problem, [model.design.terms[j] for j in positions]
    estimator = model.estimator(replace(options.settings(True), stretch=stretch))
    quick: dict[int, tuple[float, Covariance] | None] = {}
    if (
        sweep.applies(estimator)
        and estimator.start.solution.converged
        and not estimator.start.raised
    ):
        columns = np.array([t.basis[0] for t in terms if t.basis.size == 1], np.int64)
        plain = np.isfinite(problem.factor[columns]) & ~problem.spanned[columns]
        plain &= ~np.isin(columns, problem.original[problem.duplicates]) & (problem.dof > 1)
        fits = sweep.sweep(estimator, options.noise(model.design), columns[plain], notes.FLAT)
        quick = dict(zip(columns[plain].tolist(), fits, strict=True))
    rows = []
    for term in terms:
        if found := quick.get(int(term.basis[0])):
            (theta, cov), scale = found, problem.scales[term.basis[0]] * term.coding[0, 0]
            error = cov.matrix[0, 0] ** 0.5 / abs(scale)
            rows.append(_Row(theta / scale, error, cov.df, cov.rows[:, 0] * np.sign(scale)))
        else:
            rows.extend(_fit_term(model, options, term, stretch))
    return rows


def _fit_term(model: Model, options: Options, term: TargetTerm, stretch: float) -> list[_Row]:
    try:
        analysis = Analysis(model, options, [term], stretch=stretch)
    except DataError as error:
        return [_Row(reason=str(error))] * len(term.names)
    converged, cov = analysis.fit.converged, analysis.cov
    said = [text for text, _ in analysis.cautions]
    return [
        _Row(estimate, error, cov.df, scores, "", " ".join(said), converged, analysis.fit.penalty)
        for estimate, error, scores in zip(analysis.params, analysis.bse, cov.rows.T, strict=True)
    ]
