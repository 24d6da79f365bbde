"""What all figures share: axes, colours, legends, and users' names kept as text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv

from .._typing import Floats
from ..core.methods import METHODS, method_label
from ..exceptions import OptionError

# From Okabe and Ito's palette. Colour never stands alone: a marker or a label goes with it.
BLUE, RED, GREY, PALE = "#0072B2", "#D55E00", "#666666", "#D6E6F2"
_COLOURS = (BLUE, RED, "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^vPX"
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": "--", "zorder": 1}
KEY: dict[str, Any] = {"facecolor": "0.93", "edgecolor": "0.6", "framealpha": 1, "fancybox": False}
_MOST_VECTORS = 5000  # more points than this would bloat a PDF


def axes(ax: Any, height: float = 3.8) -> Any:
    """Return the caller's axes, or those of a new figure ``height`` inches tall."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Run: pip install matplotlib") from error
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def figure(ax: Any) -> Any:
    """Return the whole figure, even for axes in a subfigure."""
    return ax.figure.figure


def style(series: int) -> dict[str, Any]:
    at = series % len(_COLOURS)
    return {"color": _COLOURS[at], "marker": _MARKERS[at], "markersize": 6}


def dots(ax: Any, x: Any, y: Any, **changes: Any) -> Any:
    """Draw a cloud of points, fainter when there are many."""
    many = len(x) > _MOST_VECTORS
    look = {**style(0), "markersize": 2 if many else 4, "alpha": 0.3 if many else 0.65}
    return ax.plot(x, y, ls="", mew=0, rasterized=many, **{**look, **changes})[0]


def text(name: object, width: int = 32, lines: int = 1) -> str:
    """Fit a name to a few lines, keeping both its ends, and keep it from being mathtext."""
    from matplotlib import rcParams

    plain = "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(name))
    room = width * lines
    if len(plain) > room:
        plain = plain[: room // 2] + "…" + plain[room // 2 + 1 - room :]
    parts = textwrap.wrap(plain, width)
    if len(parts) > lines:
        parts = [plain[at : at + width] for at in range(0, len(plain), width)]
    plain = "\n".join(parts)
    return plain.replace("$", r"\$") if rcParams["text.parse_math"] else plain


def method(name: str) -> str:
    return text(method_label(name))


def series_of(method: str) -> int:
    """Return the series whose `style` a method has in every figure."""
    return list(METHODS).index(method)


def order_band(size: int) -> tuple[Floats, Floats]:
    """Return the central 95% range of each of ``size`` sorted uniform draws."""
    ranks = np.arange(1, size + 1)
    return betaincinv(ranks, ranks[::-1], 0.025), betaincinv(ranks, ranks[::-1], 0.975)


def band(ax: Any, x: Floats, low: Floats, high: Floats) -> Any:
    many = len(x) > _MOST_VECTORS
    return ax.fill_between(x, low, high, color=PALE, linewidth=0, zorder=0, rasterized=many)


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def remark(ax: Any, *sentences: str) -> None:
    """Say under the horizontal axis what was left out, so that the title stays the user's."""
    ax.set_xlabel("\n".join([ax.get_xlabel(), *filter(None, sentences)]))


def legend(ax: Any, entries: Sequence[tuple[Any, str]]) -> None:
    """Put a legend along the top of the axes, and make room so that it hides nothing.

    It is a shaded box, so that its markers cannot be taken for estimates.
    """
    figure(ax).draw_without_rendering()  # settles the size of the axes
    room = ax.get_window_extent()
    handles, labels = zip(*entries, strict=True)
    look = {"loc": "upper center", "fontsize": "small", "columnspacing": 1.2, "borderaxespad": 0}
    look |= KEY
    for columns in range(min(len(entries), 4), 0, -1):
        # The labels are set afterwards, since matplotlib drops one that begins with "_".
        box = ax.legend(handles, ["x"] * len(handles), ncols=columns, **look)
        for item, label in zip(box.get_texts(), labels, strict=True):
            item.set_text(label)
        if box.get_window_extent().width < room.width:
            break
    box.set(in_layout=False, zorder=2.4)  # over the guide lines, and under the frame
    share = min(box.get_window_extent().height / room.height + 0.02, 0.5)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))


def reach(values: np.ndarray) -> tuple[float, float]:
    """Return where to cut off an infinite limit: a little beyond all that is finite."""
    values = np.append(values[np.isfinite(values)], 0.0)
    margin = 0.15 * (np.ptp(values) or 1.0)
    return values.min() - margin, values.max() + margin


def arrows(
    ax: Any, at: Any, low: Any, high: Any, ends: tuple[float, float], series: int, upright: bool
) -> None:
    """Put an arrow head where each infinite limit is cut off."""
    for limits, end, head in zip((low, high), ends, "v^" if upright else "<>", strict=True):
        if (where := at[np.isinf(np.asarray(limits))]).size:
            points = (where, np.full(where.size, end))[:: 1 if upright else -1]
            ax.plot(*points, head, color=style(series)["color"], mfc="w")
