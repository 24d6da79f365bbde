"""Keep X~ clear of the past's noise, when that feeds into later rows.

Removing the controls mixes the rows: ``x~ = P x``. Persistent controls put some of tomorrow's x
into today's x~, and tomorrow's x may answer to today's noise u, or be part of it, as in a local
projection. The bias grows with the controls' share of the rows (Mikusheva and Solvsten, 2025):

    E x~'u = sum_j tr(F_j' P) cov(x_t+j, u_t)       where F_j takes each row's value j periods on

So X~ becomes ``P (x + sum_i a_i F_i P x)``, and the a_i cancel those traces, whatever the
covariances are. The intercept's and the absorbed effects' own part stays, as in least squares.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Floats, Ints
from ..problem.working import Working

_MOST_LEADS = 48
_PROBED = 20_000  # random signs: each trace is then known to under 1% of the rows


def leads(
    places: Ints, working: Working, leave: Callable[[Floats], Floats], resid: Floats
) -> Floats:
    """Return ``sum_i a_i F_i resid``. ``leave`` applies P to columns, and ``resid`` is P x."""
    order, n = np.argsort(places), places.size
    ordered, later = places[order], []
    for step in range(1, _MOST_LEADS + 1):
        at = np.minimum(np.searchsorted(ordered, places + step), n - 1)
        if 2 * (found := ordered[at] == places + step).sum() >= n:
            later.append(np.where(found, order[at], n))
    if not later:
        return np.zeros(resid.shape)

    def ahead(v: Floats) -> Floats:
        """Return each ``F_i v``, along a new first axis."""
        return np.vstack([v, np.zeros(v.shape[1])])[np.array(later)]

    signs = np.empty((n, -(-_PROBED // n)))
    signs[order] = np.random.default_rng(0).choice([-1.0, 1.0], signs.shape)
    freed, left = working.free(signs), leave(working.free(signs))
    probes = ahead(signs).reshape(len(later), -1)
    traces = probes @ (left - freed * (signs * left).sum() / (signs * freed).sum()).ravel()
    slopes = [probes @ leave(working.free(lead)).ravel() for lead in ahead(left)]
    sizes = np.linalg.lstsq(np.transpose(slopes), -traces, rcond=None)[0]
    return working.free(np.tensordot(sizes, ahead(resid), 1))
