"""How strong an unmeasured confounder must be to change a finding (Cinelli and Hazlett, 2020).

A confounder that explains the shares ``r_d`` of what is left of the target, and ``r_y`` of what is
left of the outcome, moves the estimate by at most

    bias = spread * sqrt(r_y r_d / (1 - r_d)),        spread = |outcome's residual| / |target's|

and multiplies its error by ``sqrt((1 - r_y) / (1 - r_d) * dof / (dof - 1))``. The first is algebra,
and holds under any covariance. The second is exact for the classical error. For a robust one it
assumes that the confounder leaves the pattern of the variances as it was.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ...core.covariances.effective import t_quantile


@dataclass(frozen=True, kw_only=True)
class Finding:
    estimate: float
    error: float  # under the fit's own covariance
    spread: float
    dof: float  # of the residual
    df: float  # of its t; infinite for the normal

    @property
    def partial_r2(self) -> float:
        """The share of what the controls leave of the outcome that the target explains."""
        return self.estimate**2 / (self.estimate**2 + self.spread**2)

    def critical(self, alpha: float) -> float:
        """Return the quantile of t.

        The confounder takes a degree of freedom, unless clusters or few rows set them.
        """
        return float(-t_quantile(self.df - (self.df == self.dof), alpha / 2))

    def adjusted(self, r_d: Floats, r_y: Floats) -> tuple[Floats, Floats]:
        """Return the estimate and its error, with the bias taken towards zero."""
        bias = self.spread * np.sqrt(r_y * r_d / (1 - r_d))
        error = self.error * np.sqrt((1 - r_y) / (1 - r_d) * self.dof / (self.dof - 1))
        return self.estimate - np.sign(self.estimate) * bias, error

    def robustness_value(self, q: float, alpha: float | None = None) -> float:
        """Return the least share, of both, that removes the share q of the estimate.

        With ``alpha``, it need only bring that much within the interval.
        """
        f, room = q * abs(self.estimate) / self.spread, 0.0
        if alpha is not None:
            room = (
                self.critical(alpha) * self.error / self.spread * np.sqrt(self.dof / (self.dof - 1))
            )
        if f <= room:
            return 0.0
        if f * room > 1:  # then the worst confounder explains less of the outcome than it may
            return float((f**2 - room**2) / (1 + f**2))
        return float((np.sqrt((f - room) ** 4 + 4 * (f - room) ** 2) - (f - room) ** 2) / 2)


def bound(of_target: float, of_outcome: float, kd: float, ky: float) -> tuple[float, float]:
    """Return r_d and r_y for a confounder kd and ky times as strong as a measured control.

    That control explains the shares ``of_target`` and ``of_outcome``. A share of 1 or more means
    that no such confounder can exist.
    """
    r_d = kd * of_target / (1 - of_target)
    if r_d >= 1:
        return r_d, 1.0
    overlap = r_d * of_target / (1 - kd * of_target)
    gain = (np.sqrt(ky) + np.sqrt(overlap)) ** 2 / (1 - overlap)
    return r_d, float(gain * of_outcome / (1 - of_outcome))
