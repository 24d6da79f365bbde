"""Estimates with their intervals: by target, by method, and by penalty."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..exceptions import DataError
from . import canvas

_MOST_ROWS = 30
_MOST_CURVES = 4
_NUMBERS = ["coef", "ci_lower", "ci_upper"]


def estimates(frame: pd.DataFrame, alpha: float, ax: Any = None) -> Any:
    """Draw a row for each target of a ``summary_frame``."""
    names, said = _strongest(frame, _MOST_ROWS)
    ax = _rows(ax, names, 1)
    shown = frame.loc[names]
    _bars(ax, np.arange(len(names), dtype=float), shown, _reach(shown), 0)
    ax.set_xlabel(f"Estimate, with its {canvas.level(alpha)} interval")
    canvas.remark(ax, said)
    return canvas.figure(ax)


def forest(ratios: pd.DataFrame, label: str, alpha: float, ax: Any = None) -> Any:
    """Draw a row for each ratio, with its figures at the right. An intercept is no ratio."""
    frame = ratios.rename(columns={"ratio": "coef"})
    frame = frame.drop(index="Intercept", errors="ignore") if len(frame) > 1 else frame
    names, said = _strongest(frame, _MOST_ROWS)
    ax = _rows(ax, names, 1, null=1.0)
    ax.set_xscale("log")
    shown, at = frame.loc[names, _NUMBERS], np.arange(len(names), dtype=float)
    digits = ([f"{x:#.3g}".rstrip(".") for x in row] for row in shown.to_numpy())
    texts = ["{} ({}, {})".format(*row) for row in digits]
    shown = shown.assign(ci_lower=shown["ci_lower"].replace(0.0, -np.inf))
    low, high = np.exp(canvas.reach(np.log(shown[shown > 0].to_numpy(float))))
    _bars(ax, at, shown, (low, high), 0)
    ticks = ratio_ticks(*ax.get_xlim())
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(at, texts)
    figures.tick_params(length=0)
    figures.spines["right"].set_visible(False)
    ax.set_xlabel(f"{label.capitalize()}, with its {canvas.level(alpha)} interval")
    canvas.remark(ax, said)
    return canvas.figure(ax)


def ratio_ticks(low: float, high: float) -> Floats:
    """Return a few round ratios between two limits: more to a decade, the closer those are."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    locator: Any = MaxNLocator(5, steps=[1, 2, 5, 10])
    if high > 4 * low:
        locator = LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=7)
    ticks = np.append(locator.tick_values(low, high), 1.0)
    return np.unique(ticks[(ticks >= low) & (ticks <= high)])


def comparison(table: pd.DataFrame, ax: Any = None) -> Any:
    """Draw a group of rows for each target of a table indexed by target and method."""
    methods = table.index.unique("method")
    first = table.xs(methods[0], level="method")
    names, said = _strongest(first, max(_MOST_ROWS * 4 // 3 // len(methods), 1))
    ax = _rows(ax, names, len(methods))
    reach, entries = _reach(table.loc[names]), []
    for k, method in enumerate(methods):
        part = table.xs(method, level="method").reindex(names)
        at = np.arange(len(names), dtype=np.float64) + 0.75 * ((k + 0.5) / len(methods) - 0.5)
        bars = _bars(ax, at, part, reach, canvas.series_of(method))
        entries.append((bars, canvas.method(method)))
    for between in range(1, len(names)):
        ax.axhline(between - 0.5, color="0.88", linewidth=0.8, zorder=0)
    ax.set_xlabel("Estimate, with its interval")
    canvas.remark(ax, said)
    canvas.legend(ax, entries)
    return canvas.figure(ax)


def sensitivity(table: pd.DataFrame, ax: Any = None) -> Any:
    """Draw a curve for each of a few targets of a table indexed by target and factor."""
    factors = np.sort(table.index.unique("factor").to_numpy(float))
    usual = factors[np.abs(np.log(factors)).argmin()]
    names, said = _strongest(table.xs(usual, level="factor"), _MOST_CURVES)
    ax = canvas.axes(ax, 4.2)
    ax.set_xscale("log")
    reach, entries = _reach(table.loc[names]), []
    dodge = 0.015 * (np.log(factors[-1] / factors[0]) or 1.0)
    for k, name in enumerate(names):
        part = table.xs(name, level="target").reindex(factors)
        at = factors * np.exp(dodge * (k - (len(names) - 1) / 2))
        entries.append((_bars(ax, at, part, reach, k, upright=True), canvas.text(name)))
    ax.axhline(0, **canvas.GUIDE)
    ax.axvline(1, **{**canvas.GUIDE, "linestyle": ":"})
    ticks = factors[:: -(-factors.size // 9)]
    ax.set_xticks(ticks, [f"{tick:.3g}" if tick >= 1 else f"{tick:.2g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="Multiple of the penalties", ylabel="Estimate, with its interval")
    canvas.remark(ax, said)
    canvas.legend(ax, entries)
    return canvas.figure(ax)


def _strongest(frame: pd.DataFrame, most: int) -> tuple[list[str], str]:
    """Choose the targets to show, in their own order, and say so if any are left out."""
    tested = frame["pvalue"][frame["coef"].notna()].fillna(1.0)  # a failed fit has a point alone
    if tested.empty:
        raise DataError("No target has an estimate, so there is nothing to draw.")
    names = list(tested.index[np.sort(tested.to_numpy().argsort(kind="stable")[:most])])
    if len(names) == len(frame):
        return names, ""
    why = "with the smallest p-values" if len(tested) > most else "that could be tested"
    return names, f"(the {len(names)} of {len(frame):,} targets {why})"


def _rows(ax: Any, names: list[str], each: int, null: float = 0.0) -> Any:
    """Return axes with a labelled row for each name, and space in it for ``each`` bars."""
    tall = 0.38 if max(len(str(name)) for name in names) > 32 else 0.26
    ax = canvas.axes(ax, 1.0 + 0.3 * (each > 1) + len(names) * max(tall, 0.1 + 0.16 * each))
    ax.set_yticks(range(len(names)), [canvas.text(name, lines=2) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.axvline(null, **canvas.GUIDE)
    return ax


def _reach(frame: pd.DataFrame) -> tuple[float, float]:
    return canvas.reach(frame[_NUMBERS].to_numpy(float))


def _bars(
    ax: Any,
    at: Floats,
    frame: pd.DataFrame,
    reach: tuple[float, float],
    series: int,
    upright: bool = False,
) -> Any:
    """Draw points with intervals, of which an infinite end becomes an arrow head."""
    look = canvas.style(series)
    coef, low, high = frame[_NUMBERS].to_numpy(float).T
    lines, order = (ax.vlines, 1) if upright else (ax.hlines, -1)
    lines(at, low.clip(*reach), high.clip(*reach), color=look["color"], linewidth=1.3)
    canvas.arrows(ax, at, low, high, reach, series, upright)
    return ax.plot(*(at, coef)[::order], linestyle="-" if upright else "", lw=1, **look)[0]
