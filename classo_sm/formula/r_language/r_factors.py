"""R's ways to make a factor, and fixest's ``i``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._typing import Floats
from ..limits import MAX_CONTRASTED
from .r_functions import Remembering, as_time, c, days, floats, is_time, label, match_key, rows_of
from .references import Box, Named, position_of

_BEYOND = 0.001  # of the range: how far `cut` moves its outer breaks, so that they hold every value
FEW_ROWS = 5  # a level that has fewer is rare, and no file without the data names it
HIDDEN = "<rare {}>"  # what stands in its place
_DAYS = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1, "weeks": 7}


def _categorical(x: Any) -> pd.Categorical:
    """Whole numbers stay whole, though a missing value has made floats of them."""
    found = pd.Categorical(x.data if isinstance(x, Box) else x)
    levels = found.categories
    if levels.dtype.kind == "f" and (np.abs(levels) < 2**53).all() and (levels % 1 == 0).all():
        return found.rename_categories(levels.astype(np.int64))
    return found


def _learn_levels(learnt: dict[str, Any], found: pd.Categorical) -> list[str]:
    levels = learnt["levels"] = list(map(label, found.categories))
    counts = np.bincount(found.codes + 1, minlength=len(levels) + 1)[1:]
    learnt["rare"] = [x for x, count in zip(levels, counts, strict=True) if count < FEW_ROWS]
    return levels


def if_hidden(levels: Sequence[Any]) -> str:
    """Return a sentence for an unknown level that a saved file may have left out; or nothing."""
    way = " Levels of few rows, or of one cluster, are saved only with include_data=True."
    return way * (HIDDEN.format(1) in levels)


def _refuse_unseen(found: pd.Categorical, codes: np.ndarray, levels: Sequence[str]) -> None:
    if (unseen := (codes < 0) & (found.codes >= 0)).any():
        level = found[unseen.argmax()]
        raise ValueError(
            f"the fit never saw the level {level}. Drop those rows.{if_hidden(levels)}"
        )


def _recoded(found: pd.Categorical, levels: Any) -> np.ndarray:
    """Return each row's position among ``levels``, or -1."""
    places = {match_key(level): at for at, level in enumerate(levels)}
    return np.array([*(places.get(match_key(x), -1) for x in found.categories), -1])[found.codes]


def _series(codes: np.ndarray, labels: Any, like: Any) -> pd.Series:
    merged, levels = pd.factorize(pd.Index(list(labels)))  # two levels may share a label
    values = pd.Categorical.from_codes(np.append(merged, -1)[codes], levels)
    return pd.Series(values, rows_of(like))


@Remembering
def factor(learnt: dict[str, Any], x: Any, levels: Any = None, labels: Any = None) -> pd.Series:
    """Return x as a factor. A value outside ``levels`` is missing."""
    found = _categorical(x).remove_unused_categories()
    if levels is None and labels is None:
        return pd.Series(found.rename_categories(found.categories.rename(None)), rows_of(x))
    if levels is None:
        levels = learnt.get("levels") or _learn_levels(learnt, found)
        _refuse_unseen(found, _recoded(found, levels), levels)
    labels = c(levels if labels is None else labels)
    if len(labels) != len(c(levels)):
        raise ValueError(f"it needs a label for each of its {len(c(levels))} levels")
    return _series(_recoded(found, c(levels)), labels, x)


@Remembering
def as_numeric(learnt: dict[str, Any], x: Any, units: str = "days") -> Any:
    """Return a factor's codes or positions, a time's days, or the numbers that text spells."""
    if "levels" not in learnt:
        is_factor = isinstance(getattr(x, "dtype", None), pd.CategoricalDtype)
        learnt["levels"] = _learn_levels(learnt, _categorical(x)) if is_factor else None
        if is_factor and isinstance(coded := x.dtype.categories.name, tuple):  # by read_table
            learnt["codes"] = [dict(coded).get(level, np.nan) for level in x.dtype.categories]
    if learnt["levels"] is not None:
        at = _recoded(found := _categorical(x), learnt["levels"])
        _refuse_unseen(found, at, learnt["levels"])
        codes = learnt.get("codes", 1 + np.arange(len(learnt["levels"])))
        return pd.Series(np.append(codes, np.nan)[at], rows_of(x))
    if is_time(x := as_time(x)):
        if units not in _DAYS:
            raise ValueError(f"units must be one of {', '.join(map(repr, _DAYS))}")
        return days(x) / _DAYS[units]
    if getattr(x, "dtype", np.dtype(float)).kind in "fiub":
        return floats(x)
    numbers = pd.to_numeric(x.astype(object), errors="coerce")
    if numbers.isna().all() and x.notna().any():
        raise ValueError("its text spells no number. For the levels' positions, add factor()")
    return floats(numbers)


