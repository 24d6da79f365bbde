"""Contours of a finding over the strength of a confounder that was not measured."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...plots import canvas

_POINTS = 200
_ROOM, _NARROWEST, _WIDEST = 1.7, 0.05, 0.95  # the axes reach this far past what must be seen


def contours(
    height: Callable[[Any, Any], Any],
    critical: float,
    robustness_value: float,
    bounds: pd.DataFrame,
    what: str,
    ax: Any = None,
) -> Any:
    ax, points = canvas.axes(ax, 5.2), bounds[["r2_target", "r2_outcome"]].to_numpy()
    ends = np.clip(_ROOM * points.max(axis=0, initial=robustness_value), _NARROWEST, _WIDEST)
    x, y = np.meshgrid(*(np.linspace(0, end, _POINTS) for end in ends))
    z, entries = height(x, y), []
    lines = ax.contour(x, y, z, 8, colors=canvas.GREY, linewidths=0.7, linestyles="-")
    ax.clabel(lines, fontsize="x-small", fmt=lambda level: f"{level:.3g}".replace("-", "−"))
    if z.min() < critical < z.max():
        ax.contour(x, y, z, [critical], colors=canvas.RED, linewidths=2, linestyles="--")
        entries.append(
            (
                ax.plot([], [], "--", color=canvas.RED, lw=2)[0],
                f"{canvas.text(what)}: {critical:.3g}",
            )
        )
    entries.append((ax.plot(0, 0, "^", color="k", clip_on=False)[0], f"Unadjusted: {z[0, 0]:.3g}"))
    for name, (r_d, r_y) in zip(bounds.index, points.clip(0, ends), strict=True):
        ax.plot(r_d, r_y, "D", color=canvas.BLUE, markersize=5, clip_on=False)
        box = {"facecolor": "w", "edgecolor": "none", "pad": 1, "alpha": 0.85}
        label = f"{canvas.text(name)} ({height(r_d, r_y):.3g})"
        ax.annotate(
            label,
            (r_d, r_y),
            (7, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
            bbox=box,
        )
    ax.set(
        xlabel="Confounder's partial R² with the target",
        ylabel="Confounder's partial R² with the outcome",
    )
    canvas.legend(ax, entries)
    return canvas.figure(ax)
