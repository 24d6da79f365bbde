"""Whether a hazard ratio drifts with time."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Floats
from ..plots import canvas

_POINTS = 60
_SPAN = 0.12  # of the events: the standard deviation of the kernel, in their order


def schoenfeld(name: str, times: Floats, scaled: Floats, estimate: float, ax: Any = None) -> Any:
    """Draw scaled Schoenfeld residuals, and their running mean with two standard errors."""
    ax = canvas.axes(ax)
    order = np.argsort(times, kind="stable")
    times, scaled = times[order], scaled[order]
    canvas.dots(ax, times, scaled, color=canvas.GREY, alpha=0.35)

    ranks = np.linspace(0, 1, times.size)
    at = np.linspace(0, 1, _POINTS)
    means, errors = np.empty((2, _POINTS))
    for k, centre in enumerate(at):
        weights = np.exp(-(((ranks - centre) / _SPAN) ** 2) / 2)
        weights /= weights.sum()
        means[k] = weights @ scaled
        errors[k] = np.linalg.norm(weights * (scaled - means[k]))
    x = np.interp(at, ranks, times)
    canvas.band(ax, x, means - 2 * errors, means + 2 * errors)
    entries = [(ax.plot(x, means, color=canvas.BLUE)[0], "Running mean, with two standard errors")]
    entries.append((ax.axhline(estimate, **canvas.GUIDE), "Estimate"))
    ax.set(xlabel="Time of the event", ylabel=f"Scaled Schoenfeld residual of\n{canvas.text(name)}")
    canvas.legend(ax, entries)
    return canvas.figure(ax)
