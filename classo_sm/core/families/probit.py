"""The probit model: ``P(y = 1) = Phi(eta)``.

With ``q = 2y - 1`` and the inverse Mills ratio ``m = phi(eta) / Phi(q eta)``,

    score = q m,        information = m (m + q eta).

This is the observed information, as in statsmodels' Probit and in Stata. R's glm takes its
expectation, and so gives slightly different standard errors.
"""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from ..._typing import Floats
from .family import Binary


class Probit(Binary):
    name = function = noun = "probit"
    label = "Probit"

    def link(self, mean: Floats) -> Floats:
        return ndtri(mean)

    def mean(self, eta: Floats) -> Floats:
        return ndtr(eta)

    def mean_derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        density = np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)
        return density, -eta * density

    def score(self, y: Floats, eta: Floats) -> Floats:
        sign = 2 * y - 1
        return sign * _inverse_mills(sign * eta)

    def information(self, y: Floats, eta: Floats) -> Floats:
        score = self.score(y, eta)
        return score * (score + eta)


def _inverse_mills(x: Floats) -> Floats:
    """Return ``phi(x) / Phi(x)``, in a form that keeps its digits far into either tail."""
    return np.sqrt(2 / np.pi) / erfcx(-x / np.sqrt(2))
