"""The price and the evidence of many single columns together, in wide data.

Most columns of a wide scan keep the sparse X~, and need nothing more of the dense one. So this
takes the steps of `small_effects` for their usual case, with a first axis for the targets. Vectors
are rows of coordinates, and rows of zeros fill out a short set. Other cases are left to `weights`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from ...._typing import Bools, Floats, Ints
from ...problem.mixed import LOG_STEP
from ...tolerances import LEAST_PVALUE
from . import small_effects as small
from .weights import Ground

_CLEAR = 1e-6  # of a row's length: with less left of it, the case is not the usual one
_SPARE_ROWS = 6
_AT_ONCE = 1 << 18  # values


def screened(ground: Ground, which: Ints, large: Sequence[Ints]) -> Floats:
    """Return the length of each one's dense weights, over its evidence; or NaN, if it is unusual.

    The ``large`` controls are each target's own.
    """
    found, sizes = np.full((2, which.size), np.nan), np.array([x.size for x in large])
    rank, spikes = ground.grid.rank, ground.grid.spikes
    if rank < ground.problem.dof:
        return found
    usual = np.flatnonzero(sizes + spikes + _SPARE_ROWS < rank)
    usual = usual[np.argsort(sizes[usual], kind="stable")]
    each = max(rank // 2, 2 * ground.grid.ratios.size) * (sizes[usual] + spikes + 4) ** 2
    work = each.cumsum() // _AT_ONCE
    for part in np.split(usual, np.flatnonzero(np.diff(work)) + 1) if usual.size else ():
        fixed = np.zeros((part.size, sizes[part].max(), rank))
        columns = np.concatenate([large[m] for m in part])
        fixed[np.arange(fixed.shape[1]) < sizes[part, None]] = ground.spectrum.of_columns(columns).T
        targets = _Targets(ground, ground.spectrum.of_columns(which[part]).T[:, None])
        with np.errstate(all="ignore"):  # only an unusual case can give cause
            both = targets.weighed(fixed)
        found[:, part] = np.where(targets.usual, both, np.nan)
    return found


def _squares(rows: Floats) -> Floats:
    return np.einsum("mkr,mkr->mk", rows, rows)


def _off(basis: Floats, rows: Floats) -> Floats:
    return rows - rows @ basis.transpose(0, 2, 1) @ basis


class _Targets:
    def __init__(self, ground: Ground, x: Floats) -> None:
        self._ground, self._grid, self._x = ground, ground.grid, x
        self._y = ground.spectrum.into(ground.working.y[:, None]).T + np.zeros(x.shape)
        self.usual: Bools = (x[:, 0] ** 2 / self._grid.values).sum(axis=1) < 1 - 1e3 * _CLEAR

    def _with(self, basis: Floats, rows: Floats) -> Floats:
        """Return an orthonormal basis for both. Rows of zeros must come last."""
        sizes = np.sqrt(_squares(rows))
        q, r = np.linalg.qr(_off(basis, _off(basis, rows)).transpose(0, 2, 1))
        clear = np.abs(np.diagonal(r, axis1=1, axis2=2)) > _CLEAR * sizes
        self.usual &= (clear | (sizes == 0)).all(axis=1)
        return np.hstack([basis, q.transpose(0, 2, 1) * (clear & self.usual[:, None])[..., None]])

    def _kernel(self, rows: Floats) -> Floats:
        return rows * self._grid.values - rows @ self._x.transpose(0, 2, 1) * self._x

    def _pivots(self, basis: Floats) -> Floats:
        """Return each row's square under each V^-1 of all the columns, given the earlier rows."""
        (m, k, _), precisions = basis.shape, self._grid.precisions
        products, rows = np.zeros((k, k, m, len(precisions))), basis.transpose(1, 0, 2).copy()
        for i in range(k):
            pairs = (rows[: i + 1] * rows[i]).reshape((i + 1) * m, -1)
            np.matmul(pairs, precisions.T, out=products[i, : i + 1].reshape(len(pairs), -1))
        products = products.transpose(2, 3, 0, 1)
        products[:, :, range(k), range(k)] += (_squares(basis) == 0)[:, None]
        return np.diagonal(np.linalg.cholesky(products), axis1=2, axis2=3) ** 2

    def _residual(self, ratios: Floats, fixed: Floats, v: Floats) -> Floats:
        """Return ``P v``, for the V of all the columns at each one's ratio."""
        precisions = 1 / (1 + ratios[:, None, None] * self._grid.values)
        weighted, filling = fixed * precisions, (_squares(fixed) == 0)[:, None]
        information = weighted @ fixed.transpose(0, 2, 1) + filling * np.eye(fixed.shape[1])
        coef = np.linalg.solve(information, weighted @ v.transpose(0, 2, 1))
        return precisions * v - coef.transpose(0, 2, 1) @ weighted

    def _fixed(self, large: Floats) -> Floats:
        """Return a basis for the large controls and the common factors."""
        grid, x, k = self._grid, self._x, large.shape[1]
        spikes = self._kernel(np.eye(grid.spikes, x.shape[2]) + np.zeros((len(x), 1, 1)))
        fixed = self._with(self._with(x[:, :0], large), spikes)
        values, turn = np.linalg.eigh(fixed[:, k:] @ self._kernel(fixed[:, k:]).transpose(0, 2, 1))
        still = values > grid.edge
        fixed[:, k:] = turn.transpose(0, 2, 1) @ fixed[:, k:] * still[..., None]
        return fixed

    def weighed(self, large: Floats) -> tuple[Floats, Floats]:
        grid, x, fixed = self._grid, self._x, self._fixed(large)
        spent, own = (_squares(fixed) > 0).sum(axis=1), _squares(x)[:, 0]
        dof, image = self._ground.problem.dof - spent, self._kernel(fixed)
        within = fixed @ image.transpose(0, 2, 1)
        total = grid.total - own - np.trace(within, axis1=1, axis2=2)
        squares = grid.squares - 2 * x[:, 0] ** 2 @ grid.values + own**2
        squares += (_squares(within) - 2 * _squares(image)).sum(axis=1)
        kappas = grid.ratios * (total / dof)[:, None]

        # Taking the target's own column out of V divides its square by ``rest``.
        basis = self._with(self._with(fixed, x), self._y)
        u, pivots = basis[:, -2:-1], self._pivots(basis)
        left = (u * x).sum(axis=2) ** 2
        rest = 1 - grid.ratios * left * pivots[..., -2]
        logs = grid.log_determinants + np.log(pivots[..., :-2]).sum(axis=2) + np.log(rest)
        square = pivots[..., -2] / rest
        deviance = logs + dof[:, None] * np.log(square)
        outcome = logs + np.log(square) + (dof[:, None] - 1) * np.log(pivots[..., -1])
        best = small.posterior_mode(deviance, kappas)
        odds = self._faint_odds(logs, square, best, dof)
        self.usual &= odds <= 1
        evidence = np.maximum(
            small.likelihood_ratio(deviance), small.OUTCOME_SHARE * small.likelihood_ratio(outcome)
        )

        spread = dof * squares / total**2 - 1
        two = spread * (self._ground.problem.width - 1 - spent) / dof > small.CORRELATED
        kappa = np.maximum(kappas[range(len(x)), best], small.LEAST_KAPPA)
        shares = []
        for multiple in np.where(two, np.array(small.EITHER_SIDE)[:, None], 1.0):
            ratios = multiple * kappa * dof / total
            resid = self._residual(ratios, fixed, u)
            shares.append(
                u - resid / (1 - ratios[:, None] * left * (u * resid).sum(axis=2))[:, None]
            )
        g = np.nan_to_num(np.hstack([shares[0], shares[1] * two[:, None, None]]))

        pivots = self._pivots(self._with(self._with(basis[:, :-1], g), self._y))
        outcome = grid.log_determinants + np.log(pivots[..., :-1]).sum(axis=2)
        outcome += (dof - 2 - two)[:, None] * np.log(pivots[..., -1])
        weights = self._residual(grid.ratios[outcome.argmin(axis=1)], self._with(fixed, g), x)
        return np.sqrt(_squares(weights)[:, 0]) / (weights * x).sum(axis=(1, 2)), evidence

    def _faint_odds(self, logs: Floats, square: Floats, best: Ints, dof: Ints) -> Floats:
        ratios, at = self._grid.ratios, best[:, None]
        excess = dof[:, None] * square[:, 1:] / np.take_along_axis(square, at, 1)
        fitted = np.gradient(logs[:, 1:], LOG_STEP, axis=1) * (1 - ratios[at] / ratios[1:])
        tried, pvalues = np.arange(1, ratios.size) >= at, np.ones(excess.shape)
        pvalues[tried] = chdtrc(np.maximum(dof[:, None] - fitted, 1.0)[tried], excess[tried])
        return small.FAINT_LEVEL / np.maximum(pvalues.min(axis=1), LEAST_PVALUE)
