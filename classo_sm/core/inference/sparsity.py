"""Look for many small confounders among the controls that no Lasso selected.

Let u and r be the target and the outcome after least squares on the controls that are
plainly needed. Small confounders leave two traces along the remaining controls' principal
directions: u leans on them, and r leans on them the same way. Each gives a statistic that is
near standard normal under sparsity. ``docs/method.md`` has the reasoning.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import Floats, Ints
from ..covariances import Covariance
from ..covariances.scores import count_scores
from ..methods import Fit, nodewise
from ..problem.problem import Problem, Targets
from ..problem.solving import NO_COLUMNS
from ..solver import lasso
from ..solver.regressors import blocks, combine, correlate, cross_products, gather
from ..tolerances import LEAST_PVALUE
from ..tunings.levels import scaled_lasso, universal_level
from .score_test import score_test

LEVEL = 0.015
_BROAD_SHARE = 0.05  # of the level, for the test along the factors that the main one sets aside
_REFITS = 4
_LARGEST_SPECTRUM = 2500
_FEWEST_DOF = 8
_NULL_EIGENVALUE = 1e-11  # of the trace
_VARIES = 1e-7  # of a vector's length: what a projection leaves is otherwise rounding error
_FLAT_SPECTRUM = 1e-14  # a variance this small means that every direction is alike
_CLEAR_OF_EDGE = 1.25


@dataclass(frozen=True)
class Verdict:
    pvalue: float  # 1 when no control was left out, or too few rows remain to look
    shift: float | None  # how far least squares on all the controls moves the target, if it can


class Check:
    """The check for each target of one fit."""

    def __init__(
        self, problem: Problem, targets: Targets, fit: Fit, covariance: Covariance
    ) -> None:
        self._problem, self._targets, self._fit = problem, targets, fit
        self._covariance = replace(covariance, use_t=True)
        self._working = fit.solution.working
        self._regressors = self._working.regressors
        self._controls = targets.controls
        self._wide = self._controls.size > self._regressors.nobs

    def _strict(self, factor: Floats, y: Floats) -> Ints:
        """Select at the universal level: a looser choice would eat the traces sought."""
        problem = self._problem
        level = universal_level(problem) * np.sqrt(self._working.mean_weight)
        y = y.copy()
        state, penalty, _ = scaled_lasso(self._regressors, factor, y, level, problem.dof)
        # Strong controls inflate the scaled Lasso's noise, and some are then missed. Those
        # would pass for small confounders, so take the noise from a refit instead.
        for _ in range(_REFITS):
            resid, rank = lasso.least_squares(self._regressors, state.ws, y)[0], state.ws.rank
            lower = level * np.sqrt(resid @ resid / (problem.dof - rank))
            if not 0.01 * penalty < lower < 0.99 * penalty or rank > problem.dof / 2:
                break
            state, penalty = lasso.solve(self._regressors, state, y, lower, 0.0)
        return np.intersect1d(lasso.select(state, penalty), self._controls)

    @cached_property
    def _outcome_set(self) -> Ints:
        return self._strict(self._problem.penalty_factor, self._working.y)

    @cached_property
    def _gram(self) -> Floats:
        """The controls' cross-products, over rows or over columns: whichever is smaller."""
        regressors, which = self._regressors, self._controls
        if not self._wide:
            return cross_products(regressors, which, 0) * regressors.nobs
        gram = np.zeros((regressors.nobs, regressors.nobs))
        for block in blocks(regressors, which):
            gram += block @ block.T
        return gram

    def _spectrum(
        self, basis: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats], Callable[[Floats], Floats]]:
        """Return the eigenvalues of ZZ' off ``basis``, and maps to and from its eigenvectors."""
        regressors, which, gram = self._regressors, self._controls, self._gram
        if self._wide:
            half = gram - basis @ (basis.T @ gram)
            values, vectors = np.linalg.eigh(half - (half @ basis) @ basis.T)
        else:
            rows = [correlate(regressors, which, v.copy()) * regressors.nobs for v in basis.T]
            overlap = np.reshape(rows, (-1, which.size))
            values, vectors = np.linalg.eigh(gram - overlap.T @ overlap)
        kept = np.flatnonzero(values > _NULL_EIGENVALUE * np.trace(gram))[::-1]
        values, vectors = values[kept], vectors[:, kept]
        if self._wide:
            return values, lambda v: vectors.T @ v, lambda c: vectors @ c
        vectors = vectors / np.sqrt(values)
        return (
            values,
            lambda v: vectors.T @ correlate(regressors, which, v) * regressors.nobs,
            lambda c: _off(basis, combine(regressors, which, vectors @ c)),
        )

    def verdict(self, j: int) -> Verdict:
        problem, regressors, x = self._problem, self._regressors, self._fit.scores.x
        chosen = nodewise.union(
            [self._outcome_set, self._strict(self._targets.penalty_factor, x[:, j])]
        )
        needed = gather(regressors, lasso.active_columns(lasso.span(regressors, chosen)))
        basis = np.linalg.qr(np.hstack([needed, np.delete(x, j, axis=1)]))[0]
        dof = problem.dof - basis.shape[1]
        u, y = _off(basis, x[:, j]), _off(basis, self._working.y)
        if chosen.size == self._controls.size or dof < _FEWEST_DOF or not _varies(u, x[:, j]):
            return Verdict(1.0, None)
        lean = combine(regressors, self._controls, correlate(regressors, self._controls, u))
        broad = 2 * ndtr(-self._agreement(_off(basis, lean), u, y, basis))
        if min(regressors.nobs, self._controls.size) > _LARGEST_SPECTRUM:
            return Verdict(float(broad), None)

        values, into, back = self._spectrum(basis)
        if values.size == 0:
            return Verdict(1.0, None)
        along_u, along_y = into(u), into(y)
        shift = None
        if values.size < dof / 2 and _varies(alone := u - back(along_u), x[:, j]):
            shift = float(alone @ y / (alone @ alone) - self._fit.theta[j])
        # A factor common to many controls is not a sign of small confounders: set it aside.
        spikes = np.arange(values.size) < _spikes(values, dof, self._controls.size - chosen.size)
        u, y, dof = u - back(along_u * spikes), y - back(along_y * spikes), dof - spikes.sum()
        bulk = values * ~spikes
        weights = bulk / (bulk + 2 * bulk.sum() / dof)
        agreement = self._agreement(back(weights * along_u), u, y, basis, int(spikes.sum()))
        mean = weights.sum() / dof
        variance = 2 * (weights @ weights / dof - mean**2) / (dof + 2)
        if self._exchangeable and variance > _FLAT_SPECTRUM:
            leaning = (weights @ along_u**2 / (u @ u) - mean) / np.sqrt(variance)
            fine = _tail(agreement + min(leaning, 2 * agreement))
        else:
            fine = 2 * ndtr(-agreement)
        # The broad test sees confounding along the factors that were set aside.
        return Verdict(float(min(fine / (1 - _BROAD_SHARE), broad / _BROAD_SHARE, 1.0)), shift)

    @property
    def _exchangeable(self) -> bool:
        """Whether the rows of u can be taken as alike and independent."""
        problem, independent = self._problem, self._covariance.independent
        return independent and problem.family.linear and not problem.unpenalised.weighted

    def _agreement(
        self, lean: Floats, u: Floats, y: Floats, basis: Floats, spent: int = 0
    ) -> float:
        """Return the absolute z statistic of ``lean`` in a regression of y on u and it."""
        unit = (u / np.linalg.norm(u))[:, None]
        direction, resid = _off(unit, lean), _off(unit, y)
        if not (_varies(direction, lean) and _varies(resid, self._working.y)):
            return 0.0
        columns = np.column_stack([direction, u, basis])
        scores = count_scores(
            self._problem,
            self._working,
            x=columns,
            x_tilde=direction[:, None],
            resid=resid,
            shared=[NO_COLUMNS],
        )
        scores = replace(scores, dof=np.maximum(scores.dof - spent, 1), dispersion=None)
        pvalue = score_test(scores, self._covariance).pvalue
        return float(-ndtri(max(pvalue, LEAST_PVALUE) / 2))


def _off(basis: Floats, v: Floats) -> Floats:
    return v - basis @ (basis.T @ v)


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
