"""Hold a factor to the reference level that was named."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import patsy.builtins

from ...exceptions import listing
from .r_functions import label, match_key

Box = type(patsy.builtins.C([]))  # what C() returns: data, contrast and levels


class Named(NamedTuple):
    """A reference level from ``relevel`` or ``i``. It stands where a contrast would."""

    level: Any
    by_position: bool = False  # whether a number may count the levels from 1, as in R


class BaseLevel(NamedTuple):
    """What became of the level that was named."""

    first: int | None = None  # the level to put first
    refusal: str = ""  # why no coefficient may be measured against it
    mistake: str = ""  # why the term is refused in any role


def _absent(level: Any, levels: Sequence[Any]) -> str:
    return (
        f"the reference level {level!r} is in none of the rows used. Choose one of "
        f"{listing([repr(x) for x in levels], 10)}"
    )


def position_of(level: Any, levels: Sequence[Any]) -> int:
    labels = list(map(match_key, levels))
    if match_key(level) not in labels:
        raise ValueError(_absent(getattr(level, "item", lambda: level)(), levels))
    return labels.index(match_key(level))


def reference(box: Any, levels: Sequence[Any], everywhere: Sequence[Any]) -> BaseLevel:
    """Return what becomes of the level named.

    ``levels`` occur in the rows used, and ``everywhere`` in any row, as far as is known.
    """
    contrast = box.contrast
    if isinstance(contrast, Named):
        return _named(contrast, levels, everywhere)
    level = getattr(contrast, "reference", getattr(contrast, "omit", None))
    if level is None:
        kind = contrast if isinstance(contrast, type) else type(contrast)
        treated = contrast is None or kind is patsy.builtins.Treatment
        first = next(iter(box.levels)) if treated and box.levels is not None else levels[0]
        return BaseLevel(refusal="" if first in levels else _absent(first, levels))
    if level in levels or not isinstance(level, int) or not -len(levels) <= level < len(levels):
        return BaseLevel()
    # patsy takes a number that is no level as a position.
    if label(level) == label(levels[level]):
        return BaseLevel()
    if label(level) in map(
        label, [*levels, *everywhere, *(() if box.levels is None else box.levels)]
    ):
        return BaseLevel(refusal=_absent(level, levels))
    if all(isinstance(x, int | float) and not isinstance(x, bool) for x in levels):
        return BaseLevel(
            mistake=f"{level} is no level, and as a position it stands for {levels[level]!r}. "
            f"Choose the reference level among {listing([repr(x) for x in levels], 10)}"
        )
    return BaseLevel()


def _named(named: Named, levels: Sequence[Any], everywhere: Sequence[Any]) -> BaseLevel:
    level, labels = named.level, list(map(match_key, levels))
    every = list(map(match_key, everywhere)) or labels
    wanted = match_key(level)
    if named.by_position and type(level) is int and 1 <= level <= len(every):
        counted = every[level - 1]
        if wanted in every and wanted != counted:
            return BaseLevel(
                refusal=f"the reference {level} is a level, but R counts it as a position, and "
                f"takes {counted}. Put the one that you mean in quotes: ref='{level}'"
            )
        wanted = counted
    if wanted not in labels:
        return BaseLevel(refusal=_absent(level, levels))
    return BaseLevel(first=labels.index(wanted))
