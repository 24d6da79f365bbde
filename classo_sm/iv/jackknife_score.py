"""The test of one target, for instruments that may be weak or many.

For m orthonormal instruments W, let ``b = W'x`` and ``g = W'(y - theta x)``. Two-stage least
squares solves ``b'g = 0``. But b holds the target's noise, so that score has the mean ``tr(C)``,
where C is the covariance of b and g. The test takes it out, as the jackknife does:

    S = b'g - k tr(C),        Var(S) = b' Var(g) b + k tr(C^2),        k = 1 - 1 / m

With k = 1 this is the jackknife Lagrange multiplier test of Matsushita and Otsu (2024). Our k makes
it Anderson and Rubin's test for one instrument. No matrix is inverted, so m may be large; and with
strong instruments the first terms rule, which give Wald's interval.

Other targets X2 are fitted by two-stage least squares at each theta, and W is what their fit
leaves of the instruments. If they are weak too, that fit may be far off, and take the noise out of
g. The subvector Anderson-Rubin test (Guggenberger and others, 2012) takes the coefficients that fit
best. That is the same as adding to the variance of each g

    c s'(X2'P X2 - c Omega)^-1 s

where c is its critical value, Omega is the covariance of X2's noise, and s that noise's covariance
with g. If that matrix is not positive, no theta is rejected. We take c at the 5% level.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from .._typing import Floats
from ..core.covariances import Covariance, Scores
from ..core.inference.fieller import RatioTest
from ..core.inference.first_stage import ReducedForm, spare_instruments
from ..core.problem.projections import residualise
from ..core.tolerances import REPRODUCED

_LEVEL = 0.05


def jackknife_score(form: ReducedForm, covariance: Covariance, position: int) -> RatioTest:
    """Return the test of the standardised target."""
    instruments = form.instruments
    others = np.delete(form.x, position, axis=1)
    w = spare_instruments(instruments, others)
    m = w.shape[1]
    b = w.T @ form.x[:, position]
    centre = float(b @ (w.T @ form.y) / (b @ b))

    pair = np.column_stack([form.x[:, position], form.y - centre * form.x[:, position]])
    first_stage = instruments.T @ others
    slopes = np.linalg.lstsq(first_stage, instruments.T @ pair, rcond=None)[0]
    v, e = residualise(instruments, pair - others @ slopes).T
    scores = form.scores(w, v, instruments)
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
    df = float(covariance.reference(scores, b[None], covariance.sandwich(scores, b[None])).df[0])

    noises = np.column_stack([e, v, residualise(instruments, others)])
    added = _for_weak_others(scores, covariance, b, noises, first_stage)
    if added is None:
        terms[:2] = 0.0, 0.0
    else:
        terms[2:] += added[np.triu_indices(2)]
    return RatioTest(position=position, terms=terms[:, None], df=df, centre=centre)


def _for_weak_others(
    scores: Scores, covariance: Covariance, b: Floats, noises: Floats, first_stage: Floats
) -> Floats | None:
    """Return what the covariances of ``b'W'e`` and ``b'W'v`` gain, or None if that has no bound.

    The ``noises`` are e, v and the other targets'.
    """
    along = b[None] / np.linalg.norm(b)
    is_endogenous = np.linalg.norm(noises[:, 2:], axis=0) > REPRODUCED * np.linalg.norm(
        first_stage, axis=0
    )
    if not is_endogenous.any():
        return np.zeros((2, 2))
    rows = np.hstack([_rows(replace(scores, resid=x), covariance, along) for x in noises.T])
    products = rows.T @ rows
    critical = chdtri(b.size, _LEVEL)
    strength = first_stage.T @ first_stage - critical * products[2:, 2:]
    if np.linalg.eigvalsh(strength)[0] <= 0:
        return None
    return critical * (b @ b) * products[:2, 2:] @ np.linalg.solve(strength, products[2:, :2])


def _rows(scores: Scores, covariance: Covariance, along: Floats) -> Floats:
    """Return independent parts of one score, whose products give its covariance with another."""
    if not covariance.robust:
        return scores.resid[:, None] / np.sqrt(scores.dof.min())
    return covariance.sandwich(scores, along).rows
