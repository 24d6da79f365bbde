"""What a robust variance misses when a linear model's outcome is a rare event.

An arm that happens to have no event has no residuals either, so its mean seems to be known exactly.
An estimate is ``sum_i w_i y_i``, and one event adds ``e = sum w^4 / sum w^2`` to its robust
variance V. So V rests on about ``V / e`` events. While those are few, the variance gains two more,
as Agresti and Coull (1998) add to a proportion.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats

UNSEEN_EVENTS = 2
_ENOUGH_EVENTS = 20  # Wald's interval for a count then covers 0.94, and nothing is added


def event_size(y: Floats) -> float:
    """Return the gap between an outcome's two values, or 0 if it has more."""
    return float(np.ptp(y)) if np.isin(y, [y.min(), y.max()]).all() else 0.0


def unseen_variance(robust: Floats, weights: Floats) -> Floats:
    """Return the matrix to add, given each estimate's weight on an event in each row."""
    lengths = np.maximum(np.linalg.norm(weights, axis=0), np.finfo(float).tiny ** 0.25)
    directions = weights / lengths
    one_event = lengths**2 * np.maximum((directions**4).sum(axis=0), 1 / len(weights))
    added = UNSEEN_EVENTS * np.clip(1 - np.diag(robust) / one_event / _ENOUGH_EVENTS, 0.0, 1.0)
    directions = directions * np.sqrt(added * one_event)
    return directions.T @ directions
