"""The results of an average effect."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .. import plots
from ..exceptions import DataError, OptionError
from ..fitting import overlap
from ..fitting.averaging import Aim, Average
from ..fitting.checking import flag
from ..fitting.options import Options, refuse_unknown
from ..formula import Encoder, Source
from ..records import AverageRecord, Checks, FitRecord
from ..storage import writing
from ..storage.privacy import Privacy, stripped
from . import contents, hypotheses
from .backing import NO_DATA, Backing, NotAvailable
from .estimates import Estimates, exponentiated
from .fit import Results
from .summary import Cells
from .tables import PrintedFrame

_OPTIONS = (
    *("instruments", "penalty", "node_penalty", "maxiter", "tol", "seed"),
    *("use_t", "cluster", "always", "weights", "subset", "missing"),
)
_NO_REGRESSION = (
    "An average effect is no single regression, so this does not apply to it. Use classo.ols or "
    "classo.logit for predictions, residuals, curves and other methods."
)
_REASONS = {
    "absorb": "Each arm has a fit of its own: write C(name) right of the bar.",
    "cov_type": "Its errors are always robust. For clusters, pass cluster=.",
}


def refuse_others(options: dict[str, Any]) -> None:
    """Refuse what only a regression takes."""
    refuse_unknown(options)
    for name in (name for name, value in options.items() if value is not None):
        reason = _REASONS.get(name, "Leave it out.")
        raise OptionError(f"{name}= does not apply to an average effect. {reason}")


class _NoRegression(Backing):
    def analysis(self, env: EvalEnvironment | None = None) -> NoReturn:
        raise NotAvailable(_NO_REGRESSION)


class AverageResults(Results):
    """A row for each average effect, from `ate`.

    Tests, intervals, summaries and tables are those of `Results`. What needs one regression, such
    as `predict` and `compare`, is refused.
    """

    def __init__(
        self,
        record: FitRecord,
        encoder: Encoder,
        checks: Checks,
        details: AverageRecord,
        average: Average | Callable[[EvalEnvironment | None], Average] | None,
    ) -> None:
        super().__init__(record, encoder, _NoRegression(None, checks))
        self._details, self._average = details, average

    def _live(self, env: EvalEnvironment | None = None) -> Average:
        if self._average is None:
            raise NotAvailable(NO_DATA)
        if not isinstance(self._average, Average):
            self._average = self._average(env)
        return self._average

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        """This does not apply to an average effect."""
        raise NotAvailable(_NO_REGRESSION)

    predict = get_margeff = _refuse
    nuisance_params = penalty = sigma = scale = df_model = property(_refuse)

    @property
    def estimand(self) -> str:
        """``"ate"``, ``"att"`` or ``"overlap"``; if local, ``"late"``, ``"latt"``, ``"lato"``."""
        return self._setup.estimand

    @property
    def propensity(self) -> pd.DataFrame:
        """Each row's fitted chance of each arm, before any trimming."""
        fit = self._live()
        return pd.DataFrame(fit.raw_chances, fit.design.index.copy(), fit.arms.labels, copy=True)

    def fit(self, **changes: Any) -> AverageResults:
        """Estimate again under changed options, which are those of `ate`.

        Returns
        -------
        AverageResults
        """
        changes.pop("disp", None)
        if not changes:
            return self
        env = EvalEnvironment.capture(1)
        old = self._live(env)
        kept = Aim() if changes.get("estimand") == "overlap" else old.aim
        aim = replace(kept, **{x: changes.pop(x) for x in ("estimand", "trim") if x in changes})
        refuse_others({x: changes.pop(x) for x in list(changes) if x not in _OPTIONS})
        return present_average(old.source.with_env(env), old.options, aim, changes)

    def _ratios(self, alpha: float) -> tuple[str, pd.DataFrame] | None:
        if (logs := self._details.log_ratios) is None:
            return None
        frame = Estimates(self._record.names, logs[0], logs[1], self._df).summary_frame(alpha)
        return "risk ratio", exponentiated(frame)

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the risk ratios, for a binary outcome.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns ``ratio``, ``ci_lower`` and ``ci_upper``.
        """
        if (found := self._ratios(alpha)) is None:
            raise DataError(
                "A risk ratio needs a binary outcome, with a risk above 0 in each arm; and a "
                "strong instrument, if there is one."
            )
        return found[1]

    def means(self) -> pd.DataFrame:
        """Return the mean outcome, or the risk, that the population would have in each arm.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean`` and ``std_err``, and two rows for each effect, which is their
            difference. With an instrument, they are those of the rows that it moves.
        """
        details, names = self._details, self._record.names
        if details.means is None:
            raise NotAvailable("This file was saved without the arms' means. Fit it again.")
        arms = [f"{details.assigned} = {arm}" for arm in details.arms]
        arms = ["untreated", "treated"] if self._setup.instrumented else arms
        keys = [(name, arms[a]) for k, name in enumerate(names, 1) for a in (0, k)]
        index = pd.MultiIndex.from_tuples(keys, names=["target", "arm"])
        found = pd.DataFrame(details.means.T, index, ["mean", "std_err"], copy=True)
        untested = (self._df == 0) | (self._record.withheld is not None and self._record.withheld)
        return found.assign(std_err=found["std_err"].mask(np.repeat(untested, 2)))

    def _more_tables(self) -> list[Cells]:
        if self._details.means is None:
            return []
        return [contents.arm_means(self.means(), "risk" if self._details.binary else "mean")]

    def balance(self, target: str | None = None) -> pd.DataFrame:
        """Return each control's difference between the arms, in standard deviations.

        Parameters
        ----------
        target : str, optional
            Which effect; by default the first.

        Returns
        -------
        pandas.DataFrame
            Columns ``before`` and ``after`` weighting.
        """
        values = self._details.imbalance[hypotheses.position(self._record, target)]
        return PrintedFrame(np.array(values.T), list(self._details.controls), ["before", "after"])

    def plot_overlap(self, target: str | None = None, ax: Any = None) -> Any:
        """Draw the propensities of two arms back to back, as shares of each arm.

        Parameters
        ----------
        target : str, optional
            Which effect; by default the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        j, details = hypotheses.position(self._record, target), self._details
        labels = [f"{details.assigned} = {details.arms[k]}" for k in (0, j + 1)]
        return plots.overlap(details.histograms[j], labels, details.trim, ax)

    def plot_balance(self, target: str | None = None, ax: Any = None) -> Any:
        """Draw `balance` for the controls that differ most.

        Parameters
        ----------
        target : str, optional
            Which effect; by default the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.balance(self.balance(target), ax)

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Write the results to a file that `load` opens, in this release and every later one.

        Parameters
        ----------
        path : path
            A file of ours is replaced, whole or not at all. Any other is refused.
        include_data : bool
            Keep the data too. Refits and `propensity` need them.
        """
        fit = self._live() if flag("include_data", include_data) else None
        kept = self if fit else copy.copy(self)
        if not fit:
            kept.remove_data()
        checks = kept._backing.checks()
        writing.write_average(path, kept._record, kept._encoder, checks, kept._details, fit)

    def remove_data(self) -> None:
        """Keep only what `save` writes by default, so that a pickle holds no row or person."""
        encoder = self._encoder if self._average is None else self._live().encoder
        privacy = Privacy(encoder)
        checks, details = privacy.masked(self._backing.checks()), privacy.average(self._details)
        AverageResults.__init__(
            self, privacy.fit(self._record), stripped(encoder), checks, details, None
        )


def present_average(
    source: Source, before: Options, aim: Aim, changes: dict[str, Any]
) -> AverageResults:
    """Fit under changed options, give the warnings, and wrap it for the user."""
    instruments = changes.get("instruments", before.instruments)
    options = replace(
        before, instrumented=instruments is not None, cov_type=None, tuning=None
    ).changed(changes)
    options = replace(options, cov_type="HC3" if options.cluster is None else "cluster-crv3")
    fit = Average(source, options, aim)
    overlap.refuse_poor(fit)
    fit.give_warnings()
    return AverageResults(fit.record, fit.encoder, fit.checks, fit.details, fit)
