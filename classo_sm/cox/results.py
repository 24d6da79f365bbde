"""The results of a Cox model, and of matched sets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._typing import Floats
from ..core.tolerances import SAME_TIME
from ..docstrings import documented, examples
from ..exceptions import NotAvailable, OptionError, warn
from ..formula import Encoder
from ..formula.r_language.r_functions import days
from ..model.records import FitRecord
from ..options.checking import choice
from ..postestimation.prediction.new_rows import NewData, code, linear_predictor, needed, new_data
from ..regression.models import NullLikelihood
from ..regression.records import SavedFit, record_of
from ..regression.results import RegressionResults
from ..results import hypotheses
from ..results.contents import Facts
from ..results.joint import Ratios
from ..results.stored import NO_DATA
from ..storage.privacy import Privacy
from . import hazards, plots
from .analysis import CoxAnalysis


@dataclass(frozen=True, kw_only=True)
class CoxRecord(FitRecord):
    events: int
    baselines: list[Floats]  # each stratum's times, over its cumulative hazard
    follow_up: Floats | None = None  # each stratum's last time; None in a file that lacks it

    def anonymous(self, privacy: Privacy) -> Any:
        return replace(super().anonymous(privacy), baselines=[np.empty((2, 0))], follow_up=None)


@dataclass(frozen=True, kw_only=True)
class SavedCox(SavedFit):
    fit: CoxRecord


class CoxResults(Ratios, NullLikelihood, RegressionResults):
    """The results of `cox`."""

    _kind, _saved_as = "cox", SavedCox
    _record: CoxRecord

    @classmethod
    def _record_of(cls, analysis: CoxAnalysis) -> CoxRecord:
        design, sets = analysis.model.design, analysis.scores.hazard.sets
        assert design.times is not None
        eta = analysis.coefficients.predictor + analysis.model.problem.offset
        return CoxRecord(
            **vars(record_of(analysis)),
            events=int(design.endog.sum()),
            baselines=hazards.baselines(sets, eta),
            follow_up=sets.largest(design.times[:, 1]),
        )

    def _fitted_means(self) -> pd.Series:
        return np.exp(self.predict(which="linear"))

    @documented(examples.COX)
    def predict_survival(self, exog: Any, times: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Return a Cox model's chance that each new row has had no event, by each time.

        Parameters
        ----------
        exog, offset
            As for `predict`.
        times : sequence of float, optional
            By default those of the events. After the last follow-up in its stratum, a curve is NaN.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each new row, so that ``plot()`` draws the curves.

        Examples
        --------
        >>> res.predict_survival(df.head(2), times=[0.25, 0.5]).round(2)
                 0     1
        time
        0.25  0.87  0.73
        0.50  0.78  0.55
        """
        return _survival(self._record, self._saved.encoder, new_data(exog, offset, None), times)

    @documented(examples.COX)
    def plot_resid(
        self, kind: str = "schoenfeld", ax: Any = None, *, target: str | None = None
    ) -> Any:
        """Return a figure of the residuals.

        Parameters
        ----------
        kind : {"schoenfeld", "fitted", "qq"}
            Scaled Schoenfeld residuals show a target's log hazard ratio at each time, and are level
            if the hazards are proportional. The other two draw the martingale residuals.
        target : str, optional
            Whose Schoenfeld residuals; by default the first's.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.plot_resid()
        """
        if choice("kind", kind, ("schoenfeld", "fitted", "qq")) != "schoenfeld":
            return super().plot_resid(kind, ax)
        j = hypotheses.position(self._record, target)
        analysis = self._live()
        assert isinstance(analysis, CoxAnalysis)
        times, scaled = analysis.schoenfeld()
        return plots.schoenfeld(self._record.names[j], times, scaled[:, j], self._params[j], ax)

    def _counts(self, first: Facts) -> Facts:
        return super()._counts([first[0], ("No. Events", f"{self._record.events}"), *first[1:]])


class MatchedResults(Ratios, NullLikelihood, RegressionResults):
    """The results of `logit` on matched sets."""

    _kind = "matched"

    def _predict(self, new: NewData, linear: bool) -> NoReturn:
        raise NotAvailable("Matched sets fix the number of cases, so give no risks. Use ratios().")


def _survival(record: CoxRecord, encoder: Encoder, new: NewData, times: Any) -> pd.DataFrame:
    if not record.baselines[0].size and record.follow_up is None:
        raise NotAvailable(NO_DATA)
    if times is None:
        times = np.unique(np.concatenate([x[0] for x in record.baselines]))
    try:
        times = days(pd.Series(list(times) if np.ndim(times) else [times])).to_numpy()
    except TypeError:
        times = np.full(1, np.nan)
    if np.isnan(times).any():
        raise OptionError("times must be a list of numbers, or of durations.")
    rows, index, complete = code(record, encoder, new, needed(record, encoder))
    steps = np.array(
        [
            np.append(0.0, totals)[np.searchsorted(at, times, "right")]
            for at, totals in record.baselines
        ]
    )
    strata = rows.absorbed[0] if rows.absorbed else np.zeros(len(index), np.int64)
    curves = np.exp(-steps[strata].T * np.exp(linear_predictor(record, rows, complete)))
    if record.follow_up is not None:
        ends = record.follow_up[strata]
        curves[late := times[:, None] > ends + SAME_TIME * np.abs(ends)] = np.nan
        if late.any():
            warn(
                f"Nobody was followed past {ends[late.any(axis=0)].min():g}, so survival after "
                "that is unknown, and NaN."
            )
    return pd.DataFrame(curves, pd.Index(times, name="time"), index.copy())
