"""An average effect's overlap, and the balance of its controls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..exceptions import DataError
from ..plots import canvas
from ..postestimation.effects.plots import along

_MOST_ROWS = 20
_BALANCED = 0.1  # the usual line, in standard deviations


def overlap(counts: Floats, labels: Sequence[str], trim: float, ax: Any = None) -> Any:
    """Draw the propensities of the reference arm downwards, and those of the other upwards."""
    from matplotlib.ticker import FuncFormatter

    ax = canvas.axes(ax)
    edges = np.linspace(0, 1, counts.shape[1] + 1)
    entries = []
    for k, sign in ((1, 1), (0, -1)):
        colour = canvas.style(1 - k)["color"]
        shares = counts[k] / counts[k].sum()
        bars = ax.stairs(sign * shares, edges, fill=True, color=colour, alpha=0.6, linewidth=0)
        entries.append((bars, canvas.text(labels[k]) + (" (above)" if k else " (below)")))
    ax.axhline(0, color="k", linewidth=0.8)
    for limit in (trim, 1 - trim) if trim else ():
        line = ax.axvline(limit, **canvas.GUIDE)
    entries += [(line, "Trimming")] if trim else []
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * abs(value):g}%"))
    ax.set(
        xlabel=f"Propensity score: the chance of {canvas.text(labels[1], 40)}",
        ylabel="Share of the arm",
        xlim=(0, 1),
    )
    canvas.legend(ax, entries)
    return canvas.figure(ax)


def balance(table: pd.DataFrame, ax: Any = None) -> Any:
    """Draw the ``before`` and ``after`` of the controls that differ most under either."""
    if table.empty:
        raise DataError("The model has no controls, so there is nothing to draw.")
    shown = table.iloc[np.argsort(-table.abs().max(axis=1).to_numpy(), kind="stable")[:_MOST_ROWS]]
    ax = canvas.axes(ax, 1.5 + 0.22 * len(shown))
    rows = np.arange(len(shown))
    ax.hlines(rows, shown["before"], shown["after"], color="0.85", linewidth=1, zorder=0)
    before = ax.plot(shown["before"], rows, ls="", mfc="w", **canvas.style(1))[0]
    after = ax.plot(shown["after"], rows, ls="", **canvas.style(0))[0]
    ax.axvline(0, color="k", linewidth=0.8, zorder=1)
    for side in (-1, 1):
        ax.axvline(side * _BALANCED, **canvas.GUIDE)
    ax.set_yticks(rows, [canvas.text(name) for name in shown.index], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set(
        ylim=(len(shown) - 0.5, -0.5), xlabel="Difference between the arms, in standard deviations"
    )
    if len(shown) < len(table):
        canvas.remark(ax, f"(the {len(shown)} of {len(table):,} controls that differ most)")
    canvas.legend(ax, [(before, "Before weighting"), (after, "After")])
    return canvas.figure(ax)


def curves(
    table: pd.DataFrame,
    means: Floats,
    reach: Floats,
    labels: Sequence[str],
    kind: str,
    alpha: float,
    ax: Any = None,
) -> Any:
    """Draw two arms' ``means``, each give or take its ``reach``, over the ``table`` of their gaps.

    Both have a row for each time or quantile, and a column for each arm.
    """
    above, below = _panels(ax)
    x = table.index.to_numpy(float)
    x_label = {"quantile": "Quantile"}.get(kind, "Time")
    along(below, table, "at each point", alpha, xlabel=x_label, ylabel=f"Difference in {kind}")
    if above is None:
        return canvas.figure(below)
    limits = (0.0, 1.0) if kind in ("risk", "cumulative incidence") else (-np.inf, np.inf)
    heights, name = (1 - means, "survival") if kind == "risk" else (means, kind)
    entries = []
    for k in 1, 0:
        look = canvas.style(2 - k) | {"markersize": 4}  # the first colour is the difference's
        low, high = (np.clip(heights[:, k] + side * reach[:, k], *limits) for side in (-1, 1))
        above.fill_between(x, low, high, color=look["color"], alpha=0.15, lw=0)
        entries.append((above.plot(x, heights[:, k], **look)[0], canvas.text(labels[k])))
    above.set_ylabel(f"Adjusted {name}")
    canvas.legend(above, entries)
    low, high = np.clip(above.get_ylim(), *limits)  # the legend's room needs no ticks
    above.set_yticks([y for y in above.get_yticks() if low <= round(y, 10) <= high])
    return canvas.figure(below)


def _panels(ax: Any) -> tuple[Any, Any]:
    """Return the axes for the arms, if there are to be any, and those for their difference."""
    if np.shape(ax) == (2,):
        return canvas.axes(ax[0]), canvas.axes(ax[1])
    if ax is not None:
        return None, canvas.axes(ax)
    figure = canvas.figure(canvas.axes(None, 6.2))
    figure.clear()
    pair = figure.subplots(2, sharex=True)
    for one in pair:
        one.spines[["top", "right"]].set_visible(False)
    return pair[0], pair[1]
