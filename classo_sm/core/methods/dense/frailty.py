"""Put the small controls into a Cox model's predictor.

Whatever a hazard leaves out pulls its coefficients towards zero, confounder or not. So once the
dense X~ is taken, the refit gains an offset f: the ridge regression of the working outcome z on
the controls, with the targets and the selected controls as fixed effects,

    f = tau K P z

and tau from the restricted likelihood, as in `small_effects`. Each row's f is that of the fit
without it, so its residual keeps its noise. The refit and f are found in turns.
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
from ...problem.solving import Constraint, Solution
from ...problem.spectrum import off
from ...solver import lasso
from ...solver.regressors import gather
from ...tunings.tuning import TuningSettings
from .frame import Frame
from .weights import Ground

_ROUNDS = 30
_SETTLED = 0.003  # in f's root mean square: far below any log hazard's standard error


def with_frailty(
    shared: Ground, settings: TuningSettings, solved: Solution, constraint: Constraint
) -> tuple[Solution, Floats]:
    """Return the refit with the offset, and that offset."""
    problem, working = shared.problem, shared.working
    chosen = gather(working.regressors, lasso.active_columns(solved.state.ws))
    fixed = orthonormal(np.hstack([working.weigh(constraint.x), chosen]))
    frailty, extrapolate, steps = np.zeros(problem.nobs), Extrapolation(), solved.history
    for _ in range(_ROUNDS if solved.converged and problem.dof > fixed.shape[1] + 1 else 0):
        assert solved.working.predictor is not None
        wanted = _prediction(shared, fixed, solved.working.predictor)
        if np.mean(((wanted - frailty) * working.root_weights) ** 2) < _SETTLED**2:
            break
        wanted = extrapolate(frailty, wanted, working.root_weights)
        known = wanted * problem.unpenalised.root_weights
        again = solving.refit(problem, settings, solved, solved.selected, constraint, known)
        if not again.converged:
            break
        solved, frailty = again, wanted
    solved = replace(solved, history=np.vstack([steps, solved.history[-1]]))
    return solved, frailty * problem.unpenalised.root_weights


def _prediction(shared: Ground, fixed: Floats, predictor: Floats) -> Floats:
    """Return f for the working outcome at ``predictor``, in the shared model's weights."""
    problem, working, spectrum = shared.problem, shared.working, shared.spectrum
    root, prior = working.root_weights, problem.unpenalised.root_weights
    score = problem.family.score(problem.y, predictor + problem.offset)
    z = off(fixed, working.free(prior * (root * predictor + score / root))[:, None])
    frame = Frame(spectrum, problem.dof, np.hstack([z, fixed]))
    z, free = np.hsplit(frame.coordinates, [1])
    kernel = Kernel(shared.grid, z[: frame.rank, :0], len(z))
    deviance = kernel.likelihood(free, z).deviance(problem.dof - fixed.shape[1])
    tau = shared.grid.ratios[deviance.argmin()]
    left, inverse = kernel.residual(tau, free, z), kernel.inverse_root(tau)
    shrunken = inverse.transposed_times(np.linalg.qr(inverse.times(free))[0])
    fitted, left, shrunken = frame.rows(tau * kernel.times(left), left, shrunken)
    whole, large = (Hat(working.unpenalised, working.effects, x) for x in (shrunken, fixed))
    small = spectrum.leverage(tau)
    own_pull = whole.by_row(left[:, 0], 1.0, small) - large.by_row(left[:, 0], 1.0)
    return (fitted[:, 0] - own_pull) / (root * prior)
