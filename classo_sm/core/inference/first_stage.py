"""How strongly the instruments move each target, and whether they agree with each other."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats
from ..covariances import Covariance, Scores
from ..covariances.scores import count_scores
from ..covariances.whitened import WhitenedScores
from ..methods import Fit
from ..methods.nodewise import union
from ..problem.problem import Targets
from ..problem.projections import residualise
from ..solver import lasso
from ..tolerances import REPRODUCED
from .many_instruments import are_many, instruments_test
from .score_test import Test, score_test

# Wald's interval needs this first-stage F, and a bias under this many standard errors. It then
# covers about 0.92 however endogenous the target is.
_STRONG_F = 10.0
_MOST_BIAS = 0.5


class ReducedForm:
    """The outcome, the targets and orthonormal instruments, all freed of the same controls.

    With weak instruments the estimate may lie anywhere, so none of these rests on it.
    """

    def __init__(self, targets: Targets, fit: Fit) -> None:
        self._fit = fit
        scores = fit.scores
        self._controls = union([fit.nodewise.sets[0], fit.reduced_form])
        if isinstance(scores, WhitenedScores):
            self.x = scores.x
            self.instruments = fit.nodewise.resid
            self.y = scores.resid + scores.x @ scores.theta
            return
        z = scores.problem.regressors
        d = targets.scales.size
        columns = np.column_stack([scores.problem.y, targets.columns, fit.nodewise.resid])
        left = lasso.residualise(z, lasso.span(z, self._controls), columns)
        self.y = left[:, 0]
        self.x = left[:, 1 : 1 + d]
        self.instruments = np.linalg.qr(left[:, 1 + d :])[0]

    def scores(self, directions: Floats, resid: Floats, fitted: Floats) -> Scores:
        """Return those of a regression on the columns ``fitted`` and the controls."""
        own = self._fit.scores
        if self._fit.allowance:
            return own.along(directions, resid, fitted)
        shared = [self._controls] * directions.shape[1]
        return count_scores(
            own.problem, own.working, x=fitted, x_tilde=directions, resid=resid, shared=shared
        )


class Strength(NamedTuple):
    """Each is infinite for a target that is its own instrument."""

    f: Floats  # the robust F; or with too many instruments for that, the effective one
    effective_f: Floats
    spare: int  # instruments beyond the number of targets

    @property
    def weak(self) -> Bools:
        """Mark the targets whose Wald interval fails.

        Over its error, two-stage least squares has a bias of up to ``spare / sqrt((spare + 1) F)``.
        """
        needed = max(_STRONG_F, (self.spare / _MOST_BIAS) ** 2 / (self.spare + 1))
        return np.minimum(self.f, self.effective_f) < needed


def strength(form: ReducedForm, covariance: Covariance) -> Strength:
    """Measure each target's first stage, given the others (Sanderson and Windmeijer).

    For orthonormal instruments with scores S, the effective F of Montiel Olea and Pflueger is
    ``S'S / trace Var(S)``. It inverts no variance, so noise cannot inflate it.
    """
    left = form.x
    basis = form.instruments
    m = basis.shape[1]
    d = left.shape[1]
    many = are_many(m, len(left), covariance)
    robust, effective = np.full((2, d), np.inf)
    for j in range(d):
        if np.linalg.norm(residualise(basis, left[:, j])) < REPRODUCED * np.linalg.norm(left[:, j]):
            continue
        others = np.delete(left, j, axis=1)
        slopes = np.linalg.lstsq(basis.T @ others, basis.T @ left[:, j], rcond=None)[0]
        resid = left[:, j] - others @ slopes
        scores = form.scores(basis, resid, basis)
        fitted = replace(scores, resid=residualise(basis, resid))
        noise = np.trace(covariance.sandwich(fitted, np.eye(m)).matrix)
        if many:  # they fit much of the noise, which not every covariance type allows for
            noise = max(noise, (fitted.rows_by_leverage(0.5) ** 2).sum())
        effective[j] = ((basis.T @ resid) ** 2).sum() / noise
        robust[j] = effective[j] if many else score_test(scores, covariance).f
    share = m / (m - d + 1)
    return Strength(f=robust * share, effective_f=effective * share, spare=m - d)


def spare_instruments(instruments: Floats, taken: Floats) -> Floats:
    """Return the instruments' orthonormal directions that the columns ``taken`` leave."""
    rotation = np.linalg.qr(instruments.T @ taken, mode="complete")[0]
    return instruments @ rotation[:, taken.shape[1] :]


def overidentification(fit: Fit, covariance: Covariance) -> Test | None:
    """Test the residual along the instruments that the estimate did not use up, if any.

    With equal variances and no penalty this is Basmann's F.
    """
    scores = fit.scores
    spare = spare_instruments(fit.nodewise.resid, scores.x_tilde)
    if not 0 < spare.shape[1] < scores.dof.min():
        return None
    spared = scores.along(spare, scores.resid, np.hstack([spare, scores.x_tilde]))
    return instruments_test(spared, covariance)
