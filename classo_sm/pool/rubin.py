"""Rubin's (1987) rules for m fits, with Barnard and Rubin's (1999) degrees of freedom.

With U the mean of the fits' covariances, and B the covariance of their estimates,

    T = U + (1 + 1/m) B,        g = 1 - U / T
    1 / df = g^2 / (m - 1) + (v + 3) / ((v + 1) v (1 - g))

where v is the degrees of freedom that complete data would have. A joint test of k constraints
divides the statistic under U by ``1 + r``, where r is the mean eigenvalue of ``U^-1 (T - U)`` (Li,
Raghunathan and Rubin, 1991). Its df has ``g = r / (1 + r)``, and ``k (m - 1)`` for ``m - 1``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from .._typing import Floats
from ..core.covariances.effective import Reference, whitening
from ..core.inference.joint import JointTest, joint_test
from ..results.records import Inference


def total(estimates: Floats, within: Floats) -> Floats:
    """Return T, from a row of estimates for each fit."""
    m, centred = len(estimates), estimates - estimates.mean(axis=0)
    return within + (1 + 1 / m) * centred.T @ centred / (m - 1)


def missing_share(within: Floats, whole: Floats) -> Floats:
    """Return g, from variances."""
    return 1 - np.divide(within, whole, out=np.ones(whole.size), where=whole > 0)


def degrees_of_freedom(share: Floats | float, complete: Floats | float, between: int) -> Floats:
    """Return them, where B has ``between``. What complete data could not test has none."""
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return np.asarray(between * observed / (between + share**2 * observed))


def each(estimates: Floats, errors: Floats, complete: Floats) -> Floats:
    """Pool each column by itself. Return the estimates, their standard errors and their df."""
    m = len(estimates)
    within = np.mean(errors**2, axis=0)
    whole = within + (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    df = degrees_of_freedom(missing_share(within, whole), complete.min(axis=0), m - 1)
    return np.array([estimates.mean(axis=0), np.sqrt(whole), np.where(whole == 0, np.inf, df)])


@dataclass(frozen=True, kw_only=True)
class PooledRecord(Inference):
    """Its supports are those of the fit that has the fewest degrees of freedom."""

    estimates: Annotated[Floats, "fits", "d"]
    within: Annotated[Floats, "d", "d"]  # U
    complete_df: Annotated[Floats, "d"]  # v
    selected_counts: Annotated[list[int], "fits"]
    offered_counts: Annotated[list[int] | None, "fits"] = None  # None in a file that lacks them

    @property
    def reference(self) -> Reference:
        return _Pooled(
            self.complete_df,
            self.supports,
            within=self.within,
            whole=self.cov,
            fits=len(self.estimates),
        )

    @property
    def fmi(self) -> Floats:
        """The fraction of missing information, which allows for the finite number of fits."""
        share = missing_share(np.diag(self.within), np.diag(self.cov))
        return share + (1 - share) * 2 / (self.df + 3)

    def joint_test(self, gaps: Floats, rows: Floats, reference: Reference) -> JointTest:
        test = joint_test(gaps, rows, self.within, Reference(reference.df, reference.supports))
        if not test.df:
            return test
        tested = np.delete(rows, test.left_out, axis=0)
        turned = whitening(tested @ self.within @ tested.T) @ tested
        growth = np.trace(turned @ self.cov @ turned.T) / len(turned)  # 1 + r
        between, df = test.rank * (len(self.estimates) - 1), test.df
        df = df if np.isinf(df) else float(degrees_of_freedom(1 - 1 / growth, df, between))
        return test._replace(statistic=test.statistic / growth, df=df)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Pooled(Reference):
    """Its ``df`` and ``supports`` are those of complete data."""

    within: Floats
    whole: Floats
    fits: int

    def of(self, rows: Floats) -> Floats:
        within, whole = (((rows @ x) * rows).sum(axis=1) for x in (self.within, self.whole))
        return degrees_of_freedom(missing_share(within, whole), super().of(rows), self.fits - 1)
