"""Degrees of freedom for a robust variance, which belong to the hypothesis.

A contrast's error is ``sum_i w_i e_i``. A robust variance squares each row's or cluster's part of
that sum, so such a *unit* counts by its share ``s_g = sum_{i in g} w_i^2``. Satterthwaite's rule,
which Bell and McCaffrey (2002) brought to this problem, then gives

    df = (1 - h) (sum_g s_g)^2 / sum_g s_g^2,        h = sum_g w_g' H_gg w_g / sum_g s_g

where h is the share of their noise that the fit's hat matrix H takes from the residuals. That is
k - 1 for the mean of k equal units, and k - 2 for the difference of two halves.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..._typing import Floats, Ints
from ..constants import LEAST_DF
from ..problem.fixed_effects import indicators
from .leverage import Hat, group_sums, within_clusters

MOST_KEPT = 250_000  # numbers, in a `Condensed` support
_AT_ONCE, _MOST_WORK = 200, 1e9  # contrasts; and multiplications, for all of them
_BLOCK = 10_000  # units that are condensed at a time


@dataclass(frozen=True, kw_only=True, eq=False)
class Support(ABC):
    """What the robust variance of d estimates rests on. Unit g has ``S_g = W_g'W_g``, d by d."""

    scales: Annotated[Floats, "d"]  # the estimates' errors are ``scales * W'e``
    total: Annotated[Floats, "d", "d"]  # the sum of the S_g
    fitted: Annotated[Floats, "d", "d"]  # the sum of ``W_g' H_gg W_g``
    most: float  # the usual degrees of freedom, which no contrast exceeds

    @abstractmethod
    def shares(self, rows: Floats) -> Floats:
        """Return ``c' S_g c``, with a row for each unit and a column for each contrast c."""

    @abstractmethod
    def squares(self, rows: Floats) -> Floats:
        """Return the sum of the matrix squares of ``R S_g R'``."""

    def standardised(self, rows: Floats) -> Floats:
        """Return contrasts of the estimates as contrasts of W, each with a largest entry of 1."""
        rows = rows * self.scales
        return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), np.finfo(float).tiny)

    def _squared_shares(self, rows: Floats) -> Floats:
        parts = (rows[top : top + _AT_ONCE] for top in range(0, len(rows) or 1, _AT_ONCE))
        return np.concatenate([(self.shares(part) ** 2).sum(axis=0) for part in parts])

    def df(self, rows: Floats) -> Floats:
        rows = self.standardised(rows)
        total, fitted = (((rows @ x) * rows).sum(axis=1) for x in (self.total, self.fitted))
        squares = self._squared_shares(rows)
        # The estimate itself costs its units one, even if H does not span its weights.
        left = np.minimum(total * (total - fitted), total**2 - squares)
        df = np.divide(left, squares, out=np.full(len(rows), self.most), where=squares > 0)
        return np.minimum(df, self.most)

    @abstractmethod
    def condensed(self) -> Condensed | None:
        """Return the form that is saved, unless it is too large."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Condensed(Support):
    """The units, rotated into one another. Sums of their products stay, and no row is held."""

    root: Floats  # (k, d (d + 1) / 2) upper triangles, in place of those of the S_g

    def _blocks(self) -> Floats:
        d = self.scales.size
        blocks = np.empty((len(self.root), d, d))
        (i, j) = np.triu_indices(d)
        blocks[:, i, j] = blocks[:, j, i] = self.root
        return blocks

    def shares(self, rows: Floats) -> Floats:
        i, j = np.triu_indices(self.scales.size)
        return self.root @ (rows[:, i] * rows[:, j] * (2 - (i == j))).T

    def squares(self, rows: Floats) -> Floats:
        blocks = rows @ self._blocks() @ rows.T
        return (blocks @ blocks).sum(axis=0)

    def condensed(self) -> Condensed:
        return self


@dataclass(frozen=True, kw_only=True, eq=False)
class Units(Support):
    weights: Floats  # W
    codes: Ints | None  # each row's cluster; with none, the rows are the units

    @classmethod
    def of(cls, influence: Floats, hat: Hat, codes: Ints | None, most: float) -> Units:
        scales = np.maximum(np.abs(influence).max(axis=0), np.finfo(float).tiny)
        w = influence / scales
        fitted = hat.within_units(w, codes)
        return cls(scales=scales, total=w.T @ w, fitted=fitted, most=most, weights=w, codes=codes)

    def shares(self, rows: Floats) -> Floats:
        squares = (self.weights @ rows.T) ** 2
        return squares if self.codes is None else group_sums(squares, self.codes)

    def squares(self, rows: Floats) -> Floats:
        w = self.weights @ rows.T
        if self.codes is None:
            return (w.T * (w**2).sum(axis=1)) @ w
        return w.T @ within_clusters(w, w, self.codes)

    def _squared_shares(self, rows: Floats) -> Floats:
        """Return each contrast's sum of squared shares.

        Predictions for a large table take a bound that needs no pass over the rows for each.

        With the total turned to I, ``(c'S_g c)^2 <= c'c c'S_g^2 c``. That is exact for a dummy.
        """
        if len(rows) <= self.scales.size or len(rows) * self.weights.size <= _MOST_WORK:
            return super()._squared_shares(rows)
        turn = whitening(self.total)
        turned = rows @ self.total @ turn.T
        return (turned**2).sum(axis=1) * ((turned @ self.squares(turn)) * turned).sum(axis=1)

    def condensed(self) -> Condensed | None:
        w = self.weights
        size = self.scales.size * (self.scales.size + 1) // 2
        count = len(w) if self.codes is None else int(self.codes.max()) + 1
        if min(count, size) * size > MOST_KEPT:
            return None
        codes = np.arange(count) if self.codes is None else self.codes
        root: Floats = np.empty((0, size))
        for first in range(0, count, _BLOCK):
            inside = (codes >= first) & (codes < first + _BLOCK)
            some = w[inside]
            labels = codes[inside] - first
            parts = [indicators(labels, x).T @ some[:, k:] for k, x in enumerate(some.T)]
            root = np.asarray(np.linalg.qr(np.vstack([root, np.hstack(parts)]), mode="r"))
        return Condensed(
            scales=self.scales, total=self.total, fitted=self.fitted, most=self.most, root=root
        )


@dataclass(frozen=True, eq=False)
class Reference:
    """The t distribution of each estimate's test, and what gives that of any other hypothesis.

    Infinite degrees of freedom mean the normal, and none mean that there is no test.
    """

    df: Floats
    supports: Sequence[Support] = ()  # if the errors are robust: one for each set of clusters

    @classmethod
    def resting_on(cls, supports: Sequence[Support]) -> Reference:
        d = supports[0].scales.size
        return cls(cls(np.empty(0), supports).of(np.eye(d)), supports)

    def of(self, rows: Floats) -> Floats:
        """Return each contrast's. With no support it is the fewest among the contrast's terms."""
        if not self.supports:
            return np.where(rows != 0, self.df, np.inf).min(axis=1)
        df = np.min([support.df(rows) for support in self.supports], axis=0)
        return np.where(df < LEAST_DF, 0.0, df)


def whitening(matrix: Floats) -> Floats:
    """Return A with ``A matrix A' = I``. On the scale of its diagonal, its rank has no units."""
    sd = np.sqrt(np.diag(matrix).clip(0))
    sd = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(sd, sd))
    kept = values > 4 * values.size * np.finfo(float).eps * values.max(initial=0.0)
    return (vectors[:, kept] / np.sqrt(values[kept])).T / sd


def t_ratio(estimates: Floats, errors: Floats) -> Floats:
    """Return estimates over errors.

    An exact fit has errors of zero. An estimate of zero is then no evidence at all.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(estimates == 0, 0.0, estimates / errors)


def t_quantile(df: Floats | float, p: Floats | float) -> Floats:
    """Infinite degrees of freedom stand for the normal, here and below."""
    finite = np.where(np.equal(df, 0), np.copysign(np.inf, p - 0.5), stdtrit(df, p))
    return np.where(np.isinf(df), ndtri(p), finite)


def t_below(df: Floats | float, value: Floats | float) -> Floats:
    return np.where(np.isinf(df), ndtr(value), stdtr(df, value))
