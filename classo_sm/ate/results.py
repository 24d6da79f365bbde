"""The results of an average effect."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._typing import Floats
from ..core.inference import multitest
from ..docstrings import documented, examples
from ..exceptions import NotAvailable, warn
from ..formula import Source
from ..formula.encoder import Encoder
from ..options.options import Options
from ..results import contents, hypotheses
from ..results.contents import Described, Facts
from ..results.estimates import Estimates, critical_value
from ..results.joint import Ratios
from ..results.printing.summary import Cells
from ..results.printing.tables import PrintedFrame, tidy
from ..results.results import Results
from ..results.trial import UNDECLARED, TrialRecord, Trials
from ..storage.privacy import Privacy
from . import plots
from .effects import Effects
from .estimand import TITLES, Estimand
from .observational.analysis import ObservationalEffects
from .records import (
    ArmsRecord,
    AverageData,
    AverageRecord,
    SavedAverage,
    SavedTrial,
    saved_average,
    saved_trial,
)
from .refits import Refits
from .tables import NOT_ORDERED, arm_means, means_frame, superiority_cells, superiority_table
from .trial.analysis import TrialEffects


class EffectResults(Refits, Ratios, Results[Any]):
    """A row for each average effect, from `ate`."""

    _type = "average"
    _method: ClassVar[str]
    _no_ratios = (
        "A risk ratio needs a binary outcome, with a risk above 0 in each arm; and a strong "
        "instrument, if there is one."
    )
    _elsewhere = {
        "predict get_margeff effect resid fittedvalues compare sensitivity": (
            "an average effect is no single regression. Use classo.ols or classo.logit for that."
        ),
        "robustness": "that rests on least squares. Use classo.ols, for a binary outcome too.",
    }

    @property
    def _details(self) -> ArmsRecord:
        return self._saved.average

    @property
    def estimand(self) -> str:
        """``"ate"``, ``"att"`` or ``"overlap"``; if local, ``"late"``, ``"latt"``, ``"lato"``."""
        return self._setup.estimand

    @property
    def first_stage(self) -> pd.Series:
        """The instrument's F statistic, for a local effect."""
        if self._record.first_stage is None:
            raise NotAvailable("Only an effect with an instrument has a first stage.")
        return self._series(self._record.first_stage)

    def _before(self, env: EvalEnvironment) -> tuple[Effects, Options]:
        return self._live(env), self._live().options

    def _refitted(self, env: EvalEnvironment, options: Options, asked: Estimand) -> EffectResults:
        return present_average(self._live(env).source.with_env(env), options, asked)

    @property
    def _log_ratios(self) -> tuple[str, Estimates] | None:
        if (logs := self._details.log_ratios) is None:
            return None
        return "risk ratio", Estimates(self._record.names, logs[0], logs[1], self._df)

    def _arm_of(self, row: int) -> int:
        """Return the arm that a row of the table compares with the reference."""
        return 1 + row * (len(self._details.arms) - 1) // self._params.size

    @documented(examples.TREATED)
    def superiority(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the chance that a treated person has a higher level than an untreated one.

        The two are different people, and a tie counts as a half. The outcome must be ordered.

        Returns
        -------
        pandas.DataFrame
            Columns ``coef``, ``std_err``, ``pvalue``, ``ci_lower`` and ``ci_upper``, with a row for
            each arm but the reference. The test is of 0.5.

        Examples
        --------
        >>> import pandas as pd
        >>> res = classo.ate("y ~ d | .", df.assign(y=pd.qcut(df.y, 4)))
        >>> res.superiority().coef.round(2).to_dict()
        {'d = 1': 0.55}
        """
        details = self._details
        if details.superiority is None:
            raise NotAvailable(NOT_ORDERED)
        return superiority_table(self._arm_names[1:], details.superiority, alpha)

    @property
    def _arm_names(self) -> list[str]:
        return [f"{self._details.assigned} = {arm}" for arm in self._details.arms]

    @documented(examples.AVERAGE)
    def plot(self, alpha: float = 0.05, ax: Any = None, *, target: str | None = None) -> Any:
        """Return a figure of the estimates with their intervals.

        With several times or quantiles it has each arm's curve, and their difference with a joint
        band. The curves of a risk are those of survival, or of one cause's cumulative incidence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, or a pair of them, optional
            Where to draw. One has the difference alone.
        target : str, optional
            Of several treatments' curves, a row of the one to draw; by default the first.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.fit(quantiles=[0.25, 0.5, 0.75]).plot()
        """
        details = self._details
        if len(details.points) < 2:
            return super().plot(alpha, ax)
        arm = self._arm_of(hypotheses.position(self._record, target))
        rows = np.arange(len(details.points)) + (arm - 1) * len(details.points)
        root = multitest.root_of(self._record.cov[np.ix_(rows, rows)])
        single = multitest.joint_alpha(root, alpha, self._setup.seed, self._df[rows])
        table = pd.DataFrame(self.summary_frame(alpha)).iloc[rows].set_axis(list(details.points))
        table[["joint_lower", "joint_upper"]] = self.conf_int(single).iloc[rows].to_numpy()
        assert details.means is not None
        curves = details.means.reshape(2, -1, 2)[:, rows]
        reach = critical_value(alpha, self._df[rows])[:, None] * curves[1]
        labels = [self._arm_names[k] for k in (0, arm)]
        kind = "cumulative incidence" if details.is_incidence and details.binary else details.kind
        return plots.curves(table, curves[0], reach, labels, kind, alpha, ax)

    @documented(examples.AVERAGE)
    def means(self) -> pd.DataFrame:
        """Return the mean outcome, or the risk, that the population would have in each arm.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean`` and ``std_err``, and two rows for each effect, which is their
            difference. With an instrument, they are those of the rows that it moves.

        Examples
        --------
        >>> res.means()["mean"].round(2).tolist()
        [0.2, 1.2]
        """
        details = self._details
        names = self._record.names
        if details.means is None:
            raise NotAvailable("This file was saved without the arms' means. Fit it again.")
        arms = ["untreated", "treated"] if self._setup.instrumented else self._arm_names
        pairs = [arms[a] for j in range(len(names)) for a in (0, self._arm_of(j))]
        found = means_frame(names, pairs, details.means)
        untested = (self._df == 0) | self._record.without_wald
        return found.assign(std_err=found["std_err"].mask(np.repeat(untested, 2)))

    @property
    def _described(self) -> Described:
        return Described(
            self.estimand.upper(), self._method, TITLES[self.estimand], True, "Results"
        )

    @property
    def _mean_label(self) -> str:
        details = self._details
        return "risk" if details.binary and details.kind == "mean" else details.kind

    def _tuning_facts(self) -> Facts:
        return [("Tuning", self.tuning)]  # each of its fits has a penalty of its own

    def _tables(self, names: list[str], alpha: float) -> list[Cells]:
        tables = super()._tables(names, alpha)
        if self._details.means is not None:
            tables.append(arm_means(self.means(), self._mean_label))
        if self._details.superiority is not None:
            tables.append(superiority_cells(self.superiority(alpha), alpha))
        if self._record.first_stage is not None:
            tables.append(contents.first_stage(names, self._record.first_stage))
        return tables

    def _table_rows(self) -> dict[str, str]:
        strengths = self._record.first_stage
        own = {} if strengths is None else contents.first_stage_row(strengths)
        return super()._table_rows() | own

    def _more_json(self) -> dict[str, Any]:
        found = {"estimand": self.estimand, "diagnostics": tidy(self.diagnostics())}
        found["means"] = self.means().reset_index()
        if self._details.superiority is not None:
            found["superiority"] = tidy(pd.DataFrame(self.superiority()))
        if self._setup.instrumented:
            found["first_stage"] = tidy(self.first_stage.to_frame("f"))
        return found

    def _with_data(self) -> Any:
        fit = self._live()
        data = AverageData(  # the source's scope has the variables of by= too
            source=fit.source, scope=fit.source.seen(()), options=fit.options, aim=fit.asked
        )
        return replace(self._saved, fit=self._record.condensed(), data=data)

    @property
    def _encoders(self) -> list[Encoder]:
        return [self._live().encoder] if self._solved or self._saved.data else []

    def _without_data(self) -> Any:
        privacy = Privacy(self._encoders)
        return self._saved_as(
            fit=self._record.anonymous(privacy),
            average=self._details.anonymous(privacy),
            checks=privacy.masked(self._checks),
        )


class AverageResults(EffectResults):
    """The results of `ate`, where the controls may confound the treatment."""

    _kind = "average"
    _method = "Doubly robust"
    _saved_as = SavedAverage
    _elsewhere = {**EffectResults._elsewhere, "unadjusted randomization_test": UNDECLARED}

    @property
    def _details(self) -> AverageRecord:
        return self._saved.average

    def _solve(self, data: AverageData) -> ObservationalEffects:
        return ObservationalEffects(data.source, data.options, data.aim)

    @property
    def propensity(self) -> pd.DataFrame:
        """Each row's fitted chance of each arm, before any trimming."""
        fit = self._live()
        return pd.DataFrame(fit.overlap.fitted, fit.design.index.copy(), fit.arms.labels, copy=True)

    @documented(examples.AVERAGE)
    def balance(self, target: str | None = None) -> pd.DataFrame:
        """Return each control's difference between the arms, in standard deviations.

        Parameters
        ----------
        target : str, optional
            Which effect; by default the first.

        Returns
        -------
        pandas.DataFrame
            Columns ``before`` and ``after`` weighting. The weights are those that the estimate
            puts on the outcomes, through the propensity scores and the outcome's fits together.

        Examples
        --------
        >>> res.balance().loc["x1"].abs().round(2).to_dict()
        {'before': 0.74, 'after': 0.0}
        """
        values = self._details.imbalance[hypotheses.position(self._record, target)]
        return PrintedFrame(np.array(values.T), list(self._details.controls), ["before", "after"])

    @documented(examples.AVERAGE)
    def plot_overlap(self, target: str | None = None, ax: Any = None) -> Any:
        """Return a figure of the two arms' propensity scores, as histograms back to back.

        Parameters
        ----------
        target : str, optional
            Which effect; by default the first.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.plot_overlap()
        """
        j = hypotheses.position(self._record, target)
        details = self._details
        labels = [self._arm_names[k] for k in (0, self._arm_of(j))]
        return plots.overlap(details.histograms[j], labels, details.trim, ax)

    @documented(examples.AVERAGE)
    def plot_balance(self, target: str | None = None, ax: Any = None) -> Any:
        """Return a figure of `balance` for the controls that differ most.

        Parameters
        ----------
        target : str, optional
            Which effect; by default the first.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.plot_balance()
        """
        return plots.balance(self.balance(target), ax)


class TrialResults(Trials, EffectResults):
    """The results of `ate` with ``randomized=``."""

    _kind = "trial"
    _method = "Prognostic score"
    _saved_as = SavedTrial
    _elsewhere = {
        **EffectResults._elsewhere,
        "propensity plot_overlap plot_balance": "a trial fits no propensity score. Use balance().",
    }

    def _solve(self, data: AverageData) -> TrialEffects:
        return TrialEffects(data.source, data.options, data.aim)

    @property
    def _trial(self) -> TrialRecord:
        return self._saved.average.trial

    def _redrawn(self, draws: int, seed: int) -> Floats:
        return self._live().redrawn(draws, seed)

    def _tables(self, names: list[str], alpha: float) -> list[Cells]:
        first, *others = super()._tables(names, alpha)
        return [first, self._unadjusted_table(names, alpha), *others]

    def _more_json(self) -> dict[str, Any]:
        return super()._more_json() | self._trial_json()


def present_average(source: Source, options: Options, asked: Estimand, prefix: str = "") -> Any:
    """Return the results, and give their warnings."""
    found: EffectResults
    if options.randomized:
        trial = TrialEffects(source, options, asked)
        found = TrialResults(saved_trial(trial), trial)
    else:
        study = ObservationalEffects(source, options, asked)
        found = AverageResults(saved_average(study), study)
    for text, category in found._live().cautions():
        warn(prefix + text, category)
    return found
