"""A generalised linear mixed model: ``eta = fixed a + sum over groups of C b``, with b random.

A joint fit of a and b would shrink b, and what it then leaves out would pull a towards zero.
Laplace's approximation to the likelihood of a allows for that. It is as if each row's predictor
were uncertain, by the posterior variance v of its random part:

    maximise    sum_i E l(y_i, eta_i + sqrt(v_i) N(0, 1))  -  sum_j b_j^2 / (2 tau values_j)

That is the variational form (Ormerod and Wand, 2012). Laplace's term is its first order in v.
Newton's steps for a and b alternate with MacKay's for each group's tau,

    tau = sum_j (b_j^2 / values_j) / (the group's effective degrees of freedom)
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._typing import Floats
from ... import interrupts
from ...families.family import Curvature
from ...problem.working import LONGEST_STEP
from .effects import Effects, RandomEffects

_MOST_STEPS = 100
_SETTLED = 0.01  # a step's squared length, in standard errors: Newton's next is far shorter
_SETTLED_TAU = 0.01  # in log tau
_LONGEST_TAU_STEP = 1.5  # likewise
_MOST_ACCELERATION = 10.0
_ROUGHLY = 0.05  # what conjugate gradients leave of a gradient, since the next step mends it
_FINELY = 1e-4  # and of a variance, whose error is the square of this
_NUDGE = 0.1  # in log tau, for a derivative
_PRIOR_INFORMATION = 3 / np.pi**2  # the prior makes log tau logistic
_MOST_DIRECTIONS = 200
_LEAST_INFORMATION = 1e-8  # of the first working model's: a separated column has none

# Each row's score and information, given its predictor and that predictor's variance.
Likelihood = Callable[[Floats, Floats], Curvature]


class MixedFit(NamedTuple):
    coef: Floats  # of the first few fixed columns
    cov: Floats
    converged: bool


class _Hessian(NamedTuple):
    rows: Curvature
    prior: Floats  # each coefficient's precision: 0 if it is fixed
    diagonal: Floats

    @property
    def fitted_shares(self) -> Floats:
        """The share of each coefficient that its prior does not shrink away."""
        return 1 - self.prior / self.diagonal


class MixedModel:
    """All vectors of rows are multiplied by ``root``, the roots of the first working weights."""

    def __init__(
        self,
        likelihood: Likelihood,
        root: Floats,
        fixed: Sequence[Effects],
        random: Sequence[RandomEffects],
    ) -> None:
        self._likelihood = likelihood
        self._root = root
        self._random = random
        self._groups = [*fixed, *random]
        ends = np.cumsum([0, *(group.size for group in self._groups)])
        self._places = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
        self._random_places = self._places[len(fixed) :]
        self.size = int(ends[-1])

    def fit(self, predictor: Floats, first: Floats) -> MixedFit:
        """Return the first few coefficients, and their covariance.

        They begin at ``first``, and the ``predictor`` must have no random part.
        """
        coef = np.concatenate([first, np.zeros(self.size - first.size)])
        log_taus = np.log([group.first_tau for group in self._random])
        accelerate = _Secant(log_taus.size)
        gain = np.ones(predictor.size)
        variances = self._row_variances(gain, self._prior_precisions(np.exp(log_taus)))
        converged = False
        for _ in range(_MOST_STEPS):
            prior = self._prior_precisions(np.exp(log_taus))
            # v and the weights move each other, and whole steps can cycle.
            variances = (variances + self._row_variances(gain, prior)) / 2
            rows = self._likelihood(predictor, variances)
            gain = rows.weights / self._root**2
            hessian = _Hessian(rows, prior, self._information(gain) + prior)

            gradient = self._transposed_times(rows.score) - prior * coef
            step = self._solve(hessian, gradient, _ROUGHLY)
            move = self._times(step)
            share = LONGEST_STEP / max(np.abs(move).max(), LONGEST_STEP)
            coef = coef + share * step
            predictor = predictor + share * move

            tau_step = accelerate(self._mackay_steps(coef, hessian))
            log_taus = log_taus + tau_step
            converged = bool(step @ gradient < _SETTLED and np.abs(tau_step).max() < _SETTLED_TAU)
            if converged:
                break
        cov = self._covariance(first.size, predictor, coef, hessian)
        return MixedFit(coef[: first.size], cov, converged)

    def _covariance(self, count: int, predictor: Floats, coef: Floats, hessian: _Hessian) -> Floats:
        """Return that of the first coefficients: the Hessian's inverse, and what it leaves out."""
        inverse = np.array([self._solve(hessian, x, _FINELY) for x in np.eye(count, self.size)])
        cov = (inverse[:, :count] + inverse[:, :count].T) / 2
        for slope, variance in self._tau_errors(predictor, coef, hessian):
            cov += variance * np.outer(inverse @ slope, inverse @ slope)

        # The weights and v move with the estimate too. As HC3 does, count the leverage again.
        weights = hessian.rows.weights
        leverage = weights * self._row_variances(weights / self._root**2, hessian.prior)
        return cov / (1 - np.average(leverage, weights=weights))

    def _tau_errors(
        self, predictor: Floats, coef: Floats, hessian: _Hessian
    ) -> Iterator[tuple[Floats, float]]:
        """Yield the gradient's derivative in each log tau, and that log's variance."""
        gain = hessian.rows.weights / self._root**2

        def gradient(prior: Floats) -> Floats:
            rows = self._likelihood(predictor, self._row_variances(gain, prior))
            return self._transposed_times(rows.score) - prior * coef

        at_fit = gradient(hessian.prior)
        for group, place in zip(self._random, self._random_places, strict=True):
            moved = hessian.prior.copy()
            moved[place] *= np.exp(-_NUDGE)
            information = float(group.free @ hessian.fitted_shares[place] ** 2) / 2
            yield (gradient(moved) - at_fit) / _NUDGE, 1 / (information + _PRIOR_INFORMATION)

    def _times(self, coef: Floats) -> Floats:
        """Return the part of the predictor that these coefficients give."""
        parts = zip(self._groups, self._places, strict=True)
        return sum(group.times(coef[place]) for group, place in parts) / self._root

    def _transposed_times(self, v: Floats) -> Floats:
        v = v / self._root
        return np.concatenate([group.transposed_times(v) for group in self._groups])

    def _information(self, gain: Floats) -> Floats:
        each = [group.information(gain) for group in self._groups]
        return np.maximum(np.concatenate(each), _LEAST_INFORMATION)

    def _prior_precisions(self, taus: Floats) -> Floats:
        prior = np.zeros(self.size)
        for group, place, tau in zip(self._random, self._random_places, taus, strict=True):
            prior[place] = 1 / (tau * group.values)
        return prior

    def _row_variances(self, gain: Floats, prior: Floats) -> Floats:
        """Return v."""
        pairs = zip(self._random, self._random_places, strict=True)
        each = (x.row_variances(gain, prior[place]) for x, place in pairs)
        return sum(each) / self._root**2

    def _mackay_steps(self, coef: Floats, hessian: _Hessian) -> Floats:
        """Return MacKay's step for each log tau.

        The prior is flat on the group's share h of the working outcome's variance, as it is in a
        linear model. Wide data could otherwise send tau, and with it the estimate, to infinity.
        """
        steps = []
        for group, place in zip(self._random, self._random_places, strict=True):
            prior = hessian.prior[place]
            dof = group.free @ hessian.fitted_shares[place]
            signal = (hessian.diagonal[place] / prior - 1).sum() / self._root.size
            h = signal / (1 + signal)
            steps.append(np.log((prior @ coef[place] ** 2 + 2) / (dof + 4 * h)))
        return np.array(steps)

    def _solve(self, hessian: _Hessian, right: Floats, tolerance: float) -> Floats:
        """Return the inverse of the Hessian times ``right``, by conjugate gradients."""
        from scipy.sparse.linalg import LinearOperator, cg

        scale = hessian.diagonal**-0.5

        def times(v: Floats) -> Floats:
            interrupts.check()
            v = scale * v
            of_rows = self._transposed_times(hessian.rows.information(self._times(v)))
            return scale * (of_rows + hessian.prior * v)

        scaled = LinearOperator((self.size, self.size), times, dtype=float)
        return scale * cg(scaled, scale * right, rtol=tolerance, maxiter=_MOST_DIRECTIONS)[0]


class _Secant:
    """MacKay's steps fall short when the data say little of tau. Go to where they would end.

    The coefficients lag behind, so the steps can overshoot. Each turn halves the longest allowed.
    """

    def __init__(self, size: int) -> None:
        self._step = np.zeros(size)
        self._plain = np.zeros(size)
        self._longest = np.full(size, _LONGEST_TAU_STEP)

    def __call__(self, plain: Floats) -> Floats:
        lost = self._plain - plain
        factor = np.divide(self._step, lost, out=np.ones(plain.size), where=self._step * lost > 0)
        self._longest[self._plain * plain < 0] /= 2
        step = plain * np.clip(factor, 1.0, _MOST_ACCELERATION)
        self._step = np.clip(step, -self._longest, self._longest)
        self._plain = plain
        return self._step
