"""The graph of a network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._typing import Floats
from ..plots import canvas

_MOST_LABELS = 40


def network(weights: Floats, names: Sequence[str], ax: Any) -> Any:
    """Draw the columns on a circle, in an order that keeps neighbours close."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D
    from scipy.sparse import csgraph

    ax, few = canvas.axes(ax, 5.6), len(names) <= _MOST_LABELS
    order = csgraph.reverse_cuthill_mckee(csr_matrix(weights), symmetric_mode=True)
    order = order if few else order[np.abs(weights[order]).sum(axis=1) > 0]
    angles = np.linspace(0, 2 * np.pi, order.size, endpoint=False)
    points, weights = np.column_stack([np.cos(angles), np.sin(angles)]), weights[order][:, order]
    entries = []
    for sign, colour, dashes, label in (
        (1, canvas.BLUE, "-", "Positive"),
        (-1, canvas.RED, "--", "Negative"),
    ):
        ends = np.argwhere(np.triu(sign * weights > 0))
        widths = 0.5 + 4 * np.abs(weights[tuple(ends.T)])
        look: dict[str, Any] = {"color": colour, "linestyle": dashes}
        ax.add_collection(LineCollection(list(points[ends]), linewidths=widths, **look))
        entries.append((Line2D([], [], **look), label))
    ax.plot(*points.T, "o", color="black", markersize=5 if order.size <= _MOST_LABELS else 2)
    degrees = np.count_nonzero(weights, axis=0)
    for k in np.argsort(-degrees, kind="stable")[
        : _MOST_LABELS if order.size <= _MOST_LABELS else 10
    ]:
        left, turn = points[k, 0] < 0, np.degrees(angles[k])
        look = {"ha": "right" if left else "left", "va": "center", "rotation_mode": "anchor"}
        name = canvas.text(names[order[k]], 12)
        ax.text(*1.05 * points[k], name, rotation=turn + 180 * left, fontsize="small", **look)
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), xticks=[], yticks=[], aspect="equal")
    ax.spines[:].set_visible(False)
    ax.set_xlabel("Width shows the size of the partial correlation.")
    if unseen := len(names) - order.size:
        canvas.remark(ax, f"{unseen:,} column(s) with no edge are left out.")
    canvas.legend(ax, entries)
    return canvas.figure(ax)
