"""A variable's effect against a reference value, with a pointwise and a joint band."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...plots import canvas
from ...plots.intervals import ratio_ticks

_DODGE = 0.5  # of the gap between levels, shared among the groups
_MOST_TICKS = 25
_RUG_HEIGHT = 0.03  # of the figure's
_LARGEST_LOG = 50.0
_NUMBERS = ["coef", "ci_lower", "ci_upper", "joint_lower", "joint_upper"]


def effect(
    table: pd.DataFrame,
    scale: str,
    against: str,
    smooth: bool,
    alpha: float,
    ratio: str | None,
    rug: np.ndarray | None,
    ax: Any = None,
) -> Any:
    """Return the figure. With the name of a ``ratio``, it shows that, on a logarithmic axis."""
    ax, grouped = canvas.axes(ax, 4.2), table.index.nlevels > 1
    values = table.index.unique(-1 if grouped else 0)
    numeric = values.dtype.kind in "fiu"
    places = values.to_numpy(float) if numeric else np.arange(len(values), dtype=float)
    order = places.argsort()
    gap = np.diff(places[order]).min() if len(places) > 1 else 1.0
    groups, entries = list(table.index.unique(0)) if grouped else [None], []
    ends = canvas.reach(table[_NUMBERS].to_numpy(float))

    def shown_as(values: Any) -> Any:
        return np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG)) if ratio else values

    for k, group in enumerate(groups):
        part = (table.xs(group) if grouped else table).iloc[order]
        shift = 0 if smooth else _DODGE * gap * ((k + 0.5) / len(groups) - 0.5)
        x, clipped = places[order] + shift, part[_NUMBERS].clip(*ends)
        line, *bands = (_curve if smooth else _levels)(ax, x, shown_as(clipped), k)
        cut_at = shown_as(ends[0]), shown_as(ends[1])
        canvas.arrows(ax, x, part["ci_lower"], part["ci_upper"], cut_at, k, upright=True)
        if len(groups) > 1:
            shown = f"{group:.4g}" if isinstance(group, float) else group
            entries.append((line, canvas.text(f"{table.index.names[0]} = {shown}")))
    ax.axhline(shown_as(0), **canvas.GUIDE)
    if rug is not None:
        rug = rug[(rug >= places.min()) & (rug <= places.max())]
        look = {"color": canvas.GREY, "lw": 0.5, "transform": ax.get_xaxis_transform()}
        ax.vlines(rug, 0, _RUG_HEIGHT, **look)
    if not numeric or (not smooth and len(values) <= _MOST_TICKS):
        labels = [f"{x:g}".replace("-", "−") if numeric else canvas.text(x, 14, 2) for x in values]
        crowded = sum(len(label.split("\n")[0]) + 1 for label in labels) > 70
        ax.set_xticks(places, labels, rotation=90 * crowded)
        ax.set_xlim(places.min() - gap / 2, places.max() + gap / 2)
    ax.set_xlabel(canvas.text(table.index.names[-1], 60))
    label = [f"Change in {scale}", f"from {against}"]
    if ratio:
        label = [ratio.capitalize(), f"against {against}"]
        ax.set_yscale("log")
        ticks = ratio_ticks(*ax.get_ylim())
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_yticks([], minor=True)
    ax.set_ylabel("\n".join(canvas.text(line, 44) for line in label))
    names = (f"{canvas.level(alpha)} {kind}" for kind in ("at each point", "jointly"))
    canvas.legend(ax, [*entries, *zip(bands, names, strict=True)])
    return canvas.figure(ax)


def response(table: pd.DataFrame, label: str, alpha: float, ax: Any = None) -> Any:
    """Draw an impulse response, from a table that is indexed by its horizons."""
    from matplotlib.ticker import MaxNLocator

    ax = canvas.axes(ax, 4.2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    labels = {"xlabel": "Periods ahead", "ylabel": canvas.text(label, 44)}
    along(ax, table.sort_index(), "at each horizon", alpha, **labels)
    return canvas.figure(ax)


def along(ax: Any, table: pd.DataFrame, pointwise: str, alpha: float, **labels: str) -> None:
    """Draw estimates along their index, with both bands."""
    x, ends = table.index.to_numpy(float), canvas.reach(table[_NUMBERS].to_numpy(float))
    line, *bands = _curve(ax, x, table[_NUMBERS].clip(*ends), 0)
    line.set(marker="o", markersize=3)
    canvas.arrows(ax, x, table["ci_lower"], table["ci_upper"], ends, 0, upright=True)
    ax.axhline(0, **canvas.GUIDE)
    ax.set(**labels)
    names = (f"{canvas.level(alpha)} {kind}" for kind in (pointwise, "jointly"))
    canvas.legend(ax, list(zip(bands, names, strict=True)))


def _curve(ax: Any, x: Any, part: pd.DataFrame, series: int) -> tuple[Any, Any, Any]:
    colour = canvas.style(series)["color"]
    dashes = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))[series % 4]
    low, high = part[["ci_lower", "ci_upper"]].to_numpy().T
    band = ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
    joint = ax.plot(x, part[["joint_lower", "joint_upper"]], ":", color=colour, lw=1)[0]
    return ax.plot(x, part["coef"], color=colour, linestyle=dashes)[0], band, joint


def _levels(ax: Any, x: Any, part: pd.DataFrame, series: int) -> tuple[Any, Any, Any]:
    look = canvas.style(series)
    joint = ax.vlines(x, part["joint_lower"], part["joint_upper"], color=look["color"], lw=0.8)
    bars = ax.vlines(x, part["ci_lower"], part["ci_upper"], color=look["color"], lw=2.6)
    return ax.plot(x, part["coef"], linestyle="", **look)[0], bars, joint
