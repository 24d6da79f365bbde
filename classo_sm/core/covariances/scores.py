"""Each row's term in the estimating equation ``X~' r = 0``, in the forms that covariances need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..failure import Failure
from ..problem.fixed_effects import FixedEffects
from ..problem.precision import orthonormal
from ..problem.problem import Problem
from ..problem.solving import Solution
from ..problem.working import Working
from ..solver import lasso
from ..solver.regressors import gather
from .leverage import Hat, Restore
from .overfit import Refit, overfit
from .strata import Strata

# Over the rows in a level. With 120,000 rows, the corrected slope is off by up to 20% in levels of
# two rows, 12% in levels of three, and 4% in levels of ten with rare events.
_BIAS_LEFT = 0.4


@dataclass(frozen=True, kw_only=True)
class Scores:
    """All in the working model's weights. Each method below returns an (n, m) array.

    Covariances use those methods alone, so an estimator whose terms or leverages are of
    another form overrides them.
    """

    problem: Problem
    working: Working
    x: Floats  # (n, d) the columns whose coefficients were solved for
    x_tilde: Floats  # (n, m)
    resid: Floats
    shared: list[Ints]  # for each column of X~, the controls removed from both it and y
    dof: Ints  # (m,) what those controls leave
    least_dof: int  # what is left once every selected control is counted, shared or not
    dispersion: float | None  # if it is known
    refit: Refit | None = None

    @property
    def selection_inflation(self) -> Floats:
        """The variance factor that allows for controls selected for the outcome alone.

        With dependent noise they are picked for fitting its slow swings, and so take more
        from a long-run variance than J gives back. A working model's refit spends a degree
        of freedom on each. Without penalties the factor is 1.
        """
        return np.maximum(self.dof / max(self.least_dof, 1), 1.0)

    @property
    def effects(self) -> FixedEffects | None:
        """Those that were absorbed."""
        return self.working.effects

    @property
    def root_weights(self) -> Floats:
        """What each row has been multiplied by."""
        return self.problem.unpenalised.root_weights * self.working.root_weights

    @cached_property
    def _restored(self) -> float:
        """The factor on a residual that gives back the noise which a refit took from it."""
        if self.refit is None:
            return 1.0
        return overfit(self.refit, self.x, self.shared[0], int(self.dof.min())) ** 0.5

    def rows(self) -> Floats:
        """Return ``x~_i r_i``."""
        return self.x_tilde * (self._restored * self.resid)[:, None]

    def rows_in_series(self) -> Floats:
        """Return the terms for a kernel, each of which must belong to its own row."""
        return self.rows()

    def rows_under_model(self) -> Floats:
        """Return ``x~_i sigma``, whose squares are those of `rows` on average."""
        if self.dispersion is None:
            return self.x_tilde * np.sqrt(self.resid @ self.resid / self.dof)
        return self.x_tilde * np.sqrt(self.dispersion * self.selection_inflation)

    def rows_by_leverage(self, power: float) -> Floats:
        """Return ``x~_i r_i / (1 - h_i) ** power``."""
        return self._restored * self._scaled(
            self.x_tilde, lambda hat: hat.by_row(self.resid, power)
        )

    def rows_by_cluster(self, clusters: Ints, restore: Restore = Restore.WHOLE) -> Floats:
        """Return ``x~_i r_i``, with r from `Hat.by_cluster`."""
        return self._restored * self._scaled(
            self.x_tilde, lambda hat: hat.by_cluster(self.resid, clusters, restore)
        )

    def rows_in_strata(self, clusters: Ints, strata: Strata) -> tuple[Floats, Floats]:
        """Return ``x~_i r_i``, and the jackknife's terms for `Strata.deviations`.

        With r from `Hat.by_cluster`, those are ``(n_h x~ - H_hh x~)_i r_i``. The second part is
        what the stratum's other clusters lose of their residuals. Without it, a fit with an effect
        for each stratum of two clusters would have no variance between them.
        """
        weights = strata.drawn_by_row * self.x_tilde
        for hat in set(self._hats):
            own = np.array([x is hat for x in self._hats])
            weights[:, own] -= hat.within(self.x_tilde[:, own], strata.codes)
        left_out = self._scaled(weights, lambda hat: hat.by_cluster(self.resid, clusters))
        return Scores.rows(self), self._restored * left_out

    def bias(self) -> Floats | None:
        """Return the (m,) bias that the score may have, if it is one that errors must allow for."""
        predictor = self.working.predictor
        if predictor is None or not (share := self.bias_of_effects):
            return None
        return share * (self.root_weights * predictor) @ self.x_tilde

    @property
    def bias_of_effects(self) -> float:
        """What Firth's correction may leave of absorbed effects' bias, as a share of a slope."""
        effects = self.working.effects
        if not (effects and self.problem.family.binary and self.working.added_variance is not None):
            return 0.0
        return _BIAS_LEFT * effects.rank / self.problem.nobs

    def hat(self) -> Hat:
        """Return the hat matrix that degrees of freedom allow for: that of the most controls."""
        return self._hats[int(self.dof.argmin())]

    def of_weights(self, on_targets: Floats, on_rows: Floats) -> Scores:
        """Return the scores of functions whose errors are ``(X~ on_targets + on_rows)' noise``."""
        j = int(self.dof.argmin())
        m = on_targets.shape[1]
        weights = self.x_tilde @ on_targets + on_rows
        return replace(self, x_tilde=weights, shared=[self.shared[j]] * m, dof=self.dof[[j] * m])

    def along(self, x_tilde: Floats, resid: Floats, x: Floats) -> Scores:
        """Return the scores of other columns, given the same controls."""
        m = x_tilde.shape[1]
        dof = np.full(m, max(self.dof.min() + self.x.shape[1] - x.shape[1], 1))
        return replace(
            self,
            x=x,
            x_tilde=x_tilde,
            resid=resid,
            shared=self.shared[:1] * m,
            dof=dof,
            least_dof=int(dof[0]),
        )

    @cached_property
    def _hats(self) -> list[Hat]:
        """One for each column of X~. Columns with the same controls share theirs."""
        working = self.working
        hats = {}
        for key, which in {which.tobytes(): which for which in self.shared}.items():
            columns = np.hstack([self.x, gather(working.regressors, which)])
            hats[key] = Hat(working.unpenalised, working.effects, orthonormal(columns))
        return [hats[which.tobytes()] for which in self.shared]

    def _scaled(self, terms: Floats, corrected: Callable[[Hat], Floats]) -> Floats:
        factors = {hat: corrected(hat) for hat in set(self._hats)}
        return terms * np.column_stack([factors[hat] for hat in self._hats])


def count_scores(
    problem: Problem,
    working: Working,
    *,
    x: Floats,
    x_tilde: Floats,
    resid: Floats,
    shared: list[Ints],
    selected_rank: int = 0,
    solved: Solution | None = None,
) -> Scores:
    """Gather the scores, and count each column's degrees of freedom."""
    distinct = {which.tobytes(): which for which in shared}
    ranks = {key: lasso.span(working.regressors, which).rank for key, which in distinct.items()}
    free = problem.dof - x.shape[1]
    dof = free - np.array([ranks[which.tobytes()] for which in shared])
    if dof.min() < 1:
        raise Failure(
            f"Too few rows: {problem.nobs:,} leave no degrees of freedom after the "
            "targets and the controls in use. Raise the penalties, or use fewer controls."
        )
    refit = None
    if solved and solved.penalty == 0 and not problem.family.linear:
        refit = Refit(solved.working.regressors, solved.state.ws, solved.state.resid)
    return Scores(
        problem=problem,
        working=working,
        x=x,
        x_tilde=x_tilde,
        resid=resid,
        shared=shared,
        dof=dof,
        least_dof=free - selected_rank,
        dispersion=problem.dispersion,
        refit=refit,
    )
