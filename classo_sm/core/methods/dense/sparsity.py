"""Choose between the node-wise X~, which assumes sparsity, and the dense one.

    take the dense X~ if   price < 1.7 * sqrt(evidence)

The price is the length of the dense estimate's weights over that of the sparse one's. The evidence
is a likelihood ratio for many small controls mattering. So safety is bought whenever it is
cheap, and at a higher price when the design calls for it. The two estimates are never compared:
choosing by their gap would bias the one that is chosen.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ...._typing import Floats, Ints
from ...problem.solving import Solution
from ...solver import lasso
from .small_effects import OUTCOME_SHARE
from .weights import DenseWeights

CHEAP = 1.7  # the price that is paid with no evidence at all


class Sparsity(NamedTuple):
    """What it costs to do without the assumption, and what speaks against it."""

    price: float  # infinite if there is no dense X~
    evidence: Floats  # (d,)
    blocks: int = 1  # of targets, each of which had its own chance of evidence

    @property
    def favours_dense(self) -> bool:
        return bool(self.price < CHEAP * np.sqrt(max(self.evidence.max() / self.blocks, 1.0)))

    @property
    def pvalues(self) -> Floats:
        """Add the chances that the target, and the outcome, give this much evidence by accident.

        Under sparsity, twice the log of a likelihood ratio is 0 or chi-squared, with equal chances.
        """
        tails = chdtrc(1, 2 * np.log([self.evidence, self.evidence / OUTCOME_SHARE])) / 2
        return np.where(self.evidence > 1, tails.sum(axis=0), 1.0)


def weigh(
    dense: DenseWeights, first: Solution, basis: Ints, x: Floats, x_tilde: Floats
) -> Sparsity:
    """Set the dense X~ beside the node-wise ``x_tilde``, for targets made of the columns ``basis``.

    The sparse estimate's weights are ``(I - P_A) X~ J^-T``, with A from the ``first`` Lasso. With
    several targets the price is a geometric mean over directions, which no coding changes.
    """
    z, own = first.working.regressors, np.isin(first.selected, basis)
    selected = lasso.span(z, first.selected[~own]) if own.any() else first.state.ws
    left = lasso.residualise(z, selected, x_tilde)
    if (log_price := np.linalg.slogdet(left.T @ x)[1]) > -np.inf:
        log_price += _log_volume(dense.influence) - _log_volume(left)
    return Sparsity(float(np.exp(log_price / x.shape[1])), dense.evidence, dense.blocks)


def _log_volume(columns: Floats) -> float:
    return float(np.linalg.slogdet(np.linalg.qr(columns, mode="r"))[1])
