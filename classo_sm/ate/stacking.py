"""Join several average effects, each from some of the rows of one table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..core.covariances.stacked import Layer
from ..model.together import together
from ..options.options import Options
from ..results.stacks import StackRecord, stacked
from . import doubly_robust
from .effects import Effects


def joint_record(
    parts: dict[str, Any],
    name: Callable[[str, str], str],
    options: Options,
    offered: int,
    **setup: Any,
) -> StackRecord:
    """Return it. ``offered`` counts the rows that the fits could have used.

    The other arguments are those of `stacked`.
    """
    fits: list[Effects] = [part._live() for part in parts.values()]
    designs = [fit.design for fit in fits]
    places, whole, nobs = together(fits[0].source, options, designs, [x.covariance for x in fits])
    layers = []
    for fit, part, rows in zip(fits, parts.values(), places, strict=True):
        terms = doubly_robust.terms([means.gap for means in fit.means], fit.covariance)
        layers.append(Layer(rows, terms, part._record.cov, part._record.supports))
    return stacked(parts, name, layers, whole, nobs=nobs, dropped=offered - nobs, **setup)
