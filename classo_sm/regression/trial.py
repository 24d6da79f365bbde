"""A linear regression whose targets were declared random."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Floats
from ..core.methods import Estimator
from ..core.problem.standardising import prepare
from ..core.problem.unpenalised import Unpenalised
from ..exceptions import quietly
from ..model import trial
from ..model.analysis import SPECIAL_ANALYSES, Analysis
from ..model.model import design_of, interruptible
from ..model.records import FitRecord
from ..options.options import LINEAR
from ..results.contents import Described, Facts
from ..results.controls_entry import ControlsEntry
from ..results.printing.summary import Cells
from ..results.trial import TrialRecord, Trials
from ..storage.privacy import Privacy
from .models import Likelihood, MeanResults, Squares
from .records import SavedFit, record_of


class TrialAnalysis(Analysis):
    kind = "linear_trial"

    @property
    def declared(self) -> trial.Trial:
        assert self.model.trial is not None
        return self.model.trial

    def own_notes(self) -> list[str]:
        return [self.declared.note]

    @property
    def entries(self) -> list[ControlsEntry]:
        offered = len(self.model.design.column_names) - self.targets.basis.size
        if not (self.settings.prognostic and offered):
            return super().entries
        return [ControlsEntry.of_trial(offered, self.fit.selected.size)]

    @interruptible
    def unadjusted(self) -> Floats:
        """Return the regression on the treatment and strata alone: estimates, errors and df."""
        design = self.model.design
        treatment = np.asfortranarray(self.declared.treatment)
        n, d = treatment.shape
        strata = [design.blocks] if design.blocked else []
        problem = prepare(
            design.endog,
            treatment,
            Unpenalised(np.ones((n, 1)), strata, design.weights),
            family=LINEAR,
            offset=design.offset,
            weights=design.weights,
            clusters=None,
        )
        targets = problem.targets([(np.arange(d), np.eye(d), 0)])
        fit = Estimator(problem, self.options.settings(has_bar=False)).fit(targets)
        variance = self.covariance.of_estimate(fit.scores, fit.bread, fit.plugin_bread)
        df = self.covariance.reference(fit.scores, fit.bread, variance).df
        errors = np.sqrt(np.diag(variance.matrix))
        return np.array([fit.theta / targets.scales, errors / targets.scales, df])

    def redrawn(self, draws: int, seed: int) -> Floats:
        with quietly():  # the warnings were given once
            design, encoder = design_of(self.model.source, self.options, compact=True)
        with self.model.explaining(self.terms):
            return trial.randomization_pvalues(design, encoder, self.declared, draws, seed)


SPECIAL_ANALYSES["trial"] = TrialAnalysis


@dataclass(frozen=True, kw_only=True)
class TrialFitRecord(FitRecord):
    trial: TrialRecord

    def anonymous(self, privacy: Privacy) -> Any:
        return replace(super().anonymous(privacy), trial=self.trial.anonymous(privacy))


@dataclass(frozen=True, kw_only=True)
class SavedTrialFit(SavedFit):
    fit: TrialFitRecord


class LinearTrialResults(Trials, Squares, Likelihood, MeanResults):
    """The results of `ols` with ``randomized=``."""

    _kind, _saved_as = "linear_trial", SavedTrialFit
    _record: TrialFitRecord
    _elsewhere = {
        **MeanResults._elsewhere,
        "robustness": "in a trial nothing confounds the treatment, measured or not.",
    }

    @classmethod
    def _record_of(cls, analysis: TrialAnalysis) -> TrialFitRecord:
        record = record_of(analysis)
        positions = np.flatnonzero([name != "Intercept" for name in record.names])
        own = TrialRecord.of(record, positions, analysis.unadjusted(), analysis.declared.table)
        return TrialFitRecord(**vars(record), trial=own)

    @property
    def _trial(self) -> TrialRecord:
        return self._record.trial

    def _redrawn(self, draws: int, seed: int) -> Floats:
        analysis = self._live()
        assert isinstance(analysis, TrialAnalysis)
        return analysis.redrawn(draws, seed)

    @property
    def _is_prognostic(self) -> bool:
        """Whether the fit is the trial's own, which has no one penalty, and not a named method."""
        return bool(np.isnan(self._setup.penalty))

    @property
    def _described(self) -> Described:
        usual = super()._described
        if not self._is_prognostic:
            return usual
        return replace(usual, method="Prognostic score", title="Randomised Trial")

    def _tuning_facts(self) -> Facts:
        return [("Tuning", self.tuning)] if self._is_prognostic else super()._tuning_facts()

    def _tables(self, names: list[str], alpha: float) -> list[Cells]:
        return [*super()._tables(names, alpha), self._unadjusted_table(names, alpha)]

    def _more_json(self) -> dict[str, Any]:
        return self._trial_json()
