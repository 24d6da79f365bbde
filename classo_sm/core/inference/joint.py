"""Wald's test of q constraints together: ``Q = gaps' V^-1 gaps``, and ``F = Q / q``.

A robust V is itself noisy. Turn the constraints so that the units' matrices S_g of `effective` sum
to I. Then Q's tail is taken as the heavier of two:

    Hotelling's T^2 on   eta = (1 - h) q (q + 1) / sum_g (tr(S_g)^2 + tr(S_g^2))
    sum_j P(t^2 > Q - q + 1),   with t on the degrees of freedom of direction j alone

The first is Pustejovsky and Tipton's (2018), and allows for noise that is spread over V. The second
allows for a thin direction, such as a rare level, that makes Q large by itself. The directions are
the eigenvectors of ``sum_g S_g^2``, so no coding matters.

A thin direction must not hide what the others show. So the k thickest are tested too, for each
k < q, and these tests share a tenth of the level, by Bonferroni's rule. Each one's share follows
the drop in degrees of freedom from the k-th direction to the next. Where two are equally thick,
their order is arbitrary, and the share is nothing. F is given the denominator that yields the
lesser p-value.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import chdtrc, chdtri, fdtrc, stdtr

from ..._typing import Floats, Ints
from ..constants import LEAST_DF
from ..covariances.effective import Reference, Support, whitening
from ..tolerances import INVOLVED, LEAST_PVALUE, ZERO_EIGENVALUE

_LEVEL = 0.05  # a smaller Q takes the denominator that it would have at this level
_SPARED = 0.1  # of the level, for the tests that leave thin directions out
_FEWEST_DF, _LARGEST = 0.01, 1e100  # of a denominator, and of Q


class JointTest(NamedTuple):
    statistic: float  # Q
    rank: int  # the constraints that were tested
    df: float  # F's denominator: infinite for chi-squared, and 0 if there is no test
    left_out: Ints  # constraints that cannot be tested, even alone
    thin: int  # further combinations of them that cannot

    @property
    def pvalue(self) -> float:
        if np.isinf(self.df):
            return float(chdtrc(self.rank, self.statistic))
        return float(fdtrc(self.rank, self.df, self.statistic / self.rank)) if self.df else np.nan


class _Directions(NamedTuple):
    mixing: Floats  # (k, q) of the constraints, with the identity as their total
    df: Floats  # (k,) of each alone
    eta: float


def _directions(support: Support, rows: Floats) -> _Directions:
    own = support.standardised(rows)
    mixing = whitening(own @ support.total @ own.T)
    turned = mixing @ own
    q = len(mixing)
    squares = support.squares(turned)
    seen = np.eye(q) - turned @ support.fitted @ turned.T
    df, vectors = linalg.eigh(seen, squares + ZERO_EIGENVALUE / support.most * np.eye(q))
    noise = (support.shares(turned).sum(axis=1) ** 2).sum() + np.trace(squares)
    lengths = np.abs(rows * support.scales).max(axis=1)
    mixing = vectors.T @ mixing / np.where(lengths > 0, lengths, 1.0)
    eta = min(np.trace(seen) * (q + 1) / max(noise, ZERO_EIGENVALUE), support.most)
    return _Directions(mixing, np.minimum(df, support.most), eta)


def _testable(reference: Reference, rows: Floats) -> tuple[Floats, Ints, int]:
    """Return the combinations of the constraints that can be tested, and what is left out.

    Where a reference level is the thin one, every constraint fails alone but only one combination
    does. So constraints are left out whole only if that costs no more.
    """
    mixing = np.eye(len(rows))
    alone = np.flatnonzero(reference.of(rows) == 0)
    thin = 0
    if alone.size and reference.supports:
        lost = max((_directions(x, rows).df < LEAST_DF).sum() for x in reference.supports)
        alone = alone if alone.size <= lost or len(rows) == 1 else alone[:0]
    mixing = np.delete(mixing, alone, axis=0)
    for support in reference.supports:
        if len(mixing) > 1:
            found = _directions(support, mixing @ rows)
            if not (kept := found.df >= LEAST_DF).all():
                mixing = found.mixing[kept] @ mixing
                thin = thin + int((~kept).sum())
    return mixing, alone, thin


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Return where a falling function of a positive number is zero, or else the nearer end."""
    if function(low) <= 0 or function(high) >= 0:
        return low if function(low) <= 0 else high
    from scipy.optimize import brentq

    return float(np.exp(brentq(lambda x: function(np.exp(x)), np.log(low), np.log(high))))


