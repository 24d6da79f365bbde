"""An average treatment effect, from a formula to its record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ..core import waiting
from ..core.covariances import Covariance, Reference
from ..core.failure import Failure
from ..core.inference import average
from ..core.inference.average import Estimate, Outcome, Population
from ..core.inference.fieller import RatioTest
from ..core.inference.first_stage import Strength
from ..core.methods.nodewise import union
from ..core.tunings.scaled import Universal
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError, OptionError, listing, warn
from ..formula import Source
from ..records import AVERAGE_METHOD, AverageRecord, Checks, FitRecord, Setup, Term
from . import assumption, describing, instrumenting, notes, overlap
from .arms import arms_of, refuse_reproduced_outcome
from .checking import choice, number
from .clusters import refuse_lone_clusters
from .dense_arms import TwoArms
from .model import design_of
from .nuisance import LOGIT, Part, chances, family_of
from .options import Options

ESTIMANDS = ("ate", "att", "overlap", "late")
_LOCAL = {"ate": "late", "late": "late", "att": "latt", "overlap": "lato"}
_MEANING = {
    "ate": "the average effect of the treatment, over everyone",
    "att": "the average effect of the treatment, on those who had it",
    "overlap": "the average effect of the treatment, over those who could well have had any arm",
    "late": "the local average effect: on those whom the instrument moves",
    "latt": "the local average effect: on the treated whom the instrument moved",
    "lato": "the local average effect: on those whom the instrument moves, where its arms overlap",
}
_ASSUMES = "It assumes that the controls hold every confounder of the {} and the outcome."
_INSTRUMENT = " The instrument must act only through the treatment, and move nobody the other way."


@dataclass(frozen=True, kw_only=True)
class Aim:
    """What `ate` takes beyond the usual options."""

    estimand: str = "ate"
    trim: float = overlap.USUAL_TRIM

    def checked(self, instrumented: bool) -> Aim:
        estimand = choice("estimand", self.estimand, ESTIMANDS, _ESTIMAND_WORDS)
        if estimand == "late" and not instrumented:
            raise OptionError("A local effect needs a binary instrument. Pass instruments='z'.")
        if estimand == "overlap" and self.trim != Aim.trim:
            raise OptionError(
                "trim= does not apply to estimand='overlap', whose weights are never large. Leave "
                "it out."
            )
        return Aim(estimand=estimand, trim=number("trim", self.trim, below=0.5, zero=True))


_ESTIMAND_WORDS = dict.fromkeys(("atet", "atte", "tot", "latet"), "estimand='att'")
_ESTIMAND_WORDS["ato"] = "estimand='overlap'"


class _Means(NamedTuple):
    """One population's mean outcome, had it all been in the reference arm, or all in another."""

    low: Estimate
    high: Estimate

    @property
    def gap(self) -> Estimate:
        return self.high - self.low


