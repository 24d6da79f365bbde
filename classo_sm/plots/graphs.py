"""A tree of correlated columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Floats
from . import canvas

_MOST_LABELS = 40


def tree(linkage: Floats, names: Sequence[str], found: Sequence[Sequence[int]], ax: Any) -> Any:
    """Draw a dendrogram, and mark the sets of leaves that were ``found``."""
    from matplotlib.collections import LineCollection
    from scipy.cluster.hierarchy import leaves_list

    ax, m = canvas.axes(ax), len(names)
    order = leaves_list(linkage) if m > 1 else np.zeros(1, int)
    x, y, group = np.zeros(2 * m - 1), np.append(np.zeros(m), linkage[:, 2]), np.full(2 * m - 1, -1)
    x[order] = np.arange(m)
    for number, leaves in enumerate(found):
        group[list(leaves)] = number
    links = []
    for node, (a, b) in enumerate(linkage[:, :2].astype(int), m):
        x[node], group[node] = (x[a] + x[b]) / 2, group[a] if group[a] == group[b] else -1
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
