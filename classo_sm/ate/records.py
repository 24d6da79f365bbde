"""What an average effect's results and its file hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from .._typing import Floats
from ..iv.weakness import about_tests
from ..model import describing, notes
from ..results import controls_entry
from ..results.records import Checks, Inference, Setup, TermCoding
from ..results.trial import TrialRecord
from ..storage.inputs import Inputs
from ..storage.privacy import Privacy
from .doubly_robust import Estimate
from .effects import Effects
from .estimand import Estimand
from .observational.analysis import ObservationalEffects
from .trial.analysis import TrialEffects


@dataclass(frozen=True, kw_only=True)
class EffectRecord(Inference):
    first_stage: Annotated[Floats | None, "d"]  # the instrument's F statistic


@dataclass(frozen=True, kw_only=True)
class ArmsRecord:
    """The arms behind the effects."""

    arms: list[str]  # the reference first
    assigned: str  # the treatment, or the instrument
    log_ratios: Annotated[Floats | None, 2, "d"]  # of the risks, over their standard errors
    means: Annotated[Floats | None, 2, "2 d"] = None  # each effect's two arms', over their errors
    binary: bool = False  # whether those are risks
    kind: str = "mean"  # as `Measure.kind` has it
    points: Sequence[float] = ()  # the times or the probabilities of each arm's rows
    is_incidence: bool = False  # whether the risk is that of one cause among several
    superiority: Annotated[Floats | None, 3, "other arms"] = None  # over its errors and their df

    def anonymous(self, privacy: Privacy) -> Any:
        return replace(self, arms=privacy.levels(self.assigned, self.arms))


@dataclass(frozen=True, kw_only=True)
class AverageRecord(ArmsRecord):
    """Those of an observational study, with their overlap and balance."""

    trim: float
    histograms: Annotated[Floats, "d", 2, "bins"]  # of the propensities, in each of two arms
    controls: Annotated[list[str], "controls"]
    imbalance: Annotated[Floats, "d", 2, "controls"]  # before and after weighting

    def anonymous(self, privacy: Privacy) -> Any:
        shown = ~privacy.hidden(self.controls)
        controls = [name for name, kept in zip(self.controls, shown, strict=True) if kept]
        found = super().anonymous(privacy)
        return replace(found, controls=controls, imbalance=self.imbalance[..., shown])


@dataclass(frozen=True, kw_only=True)
class TrialArmsRecord(ArmsRecord):
    trial: TrialRecord

    def anonymous(self, privacy: Privacy) -> Any:
        return replace(super().anonymous(privacy), trial=self.trial.anonymous(privacy))


@dataclass(frozen=True, kw_only=True)
class AverageData(Inputs):
    aim: Estimand


@dataclass(frozen=True, kw_only=True)
class SavedAverage:
    fit: EffectRecord
    average: AverageRecord
    checks: Checks
    data: AverageData | None = None


@dataclass(frozen=True, kw_only=True)
class SavedTrial:
    fit: EffectRecord
    average: TrialArmsRecord
    checks: Checks
    data: AverageData | None = None


def saved_average(fit: ObservationalEffects) -> SavedAverage:
    design = fit.design
    details = AverageRecord(
        **vars(_arms(fit)),
        trim=0.0 if fit.asked.estimand == "overlap" else fit.asked.trim,
        histograms=fit.overlap.histograms()[fit.arm_of_row - 1],
        controls=[
            *design.unpenalised_names[1:],
            *design.column_names[design.terms[0].basis.size :],
        ],
        imbalance=fit.overlap.imbalances(design, fit.implied_weights, fit.arm_of_row),
    )
    checks = fit.overlap.checks(
        details.imbalance, details.controls, fit.selected.size, fit.arm_of_row
    )
    checks = replace(checks, assumption=_assumption(fit))
    return SavedAverage(fit=_record(fit), average=details, checks=checks)


def saved_trial(fit: TrialEffects) -> SavedTrial:
    record = _record(fit)
    d = len(record.names)
    trial = TrialRecord.of(record, np.arange(d), fit.unadjusted(), fit.trial.table)
    sizes = np.bincount(fit.arms.codes)
    table = {
        "n_treated": sizes[fit.arm_of_row].tolist(),
        "n_reference": [int(sizes[0])] * d,
        "n_selected": [fit.selected.size] * d,
    }
    return SavedTrial(
        fit=record,
        average=TrialArmsRecord(**vars(_arms(fit)), trial=trial),
        checks=Checks(table=table, notes=[], assumption=_assumption(fit)),
    )


def _assumption(fit: Effects) -> str:
    if not fit.selects:
        return ""
    return controls_entry.sentence(fit.entries) if fit.entries else f"{controls_entry.SPARSE}."


def _setup(fit: Effects) -> Setup:
    design = fit.design
    options = fit.options
    instrumented = options.instrumented
    names = [x.name for x in design.clusters]
    errors = fit.covariance.sentence(options.family, names)
    said = [
        fit.asked.sentence(instrumented, fit.measure.subject, bool(options.randomized)),
        errors + describing.of_penalties(design, fit.settings),
        *(text for text, _ in fit.cautions()),
        *describing.of_design(design, options),
        *design.notes,
        *fit.measure.notes,
        *fit.own_notes(),
        *notes.few_units(fit.covariance, fit.reference.df, fit.names),
    ]
    if test := fit.ratio_test:
        said.append(about_tests(fit.arms.names, "Fieller's", [test]))
    setup = describing.setup(
        fit.source.formula,
        design,
        options,
        fit.settings,
        fit.covariance,
        kind="ate",
        method="aipw",
        estimand=fit.asked.name(instrumented),
        penalty=np.nan if fit.selects else 0.0,
        sigma=0.0,
        notes=said,
    )
    return replace(setup, asked=setup.asked | fit.asked.question)


def _record(fit: Effects) -> EffectRecord:
    effects = [x.gap for x in fit.means]
    design = fit.design
    names = fit.names
    params = np.array([x.value for x in effects])
    strength = fit.strength
    levels = fit.arms.labels if len(names) == len(fit.arms.names) > 1 else []
    coding = np.eye(len(levels))[:, 1:] if levels else None
    return EffectRecord(
        setup=_setup(fit),
        names=names,
        terms=[
            TermCoding(name=design.terms[0].name, size=len(names), levels=levels, coding=coding)
        ],
        params=params,
        cov=fit.cov(effects),
        df_resid=design.endog.size - 1.0,
        df_inference=design.endog.size - 1.0,
        df=fit.reference.df,
        supports=fit.reference.supports,
        ratio_test=fit.ratio_test,
        withheld=strength.weak if strength else None,
        dense=bool(fit.entries) and not any(x.assumes_sparsity for x in fit.entries),
        entries=fit.entries,
        converged=fit.converged,
        column_names=design.column_names,
        basis=design.terms[0].basis,
        selected=fit.selected + design.terms[0].basis.size,
        first_stage=strength.f if strength else None,
    )


def _arms(fit: Effects) -> ArmsRecord:
    def summed(estimates: list[Estimate]) -> Floats:
        return np.array([[x.value for x in estimates], np.sqrt(np.diag(fit.cov(estimates)))])

    means = [x for pair in fit.means for x in pair]
    ratios = None
    binary = fit.measure.is_risk
    weak = fit.strength and fit.strength.weak[0]
    if binary and not weak and all(x.value > 0 for x in means):
        ratios = summed([high.log() - low.log() for low, high in fit.means])
    superiority = None
    if chances := fit.measure.superiority(fit.by_effect):
        df = fit.reference.df.reshape(len(chances), -1).min(axis=1)
        superiority = np.vstack([summed(chances), df])
    return ArmsRecord(
        arms=fit.arms.labels,
        assigned=fit.arms.assigned,
        log_ratios=ratios,
        means=summed(means),
        binary=binary,
        kind=fit.measure.kind,
        points=list(fit.measure.values),
        is_incidence=fit.measure.has_competitors,
        superiority=superiority,
    )
