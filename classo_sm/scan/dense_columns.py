"""The dense weights of many single columns, from the steps of `dense.linear` taken on stacks."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._typing import Floats, Ints
from ..core.methods.dense import linear
from ..core.methods.dense.basis import Basis
from ..core.methods.dense.controls import Controls
from ..core.methods.dense.rotated import Rotated, fixed_columns
from ..core.methods.dense.weights import DenseWeights, each_of, in_rows
from ..core.methods.nodewise import union
from ..core.problem.mixed import Kernel
from ..core.problem.projections import cbind, residualise, sum_of_squares
from ..core.solver.regressors import gather
from ..core.tolerances import INVOLVED
from .target_lassos import TargetLassos

_SINGLE = np.zeros(1, np.int64)  # the block of a single target
_ALIKE = 4  # large controls: targets whose counts differ by fewer share a stack, filled with zeros


def dense_weights(controls: Controls, which: Ints) -> dict[int, DenseWeights]:
    """Return each column's, by its position. One that may need a word of warning is left out."""
    problem = controls.problem
    x = gather(controls.working.regressors, which).T[:, :, None]
    is_penalised = np.isfinite(problem.penalty_factor[which])
    factors = linear.common_factors(controls, x * is_penalised[:, None, None])  # step 1

    lassos = TargetLassos.strict(controls, which, x, factors)  # step 2
    of_targets = lassos.selections()[0]
    of_outcome = linear.large_for_outcome(controls)
    both = (union([of_outcome, of_targets.of(m)]) for m in range(which.size))
    large = [one[one != j] for one, j in zip(both, which, strict=True)]
    sizes = np.array([one.size for one in large])

    found: dict[int, DenseWeights] = {}
    usual = lassos.fine & (sizes + factors.shape[-1] + 2 < problem.dof)
    for size in np.unique(sizes[usual] // _ALIKE):
        part = np.flatnonzero(usual & (sizes // _ALIKE == size))
        while part.size:
            data = _rotated(controls, which[part], x[part], factors[part], [large[m] for m in part])
            if (identified := _identified(data)).all():
                found |= zip(part.tolist(), _each(data, [large[m] for m in part]), strict=True)
                break
            part = part[identified]
    return found


def _rotated(
    controls: Controls, which: Ints, x: Floats, factors: Floats, large: list[Ints]
) -> Rotated:
    model = controls.whole
    problem = model.problem
    spectrum = model.spectrum
    basis = Basis(spectrum, problem.dof, cbind(model.working.y[:, None], x[:, :, 0].T))
    y, *targets = basis.coordinates.T[:, :, None]
    x_coordinates = np.array(targets)
    own = x_coordinates[:, : basis.rank] * np.isfinite(problem.penalty_factor[which, None, None])

    sizes = np.array([one.size for one in large])
    columns = np.zeros((which.size, sizes.max(), basis.rank))
    columns[np.arange(sizes.max()) < sizes[:, None]] = spectrum.of_columns(np.concatenate(large)).T
    return Rotated(
        controls=controls,
        model=model,
        basis=basis,
        kernel=Kernel(model.eigenvalues, own, basis.size),
        fixed=fixed_columns(basis, factors, columns.swapaxes(1, 2)),
        y=np.broadcast_to(y, x_coordinates.shape),
        x=x_coordinates,
        x_rows=x,
        exogenous=x_coordinates,
        blocks=[_SINGLE],
        block_of_target=_SINGLE,
        dof=problem.dof,
    )


def _identified(data: Rotated) -> np.ndarray:
    """Mark the targets that the controls come nowhere near reproducing."""
    least = INVOLVED * data.model.problem.nobs
    varies = sum_of_squares(residualise(data.fixed, data.x)) > least
    is_wide = data.kernel.rank >= data.dof
    return varies & (is_wide | (sum_of_squares(data.kernel.unreached(data.x)) > least))


def _each(data: Rotated, large: list[Ints]) -> list[DenseWeights]:
    in_full = bool(data.controls.settings.in_full)
    small = linear.small_effects(data, in_full)  # steps 3 to 5
    whitening = linear.generalised_least_squares(data, small)  # step 6
    rows = in_rows(data, whitening, small.allowance)
    return list(
        map(partial(DenseWeights, data), *map(each_of, (whitening, small.allowance, rows)), large)
    )
