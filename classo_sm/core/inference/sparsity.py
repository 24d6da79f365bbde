"""Look for many small confounders among the controls that no Lasso selected.

Let u and r be the target and the outcome after least squares on the controls that are
plainly needed. Small confounders leave two traces along the remaining controls' principal
directions: u leans on them, and r leans on them the same way. They also part the estimate from
the one that does not assume sparsity. ``docs/method.md`` has the reasoning.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from ..._typing import Floats, Ints
from ..covariances import Covariance
from ..covariances.scores import count_scores
from ..methods import Fit
from ..methods.split import Split
from ..problem.solving import NO_COLUMNS
from ..problem.spectrum import off
from ..solver import lasso
from ..solver.regressors import correlate
from ..tolerances import LEAST_PVALUE
from .score_test import score_test

LEVEL = 0.03  # half for the traces, and half for the two estimates' disagreement
_BROAD_SHARE = 0.05  # of the traces' half, for the factors that the main test sets aside
_FEWEST_DOF = 8
_VARIES = 1e-7  # of a vector's length: what a projection leaves is otherwise rounding error
_FLAT_SPECTRUM = 1e-14  # a variance this small means that every direction is alike
_CLEAR_OF_EDGE = 1.25
_CHIEF = 3  # controls, which are named if they carry half of the bias


def combined(traces: Floats, disagreement: Floats) -> Floats:
    """Return one p-value for each target, by Bonferroni's rule."""
    return np.minimum(2 * np.minimum(traces, disagreement), 1.0)


def disagreement(fit: Fit, dense: Fit, covariance: Covariance) -> Floats:
    """Return the p-values of Hausman's test that two fits estimate the same thing.

    Each error is a weighted sum of the rows' noise, so their difference is one too.
    """
    scores, working = fit.scores, fit.scores.working
    theirs = dense.scores.in_rows(dense.scores.x_tilde @ dense.bread.T)
    own = _influence(fit)
    apart = (theirs.T * working.root_weights).T - own
    differs = np.linalg.norm(apart, axis=0) > _VARIES * np.linalg.norm(own, axis=0)
    variance = covariance.sandwich(replace(scores, x_tilde=apart), np.eye(differs.size))
    errors = np.sqrt(np.diag(variance.matrix))
    differs &= (errors > 0) & _varies(scores.resid, working.y)
    gaps = np.abs(dense.theta - fit.theta) / np.where(differs, errors, np.inf)
    return 2 * stdtr(variance.df, -gaps)


def chief_confounders(fit: Fit, dense: Fit, j: int) -> Ints:
    """Return the few controls through which most of target j's bias runs, if a few carry it.

    A control left out adds its coefficient, times its product with the estimate's weights.
    """
    assert dense.coef is not None
    which = np.flatnonzero(dense.coef)
    weights = np.ascontiguousarray(_influence(fit)[:, j])
    parts = np.abs(correlate(fit.scores.working.regressors, which, weights) * dense.coef[which])
    order = np.argsort(-parts)[:_CHIEF]
    if not 2 * parts[order].sum() > parts.sum():
        return NO_COLUMNS
    return which[order[parts[order] * _CHIEF > parts.max()]]


def _influence(fit: Fit) -> Floats:
    """Return the weights that turn the working rows' noise into the estimates' errors."""
    z = fit.scores.working.regressors
    return lasso.residualise(z, lasso.span(z, fit.selected), fit.scores.x_tilde) @ fit.bread.T


