"""One fit under one covariance, and everything that needs its data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from patsy import EvalEnvironment

from .._typing import Bools, Floats
from ..core.covariances import Reference, Scores, Variance
from ..core.covariances.survival import SurvivalScores
from ..core.inference import functionals, hazards
from ..core.inference.fieller import Pieces, RatioTest
from ..core.inference.profile import Profile
from ..core.methods import Fit
from ..core.problem.problem import Targets
from ..core.solver import lasso
from ..core.tolerances import REPRODUCED
from ..design import TargetTerm
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError, listing, warn
from ..records import FitRecord, Rows, Term
from . import describing, notes
from .clusters import refuse_lone_clusters
from .coefficients import Coefficients, coefficients
from .instrumenting import Instruments
from .matching import refuse_for_matched_sets
from .model import Model, patient
from .options import Options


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
        if model.matched:
            refuse_for_matched_sets(options)
        self.terms = model.design.terms if terms is None else terms
        self.names = [name for term in self.terms for name in term.names]
        self.settings = options.settings(model.design.has_bar, penalty_multiple)
        self.covariance = options.covariance(model.design)
        model.patiently(lambda: self._estimate(solved), self.settings.tuning.slow)

    def _estimate(self, solved: tuple[Targets, Fit] | None) -> None:
        model = self.model
        self.estimator = model.estimator(self.settings)
        with model.explaining(self.terms):
            self.targets = solved[0] if solved else model.targets(self.terms)
            self.fit = fit = solved[1] if solved else self.estimator.fit(self.targets)
        self.variance = self.covariance.of_estimate(fit.scores, fit.bread, fit.plugin_bread)
        self.params = fit.theta / self.targets.scales
        self.bse = np.sqrt(np.diag(self.variance.matrix)) / self.targets.scales
        if (lost := ~np.isfinite(self.params + self.bse)).any():
            raise DataError(
                f"The data do not identify {notes.named(self.names, lost)}"
                ": the estimate has no finite value. Raise the penalties, or use fewer targets."
            )
        self.reference = self.covariance.reference(fit.scores, fit.bread, self.variance)
        refuse_lone_clusters(
            self.covariance, lambda x: x.reference(fit.scores, fit.bread, self.variance), self.names
        )
        self.choice, self.instruments = model.choice(self.settings), None
        self.estimated = self.choice is None or self.choice.enough
        self.withheld: Bools = np.full(len(self.names), fit.saturated)
        if self.options.instrumented:
            with model.explaining(self.terms):
                self.instruments = Instruments(self)
            self.withheld |= self.instruments.weak
        if not self.estimated:
            self.params, self.bse = self.params * np.nan, self.bse * np.nan

    def variance_of(self, scores: Scores) -> tuple[Variance, Reference]:
        """Return those of functions of the coefficients. With Wald's test, theirs fail too."""
        variance, reference = functionals.variance_of(scores, self.covariance)
        return variance, Reference(
            np.zeros(reference.df.size)
        ) if self.withheld.any() else reference

    def why_untested(self, df: Floats, names: Sequence[str]) -> list[str]:
        """Say why some functions of the coefficients have no degrees of freedom."""
        if self.withheld.any():
            return ["The fit has no Wald intervals, so these have none. See its summary."]
        return notes.untestable(self.covariance, df, names)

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

    @property
    def lone_endogenous(self) -> int | None:
        """The position of the endogenous target, if there is just one."""
        test = self.instruments and self.instruments.test
        return test.position if test else None

    @cached_property
    def cautions(self) -> list[notes.Caution]:
        """The notes on this fit that are serious enough to be warnings too."""
        fit = self.fit
        said: list[notes.Caution] = []
        if not fit.converged:
            said.append((notes.unconverged(self.settings), ConvergenceWarning))
        if not self.estimated:
            return [(notes.NONE_SELECTED, ClassoWarning)]
        texts = notes.untestable(self.covariance, self.reference.df, self.names)
        texts += notes.cautions(fit, self.names, self.variance.repaired)
        texts += self.instruments.cautions() if self.instruments else []
        return said + [(text, ClassoWarning) for text in texts]

    def give_warnings(self, prefix: str = "") -> None:
        for text, category in self.cautions:
            warn(prefix + text, category)

    def profile(self, position: int) -> Profile:
        return Profile(
            estimator=self.estimator,
            targets=self.targets,
            fit=self.fit,
            covariance=self.covariance,
            position=position,
            anderson_rubin=position == self.lone_endogenous,
        )

    def _sup_score(self, position: int) -> RatioTest | None:
        """Instruments that were selected for fitting the target cannot also give its score."""
        test = self.instruments and self.instruments.sup_score
        return test if test and test.position == position else None

    def pvalue(self, position: int, value: float, bootstrap: bool) -> float:
        """Return the score test's p-value for one target's coefficient."""
        if test := self._sup_score(position):
            return test.pvalue(value)
        if not self.estimated:
            return np.nan
        profile, value = self.profile(position), value * self.targets.scales[position]
        pvalue = profile.bootstrap_pvalue if bootstrap else profile.pvalue
        with self.model.explaining(self.terms):
            return self.model.patiently(lambda: pvalue(value), bootstrap)

    def accepted(self, position: int, alpha: float, bootstrap: bool) -> Pieces:
        """Return the values of one target that its score test does not reject."""
        if test := self._sup_score(position):
            return test.accepted(alpha)
        if not self.estimated:
            return [(-np.inf, np.inf)]
        profile, scale = self.profile(position), self.targets.scales[position]
        pvalue = profile.bootstrap_pvalue if bootstrap else profile.pvalue
        with self.model.explaining(self.terms):
            pieces = self.model.patiently(
                lambda: profile.accepted(pvalue, alpha, self.bse[position] * scale), bootstrap
            )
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
        first = [text for text, _ in self.cautions] + notes.reproduced_outcome(model, fit)
        said = notes.few_units(self.covariance, self.reference.df, self.names)
        said += self.instruments.notes() if self.instruments else []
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
                first=first,
                last=said,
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
            df=self.reference.df,
            supports=[replace(x, scales=x.scales / scales) for x in self.reference.supports],
            ratio_test=self.instruments.test if self.instruments else None,
            withheld=self.withheld,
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
            baselines=self._baselines(),
            follow_up=self._follow_up(),
            events=int(design.endog.sum()) if self.options.family.timed else None,
            first_stage=blank * self.instruments.strength.f if self.instruments else None,
            selected_instruments=selected,
            array_targets=self.names if model.appended else None,
        )

    @property
    def _own_intercept(self) -> bool:
        """Whether an intercept that is a target stands before the instruments that have names."""
        return self.names[0] == "Intercept"

    def _scale(self) -> float:
        """Return the noise variance behind the standard errors, for a row of weight 1."""
        if not self.options.family.linear:
            return 1.0
        weights = self.model.design.weights
        variance = self.covariance.noise_variance(self.fit.scores, self.fit.sigma)
        return variance if weights is None else variance * float(weights.mean())

    def _follow_up(self) -> Floats | None:
        times, scores = self.model.design.times, self.fit.scores
        if times is None or not isinstance(scores, SurvivalScores) or self.model.matched:
            return None
        return scores.hazard.sets.largest(times[:, 1])

    def _baselines(self) -> list[Floats] | None:
        if not isinstance(scores := self.fit.scores, SurvivalScores) or self.model.matched:
            return None
        eta = self.coefficients.predictor + self.model.problem.offset
        return hazards.baselines(scores.hazard.sets, eta)
