"""What every set of estimates with standard errors can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._typing import Floats
from ..core.covariances.effective import t_below, t_quantile, t_ratio
from ..core.families import FAMILIES
from ..core.inference import multitest
from ..core.inference.fieller import RatioTest, hull
from ..core.waiting import imported
from ..exceptions import OptionError, alternatives
from ..fitting import vocabulary
from ..fitting.checking import choice, flag, number
from ..records import WEAK_SET_ALPHA, FitRecord, ScanRecord

ADJUSTMENTS = ("holm", "bonferroni", "fdr_bh", "fdr_by", "romano-wolf")
PVALUE_ADJUSTMENTS = tuple(x for x in ADJUSTMENTS if x != "romano-wolf")  # these need no more


def critical_value(alpha: float, df: Floats | float) -> Floats:
    """Return the two-sided quantile of t."""
    return -t_quantile(df, number("alpha", alpha, below=1.0) / 2)


def half_widths(alpha: float, df: Floats | float, errors: Floats) -> Floats:
    """With no degrees of freedom an interval is the whole line, even if the error is zero."""
    return critical_value(alpha, df) * np.where(np.equal(df, 0), 1.0, errors)


def exponentiated(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn a `summary_frame` of logarithms into ratios, with their limits."""
    with np.errstate(over="ignore"):
        return np.exp(frame[["coef", "ci_lower", "ci_upper"]]).rename(columns={"coef": "ratio"})


def adjust_pvalues(pvalues: Floats, method: str) -> Floats:
    """Adjust by one of `PVALUE_ADJUSTMENTS`. A missing p-value stays so, and is not counted."""
    adjusted, tested = pvalues.copy(), ~np.isnan(pvalues)
    if method == "holm":
        adjusted[tested] = multitest.holm(pvalues[tested])
    elif tested.any():
        multipletests = imported("statsmodels.stats.multitest").multipletests
        adjusted[tested] = multipletests(pvalues[tested], method=method)[1]
    return adjusted


class Estimates:
    """Named estimates, their standard errors, and their t or normal distribution."""

    def __init__(
        self,
        names: Sequence[str],
        params: Floats,
        bse: Floats,
        df: Floats | float,
        ratio_test: RatioTest | None = None,
    ) -> None:
        """``ratio_test`` takes the place of Wald's for one of them."""
        self._names, self._params, self._bse = pd.Index(names), params, bse
        self._df, self._ratio_test = np.full(params.size, df, float), ratio_test

    @property
    def _index(self) -> pd.Index:
        """A new one each time, so that renaming one table's renames nothing else."""
        return self._names.copy(deep=True)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._index, copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates, in the data's units."""
        return self._series(self._params)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(self._bse)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use the t distribution rather than the normal."""
        return not np.isinf(self._df).all()

    @property
    def df_inference(self) -> pd.Series:
        """The degrees of freedom of each test and interval; infinite for the normal.

        An estimate that cannot be tested has 0.
        """
        return self._series(self._df)

    @property
    def tvalues(self) -> pd.Series:
        """Each test's statistic: the estimate over its error, but for an endogenous target."""
        found = t_ratio(self._params, self._bse)
        if test := self._ratio_test:
            found[test.position] = test.statistic(0.0)
        return self._series(np.where(self._df > 0, found, np.nan))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        found = 2 * t_below(self._df, -np.abs(self.tvalues.to_numpy()))
        if (test := self._ratio_test) and self._df[test.position] > 0:
            found[test.position] = test.pvalue(0.0)
        return self._series(found)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Lower limits in column 0 and upper limits in column 1.
        """
        centres = np.where(self._df == 0, 0.0, self._params)
        limits = centres[:, None] + np.outer(half_widths(alpha, self._df, self._bse), [-1, 1])
        if (test := self._ratio_test) and self._df[test.position] > 0:
            limits[test.position] = hull(test.accepted(alpha))
        return pd.DataFrame(limits, index=self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's table, unrounded.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns ``coef``, ``std_err``, ``statistic``, ``pvalue``, ``ci_lower``, ``ci_upper``.
            An estimate that cannot be tested has no error or test, and infinite limits.
        """
        limits = self.conf_int(alpha)
        errors = self.bse.mask(self._df == 0)
        columns = self.params, errors, self.tvalues, self.pvalues, limits[0], limits[1]
        labels = "coef", "std_err", "statistic", "pvalue", "ci_lower", "ci_upper"
        return pd.DataFrame(np.column_stack(columns), self._index, labels)


