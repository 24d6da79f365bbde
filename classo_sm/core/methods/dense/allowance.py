"""How far a fit allowed for many small effects, and why."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ...._typing import Floats


class Allowance(NamedTuple):
    """What step 5 of `linear` found."""

    price: Floats  # about the factor by which allowing for them raises a standard error
    evidence: Floats  # (d,) a likelihood ratio for them, against sparsity
    weight: Floats  # of g and tau: 0 assumes sparsity, and 1 allows for them in full
    second_weight: Floats  # of h
    least_squares: Floats  # from 0 to 1: at 1, the fit is least squares on every control
    of_outcome: Floats  # the likelihood ratio for small effects on the outcome alone
    tau: Floats  # their variance over the noise's, before any weight

    @property
    def assumes_sparsity(self) -> bool:
        return bool(self.weight < 0.5)

    @property
    def pvalues(self) -> Floats:
        """The chance under sparsity that the target, or the outcome, gives so much evidence.

        For each of the two, twice the log of the ratio is 0 or chi-squared, with equal chances.
        """
        return chdtrc(1, 2 * np.log(self.evidence))


class FreeColumns(NamedTuple):
    """How many of each kind the dense weights fitted with no penalty."""

    controls: int
    factors: int
    is_every_control: bool
