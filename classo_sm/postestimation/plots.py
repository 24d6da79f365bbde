"""A fit's residuals, its iterates, and the constraint whose root it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._typing import Floats
from ..plots import canvas


def residuals(fitted: Floats, resid: Floats, ax: Any = None) -> Any:
    ax = canvas.axes(ax)
    canvas.dots(ax, fitted, resid)
    ax.axhline(0, **canvas.GUIDE)
    ax.set(xlabel="Fitted value", ylabel="Residual")
    return canvas.figure(ax)


def residual_quantiles(resid: Floats, ax: Any = None) -> Any:
    """Draw the sorted residuals, with the line of a normal that has their mean and spread."""
    ax = canvas.axes(ax)
    normal = ndtri((np.arange(resid.size) + 0.5) / resid.size)
    canvas.dots(ax, normal, np.sort(resid))
    ends = normal[[0, -1]]
    ax.plot(ends, resid.mean() + resid.std() * ends, **canvas.GUIDE)
    band = canvas.band(
        ax, normal, *resid.mean() + resid.std() * ndtri(canvas.order_band(resid.size))
    )
    ax.set(xlabel="Normal quantile", ylabel="Residual")
    canvas.legend(ax, [(band, "95% range, for normal noise")])
    return canvas.figure(ax)


def trace(
    name: str,
    iterates: Floats,
    estimate: float,
    limits: tuple[float, float],
    alpha: float,
    first: str,
    ax: Any = None,
) -> Any:
    """Draw the iterates over the final interval. ``first`` names the first step."""
    ax = canvas.axes(ax)
    ax.plot(iterates, ".-" if len(iterates) < 60 else "-", color=canvas.BLUE, lw=1.2)
    entries = [(ax.plot(0, iterates[0], "s", color="k", ms=7)[0], "Lasso start")]
    if len(iterates) > 1:
        entries.append((ax.plot(1, iterates[1], "D", color=canvas.RED, ms=7)[0], first))
    entries.append((ax.axhline(estimate, **canvas.GUIDE), "Final estimate"))
    ends = np.where(np.isfinite(limits), limits, ax.get_ylim())
    band = ax.axhspan(*ends, color=canvas.PALE, linewidth=0, zorder=0)
    entries.append((band, f"{canvas.level(alpha)} interval"))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Alternating step", ylabel=f"Coefficient of {canvas.text(name, 24)}")
    canvas.legend(ax, entries)
    return canvas.figure(ax)


def score(
    name: str,
    grid: Floats,
    curve: Floats,
    critical: float,
    root: float,
    pieces: Sequence[tuple[float, float]],
    alpha: float,
    ax: Any = None,
) -> Any:
    """Draw the standardised constraint, and shade the ``pieces`` where it is not rejected."""
    ax = canvas.axes(ax)
    entries = [(ax.plot(grid, curve, color=canvas.BLUE)[0], "Constraint")]
    entries.append((ax.plot(root, 0, "D", color=canvas.RED, ms=7)[0], "Estimate"))
    ax.axhline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
    bounds = [ax.axhline(bound, **canvas.GUIDE) for bound in (-critical, critical)]
    entries.append((bounds[0], "Critical values"))
    bands = [
        ax.axvspan(*np.clip(piece, grid[0], grid[-1]), color=canvas.PALE, linewidth=0, zorder=0)
        for piece in pieces
    ]
    entries += [(band, f"{canvas.level(alpha)} score interval") for band in bands[:1]]
    if grid[0] < grid[-1]:
        ax.set_xlim(grid[0], grid[-1])
    ax.set(xlabel=f"Coefficient of {canvas.text(name, 44)}", ylabel="Standardised score")
    if not pieces:
        canvas.remark(ax, "(the interval is empty: every value is rejected)")
    elif not np.isfinite(pieces).all():
        canvas.remark(ax, "(the interval is unbounded: it goes on beyond the axis)")
    canvas.legend(ax, entries)
    return canvas.figure(ax)
