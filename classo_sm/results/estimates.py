"""What every set of estimates with standard errors can do."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._typing import Floats
from ..core.covariances.effective import t_below, t_quantile, t_ratio
from ..core.inference import multitest
from ..core.inference.fieller import RatioTest, hull
from ..docstrings import documented, examples
from ..options.checking import number
from .records import Inference

ADJUSTMENTS = ("holm", "bonferroni", "fdr_bh", "fdr_by", "romano-wolf")
PVALUE_ADJUSTMENTS = tuple(x for x in ADJUSTMENTS if x != "romano-wolf")  # these need no more


def critical_value(alpha: float, df: Floats | float) -> Floats:
    """Return the two-sided quantile of t."""
    return -t_quantile(df, number("alpha", alpha, below=1.0) / 2)


def half_widths(alpha: float, df: Floats | float, errors: Floats) -> Floats:
    """Return each interval's reach.

    With no degrees of freedom an interval is the whole line, even if the error is zero.
    """
    return critical_value(alpha, df) * np.where(np.equal(df, 0), 1.0, errors)


def adjust_pvalues(pvalues: Floats, method: str) -> Floats:
    """Adjust by one of `PVALUE_ADJUSTMENTS`. A missing p-value stays so, and is not counted."""
    adjusted, tested = pvalues.copy(), ~np.isnan(pvalues)
    if method == "holm":
        adjusted[tested] = multitest.holm(pvalues[tested])
    elif tested.any():
        from statsmodels.stats.multitest import multipletests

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
        ratio_tests: Sequence[RatioTest] = (),
    ) -> None:
        """``ratio_tests`` take the place of Wald's for some of them."""
        self._names = names if isinstance(names, pd.Index) else pd.Index(names)
        self._params, self._bse = params, bse
        self._df = np.full(params.size, df, float)
        self._ratio_tests = [x for x in ratio_tests if self._df[x.position] > 0]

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
        """The estimates' standard errors."""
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
        """Each test's statistic: the estimate over its standard error, unless it is endogenous."""
        found = t_ratio(self._params, self._bse)
        for test in self._ratio_tests:
            found[test.position] = test.statistic(0.0)
        return self._series(np.where(self._df > 0, found, np.nan))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        found = 2 * t_below(self._df, -np.abs(self.tvalues.to_numpy()))
        for test in self._ratio_tests:
            found[test.position] = test.pvalue(0.0)
        return self._series(found)

    @documented(examples.LOGIT)
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals.

        Returns
        -------
        pandas.DataFrame
            Lower limits in column 0 and upper limits in column 1.

        Examples
        --------
        >>> res.get_margeff().conf_int().round(2)
               0     1
        x1  0.05  0.15
        """
        centres = np.where(self._df == 0, 0.0, self._params)
        limits = centres[:, None] + np.outer(half_widths(alpha, self._df, self._bse), [-1, 1])
        for test in self._ratio_tests:
            limits[test.position] = hull(test.accepted(alpha))
        return pd.DataFrame(limits, index=self._index)

    @documented(examples.FIT)
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's table, unrounded.

        Returns
        -------
        pandas.DataFrame
            Columns ``coef``, ``std_err``, ``statistic``, ``pvalue``, ``ci_lower``, ``ci_upper``.
            An estimate that cannot be tested has no standard error or test, and infinite limits.

        Examples
        --------
        >>> res.summary_frame()[["coef", "std_err", "pvalue"]].round(2)
            coef  std_err  pvalue
        x3 -1.94     0.10    0.00
        x7  0.04     0.07    0.52
        """
        errors, limits = np.where(self._df == 0, np.nan, self.bse), self.conf_int(alpha)
        columns = [x.to_numpy() for x in (self.params, self.tvalues, self.pvalues, limits)]
        columns.insert(1, errors)
        labels = "coef", "std_err", "statistic", "pvalue", "ci_lower", "ci_upper"
        return pd.DataFrame(np.column_stack(columns), self._index, labels)


def estimates_of(record: Inference) -> Estimates:
    return Estimates(record.names, record.params, record.bse, record.table_df, record.ratio_tests)
