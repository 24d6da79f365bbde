"""One regression's estimates, under one covariance. A model with more to say has a subclass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from patsy import EvalEnvironment

from .._typing import Bools, Floats
from ..core.covariances import Reference, Scores, Variance
from ..core.inference import functionals
from ..core.inference.fieller import RatioTest
from ..core.methods import Fit
from ..core.problem.problem import Targets
from ..core.solver import lasso
from ..design import TargetTerm
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError, warn
from ..options.clusters import refuse_lone_clusters
from ..options.options import Options
from ..results.controls_entry import ControlsEntry
from ..results.records import Checks, Inference, TermCoding
from . import describing, notes
from .coefficients import Coefficients, coefficients
from .matched_sets import refuse_for_matched_sets, refuse_small_levels
from .model import Model, interruptible
from .records import Rows


class Analysis:
    estimated = True
    ratio_tests: Sequence[RatioTest] = ()  # with instruments, in place of Wald's
    lone_endogenous: int | None = None  # the position of that target, if there is just one
    sup_score: RatioTest | None = None  # its test, if its instruments were selected

    def __init__(
        self,
        model: Model,
        options: Options,
        terms: Sequence[TargetTerm] | None = None,
        *,
        penalty_multiple: float = 1.0,
        solved: tuple[Targets, Fit] | None = None,
    ) -> None:
        self.model = model
        self.options = options
        if model.matched:
            refuse_for_matched_sets(options)
        self.terms = model.design.terms if terms is None else terms
        self.names = [name for term in self.terms for name in term.names]
        self.settings = options.settings(model.design.has_bar, penalty_multiple)
        self.covariance = options.covariance(model.design)
        model.interruptibly(lambda: self._estimate(solved), self.settings.tuning.slow)

    @property
    def kind(self) -> str:
        """The name of its class of results."""
        family = self.options.family
        return "linear" if family.linear else "ratio" if family.ratio_label else "likelihood"

    def _estimate(self, solved: tuple[Targets, Fit] | None) -> None:
        model = self.model
        self.estimator = model.estimator(self.settings)
        with model.explaining(self.terms):
            self.targets = solved[0] if solved else model.targets(self.terms)
            self.fit = fit = solved[1] if solved else self.estimator.fit(self.targets)
        refuse_small_levels(model.design, model.problem.family, fit.solution.firth)
        self.covariance = self.covariance.suited_to(fit.scores, fit.bread)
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
        self.withheld: Bools = np.full(len(self.names), fit.saturated)

    def variance_of(self, scores: Scores) -> tuple[Variance, Reference]:
        """Return those of functions of the coefficients. With Wald's test, theirs fail too."""
        variance, reference = functionals.variance_of(scores, self.covariance)
        untested = Reference(np.zeros(reference.df.size))
        return variance, untested if self.withheld.any() else reference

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
        return analyse(model, options, terms, solved=(self.targets, self.fit) if same else None)

    def with_penalties_times(self, multiple: float) -> Analysis:
        return analyse(self.model, self.options, self.terms, penalty_multiple=multiple)

    def cautions(self) -> list[notes.Caution]:
        """Return the notes on this fit that are serious enough to be warnings too."""
        fit = self.fit
        texts = notes.untestable(self.covariance, self.reference.df, self.names)
        texts += notes.cautions(fit, self.names, self.variance.repaired)
        failed: list[notes.Caution] = [(notes.unconverged(self.settings), ConvergenceWarning)]
        return failed * (not fit.converged) + [(text, ClassoWarning) for text in texts]

    def own_notes(self) -> list[str]:
        """Return what a subclass adds to the summary."""
        return []

    def own_checks(self, among: int) -> Checks:
        """Return what a subclass adds to the diagnostics, of ``among`` targets being checked."""
        return Checks(table={}, notes=[])

    def give_warnings(self, prefix: str = "") -> None:
        for text, category in self.cautions():
            warn(prefix + text, category)

    @property
    def unpenalised(self) -> bool:
        """Whether every control was fitted freely, so that the classical formulas hold."""
        return self.fit.penalty == 0

    @property
    def rank(self) -> int:
        """The number of coefficients that were fitted."""
        controls = self.fit.solution.rank + (self.fit.lags.controls.size if self.fit.lags else 0)
        return self.model.problem.unpenalised.rank + len(self.names) + controls

    @cached_property
    def coefficients(self) -> Coefficients:
        """Those that give fitted values."""
        return self.coefficients_of(self.fit.predictive)

    def coefficients_of(self, fit: Fit) -> Coefficients:
        coef = lasso.coefficients(fit.solution.state) if fit.coef is None else fit.coef.copy()
        coef[self.targets.basis] = self.targets.expansion @ fit.theta
        return coefficients(self.model, fit.solution, coef)

    @cached_property
    def rows(self) -> Rows:
        design = self.model.design
        problem = self.model.problem
        linear = self.coefficients.predictor + problem.offset
        fitted = problem.family.mean(linear)
        left = self.fit.x_tilde * self.targets.scales / problem.unpenalised.root_weights[:, None]
        return Rows(
            resid=design.endog - fitted,
            fitted=fitted,
            target_resid=left,
            linear=linear,
        )

    @property
    def scale(self) -> float:
        """The noise variance behind the standard errors, for a row of weight 1."""
        if not self.options.family.linear:
            return 1.0
        weights = self.model.design.weights
        variance = self.covariance.noise_variance(self.fit.scores, self.fit.sigma)
        return variance if weights is None else variance * float(weights.mean())

    @property
    def noise_sd(self) -> float:
        """That of a row of weight 1. Without a penalty, every control costs a degree of freedom."""
        scores = self.fit.scores
        linear = self.options.family.linear
        if not (linear and self.unpenalised):
            return float(np.sqrt(self.scale))
        weights = self.model.design.weights
        variance = scores.resid @ scores.resid / max(scores.least_dof, 1)
        return float(np.sqrt(variance if weights is None else variance * weights.mean()))

    @property
    def entries(self) -> list[ControlsEntry]:
        """How the controls entered, if X~ is the dense weights."""
        fit = self.fit
        offered = len(self.model.design.column_names) - self.targets.basis.size
        if fit.free is None or not (offered and self.estimated):
            return []
        refitted = None if self.options.family.linear else fit.selected.size
        return [describing.controls_entry(fit.free, offered, fit.assumes_sparsity, refitted)]

    @cached_property
    @interruptible
    def record(self) -> Inference:
        """The estimates in the user's units, with their names and notes."""
        model = self.model
        fit = self.fit
        scales = self.targets.scales
        said = notes.few_units(self.covariance, self.reference.df, self.names) + self.own_notes()
        said += notes.lagged_outcome(fit) + notes.frailty(fit)
        said += notes.firth(fit, self.settings) + notes.collinear_controls(model, self.targets, fit)
        setup = describing.of_regression(
            model,
            self.settings,
            self.covariance,
            self.terms,
            penalty=fit.penalty,
            sigma=fit.sigma,
            first=[text for text, _ in self.cautions()] + notes.reproduced_outcome(model, fit),
            last=said,
        )
        return Inference(
            setup=setup,
            names=self.names,
            terms=[_coding(term) for term in self.terms],
            params=self.params,
            cov=self.variance.matrix / np.outer(scales, scales) * (1 if self.estimated else np.nan),
            df=self.reference.df,
            df_resid=float(fit.scores.dof.min()),
            df_inference=self.variance.df,
            supports=[replace(x, scales=x.scales / scales) for x in self.reference.supports],
            ratio_test=next(iter(self.ratio_tests), None),
            more_ratio_tests=self.ratio_tests[1:],
            withheld=self.withheld,
            converged=fit.converged,
            dense=self.settings.prognostic or not fit.assumes_sparsity,
            entries=self.entries,
            column_names=model.design.column_names,
            basis=self.targets.basis,
            selected=np.sort(fit.selected),
            unpenalised_names=list(model.design.unpenalised_names),
        )


def _coding(term: TargetTerm) -> TermCoding:
    coding = term.coding if term.levels else None
    return TermCoding(
        name=term.name,
        size=len(term.names),
        levels=list(term.levels),
        coding=coding,
        is_curve=term.is_curve,
    )


# For a kind of model that has more to say, the subclass that says it. Its feature adds the entry.
SPECIAL_ANALYSES: dict[str, type[Analysis]] = {}


def analyse(
    model: Model, options: Options, terms: Sequence[TargetTerm] | None = None, **how: Any
) -> Analysis:
    """Return the analysis of the class that suits the model."""
    kind = Analysis
    if model.options.instrumented:
        kind = SPECIAL_ANALYSES["iv"]
    elif model.trial:
        kind = SPECIAL_ANALYSES["trial"]
    elif model.design.times is not None:  # as matched sets have too
        kind = SPECIAL_ANALYSES["cox"]
    return kind(model, options, terms, **how)
