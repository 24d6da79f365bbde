"""A scan's p-values: against the uniform distribution, and against the estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..exceptions import DataError
from ..plots import canvas

_LEVEL = 0.05
_MOST_NAMED = 5
_MINUS_LOG = "−log₁₀ p"


_MOST_LABELS = 40


def pvalue_histogram(pvalues: Floats, ax: Any = None) -> Any:
    ax = _axes(pvalues, ax)
    bins = 20 if pvalues.size >= 100 else 10
    ax.hist(pvalues, np.linspace(0, 1, bins + 1), color=canvas.PALE, edgecolor=canvas.BLUE)
    flat = ax.axhline(pvalues.size / bins, color="k", linestyle="--", linewidth=1)
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel="p-value", ylabel="Targets", xlim=(0, 1))
    canvas.legend(ax, [(flat, "Expected if no target matters")])
    return canvas.figure(ax)


def pvalue_quantiles(pvalues: Floats, ax: Any = None) -> Any:
    """Draw sorted p-values against uniform quantiles, on a scale that spreads the small ones."""
    ax = _axes(pvalues, ax)
    ordered = np.sort(pvalues)
    expected = -np.log10(np.arange(1, ordered.size + 1) / (ordered.size + 1))
    heights = _heights(ordered)
    zero = ordered == 0
    canvas.dots(ax, expected[~zero], heights[~zero])
    line = ax.plot([0, expected[0]], [0, expected[0]], **canvas.GUIDE)[0]
    band = canvas.band(ax, expected, *-np.log10(canvas.order_band(ordered.size)))
    entries = [
        (line, "Expected if no target matters"),
        (band, "95% range, for independent tests"),
        *_zeros(ax, expected, heights, zero),
    ]
    ax.set(xlabel=f"Expected {_MINUS_LOG}", ylabel=f"Observed {_MINUS_LOG}")
    canvas.legend(ax, entries)
    return canvas.figure(ax)


def volcano(frame: pd.DataFrame, ax: Any = None) -> Any:
    """Draw ``pvalue`` against ``coef``, mark what ``holm`` rejects, and name the strongest."""
    pvalues = frame["pvalue"].to_numpy()
    coef = frame["coef"].to_numpy()
    ax = _axes(pvalues, ax)
    heights = _heights(pvalues)
    zero = pvalues == 0
    found = frame["holm"].to_numpy() < _LEVEL
    canvas.dots(ax, coef[~found], heights[~found])
    look = {"color": canvas.RED, "marker": "D", "markersize": 6, "alpha": 1}
    marked = canvas.dots(ax, coef[found & ~zero], heights[found & ~zero], **look)
    entries = [
        (marked, f"Holm p < {_LEVEL} ({found.sum():,} of {found.size:,})"),
        (ax.axhline(-np.log10(_LEVEL), **canvas.GUIDE), f"Unadjusted p = {_LEVEL}"),
        *_zeros(ax, coef, heights, zero),
    ]
    ax.set(xlabel="Estimate", ylabel=_MINUS_LOG)
    ax.margins(0.08)
    canvas.legend(ax, entries)
    strongest = pvalues.argsort(kind="stable")[:_MOST_NAMED]
    _name(ax, [(frame.index[j], coef[j], heights[j]) for j in strongest if pvalues[j] < _LEVEL])
    return canvas.figure(ax)


def _axes(pvalues: Floats, ax: Any) -> Any:
    if not pvalues.size:
        raise DataError("No target could be tested, so there is nothing to draw.")
    return canvas.axes(ax)


def _heights(pvalues: Floats) -> Floats:
    """Return -log10 p. A p-value that underflowed to zero goes a little above all others."""
    with np.errstate(divide="ignore"):
        heights = -np.log10(pvalues)
    return np.minimum(heights, 1.15 * heights[pvalues > 0].max(initial=4.0))


def _zeros(ax: Any, x: Floats, heights: Floats, zero: np.ndarray) -> list[tuple[Any, str]]:
    if not zero.any():
        return []
    return [(ax.plot(x[zero], heights[zero], "^", color="k", mfc="w")[0], "p = 0, off the scale")]


def _name(ax: Any, points: list[tuple[str, float, float]]) -> None:
    """Label each point on a side where the label fits and covers no other, if there is one."""
    from matplotlib.transforms import Bbox

    room = ax.get_window_extent()
    reach = ax.figure.dpi / 24
    centres = [ax.transData.transform(at) for _, *at in points]
    taken = [Bbox([centre - reach, centre + reach]) for centre in centres]
    for name, x, y in points:
        for side, rise in ((1, 0), (-1, 0), (1, 8), (-1, 8), (1, -8), (-1, -8)):
            label = ax.annotate(
                canvas.text(name, 22),
                (x, y),
                (5 * side, rise),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                fontsize="small",
                in_layout=False,
            )
            box = label.get_window_extent()
            if room.x0 < box.x0 and box.x1 < room.x1 and not box.count_overlaps(taken):
                taken.append(box)
                break
            label.remove()


def tree(linkage: Floats, names: Sequence[str], found: Sequence[Sequence[int]], ax: Any) -> Any:
    """Draw a dendrogram, and mark the sets of leaves that were ``found``."""
    from matplotlib.collections import LineCollection
    from scipy.cluster.hierarchy import leaves_list

    ax = canvas.axes(ax)
    m = len(names)
    order = leaves_list(linkage) if m > 1 else np.zeros(1, int)
    x = np.zeros(2 * m - 1)
    y = np.append(np.zeros(m), linkage[:, 2])
    group = np.full(2 * m - 1, -1)
    x[order] = np.arange(m)
    for number, leaves in enumerate(found):
        group[list(leaves)] = number
    links = []
    for node, (a, b) in enumerate(linkage[:, :2].astype(int), m):
        x[node] = (x[a] + x[b]) / 2
        group[node] = group[a] if group[a] == group[b] else -1
        links.append([(x[a], y[a]), (x[a], y[node]), (x[b], y[node]), (x[b], y[b])])
    inside = group[m:] >= 0
    colours = [canvas.RED if one else canvas.GREY for one in inside]
    ax.add_collection(LineCollection(links, colors=colours, linewidths=np.where(inside, 1.8, 0.6)))
    marked = np.flatnonzero(group[:m] >= 0)
    (dots,) = ax.plot(x[marked], y[marked], ls="", clip_on=False, zorder=3, **canvas.style(1))
    # In a large tree, each group is labelled once.
    labels = dict(enumerate(names)) if m <= _MOST_LABELS else {}
    for leaves in found[:_MOST_LABELS] if not labels else ():
        labels[leaves[0]] = names[leaves[0]] + f" +{len(leaves) - 1}" * (len(leaves) > 1)
    texts = [canvas.text(name, 20) for name in labels.values()]
    ax.set_xticks(x[list(labels)], texts, rotation=90, fontsize="small")
    ax.set(xlim=(-1, m), ylim=(0, 1.03 * y.max() or 1), ylabel="Ward's distance")
    canvas.legend(ax, [(dots, "In a smallest significant group")])
    return canvas.figure(ax)
