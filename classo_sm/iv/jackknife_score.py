"""The test of one endogenous target, for instruments that may be weak or many.

For m orthonormal instruments W, let ``b = W'x`` and ``g = W'(y - theta x)``. Two-stage least
squares solves ``b'g = 0``. But b holds the target's noise, so that score has the mean ``tr(C)``,
where C is the covariance of b and g. The test takes it out, as the jackknife does:

    S = b'g - k tr(C),        Var(S) = b' Var(g) b + k tr(C^2),        k = 1 - 1 / m

With k = 1 this is the jackknife Lagrange multiplier test of Matsushita and Otsu (2024). Our k makes
it Anderson and Rubin's test for one instrument. No matrix is inverted, so m may be large; and with
strong instruments the first terms rule, which give Wald's interval.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._typing import Floats
from ..core.covariances import Covariance
from ..core.inference.fieller import RatioTest
from ..core.inference.first_stage import ReducedForm, spare_instruments
from ..core.problem.projections import residualise


def jackknife_score(form: ReducedForm, covariance: Covariance, position: int) -> RatioTest:
    """Return the test of the standardised target. Every other is its own instrument."""
    others = np.delete(form.x, position, axis=1)
    w = spare_instruments(form.instruments, others)
    both, m = np.linalg.qr(np.hstack([w, others]))[0], w.shape[1]
    b = w.T @ form.x[:, position]
    centre = float(b @ (w.T @ form.y) / (b @ b))
    v, e = (
        residualise(both, z) for z in (form.x[:, position], form.y - centre * form.x[:, position])
    )
    scores = form.scores(w, v, both)
    size = np.linalg.norm(e) / np.linalg.norm(v) or 1.0

    def covariances(kind: Covariance, bread: Floats) -> tuple[Floats, Floats, Floats]:
        """Return those of e, of e with v, and of v. The second comes from that of their sum."""
        ee, summed, vv = (
            kind.sandwich(replace(scores, resid=r), bread).matrix for r in (e, e + size * v, v)
        )
        return ee, (summed - ee - size**2 * vv) / (2 * size), vv

    terms = np.array([0.0, b @ b, *(x[0, 0] for x in covariances(covariance, b[None]))])
    if k := 1 - 1 / m:
        _, ev, vv = covariances(covariance.unbiased(), np.eye(m))
        products = (ev**2).sum(), (ev * vv).sum(), (vv**2).sum()
        terms += k * np.array([-np.trace(ev), -np.trace(vv), *products])
    df = covariance.reference(scores, b[None], covariance.sandwich(scores, b[None])).df
    return RatioTest(position=position, terms=terms[:, None], df=float(df[0]), centre=centre)