class Traces:
    """The test of the two traces, for each target. Without ``spectral`` it is the broad one."""

    def __init__(self, split: Split, covariance: Covariance, spectral: bool) -> None:
        self._split, self._spectral = split, spectral
        self._covariance = replace(covariance, use_t=True)
        self._x = split.working.weigh(split.targets.columns)

    def pvalue(self, j: int) -> float:
        """It is 1 when no control was left out, or too few rows remain to look."""
        split, x, remainder = self._split, self._x, self._split.remainder
        others = np.linalg.qr(off(split.basis, np.delete(x, j, axis=1)))[0]
        basis, dof = np.hstack([split.basis, others]), split.dof - others.shape[1]
        u, y = off(basis, x[:, [j]]), off(basis, split.working.y[:, None])
        if remainder.which.size == 0 or dof < _FEWEST_DOF or not _varies(u, x[:, j]):
            return 1.0
        lean = remainder.times(remainder.transposed_times(u))
        broad = 2 * ndtr(-self._agreement(lean, u, y, basis))
        if not self._spectral:
            return float(broad)

        spectrum, values = split.spectrum, split.spectrum.values
        if values.size == 0:
            return 1.0
        along = spectrum.into(np.hstack([u, y, others]))
        # A factor common to many controls is not a sign of small confounders: set it aside.
        spikes = np.arange(values.size) < _spikes(values, split.dof, remainder.which.size)
        if (dof := dof - int(spikes.sum())) < _FEWEST_DOF:
            return float(broad)
        bulk = values * ~spikes
        weights = bulk / (bulk + 2 * bulk.sum() / dof)
        along_u = along[:, 0]
        room = 1 - (along[:, 2:] ** 2).sum(axis=1)  # what the other targets leave of each vector
        parts = spectrum.back(np.column_stack([along[:, :2] * spikes[:, None], weights * along_u]))
        u, y = u - parts[:, [0]], y - parts[:, [1]]
        agreement = self._agreement(parts[:, [2]], u, y, basis, int(spikes.sum()))
        mean, square = np.array([weights, weights**2]) @ room / (dof + (1 - room) @ spikes)
        variance = 2 * (square - mean**2) / (dof + 2)
        if self._exchangeable and variance > _FLAT_SPECTRUM:
            leaning = (weights @ along_u**2 / (u**2).sum() - mean) / np.sqrt(variance)
            fine = _tail(agreement + min(leaning, 2 * agreement))
        else:
            fine = 2 * ndtr(-agreement)
        # The broad test sees confounding along the factors that were set aside.
        return float(min(fine / (1 - _BROAD_SHARE), broad / _BROAD_SHARE, 1.0))

    @property
    def _exchangeable(self) -> bool:
        """Whether the rows of u can be taken as alike and independent."""
        problem, independent = self._split.problem, self._covariance.independent
        return independent and problem.family.linear and not problem.unpenalised.weighted

    def _agreement(
        self, lean: Floats, u: Floats, y: Floats, basis: Floats, spent: int = 0
    ) -> float:
        """Return the absolute z statistic of ``lean`` in a regression of y on u, basis and it."""
        working, unit = self._split.working, np.linalg.qr(np.hstack([basis, u]))[0]
        direction, resid = off(unit, lean), off(unit, y)
        if not (_varies(direction, lean) and _varies(resid, working.y)):
            return 0.0
        scores = count_scores(
            self._split.problem,
            working,
            x=np.hstack([direction, unit]),
            x_tilde=direction,
            resid=resid[:, 0],
            shared=[NO_COLUMNS],
        )
        scores = replace(scores, dof=np.maximum(scores.dof - spent, 1), dispersion=None)
        pvalue = score_test(scores, self._covariance).pvalue
        return float(-ndtri(max(pvalue, LEAST_PVALUE) / 2))


def _varies(left: Floats, whole: Floats) -> bool:
    return bool(np.linalg.norm(left) > _VARIES * np.linalg.norm(whole))


def _spikes(values: Floats, rows: int, columns: int) -> int:
    """Count the leading eigenvalues that stand clear of the Marchenko-Pastur edge of the rest."""
    rests = np.cumsum(values[::-1])[::-1]
    for k in range(max(values.size - 5, 0)):
        edge = rests[k] / (rows - k) * (1 + np.sqrt((rows - k) / (columns - k))) ** 2
        if values[k] <= _CLEAR_OF_EDGE * edge:
            return k
    return max(values.size - 5, 0)


def _tail(t: float) -> float:
    """Return ``P(|A| + min(B, 2|A|) > t)`` for independent standard normal A and B."""
    step = 0.01
    a = max(t / 3, 0.0) + step * (0.5 + np.arange(4000))
    return float(step * np.sqrt(2 / np.pi) * np.exp(-(a**2) / 2) @ ndtr(a - t))
