"""Put the small controls into a Cox model's predictor.

Whatever a hazard leaves out pulls its coefficients towards zero, confounder or not. So with the
dense weights, the refit gains an offset f: the ridge regression of the working outcome z on
the controls, with the targets and the selected controls as fixed effects,

    f = tau K P z

and tau from the restricted likelihood, times the weight of step 5 in `linear`.
Each row's f is that of the fit without it, so its residual keeps its noise.
The refit and f are found in turns.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._typing import Floats
from ...covariances.leverage import Hat
from ...problem import solving
from ...problem.extrapolating import Extrapolation
from ...problem.mixed import Kernel
from ...problem.precision import orthonormal
from ...problem.projections import residualise
from ...problem.solving import Constraint, Solution
from ...solver import lasso
from ...solver.regressors import gather
from ...tunings.tuning import TuningSettings
from .basis import Basis
from .controls import SpectralModel

_ROUNDS = 30
_SETTLED = 0.003  # in f's root mean square: far below any log hazard's standard error


def with_frailty(
    model: SpectralModel,
    weight: float,
    settings: TuningSettings,
    solved: Solution,
    constraint: Constraint,
) -> tuple[Solution, Floats]:
    """Return the refit with the offset, and that offset. ``weight`` multiplies tau."""
    problem = model.problem
    working = model.working
    chosen = gather(working.regressors, lasso.active_columns(solved.state.ws))
    fixed = orthonormal(np.hstack([working.weigh(constraint.x), chosen]))
    frailty = np.zeros(problem.nobs)
    extrapolate = Extrapolation()
    steps = solved.history
    for _ in range(_ROUNDS if solved.converged and problem.dof > fixed.shape[1] + 1 else 0):
        assert solved.working.predictor is not None
        wanted = _prediction(model, weight, fixed, solved.working.predictor)
        if np.mean(((wanted - frailty) * working.root_weights) ** 2) < _SETTLED**2:
            break
        wanted = extrapolate(frailty, wanted, working.root_weights)
        known = wanted * problem.unpenalised.root_weights
        again = solving.refit(problem, settings, solved, solved.selected, constraint, known)
        if not again.converged:
            break
        solved = again
        frailty = wanted
    solved = replace(solved, history=np.vstack([steps, solved.history[-1]]))
    return solved, frailty * problem.unpenalised.root_weights


def _prediction(model: SpectralModel, weight: float, fixed: Floats, predictor: Floats) -> Floats:
    """Return f for the working outcome at ``predictor``, in the model's weights."""
    problem = model.problem
    working = model.working
    spectrum = model.spectrum
    root = working.root_weights
    prior = problem.unpenalised.root_weights
    score = problem.family.score(problem.y, predictor + problem.offset)
    z = residualise(fixed, working.free(prior * (root * predictor + score / root))[:, None])
    basis = Basis(spectrum, problem.dof, np.hstack([z, fixed]))
    z, free = np.hsplit(basis.coordinates, [1])
    kernel = Kernel(model.eigenvalues, z[: basis.rank, :0], len(z))
    deviance = kernel.likelihood(free, z).deviance(problem.dof - fixed.shape[1])
    tau = weight * model.eigenvalues.ratios[deviance.argmin()]
    left = kernel.residual(tau, free, z)
    inverse = kernel.inverse_root(tau)
    shrunken = inverse.transposed_times(np.linalg.qr(inverse.times(free))[0])
    fitted, left, shrunken = basis.rows(tau * kernel.times(left), left, shrunken)
    whole, large = (Hat(working.unpenalised, working.effects, x) for x in (shrunken, fixed))
    small = spectrum.leverage(tau)
    own_pull = whole.by_row(left[:, 0], 1.0, small) - large.by_row(left[:, 0], 1.0)
    return (fitted[:, 0] - own_pull) / (root * prior)
