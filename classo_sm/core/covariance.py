"""The covariance ``J^-1 M J^-T``, with M built under each assumption about the noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Bools, Floats, Ints
from .fixed_effects import FixedEffects
from .leverage import Hat, group_sums
from .pool import Pool, gather
from .settings import Noise


@dataclass(frozen=True)
class Scores:
    """The constraint's ingredients, row by row, in the working model's weights."""

    pool: Pool
    base: Floats  # (k, n)
    effects: FixedEffects | None
    targets: Floats  # (n, d)
    instruments: Floats  # (n, m)
    resid: Floats
    shared: list[Ints]  # for each instrument, the controls removed from both it and y
    dof: Ints  # (m,)
    least_dof: int  # what is left once every selected control is counted, shared or not
    dispersion: float | None

    @property
    def soaked(self) -> Floats:
        """The factor that allows for controls selected for the outcome alone.

        With dependent noise they are picked for fitting its slow swings, and so take more
        from a long-run variance than J gives back. A logit or Poisson refit spends a degree
        of freedom on each. Without penalties the factor is 1.
        """
        return np.maximum(self.dof / max(self.least_dof, 1), 1.0)

    def restored(self, restore: Callable[[Hat], Floats]) -> Floats:
        """Return the rows of the score, with residuals corrected by each column's leverage."""
        done: dict[bytes, Floats] = {}
        rows = np.empty(self.instruments.shape)
        for j, which in enumerate(self.shared):
            if (key := which.tobytes()) not in done:
                columns = np.hstack([self.targets, gather(self.pool, which)])
                done[key] = restore(Hat(self.base, self.effects, columns))
            rows[:, j] = self.instruments[:, j] * done[key]
        return rows


@dataclass(frozen=True)
class Covariance:
    matrix: Floats
    rows: Floats  # independent contributions to the estimate's error, for a multiplier bootstrap
    df: float  # for t and F
    repaired: bool = False


def covariance(scores: Scores, noise: Noise, bread: Floats, plugin: Floats) -> Covariance:
    """Return the covariance of ``bread @ score``; for the plug-in, of ``plugin @ score``."""
    n, resid, df = scores.resid.size, scores.resid, float(scores.dof.min())
    if noise.clusters:
        return _clustered(scores, noise, bread)
    if noise.kind == "plugin":
        rows, bread = scores.instruments, plugin
    elif noise.kind == "nonrobust":
        variance = resid @ resid / scores.dof
        if scores.dispersion is not None:
            variance = scores.dispersion * scores.soaked
        rows = scores.instruments * np.sqrt(variance)
    elif noise.kind in ("HC2", "HC3"):
        rows = scores.restored(lambda hat: hat.by_row(resid, 0.5 if noise.kind == "HC2" else 1.0))
    else:
        rows = scores.instruments * resid[:, None]
        if noise.kind == "HC1" or (noise.kind == "HAC" and noise.use_correction):
            rows = rows * np.sqrt(n / scores.dof)
    if noise.lag_weights is not None:
        # Serial correlation leaves fewer effective rows, so each control takes a larger share.
        sums = _moving_sums(np.linalg.qr(rows)[0], noise.lag_weights.size)
        inflation = max((sums**2).sum() / rows.shape[1], 1.0)
        return _serial((rows * scores.soaked ** (inflation / 2)) @ bread.T, noise.lag_weights, df)
    rows = rows @ bread.T
    return Covariance(rows.T @ rows, rows, df)


def _moving_sums(rows: Floats, width: int) -> Floats:
    """Return rows whose cross-products are the Bartlett kernel's, and so never negative."""
    window = np.full(width, width**-0.5)
    return np.column_stack([np.convolve(column, window) for column in rows.T])


def _serial(rows: Floats, weights: Floats, df: float) -> Covariance:
    matrix = weights[0] * rows.T @ rows
    for lag in range(1, min(weights.size, len(rows))):
        product = weights[lag] * rows[lag:].T @ rows[:-lag]
        matrix += product + product.T
    sums = _moving_sums(rows, weights.size)
    return _repaired(matrix, (sums**2).sum(axis=0), sums, df)


def _clustered(scores: Scores, noise: Noise, bread: Floats) -> Covariance:
    def sums(codes: Ints) -> Floats:
        size = codes.max() + 1
        if noise.kind == "cluster":
            rows = scores.instruments * scores.resid[:, None]
            correction = size / (size - 1) * (codes.size - 1) / scores.dof
        else:
            rows = scores.restored(lambda hat: hat.by_cluster(scores.resid, codes))
            correction = (size - 1) / size * scores.soaked
        return (group_sums(rows, codes) * np.sqrt(correction) ** noise.use_correction) @ bread.T

    fewest = min(int(codes.max()) for codes in noise.clusters)
    df = float(fewest if noise.df_correction else scores.dof.min())
    ways = [sums(codes) for codes in noise.clusters]
    rows = np.vstack(ways)
    if len(ways) == 1:
        return Covariance(rows.T @ rows, rows, df)
    first, second = noise.clusters
    both = sums(np.unique(first * (second.max() + 1) + second, return_inverse=True)[1])
    larger = np.maximum(*((way**2).sum(axis=0) for way in ways))
    return _repaired(rows.T @ rows - both.T @ both, larger, rows, df)


def _repaired(matrix: Floats, fallback: Floats, rows: Floats, df: float) -> Covariance:
    """Zero any negative eigenvalue. A variance that was not positive becomes ``fallback``."""
    scale = np.sqrt(np.where(fallback > 0, fallback, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if values[0] >= -1e-10 and (np.diag(matrix) > 0).all():
        return Covariance(matrix, rows, df)
    fixed = (vectors * np.maximum(values, 0.0)) @ vectors.T * np.outer(scale, scale)
    shortfall = np.where(np.diag(matrix) > 0, 0.0, np.maximum(fallback - np.diag(fixed), 0.0))
    return Covariance(fixed + np.diag(shortfall), rows, df, repaired=True)


def concentrated(influence: Floats, noise: Noise) -> Bools:
    """Mark each estimate whose robust variance rests on fewer than five equal rows or clusters."""
    if noise.kind in ("nonrobust", "plugin"):
        return np.zeros(influence.shape[1], bool)
    shares = influence**2
    if noise.clusters:
        shares = group_sums(shares, min(noise.clusters, key=np.max))
    return shares.sum(axis=0) ** 2 < 5 * (shares**2).sum(axis=0)