def _of_thickest(
    support: Support, found: _Directions, rows: Floats, gaps: Floats, cov: Floats
) -> float:
    """Return the adjusted p-value of the tests that leave thin directions out."""
    order = np.argsort(-found.df)
    mixing, df = found.mixing[order[:-1]], found.df[order[:-1]]
    drops = 1 - found.df[order[1:]] / np.maximum(df, _FEWEST_DF)
    shares = _SPARED * drops / max(drops.sum(), 1.0)
    # Each direction is made orthogonal to the thicker ones, so that sums over them are nested.
    turned = mixing @ rows * support.scales
    try:
        turned = np.linalg.solve(np.linalg.cholesky(turned @ support.total @ turned.T), turned)
        root = np.linalg.cholesky(mixing @ rows @ cov @ rows.T @ mixing.T)
    except np.linalg.LinAlgError:  # some have no variance, and the whole test leaves those out
        return 1.0
    statistics = np.cumsum(linalg.solve_triangular(root, mixing @ gaps, lower=True) ** 2)
    k = np.arange(1, df.size + 1)
    seen = np.cumsum(1 - np.diag(turned @ support.fitted @ turned.T))
    noise = (support.shares(turned).cumsum(axis=1) ** 2).sum(axis=0)
    noise += np.cumsum(np.diag(support.squares(turned)))
    eta = np.minimum(seen * (k + 1) / np.maximum(noise, ZERO_EIGENVALUE), support.most)
    spare = np.maximum(eta - k + 1, _FEWEST_DF)
    hotelling = fdtrc(k, spare, statistics / k * spare / np.maximum(eta, _FEWEST_DF))
    alone = 2 * stdtr(df, -np.sqrt(np.maximum(statistics - k + 1, 0.0))[:, None])
    pvalues = np.maximum(hotelling, np.tril(alone).sum(axis=1))
    counted = drops > INVOLVED
    return float((pvalues[counted] / shares[counted]).min(initial=1.0))


def _denominator(found: _Directions, statistic: float, thickest: float, most: float) -> float:
    """Return F's. ``thickest`` is the p-value of the tests that leave thin directions out."""
    q = found.df.size
    spare = found.eta - found.df.size + 1
    if spare < LEAST_DF:
        return 0.0

    def tail(value: float) -> float:
        thin = 2 * stdtr(found.df, -np.sqrt(value - q + 1)).sum()
        return float(max(fdtrc(q, spare, value / q * spare / found.eta), thin))

    critical = _root(lambda value: tail(value) - _LEVEL, chdtri(q, _LEVEL), _LARGEST)
    value = min(max(critical, statistic), _LARGEST)
    wanted = tail(value)
    if thickest < wanted:
        value, wanted = min(statistic, _LARGEST), max(thickest, LEAST_PVALUE)
    if wanted < LEAST_PVALUE:
        return spare
    return _root(lambda df: fdtrc(q, df, value / q) - wanted, _FEWEST_DF, most)


def joint_test(gaps: Floats, rows: Floats, cov: Floats, reference: Reference) -> JointTest:
    """Return the test.

    ``gaps`` are the constraints ``rows`` at the estimates, whose covariance is ``cov``.
    """
    if not len(rows):
        return JointTest(np.nan, 0, 0.0, np.empty(0, np.int64), 0)
    mixing, left_out, thin = _testable(reference, rows)
    rows = mixing @ rows
    gaps = mixing @ gaps
    whitened = whitening(rows @ cov @ rows.T) @ gaps
    statistic = float(whitened @ whitened)
    df = 0.0
    if whitened.size > 1 and reference.supports:
        df = np.inf
        for support in reference.supports:
            found = _directions(support, rows)
            thickest = _of_thickest(support, found, rows, gaps, cov) if found.df.size > 1 else 1.0
            df = min(df, _denominator(found, statistic, thickest, support.most))
    elif whitened.size:
        df = float(reference.of(rows).min())
    return JointTest(statistic if df else np.nan, whitened.size, df, left_out, thin)
