"""The fits behind an average effect: the outcome in each arm, and the propensity of each arm.

Each has a Lasso, and is then refitted without penalty on the controls that any of them selected. A
confounder that one Lasso misses is so still held fixed if another finds it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._typing import Floats, Ints
from ...core.covariances.leverage import Hat
from ...core.failure import Failure
from ...core.methods import Settings
from ...core.methods.nodewise import union
from ...core.problem import solving
from ...core.problem.precision import orthonormal
from ...core.problem.solving import NO_COLUMNS, Solution
from ...core.problem.standardising import prepare
from ...core.problem.unpenalised import Unpenalised
from ...core.solver import lasso
from ...core.solver.regressors import gather
from ...design import Design
from ...model.coefficients import off_unpenalised
from ..doubly_robust import ArmFit
from ..measures.measure import family_of

_ROWS_PER_COLUMN = 3  # a refit with fewer keeps only what its own Lasso selected
_PLAIN_STEPS = 30  # Newton's method needs more only where the likelihood has no maximum
_MOST_LEVERAGE = 0.8  # beyond it a residual shows next to nothing, and is not blown up further


class NuisanceRefit(NamedTuple):
    coef: Floats  # of every control
    free: Floats  # of the design's unpenalised columns
    sought: Ints  # the controls that were to be fitted, of which the rows may not tell some apart
    solution: Solution
    model: NuisanceFit


class NuisanceFit:
    """One regression on the controls, in some of the rows."""

    def __init__(
        self,
        design: Design,
        clusters: Ints | None,
        y: Floats,
        rows: Ints,
        settings: Settings,
        free: Floats | None = None,
    ) -> None:
        """``design.columns`` are the controls alone. ``free`` adds unpenalised columns."""
        self._design = design
        self._rows = rows
        self._settings = settings
        self._family = family_of(y)
        self._mean = float(y[rows].mean())
        self.selected = NO_COLUMNS
        self.converged = True
        self._problem = None
        if np.ptp(y[rows]) == 0:  # as when nobody takes a treatment without the offer
            return
        weights = None if design.weights is None else design.weights[rows]
        always = design.unpenalised if free is None else np.hstack([design.unpenalised, free])
        if clusters is not None:
            clusters = np.unique(clusters[rows], return_inverse=True)[1]
        self._problem = problem = prepare(
            y[rows],
            design.in_rows(rows),
            Unpenalised(always[rows], (), weights),
            family=self._family,
            weights=weights,
            clusters=clusters,
        )
        if problem.dof < 2:
            raise Failure(
                f"Too few rows: an arm has {rows.size:,}, for {always.shape[1]:,} unpenalised "
                "column(s). Merge small arms, or move terms right of '|'."
            )
        if settings.penalty == 0:
            self.selected = np.flatnonzero(np.isfinite(problem.penalty_factor))
        elif problem.width:
            # A curve's spare columns are too alike to choose among. The dense weights balance them.
            allowed = problem.penalty_factor.copy()
            allowed[design.spare - design.terms[0].basis.size] = np.inf
            start = settings.tuning.start(problem, settings, allowed)
            self.selected = start.solution.selected

    def refit(self, shared: Ints) -> NuisanceRefit:
        """Fit without penalty, on the ``shared`` controls too if the rows can bear them."""
        problem = self._problem
        assert problem is not None
        chosen = union([shared, self.selected])
        if _ROWS_PER_COLUMN * chosen.size > min(problem.dof, 2 * self._family.events(problem.y)):
            chosen = self.selected
        varies = problem.original[chosen] >= 0
        # Firth's correction keeps a logit finite. With no penalty it is only the last resort.
        for firth in (False, True) if self._settings.penalty == 0 else (True,):
            steps = self._settings.maxiter if firth else min(self._settings.maxiter, _PLAIN_STEPS)
            settings = replace(self._settings, firth=firth, maxiter=steps)
            solution = solving.from_nothing(problem, settings, chosen[varies])
            if solution.converged:
                break
        self.converged = solution.converged
        coef = lasso.coefficients(solution.state) / problem.scales
        free = off_unpenalised(problem, solution)[1] - problem.loadings @ coef
        sought = np.union1d(chosen, shared[problem.original[shared] < 0])
        return NuisanceRefit(
            coef, free[: self._design.unpenalised.shape[1]], sought, solution, self
        )

    def predictor(self, coef: Floats, free: Floats) -> Floats:
        """Return the linear predictor for every row, in this arm or not."""
        used = np.flatnonzero(coef)
        return self._design.columns[:, used] @ coef[used] + self._design.unpenalised @ free

    def _unseen(self, own: NuisanceRefit, pooled: NuisanceRefit) -> Floats:
        """Return the part of the pooled fit that these rows cannot show, and that is 0 in them.

        Such is the effect of a level that only the other arm has. Left out, all of it would pass
        for the arm's effect.
        """
        problem = self._problem
        coef = np.zeros(own.coef.size)
        assert problem is not None
        coef[own.sought] = pooled.coef[own.sought]
        whole = self.predictor(coef, pooled.free)
        z = problem.regressors
        left = np.array(whole[self._rows, None], order="F")
        free = problem.unpenalised.remove(left)[0][:, 0]
        ws = lasso.span(z, lasso.active_columns(own.solution.state.ws))
        seen = 0 * coef
        seen[lasso.active_columns(ws)] = lasso.least_squares(z, ws, left[:, 0])[1]
        seen /= problem.scales
        return whole - self.predictor(seen, free - problem.loadings @ seen)

    def _on_own_rows(self, fit: NuisanceRefit, c: Floats, controls: Ints) -> Floats:
        """Return weights on the fit's own rows' predictor that give ``c'`` times every row's.

        Of the controls, only the part of ``controls`` in the predictor counts.
        """
        problem = self._problem
        design = self._design
        assert problem is not None
        active = lasso.active_columns(fit.solution.state.ws)
        on_free = np.zeros(problem.unpenalised.size)
        on_free[: design.unpenalised.shape[1]] = c @ design.unpenalised
        on_controls = (c @ design.columns[:, active]) * np.isin(active, controls)
        on_controls = (on_controls - on_free @ problem.loadings[:, active]) / problem.scales[active]
        q, r = np.linalg.qr(gather(problem.regressors, active))
        weights = q @ np.linalg.solve(r.T, on_controls)
        weights += problem.unpenalised.representer(on_free[:, None])[:, 0]
        found = np.zeros(c.size)
        found[self._rows] = weights * problem.unpenalised.root_weights
        return found

    def _on_outcomes(self, fit: NuisanceRefit, on_predictor: Floats) -> Floats:
        """Return the weights on the outcomes that such weights on the predictor come to."""
        assert self._problem is not None
        working = fit.solution.working
        prior = self._problem.unpenalised.root_weights
        weights = on_predictor[self._rows, None] / (prior * working.root_weights)[:, None]
        left = lasso.residualise(working.regressors, fit.solution.state.ws, working.free(weights))
        found = np.zeros(on_predictor.size)
        found[self._rows] = (weights - left)[:, 0] * prior / working.root_weights
        return found

    def _implied(
        self, own: NuisanceRefit, pooled: NuisanceRefit | None, slopes: Floats, c: Floats
    ) -> Floats:
        """Return the weights that ``c' fitted`` puts on each row's outcome.

        ``slopes`` are those of the fitted means in the predictor.
        """
        on_own = self._on_own_rows(own, c * slopes, own.sought)
        found = self._on_outcomes(own, on_own)
        if pooled:
            on_pooled = pooled.model._on_own_rows(pooled, c * slopes - on_own, own.sought)
            found += pooled.model._on_outcomes(pooled, on_pooled)
        return found

    def outcome(self, shared: Ints, pooled: Callable[[], NuisanceRefit] | None) -> ArmFit:
        size = self._design.endog.size
        problem = self._problem
        if problem is None:
            return ArmFit(np.full(size, self._mean))
        own = self.refit(shared)
        predictor = self.predictor(own.coef, own.free)
        solution = own.solution
        lacks_some = solution.rank < own.sought.size or problem.unpenalised.dropped.size
        if borrowed := pooled() if pooled and lacks_some else None:
            predictor += self._unseen(own, borrowed)
        slopes = self._family.mean_derivatives(predictor)[0]
        outcome = partial(ArmFit, implied=partial(self._implied, own, borrowed, slopes))
        fitted = self._family.mean(predictor)
        found = np.zeros(size)
        working = solution.working
        root = orthonormal(gather(working.regressors, solution.selected))
        if problem.clusters is None:
            found[self._rows] = (root**2).sum(axis=1) + (working.unpenalised**2).sum(axis=0)
            return outcome(fitted, leverage=np.minimum(found, _MOST_LEVERAGE))
        rows = self._rows
        strata = self._design.sampling_strata
        resid = solution.state.resid
        hat = Hat(working.unpenalised, None, root)
        units = working.root_weights
        units = units / problem.unpenalised.root_weights  # of the outcome, to a working residual
        found[rows] = (hat.by_cluster(resid, problem.clusters) - resid) * units
        if strata is None:
            return outcome(fitted, absorbed=found)

        def within(weights: Floats) -> Floats:
            out = np.zeros(size)
            own = (weights[rows] * units)[:, None]
            out[rows] = hat.within(own, strata.codes[rows])[:, 0] / units
            return out

        return outcome(fitted, absorbed=found, within_strata=within)


def propensities(parts: list[NuisanceFit], shared: Ints) -> Floats:
    """Return each row's, from logits of each other arm against arm 0: a multinomial logit."""
    fits = [part.refit(shared) for part in parts]
    odds = [part.predictor(fit.coef, fit.free) for part, fit in zip(parts, fits, strict=True)]
    return softmax(np.column_stack([np.zeros(odds[0].size), *odds]), axis=1)
