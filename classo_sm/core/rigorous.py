"""The penalty of Belloni, Chernozhukov and Hansen, as double selection uses it.

Each column's penalty is scaled to the spread of its own score, which is estimated from the
residuals of a least-squares refit. The constants are the defaults of R's hdm.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._typing import Floats
from . import lasso
from .lasso import State
from .pool import Pool, blocks, correlate

_MARGIN = 1.1
_ROUNDS = 15
_FIRST = 5  # the first residual comes from this many columns


def rigorous_lasso(pool: Pool, factor: Floats, y: Floats, stretch: float) -> tuple[State, float]:
    """Return the fit, and the penalty of a column whose score has the usual spread."""
    n, which = pool.nobs, np.flatnonzero(np.isfinite(factor))
    state, penalty = lasso.new_state(pool, factor), 0.0
    if which.size == 0:
        return lasso.solve(pool, state, y, penalty, 0.0)
    level = -_MARGIN * ndtri(0.1 / np.log(n) / (2 * which.size)) / np.sqrt(n)
    first = which[np.argsort(-np.abs(correlate(pool, which, y)))[: min(_FIRST, n // 4)]]
    resid, loadings, spread = (
        lasso.least_squares(pool, lasso.span(pool, first), y)[0],
        factor.copy(),
        0.0,
    )
    for turn in range(_ROUNDS):
        before, spread = spread, float(np.sqrt(resid @ resid / n))
        if turn and (abs(spread - before) <= 1e-6 * spread or spread <= 1e-9 * np.abs(y).max()):
            break
        if spread > 1e-9 * np.abs(y).max():
            squares = [(block**2).T @ resid**2 for block in blocks(pool, which)]
            loadings[which] = np.maximum(np.sqrt(np.concatenate(squares) / n) / spread, 1e-3)
        penalty = level * max(spread, 1e-9 * np.abs(y).max()) * (1.0 if turn else 0.5)
        state, _ = lasso.solve(pool, lasso.copy_state(state, loadings), y, penalty, 0.0)
        resid = lasso.least_squares(pool, state.ws, y)[0]
    return lasso.solve(pool, state, y, float(penalty * stretch), 0.0)