def estimates_of(record: FitRecord) -> Estimates:
    return Estimates(record.names, record.params, record.bse, record.table_df, record.ratio_test)


class JointEstimates(Estimates, ABC):
    """Estimates that also know how their errors are correlated, and can invert their scores."""

    def __init__(self, record: FitRecord | ScanRecord) -> None:
        df, test, self._weak_set = record.df, None, None
        if isinstance(record, FitRecord):
            df, test, self._weak_set = record.table_df, record.ratio_test, record.weak_set
        super().__init__(record.names, record.params, record.bse, df, test)
        self._setup, self._use_t = record.setup, record.use_t
        wald_df = np.where(np.isnan(df), np.nan, record.df)
        self._wald = Estimates(record.names, record.params, record.bse, wald_df)

    @abstractmethod
    def _correlation_root(self) -> Floats:
        """Return R with ``R'R`` the correlation of the estimates that are not NaN."""

    @abstractmethod
    def _inverted(self, alpha: float, bootstrap: bool) -> Floats:
        """Return the limits of each score interval."""

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use the t distribution rather than the normal."""
        return self._use_t

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._setup.nobs

    @property
    def penalty(self) -> float:
        """The outcome's penalty, for controls scaled to mean square 1.

        A scan's targets share it; under double selection, this is their median.
        """
        return self._setup.penalty

    @property
    def cov_type(self) -> str:
        """The covariance type in use."""
        return self._setup.cov_type

    def conf_int(
        self, alpha: float = 0.05, *, method: str | None = None, joint: bool = False
    ) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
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
        """
        alpha = number("alpha", alpha, below=1.0)
        if method is not None:
            method = choice("method", method, ("wald", "score", "bootstrap"))
        if flag("joint", joint) and np.isfinite(self._params).any():
            alpha = multitest.joint_alpha(self._correlation_root(), alpha, self._setup.seed)
        if method is None and self._weak_set is None:
            return super().conf_int(alpha)
        if method is None and alpha == WEAK_SET_ALPHA:
            return pd.DataFrame(self._weak_set, index=self._index, copy=True)
        if method == "wald":
            return self._wald.conf_int(alpha)
        return pd.DataFrame(self._inverted(alpha, method == "bootstrap"), index=self._index)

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
        """
        method = choice("method", method, ADJUSTMENTS, vocabulary.ADJUSTMENTS)
        adjusted = self.pvalues.to_numpy(copy=True)
        if method in PVALUE_ADJUSTMENTS:
            adjusted = adjust_pvalues(adjusted, method)
        elif (tested := ~np.isnan(adjusted + self._params)).any():
            root = self._correlation_root()[:, tested[np.isfinite(self._params)]]
            adjusted[tested] = multitest.romano_wolf(root, adjusted[tested], self._setup.seed)
        return self._series(adjusted)

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a logit's odds ratios, a Poisson model's rate ratios, or hazard ratios.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns ``ratio``, ``ci_lower`` and ``ci_upper``.
        """
        if not FAMILIES[self._setup.family].ratio_label:
            having = alternatives([x.noun for x in FAMILIES.values() if x.ratio_label], "and")
            raise OptionError(f"Only {having} fits have ratios. Read params instead.")
        return exponentiated(self.summary_frame(alpha))
