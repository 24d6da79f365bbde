"""One fit under one covariance, and everything that needs its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from patsy import EvalEnvironment

from .._typing import Floats
from ..core.covariances.survival import SurvivalScores
from ..core.failure import Failure
from ..core.inference import hazards, margins
from ..core.inference.first_stage import Strength, strength
from ..core.inference.profile import Profile
from ..core.inference.sup_score import SupScore
from ..core.methods import Fit
from ..core.problem.problem import Targets
from ..core.solver import lasso
from ..core.tolerances import REPRODUCED
from ..core.tunings.clustered import Clustered
from ..design import TargetTerm
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError, listing, warn
from ..records import WEAK_SET_ALPHA, FitRecord, Rows, Term
from . import describing, notes
from .coefficients import Coefficients, coefficients
from .model import Model, patient
from .options import Options


def hull(pieces: list[tuple[float, float]]) -> tuple[float, float]:
    return (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)


class Analysis:
    def __init__(
        self,
        model: Model,
        options: Options,
        terms: Sequence[TargetTerm] | None = None,
        *,
        penalty_multiple: float = 1.0,
        solved: tuple[Targets, Fit] | None = None,
    ) -> None:
        self.model, self.options = model, options
        self.terms = model.design.terms if terms is None else terms
        self.names = [name for term in self.terms for name in term.names]
        self.settings = options.settings(model.design.has_bar, penalty_multiple)
        self.covariance = options.covariance(model.design, model.scan, len(self.names))
        self.remarks: list[str] = []  # notes that are no warnings
        model.patiently(lambda: self._estimate(solved), self.settings.tuning.slow)

    def _estimate(self, solved: tuple[Targets, Fit] | None) -> None:
        model = self.model
        self.estimator = model.estimator(self.settings)
        with model.explaining(self.terms):
            self.targets = solved[0] if solved else model.targets(self.terms)
            self.fit = fit = self._solve(solved and solved[1])
        self.variance = self.covariance.of_estimate(fit.scores, fit.bread, fit.plugin_bread)
        self.params = fit.theta / self.targets.scales
        self.bse = np.sqrt(np.diag(self.variance.matrix)) / self.targets.scales
        if (lost := ~np.isfinite(self.params + self.bse)).any():
            raise DataError(
                f"The data do not identify {notes.named(self.names, lost)}"
                ": the estimate has no finite value. Raise the penalties, or use fewer targets."
            )
        self.choice = model.choice(self.settings)
        self.estimated = self.choice is None or self.choice.enough
        if not self.estimated:
            if self.lone_endogenous is None:
                raise DataError(notes.TOO_FEW_SELECTED)
            self.params, self.bse = self.params * np.nan, self.bse * np.nan
        self.reference = self.covariance.reference(fit.scores, fit.bread, self.variance)

    def _solve(self, fit: Fit | None) -> Fit:
        """Fit; and if the usual tuning fails for counting rows, count clusters instead."""
        try:
            fit = fit or self.estimator.fit(self.targets)
        except Failure:
            if (fit := self._by_clusters()) is None:
                raise
            return fit
        if self._may_retune and fit.uses_up_clusters(self.targets):
            return self._by_clusters() or fit
        return fit

    @property
    def _may_retune(self) -> bool:
        settings, covariance = self.settings, self.covariance
        if not covariance.clusters or (settings.penalty, settings.node_penalty) != (None, None):
            return False
        untuned = self.options.tuning is None or settings.dense is None
        enough = not notes.few_clusters(covariance)
        return settings.dense or (untuned and enough and "tuning" in settings.method.options)

    def _by_clusters(self) -> Fit | None:
        if not self._may_retune:
            return None
        settings = replace(self.settings, tuning=Clustered())
        estimator = self.model.estimator(settings)
        try:
            fit = estimator.fit(self.targets)
        except Failure:
            return None
        self.settings, self.estimator = settings, estimator
        self.remarks.append(notes.RETUNED)
        return fit

    def with_options(self, options: Options, env: EvalEnvironment | None = None) -> Analysis:
        """Return the analysis under other options, solving again only if they call for it."""
        model = self.model.with_options(options, env)
        terms = None
        if model.scan:
            wanted = {term.name for term in self.terms}
            terms = [term for term in model.design.terms if term.name in wanted]
        same = model.estimator(options.settings(model.design.has_bar)) is self.estimator
        return Analysis(model, options, terms, solved=(self.targets, self.fit) if same else None)

    def with_penalties_times(self, multiple: float) -> Analysis:
        return Analysis(self.model, self.options, self.terms, penalty_multiple=multiple)

    @cached_property
    @patient
    def strength(self) -> Strength | None:
        if not self.options.instrumented:
            return None
        with self.model.explaining(self.terms):
            return strength(self.targets, self.fit, self.covariance)

    @property
    def first_stage(self) -> Floats | None:
        return self.strength.f if self.strength else None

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
        if not self.estimated:
            return [(notes.NONE_SELECTED, ClassoWarning)]
        texts = notes.few_units(self.covariance, self.reference, self.names)
        texts += notes.cautions(fit, self.names, self.variance.repaired, self.strength)
        return said + [(text, ClassoWarning) for text in texts]

    def give_warnings(self, prefix: str = "") -> None:
        for text, category in self.cautions:
            warn(prefix + text, category)
        for text in notes.few_clusters(self.covariance):
            warn(prefix + text)

    def profile(self, position: int) -> Profile:
        return Profile(
            estimator=self.estimator,
            targets=self.targets,
            fit=self.fit,
            covariance=self.covariance,
            position=position,
            anderson_rubin=position == self.lone_endogenous,
        )

    @cached_property
    @patient
    def sup_score(self) -> SupScore | None:
        """Instruments that were selected for fitting the target cannot also test it."""
        if self.choice is None or (j := self.lone_endogenous) is None:
            return None
        return SupScore(self.model.problem, self.targets, self.fit, self.covariance, j)

    def _score_test(self, position: int, bootstrap: bool) -> Callable[[float], float]:
        """Return the p-value of one standardised target, as a function of its value."""
        if self.sup_score and position == self.lone_endogenous:
            return self.sup_score.pvalue
        if not self.estimated:
            return lambda value: np.nan
        profile = self.profile(position)
        return profile.bootstrap_pvalue if bootstrap else profile.pvalue

    def pvalue(self, position: int, value: float, bootstrap: bool) -> float:
        """Return the score test's p-value for one target's coefficient."""
        value *= self.targets.scales[position]
        with self.model.explaining(self.terms):
            return self.model.patiently(
                lambda: self._score_test(position, bootstrap)(value), bootstrap
            )

    def accepted(self, position: int, alpha: float, bootstrap: bool) -> list[tuple[float, float]]:
        """Return the values of one target that its score test does not reject."""
        scale = self.targets.scales[position]

        def search() -> list[tuple[float, float]]:
            if self.sup_score and position == self.lone_endogenous:
                return self.sup_score.accepted(alpha)
            if not self.estimated:
                return [(-np.inf, np.inf)]
            pvalue = self._score_test(position, bootstrap)
            return self.profile(position).accepted(pvalue, alpha, self.bse[position] * scale)

        with self.model.explaining(self.terms):
            pieces = self.model.patiently(search, bootstrap)
        return [(low / scale, high / scale) for low, high in pieces]

    @property
    def unpenalised(self) -> bool:
        """Whether every control was fitted freely, so that the classical formulas hold."""
        return self.fit.penalty == 0

    @cached_property
    def coefficients(self) -> Coefficients:
        fit = self.fit
        coef = lasso.coefficients(fit.solution.state) if fit.coef is None else fit.coef.copy()
        coef[self.targets.basis] = self.targets.expansion @ fit.theta
        return coefficients(self.model, fit.solution, coef)

    @cached_property
    def rows(self) -> Rows:
        design, problem = self.model.design, self.model.problem
        linear = self.coefficients.predictor + problem.offset
        fitted = problem.family.mean(linear)
        left = self.fit.x_tilde * self.targets.scales / problem.unpenalised.root_weights[:, None]
        return Rows(
            index=design.index.copy(),
            resid=design.endog - fitted,
            fitted=fitted,
            target_resid=left,
            linear=linear,
        )

    @cached_property
    def has_constant(self) -> bool:
        """Whether the columns in use span a constant, as a factor with all its levels does."""
        design, problem = self.model.design, self.model.problem
        if design.absorbed or "Intercept" in (*self.names[:1], *design.unpenalised_names[:1]):
            return True
        ones = np.ones((problem.nobs, 1), order="F")
        problem.unpenalised.remove(ones)
        z, both = problem.regressors, np.hstack([ones, self.targets.columns])
        left = lasso.residualise(z, lasso.span(z, self.fit.selected), both)
        left = left[:, 0] - left[:, 1:] @ np.linalg.lstsq(left[:, 1:], left[:, 0], rcond=None)[0]
        return bool(left @ left < REPRODUCED**2 * problem.nobs)

    @property
    def noise_sd(self) -> float:
        """That of a row of weight 1. Without a penalty, every control costs a degree of freedom."""
        scores, linear = self.fit.scores, self.options.family.linear
        if not (linear and self.unpenalised):
            return float(np.sqrt(self._scale()))
        weights = self.model.design.weights
        variance = scores.resid @ scores.resid / max(scores.least_dof, 1)
        return float(np.sqrt(variance if weights is None else variance * weights.mean()))

    @cached_property
    @patient
    def record(self) -> FitRecord:
        model, fit, scales = self.model, self.fit, self.targets.scales
        design, coef = model.design, self.coefficients
        said = [text for text, _ in self.cautions] + notes.few_clusters(self.covariance)
        said += notes.effective_df(self.covariance, self.reference, self.names, self.variance.df)
        said += self.remarks + notes.reproduced_outcome(model, fit)
        selected = (
            [design.instrument_names[j - self._own_intercept] for j in self.choice.selected]
            if self.choice
            else None
        )
        if selected and self.estimated:
            said.append(f"Instruments selected ({len(selected):,}): {listing(selected, 10)}.")
        blank = 1.0 if self.estimated else np.nan
        said += notes.firth(fit, self.settings) + notes.collinear_controls(model, self.targets, fit)
        return FitRecord(
            setup=describing.setup(
                model,
                self.settings,
                self.covariance,
                self.terms,
                penalty=fit.penalty,
                sigma=fit.sigma,
                said=said,
            ),
            names=self.names,
            terms=[
                Term(
                    name=term.name,
                    size=len(term.names),
                    levels=list(term.levels),
                    coding=term.coding if term.levels else None,
                )
                for term in self.terms
            ],
            params=self.params,
            cov=blank * self.variance.matrix / np.outer(scales, scales),
            df_resid=float(fit.scores.dof.min()),
            df_inference=self.variance.df,
            reduced_df=self.reference.df if self.reference.reduced else None,
            scale=self._scale(),
            history=blank * fit.history / scales,
            converged=fit.converged,
            dense=fit.dense,
            column_names=design.column_names,
            coef=coef.columns,
            basis=self.targets.basis,
            selected=np.sort(fit.selected),
            unpenalised_names=list(design.unpenalised_names),
            unpenalised=coef.unpenalised,
            effects=coef.effects,
            has_constant=self.has_constant,
            margins=self._margins(),
            baselines=self._baselines(),
            events=None if design.times is None else int(design.endog.sum()),
            first_stage=None if self.first_stage is None else blank * self.first_stage,
            selected_instruments=selected,
            weak_set=None if self.estimated else self._outer_limits(),
            array_targets=self.names if model.appended else None,
        )

    @property
    def _own_intercept(self) -> bool:
        """Whether an intercept that is a target stands before the instruments that have names."""
        return self.names[0] == "Intercept"

    def _outer_limits(self) -> Floats:
        sets = (self.accepted(j, WEAK_SET_ALPHA, False) for j in range(len(self.names)))
        return np.array([hull(pieces) for pieces in sets])

    def _scale(self) -> float:
        """Return the noise variance behind the standard errors, for a row of weight 1."""
        if not self.options.family.linear:
            return 1.0
        weights = self.model.design.weights
        variance = self.covariance.noise_variance(self.fit.scores, self.fit.sigma)
        return variance if weights is None else variance * float(weights.mean())

    def _baselines(self) -> list[Floats] | None:
        if not isinstance(scores := self.fit.scores, SurvivalScores):
            return None
        eta = self.coefficients.predictor + self.model.problem.offset
        return hazards.baselines(scores.hazard.sets, eta)

    def _margins(self) -> Floats | None:
        problem = self.model.problem
        if problem.family.linear or problem.family.timed:
            return None
        eta = self.coefficients.predictor + problem.offset
        effects = margins.average_effects(problem, self.fit, eta, self.covariance)
        return effects / self.targets.scales
