"""The sampling distributions of a coverage study."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..plots import canvas

_MOST_ROWS = 18
_TAIL = 0.01  # the share of draws, at each end, that may not stretch the axis far


def sampling_distributions(draws: pd.DataFrame, ax: Any = None) -> Any:
    """Draw a histogram of the errors for each target and method, all on one scale."""
    targets, methods = list(draws["target"].unique()), list(draws["method"].unique())
    shown = targets[: max(_MOST_ROWS // len(methods), 1)]
    draws = draws[draws["target"].isin(shown)]
    draws = draws.assign(error=draws["estimate"] - draws["truth"])
    rows = [(target, method) for target in shown for method in methods]
    ax = canvas.axes(ax, 1.0 + 0.5 * len(rows))
    errors = draws["error"].dropna().to_numpy()
    edges = _edges(errors)
    labels = []
    for row, (target, method) in enumerate(rows):
        part = draws[(draws["target"] == target) & (draws["method"] == method)]
        counts = np.histogram(part["error"].dropna(), edges)[0]
        colour = canvas.style(canvas.series_of(method))["color"]
        tops = row - 0.85 * counts / max(counts.max(), 1)
        ax.stairs(tops, edges, baseline=row, fill=True, color=colour, alpha=0.6, linewidth=0)
        ax.axhline(row, color="0.8", linewidth=0.6, zorder=0)
        name = f"{canvas.text(target, 22)}: {canvas.method(method)}"
        labels.append(f"{name}\n{part['covered'].mean():.0%} covered")
    ax.set_yticks(np.arange(len(rows)) - 0.4, labels, fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(len(rows) - 0.9, -1), xlabel="Estimate less the truth")
    ax.axvline(0, color="k", linestyle="--", linewidth=1)
    if len(shown) < len(targets):
        canvas.remark(ax, f"(the first {len(shown)} of {len(targets):,} targets)")
    if beyond := np.count_nonzero((errors < edges[0]) | (errors > edges[-1])):
        canvas.remark(ax, f"({beyond:,} of {errors.size:,} estimates lie beyond the axis)")
    return canvas.figure(ax)


def _edges(errors: np.ndarray) -> np.ndarray:
    """Return bins that hold zero and every draw but wild ones, as weak instruments give."""
    errors = np.append(errors, 0.0)
    low, high = np.quantile(errors, [_TAIL, 1 - _TAIL], method="nearest")
    slack = (high - low) / 2
    kept = np.append(errors[(low - slack <= errors) & (errors <= high + slack)], 0.0)
    return np.histogram_bin_edges(kept, 40)
