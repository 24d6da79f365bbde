"""The shapes of the outcome's penalty.

A folded-concave one is, near the current coefficients, a Lasso whose penalty on each is
multiplied by the slope given here, at ``size = |coefficient| / penalty``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Floats

_MCP_CONCAVITY = 3.0
_SCAD_CONCAVITY = 3.7


def _mcp(size: Floats) -> Floats:
    return np.clip(1 - size / _MCP_CONCAVITY, 0.0, 1.0)


def _scad(size: Floats) -> Floats:
    return np.clip((_SCAD_CONCAVITY - size) / (_SCAD_CONCAVITY - 1), 0.0, 1.0)


# The Lasso's slope never changes.
PENALTIES: dict[str, Callable[[Floats], Floats] | None] = {
    "lasso": None,
    "mcp": _mcp,
    "scad": _scad,
}