def difftime(time1: Any, time2: Any, units: str) -> Any:
    return as_numeric.function({}, as_time(time1) - as_time(time2), units)


@Remembering
def cut(
    learnt: dict[str, Any],
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
) -> pd.Series:
    """Return each value's interval. A value outside the breaks is missing."""
    values = np.asarray(floats(x))
    if "breaks" not in learnt:
        learnt["breaks"] = _breaks(values, c(breaks).astype(float))
    edges = learnt["breaks"]
    codes = pd.cut(values, edges, right=right, labels=False)
    if include_lowest:
        codes = np.where(values == edges[0 if right else -1], 0 if right else edges.size - 2, codes)
    if labels is False:
        return pd.Series(codes + 1.0, rows_of(x))
    labels = _intervals(edges, right, include_lowest) if labels is None else c(labels)
    if len(labels) != edges.size - 1:
        raise ValueError(f"it needs a label for each of its {edges.size - 1} intervals")
    return _series(np.nan_to_num(codes, nan=-1).astype(int), labels, x)


def _breaks(values: Floats, breaks: Floats) -> Floats:
    if breaks.size > 1:
        return np.sort(breaks)
    low, high = np.nanmin(values), np.nanmax(values)
    if not (2 <= breaks[0] <= MAX_CONTRASTED and low < high):
        raise ValueError(f"it needs 2 to {MAX_CONTRASTED:,} intervals, and values that vary")
    edges = np.linspace(low, high, int(breaks[0]) + 1)
    edges[[0, -1]] += _BEYOND * (high - low) * np.array([-1, 1])
    return edges


def _intervals(edges: Floats, right: bool, closed: bool) -> list[str]:
    spelt = ([f"{edge:.{digits}g}" for edge in edges] for digits in range(3, 18))
    ends = next(texts for texts in spelt if len(set(texts)) == len(texts))
    last = len(ends) - 2
    return [
        ("[" if not right or (closed and at == 0) else "(")
        + f"{ends[at]},{ends[at + 1]}"
        + ("]" if right or (closed and at == last) else ")")
        for at in range(last + 1)
    ]


def relevel(x: Any, ref: Any) -> Any:
    return patsy.builtins.C(pd.Series(_categorical(x), rows_of(x)), Named(ref, by_position=True))


def interaction(*factors: Any, sep: str = ".", drop: bool = True) -> pd.Series:
    """Return the factor of the cells.

    The first factor's level changes fastest. Empty cells are always dropped.
    """
    found = [_categorical(x) for x in factors]
    stacked = np.column_stack([one.codes for one in found])
    complete = (stacked >= 0).all(axis=1)
    cells, inverse = np.unique(stacked[complete, ::-1], axis=0, return_inverse=True)
    names = [
        sep.join(label(one.categories[at]) for one, at in zip(found, cell[::-1], strict=True))
        for cell in cells
    ]
    if len(set(names)) < len(names):
        raise ValueError(f"two cells would have one name. Give a sep= other than {sep!r}")
    codes = np.full(len(stacked), -1)
    codes[complete] = inverse.ravel()
    return _series(codes, names, next((x for x in factors if isinstance(x, pd.Series)), None))


@Remembering
def i(learnt: dict[str, Any], x: Any, var: Any = None, ref: Any = None) -> Any:
    """A factor; or, given ``var`` or several references, ``var`` within each other level."""
    found = _categorical(x)
    if var is not None and not np.ndim(var):
        var, ref = None, var  # i(k, -1)
    if var is None and not np.ndim(ref):
        return patsy.builtins.C(pd.Series(found, rows_of(x)), None if ref is None else Named(ref))
    if "levels" not in learnt:
        levels = list(found.remove_unused_categories().categories)
        if len(levels) > MAX_CONTRASTED:
            raise ValueError(f"it takes at most {MAX_CONTRASTED:,} levels")
        omitted = {position_of(one, levels) for one in ([] if ref is None else c(ref))}
        _learn_levels(learnt, found.remove_unused_categories())
        learnt["kept"] = [at for at in range(len(levels)) if at not in omitted]
    _refuse_unseen(found, codes := _recoded(found, learnt["levels"]), learnt["levels"])
    times = np.ones(len(found)) if var is None else np.asarray(floats(var))
    names = [learnt["levels"][at] for at in learnt["kept"]]
    block = pd.DataFrame((codes[:, None] == learnt["kept"]) * times[:, None], rows_of(x), names)
    block.attrs["levels"] = True
    return block