class Average:
    """The arms are the treatment's levels, with the reference first; or the instrument's two."""

    def __init__(self, source: Source, options: Options, aim: Aim) -> None:
        self.source, self.options, self.aim = source, options, aim.checked(options.instrumented)
        design, self.encoder = design_of(source, replace(options, family=LOGIT), scan=True)
        self.arms = arms = arms_of(design, self.encoder)
        basis = design.terms[0].basis
        controls = design.columns[:, basis.size :]
        self.design = design = replace(design, columns=controls)
        self._covariance = options.covariance(design)
        self._clusters = min(self._covariance.clusters, key=np.max, default=None)
        # Several Lassos' selections are pooled and refitted, so each must let in little noise.
        self._settings = replace(options.settings(has_bar=True), tuning=Universal())
        self._selects = self._settings.penalised and controls.shape[1] > 0
        weights = np.ones(design.endog.size) if design.weights is None else design.weights
        self.shares = weights / weights.sum()
        try:
            waiting.aside(self._fit, "Fitting")
        except Failure as failure:
            found = [repr(design.column_names[basis.size + j]) for j in failure.controls]
            names = {"controls": listing(found), "targets": repr(arms.assigned)}
            raise DataError(
                failure.template.format(outcome=repr(design.endog_name), **names)
            ) from None
        self._reference = self._reference_under(self._covariance)
        refuse_lone_clusters(self._covariance, self._reference_under, arms.names)

    def _part(
        self, y: Floats, rows: np.ndarray, penalty: float | None, free: Floats | None = None
    ) -> Part:
        settings = replace(self._settings, penalty=penalty)
        part = Part(self.design, self._clusters, y, np.flatnonzero(rows), settings, free)
        self._parts.append(part)
        return part

    def _fit(self) -> None:
        codes, options, y = self.arms.codes, self.options, self.design.endog
        others = range(1, len(self.arms.labels))
        self._parts: list[Part] = []
        choosing = [
            self._part(1.0 * (codes == k), np.isin(codes, (0, k)), options.node_penalty)
            for k in others
        ]
        outcomes = {"y": y}
        if (d := self.arms.taken) is not None:
            outcomes |= {"taken": d, "treated": y * d}
        by_arm = {
            key: [self._part(v, codes == k, options.penalty) for k in (0, *others)]
            for key, v in outcomes.items()
        }
        # All the arms together have more power to find what matters in each.
        self._part(y, codes >= 0, options.penalty, 1.0 * (codes[:, None] == others))
        self.selected = union([part.selected for part in self._parts])
        refuse_reproduced_outcome(self.design, self.selected)
        self.raw_chances = chances(choosing, self.selected)
        self.chances = overlap.trimmed(self)
        self._populations = {
            k: Population.of(self.aim.estimand, k, codes, self.chances, self.shares) for k in others
        }
        fits = {key: [x.outcome(self.selected) for x in parts] for key, parts in by_arm.items()}
        self.converged = all(part.converged for part in self._parts)
        found, dense = zip(*(self._arm_means(k, outcomes, fits) for k in others), strict=True)
        self.dense, self._means = all(dense), [means["y"] for means in found]
        self._ratio: tuple[Estimate, Estimate] | None = None
        if d is not None:
            self._ratio = gap, moved = found[0]["y"].gap, found[0]["taken"].gap
            if moved.value == 0:
                raise DataError("The instrument moves nobody into treatment. Use another.")
            treated = found[0]["treated"].gap.over(moved)
            self._means = [_Means(treated - gap.over(moved), treated)]

    def weights(self, arm: int, effect: int) -> Floats:
        """Return b, which makes an arm like the population that arm ``effect``'s effect is for."""
        weights = self.shares * (self.arms.codes == arm) / self.chances[:, arm]
        weights *= self._populations[effect].tilt
        return weights / weights.sum()

    def _arm_means(
        self, k: int, outcomes: dict[str, Floats], fits: dict[str, list[Outcome]]
    ) -> tuple[dict[str, _Means], bool]:
        """Return each outcome's means for arm k's effect, and whether they took dense weights."""
        codes, population, arms = self.arms.codes, self._populations[k], (0, k)
        rows, weights = np.isin(codes, arms), [self.weights(a, k) for a in arms]
        residuals = {
            key: y - np.where(codes == k, fits[key][k].fitted, fits[key][0].fitted)
            for key, y in outcomes.items()
        }
        dense = None
        if self._settings.dense is None and self._selects:
            both = TwoArms(self.design, rows, codes == k, weights[0] + weights[1], self._clusters)
            dense = both.corrections(residuals, self.selected, self._settings)
        found = {}
        for key, y in outcomes.items():
            pairs = [(a, fits[key][a], b) for a, b in zip(arms, weights, strict=True)]
            terms = [average.mean_residual(y, fit, b) for _, fit, b in pairs]
            if dense and key in dense:
                # An arm's mean errs in the part of the population that is not in it, if it varies.
                outside = [
                    population.shares @ (codes != a) * (np.ptp(y[codes == a]) > 0) for a in arms
                ]
                share = outside[1] / (sum(outside) or 1.0)
                change = dense[key] - (terms[1] - terms[0])
                terms = [terms[0] - change * (1 - share), terms[1] + change * share]
            means = []
            for term, (a, fit, b) in zip(terms, pairs, strict=True):
                unseen = average.unseen_error(y, residuals[key][rows], b, family_of(y).binary)
                # If nobody takes a treatment without the offer, that is by design.
                own = np.eye(len(self.arms.labels))[a] * unseen * (key != "taken")
                means.append(replace(average.fitted_mean(fit, population) + term, unseen=own))
            found[key] = _Means(*means)
        return found, dense is not None

    def _cov(self, estimates: Sequence[Estimate]) -> Floats:
        return average.covariance(estimates, self._covariance.clusters)

    def _reference_under(self, covariance: Covariance) -> Reference:
        if not covariance.use_t:
            return Reference(np.full(len(self._means), np.inf))
        estimates = self._ratio[:1] if self._ratio else [x.gap for x in self._means]
        return average.reference(estimates, self.arms.codes, covariance.clusters)

    @cached_property
    def _ratio_test(self) -> RatioTest | None:
        """A local effect is the ratio of the instrument's effects, on the outcome and on uptake."""
        if self._ratio is None:
            return None
        (gap, moved), centre = self._ratio, self._ratio[0].value / self._ratio[1].value
        (aa, ab), (_, bb) = self._cov([gap - moved * centre, moved])
        terms = np.array([[0.0, moved.value, aa, ab, bb]]).T
        return RatioTest(position=0, terms=terms, df=float(self._reference.df[0]), centre=centre)

    @cached_property
    def _strength(self) -> Strength | None:
        if self._ratio_test is None:
            return None
        with np.errstate(divide="ignore"):  # it is infinite if everyone complies
            f = self._ratio_test.terms[1] ** 2 / self._ratio_test.terms[4]
        return Strength(f=f, effective_f=f, spare=0)

    @cached_property
    def cautions(self) -> list[notes.Caution]:
        said = notes.untestable(self._covariance, self._reference.df, self.arms.names)
        if strength := self._strength:
            said += instrumenting.weakness(
                strength, strength.weak, self._ratio_test, self.arms.names
            )
        found: list[notes.Caution] = [(text, ClassoWarning) for text in said]
        text = "A fit did not converge, so there is no test or interval. Raise maxiter."
        return found + [(text, ConvergenceWarning)] * (not self.converged)

    def give_warnings(self) -> None:
        for text, category in self.cautions:
            warn(text, category)

    def _setup(self) -> Setup:
        design, options, clusters = self.design, self.options, self._covariance.clusters
        instrumented, names = options.instrumented, [x.name for x in design.clusters]
        what = "a difference in risk, and is " * family_of(design.endog).binary
        estimand = _LOCAL[self.aim.estimand] if instrumented else self.aim.estimand
        errors = self._covariance.sentence(options.family, names)
        said = [
            f"The estimate is {what}{_MEANING[estimand]}. "
            + _ASSUMES.format("instrument" if instrumented else "treatment")
            + _INSTRUMENT * instrumented,
            errors + describing.of_penalties(design, self._settings),
            *(text for text, _ in self.cautions),
            *describing.of_design(design, options),
            *design.notes,
            *overlap.trimming(self),
            *notes.few_units(self._covariance, self._reference.df, self.arms.names),
        ]
        if test := self._ratio_test:
            said.append(instrumenting.about_test(self.arms.names[0], "Fieller's", test))
        return Setup(
            family=options.family.name,
            instrumented=instrumented,
            estimand=estimand,
            formula=self.source.formula,
            endog_name=design.endog_name,
            method=AVERAGE_METHOD,
            tuning=self._settings.tuning.name,
            penalty_type=options.penalty_type,
            cov_type=self._covariance.name,
            use_t=options.use_t is not False,
            seed=options.seed,
            nobs=design.endog.size,
            dropped=design.dropped,
            penalty=np.nan if self._selects else 0.0,
            sigma=0.0,
            cluster_names=names,
            cluster_counts=[int(codes.max()) + 1 for codes in clusters],
            notes=said,
        )

    @cached_property
    def record(self) -> FitRecord:
        effects, design, names = [x.gap for x in self._means], self.design, self.arms.names
        params, strength = np.array([x.value for x in effects]), self._strength
        levels = self.arms.labels if len(names) > 1 else []
        coding = np.eye(len(levels))[:, 1:] if levels else None
        return FitRecord(
            setup=self._setup(),
            names=names,
            terms=[Term(name=design.terms[0].name, size=len(names), levels=levels, coding=coding)],
            params=params,
            cov=self._cov(effects),
            df_resid=design.endog.size - 1.0,
            df_inference=design.endog.size - 1.0,
            df=self._reference.df,
            supports=self._reference.supports,
            ratio_test=self._ratio_test,
            withheld=strength.weak if strength else None,
            dense=self.dense,
            scale=1.0,
            history=params[None],
            converged=self.converged,
            column_names=design.column_names,
            coef=np.zeros(len(design.column_names)),
            basis=design.terms[0].basis,
            selected=self.selected + design.terms[0].basis.size,
            unpenalised_names=[],
            unpenalised=np.empty(0),
            effects=[],
            first_stage=strength.f if strength else None,
            array_targets=None,
        )

    @cached_property
    def details(self) -> AverageRecord:
        def summed(estimates: list[Estimate]) -> Floats:
            return np.array([[x.value for x in estimates], np.sqrt(np.diag(self._cov(estimates)))])

        means, ratios = [x for pair in self._means for x in pair], None
        binary, weak = (
            family_of(self.design.endog).binary,
            self._strength and self._strength.weak[0],
        )
        if binary and not weak and all(x.value > 0 for x in means):
            ratios = summed([high.log() - low.log() for low, high in self._means])
        names = [
            *self.design.unpenalised_names[1:],
            *self.design.column_names[self.design.terms[0].basis.size :],
        ]
        return AverageRecord(
            arms=self.arms.labels,
            assigned=self.arms.assigned,
            trim=0.0 if self.aim.estimand == "overlap" else self.aim.trim,
            log_ratios=ratios,
            means=summed(means),
            binary=binary,
            histograms=overlap.histograms(self),
            controls=names,
            imbalance=overlap.imbalances(self),
        )

    @cached_property
    def checks(self) -> Checks:
        line = (assumption.DENSE if self.dense else assumption.SPARSE) * self._selects
        return replace(overlap.checks(self), assumption=line)
