"""What a fit and a scan share: joint intervals, adjusted p-values, and the head of a summary."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import pandas as pd

from .._typing import Floats
from ..core.families import FAMILIES
from ..core.inference import multitest
from ..docstrings import documented, examples
from ..exceptions import NotAvailable
from ..options import vocabulary
from ..options.checking import choice, flag, number
from .contents import Described, Facts, described
from .estimates import ADJUSTMENTS, PVALUE_ADJUSTMENTS, Estimates, adjust_pvalues
from .printing.rounding import figure
from .printing.tables import RatioTable
from .records import Setup

_LONGEST = 24  # an outcome's name, in a summary's table


class JointEstimates(Estimates, ABC):
    """Estimates that also know how their errors are correlated, and how they were made."""

    _setup: Setup
    _use_t: bool
    _wald: Estimates  # with no test withheld or replaced
    _intervals: ClassVar[tuple[str, ...]] = ("wald",)

    @abstractmethod
    def _correlation_root(self) -> Floats:
        """Return R with ``R'R`` the correlation of the estimates that are not NaN."""

    def _inverted(self, alpha: float, bootstrap: bool) -> Floats:
        """Return the limits of each score interval, if that is among the ``_intervals``."""
        raise NotImplementedError

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use the t distribution rather than the normal."""
        return self._use_t

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._setup.nobs

    @property
    def cov_type(self) -> str:
        """The covariance type in use."""
        return self._setup.cov_type

    @documented(examples.FIT)
    def conf_int(
        self, alpha: float = 0.05, *, method: str | None = None, joint: bool = False
    ) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        method : {"wald", "score", "bootstrap"}, optional
            By default the summary's own: Wald's, unless instruments call for another or none.
            ``"wald"`` is the estimate plus or minus a multiple of its standard error.
            ``"score"`` holds every value at which the constraint is not rejected, with the
            controls refitted at each; with instruments, it is Anderson and Rubin's. For few
            clusters, ``"bootstrap"`` does the same with a wild cluster bootstrap. Either
            warns if the set is unbounded (its limits are then infinite), in pieces, or empty.
        joint : bool
            Widen the intervals so that all of them cover together.

        Returns
        -------
        pandas.DataFrame
            Lower limits in column 0 and upper limits in column 1.

        Examples
        --------
        >>> res.conf_int().round(2)
               0     1
        x3 -2.13 -1.75
        x7 -0.09  0.18
        >>> res.conf_int(joint=True).round(2)
               0     1
        x3 -2.16 -1.72
        x7 -0.11  0.20
        """
        alpha = number("alpha", alpha, below=1.0)
        if method is not None:
            method = choice("method", method, self._intervals)
        if flag("joint", joint) and np.isfinite(self._params).any():
            df = self._df[np.isfinite(self._params)]
            alpha = multitest.joint_alpha(self._correlation_root(), alpha, self._setup.seed, df)
        if method is None:
            return self._usual_intervals(alpha)
        if method == "wald":
            return self._wald.conf_int(alpha)
        return pd.DataFrame(self._inverted(alpha, method == "bootstrap"), index=self._index)

    def _usual_intervals(self, alpha: float) -> pd.DataFrame:
        return super().conf_int(alpha)

    @documented(examples.FIT)
    def adjust(self, method: str = "holm") -> pd.Series:
        """Return p-values adjusted for testing every target.

        Parameters
        ----------
        method : {"holm", "bonferroni", "fdr_bh", "fdr_by", "romano-wolf"}
            The first two, and the last, control the chance of any false rejection. The others
            control the false discovery rate. ``"romano-wolf"`` gains power from the
            correlation of the estimates, clusters included, by a seeded multiplier bootstrap.

        Returns
        -------
        pandas.Series
            Targets that could not be tested stay NaN, and are not counted.

        Examples
        --------
        >>> res.adjust("holm").round(2).to_dict()
        {'x3': 0.0, 'x7': 0.52}
        """
        method = choice("method", method, ADJUSTMENTS, vocabulary.ADJUSTMENTS)
        adjusted = self.pvalues.to_numpy(copy=True)
        if method in PVALUE_ADJUSTMENTS:
            adjusted = adjust_pvalues(adjusted, method)
        elif (tested := ~np.isnan(adjusted + self._params)).any():
            root = self._correlation_root()[:, tested[np.isfinite(self._params)]]
            seed, df = self._setup.seed, self._df[tested]
            adjusted[tested] = multitest.romano_wolf(root, adjusted[tested], seed, df)
        return self._series(adjusted)

    @property
    def _log_ratios(self) -> tuple[str, Estimates] | None:
        """The name of the fit's ratios, if it has any, and their logarithms."""
        label = FAMILIES[self._setup.family].ratio_label
        return (label, self) if label else None

    def _ratios(self, alpha: float) -> RatioTable | None:
        if (found := self._log_ratios) is None:
            return None
        return RatioTable._of(found[1].summary_frame(alpha), found[0], alpha)

    @property
    def _described(self) -> Described:
        return described(self._setup)

    @property
    def _selects(self) -> bool:
        """Whether any control is penalised."""
        return self._described.penalised and self._setup.penalty != 0

    def _tuning_facts(self) -> Facts:
        setup = self._setup
        shape = "" if setup.penalty_type == "lasso" else f" ({setup.penalty_type.upper()})"
        facts = [("Tuning", setup.tuning), ("Penalty", figure(setup.penalty) + shape)]
        facts *= self._described.penalised
        if FAMILIES[setup.family].linear and setup.sigma:
            facts.append(("Noise sd (sigma)", figure(setup.sigma)))
        return facts

    def _heading(self, outcome: str) -> tuple[Facts, Facts, list[str]]:
        """Return a summary's facts of the model, its first counts, and its first notes."""
        setup, named, notes = self._setup, self._described, list(self._setup.notes)
        if len(outcome) > _LONGEST:
            outcome, notes = outcome[: _LONGEST - 3] + "...", [f"The outcome is {outcome}.", *notes]
        facts = [("Dep. Variable", outcome), ("Model", named.model), ("Method", named.method)]
        facts += [*self._tuning_facts(), ("Covariance Type", setup.cov_type)]
        counts = [("No. Observations", f"{setup.nobs}"), ("Rows dropped", f"{setup.dropped}")]
        return facts, counts, notes


class Ratios(JointEstimates):
    """For estimates that may be logarithms of ratios."""

    _no_ratios: ClassVar[str] = "Only logit, Poisson and Cox fits have ratios. Read params instead."

    @documented(examples.LOGIT)
    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return odds ratios, rate ratios or hazard ratios; for an average effect, risk ratios.

        Returns
        -------
        pandas.DataFrame
            Columns ``ratio``, ``ci_lower``, ``ci_upper`` and ``pvalue``. Its ``plot()`` is a forest
            plot.

        Examples
        --------
        >>> res.ratios().round(2).to_dict("index")
        {'x1': {'ratio': 1.87, 'ci_lower': 1.36, 'ci_upper': 2.56, 'pvalue': 0.0}}
        """
        if (found := self._ratios(alpha)) is None:
            raise NotAvailable(self._no_ratios)
        return found
