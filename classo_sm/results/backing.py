"""The way from a result back to its data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from patsy import EvalEnvironment

from ..exceptions import DataError, OptionError
from ..fitting import assumption
from ..fitting.analysis import Analysis
from ..fitting.diagnostics import diagnose
from ..fitting.predicting import Folds, cross_fitted
from ..fitting.statistics import Statistics, fit_statistics
from ..records import Checks, FitRecord, MarginsRecord, Rows

NO_DATA = (
    "This needs the data, but the results were saved without them. Fit the model again, and "
    "save it with include_data=True."
)


class NotAvailable(DataError, AttributeError):
    """Also an AttributeError, so that table makers can ask ``hasattr(results, "resid")``."""


def require_estimate(record: FitRecord) -> None:
    if not record.estimated:
        raise NotAvailable("No instrument was selected, so the fit has no estimates to use.")


def require_unmatched(record: FitRecord) -> None:
    if record.setup.matched:
        raise NotAvailable("Matched sets fix the number of cases, so give no risks. Use ratios().")


def require_mean(record: FitRecord) -> None:
    require_estimate(record)
    require_unmatched(record)
    if record.baselines is not None:
        raise NotAvailable("A Cox model has no fitted mean. Use ratios() or predict_survival().")


class Backing:
    """A new result has its analysis. A loaded one solves it again when it is first needed."""

    def __init__(
        self,
        analysis: Analysis | Callable[[EvalEnvironment | None], Analysis] | None,
        checks: Checks | None = None,
        rows: Rows | None = None,
        statistics: Statistics | None = None,
        margins: MarginsRecord | None = None,
    ) -> None:
        self._analysis, self._checks, self._rows = analysis, checks, rows
        self._statistics, self.margins = statistics, margins
        self._folds: Folds | None = None

    @property
    def has_data(self) -> bool:
        return self._analysis is not None

    def analysis(self, env: EvalEnvironment | None = None) -> Analysis:
        if self._analysis is None:
            raise NotAvailable(NO_DATA)
        if not isinstance(self._analysis, Analysis):
            self._analysis = self._analysis(env)
        return self._analysis

    def penalised(self, what: str) -> Analysis:
        """Return the analysis, for ``what`` makes sense only with a bar."""
        analysis = self.analysis()
        if not analysis.model.design.has_bar:
            raise OptionError(f"{what} needs penalised controls. Add them after '|'.")
        return analysis

    def checks(self) -> Checks:
        if self._checks is None:
            analysis = self.analysis()
            self._checks = replace(diagnose(analysis), assumption=assumption.of_fit(analysis))
        return self._checks

    def rows(self) -> Rows:
        return self._rows or self.analysis().rows

    def statistics(self) -> Statistics:
        if self._statistics is None:
            self._statistics = fit_statistics(self.analysis())
        return self._statistics

    def folds(self) -> Folds:
        if self._folds is None:
            self._folds = cross_fitted(self.analysis())
        return self._folds
