"""One fit under one covariance, and everything that needs its data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from patsy import EvalEnvironment

from .._typing import Floats
from ..core import inversion, lasso, margins
from ..core.covariance import covariance
from ..core.estimators import Fit
from ..core.pool import combine
from ..core.problem import Targets
from ..design import TargetTerm
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError, warn
from ..records import FitRecord, Rows, Term
from . import notes
from .model import Model
from .options import Options


class Analysis:
    def __init__(
        self,
        model: Model,
        options: Options,
        terms: Sequence[TargetTerm] | None = None,
        *,
        stretch: float = 1.0,
        solved: tuple[Targets, Fit] | None = None,
    ) -> None:
        self.model, self.options = model, options
        self.terms = model.design.terms if terms is None else terms
        self.names = [name for term in self.terms for name in term.names]
        self.settings = replace(options.settings(model.design.has_bar), stretch=stretch)
        self.noise = options.noise(model.design)
        self.estimator = model.estimator(self.settings)
        with model.explaining(self.terms):
            self.targets = solved[0] if solved else model.targets(self.terms)
            self.fit = fit = solved[1] if solved else self.estimator.fit(self.targets)
        self.cov = covariance(fit.scores, self.noise, fit.bread, fit.plugin)
        self.params = fit.theta / self.targets.scales
        self.bse = np.sqrt(np.diag(self.cov.matrix)) / self.targets.scales
        if (lost := ~np.isfinite(self.params + self.bse)).any():
            raise DataError(
                f"The data do not identify {notes.named(self.names, lost)}"
                ": the estimate has no finite value. Raise the penalties, or use fewer targets."
            )

    def under(self, options: Options, env: EvalEnvironment | None = None) -> Analysis:
        """Return the analysis under other options, solving again only if they call for it."""
        model = self.model.under(options, env)
        terms = None
        if model.scan:
            wanted = {term.name for term in self.terms}
            terms = [term for term in model.design.terms if term.name in wanted]
        same = model.estimator(options.settings(model.design.has_bar)) is self.estimator
        return Analysis(model, options, terms, solved=(self.targets, self.fit) if same else None)

    def stretched(self, stretch: float) -> Analysis:
        return Analysis(self.model, self.options, self.terms, stretch=stretch)

    @cached_property
    def first_stage(self) -> Floats | None:
        if self.options.kind != "iv":
            return None
        with self.model.explaining(self.terms):
            return inversion.first_stage(self.estimator, self.targets, self.fit, self.noise)

    @property
    def lone_endogenous(self) -> int | None:
        """The position of the endogenous target, if there is just one."""
        if self.first_stage is None:
            return None
        found = np.flatnonzero(np.isfinite(self.first_stage))
        return int(found[0]) if len(found) == 1 else None

    @cached_property
    def cautions(self) -> list[notes.Caution]:
        """The notes on this fit that are serious enough to be warnings too."""
        fit = self.fit
        said: list[notes.Caution] = []
        if not fit.converged:
            said.append((notes.unconverged(self.settings), ConvergenceWarning))
        texts = notes.cautions(fit, self.noise, self.names, self.cov.repaired, self.first_stage)
        return said + [(text, ClassoWarning) for text in texts]

    def give_warnings(self, prefix: str = "") -> None:
        for text, category in self.cautions:
            warn(prefix + text, category)
        for text in notes.few_clusters(self.noise):
            warn(prefix + text)

    def profile(self, position: int) -> inversion.Profile:
        alone = position == self.lone_endogenous
        return inversion.Profile(
            self.estimator, self.targets, self.fit, self.noise, position, alone
        )

    def accepted(self, position: int, alpha: float, bootstrap: bool) -> list[tuple[float, float]]:
        """Return the values of one target that its score test does not reject."""
        profile, scale = self.profile(position), self.targets.scales[position]
        pvalue = profile.bootstrap_pvalue if bootstrap else profile.pvalue
        with self.model.explaining(self.terms):
            pieces = profile.accepted(pvalue, alpha, self.bse[position] * scale)
        return [(low / scale, high / scale) for low, high in pieces]

    @cached_property
    def _standardised_coef(self) -> Floats:
        coef = lasso.coefficients(self.fit.solution.state)
        coef[self.targets.basis] = self.targets.expansion @ self.fit.theta
        return coef

    @cached_property
    def _linear(self) -> tuple[Floats, Floats]:
        """The fitted linear predictor, and its coefficients on the unpenalised part."""
        problem, coef = self.model.problem, self._standardised_coef
        used = np.flatnonzero(coef)
        explained = combine(problem.pool, used, coef[used])
        outcome, left, loadings = self.model.design.endog, problem.y, problem.y_loadings
        if (predictor := self.fit.solution.working.predictor) is not None:
            block = np.array(predictor[:, None], order="F")
            outcome, loadings = predictor, problem.unpenalised.remove(block)[0][:, 0]
            left = block[:, 0]
        loadings = loadings - problem.loadings[:, used] @ (coef[used] / problem.scales[used])
        return outcome - (left - explained) / problem.unpenalised.root, loadings

    @cached_property
    def rows(self) -> Rows:
        design, problem, fitted = self.model.design, self.model.problem, self._linear[0]
        if problem.family:
            fitted = problem.family.mean(fitted + problem.offset)
        left = self.fit.constraint * self.targets.scales / problem.unpenalised.root[:, None]
        return Rows(design.index, design.endog - fitted, fitted, left)

    @cached_property
    def record(self) -> FitRecord:
        model, fit, scales = self.model, self.fit, self.targets.scales
        design, problem = model.design, model.problem
        sizes = [len(design.unpenalised_names), *(effect.size for effect in design.absorbed)]
        unpenalised, *effects = np.split(self._linear[1], np.cumsum(sizes)[:-1])
        dof, resid = float(fit.scores.dof.min()), fit.scores.resid
        scale = fit.sigma**2 if self.noise.kind == "plugin" else float(resid @ resid / dof)
        scale *= 1.0 if design.weights is None else float(design.weights.mean())
        said = [text for text, _ in self.cautions] + notes.few_clusters(self.noise)
        effect = None
        if problem.family:
            effect = margins.average_effects(problem, fit, self.rows.fitted, self.noise) / scales
        return FitRecord(
            notes.setup(model, self.settings, self.noise, self.terms, fit.penalty, fit.sigma, said),
            self.names,
            [
                Term(t.name, len(t.names), list(t.levels), t.coding if t.levels else None)
                for t in self.terms
            ],
            self.params,
            self.cov.matrix / np.outer(scales, scales),
            dof,
            self.cov.df,
            1.0 if problem.family else scale,
            fit.history / scales,
            fit.converged,
            design.column_names,
            self._standardised_coef / problem.scales,
            self.targets.basis,
            np.sort(fit.selected),
            list(design.unpenalised_names),
            unpenalised,
            effects,
            effect,
            self.first_stage,
            self.names if model.appended else None,
        )
