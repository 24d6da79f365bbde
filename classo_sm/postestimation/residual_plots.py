"""Residuals, against fitted values and against the normal distribution."""

from __future__ import annotations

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
