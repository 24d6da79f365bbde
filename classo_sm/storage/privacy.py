"""Take out of a result what belongs to one row or person, for a file without the data."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._typing import Bools
from ..formula import Encoder
from ..formula.encoder import Absorbed
from ..formula.evaluate.running import Private
from ..formula.evaluate.variables import Recipe, level_key
from ..formula.matrices.coding import level_name
from ..formula.r_language.r_factors import HIDDEN

T = TypeVar("T")

_CONTRAST = r"\[(?:[TSDH]\.)?"  # how a level begins in a column's name


class Privacy:
    """Hides the levels that are rare in any of some fits."""

    def __init__(self, encoders: Iterable[Encoder]) -> None:
        rare: dict[str, dict[str, None]] = {}
        for recipe in (x for encoder in encoders for x in encoder.recipes.values() if x.rare):
            rare.setdefault(recipe.factor.label, {}).update(
                dict.fromkeys(map(level_name, recipe.rare))
            )
        self._masks: dict[str, dict[str, str]] = {}  # by factor, then by level
        for label, levels in rare.items():
            masks = {x: HIDDEN.format(k) for k, x in enumerate(levels, 1)}
            for spelt in _spellings(label):
                self._masks[spelt] = {x: masks[level] for level in masks for x in _spellings(level)}
        factors = "|".join(map(re.escape, sorted(self._masks, key=len, reverse=True)))
        self._named = re.compile(rf"(?<![\w.])({factors}){_CONTRAST}")

    def _text(self, text: str) -> str:
        """Return a name or a sentence, with each rare level's label masked."""
        for found in list(self._named.finditer(text))[::-1]:
            masks, start = self._masks[found[1]], found.end()
            ends = (start + x.start() for x in re.finditer(r"\]", text[start:]))
            if end := max((x for x in ends if text[start:x] in masks), default=0):
                text = text[:start] + masks[text[start:end]] + text[end:]
        return text

    def masked(self, value: T) -> T:
        """Return a record, or any part of one, with every text in it masked."""
        found: Any = value
        if not self._masks:
            return value
        if isinstance(value, str):
            found = self._text(value) if "[" in value else value
        elif isinstance(value, list | tuple):
            found = [self.masked(x) for x in value]
        elif isinstance(value, dict):
            found = {key: self.masked(x) for key, x in value.items()}
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            found = replace(
                value,
                **self.masked({x.name: getattr(value, x.name) for x in dataclasses.fields(value)}),
            )
        return found

    def levels(self, factor: str, levels: list[str]) -> list[str]:
        """Return a factor's levels, with the rare ones masked. An outcome may precede its name."""
        own = (x for name, x in self._masks.items() if f":{name}:" in f":{factor}:")
        masks = self._masks.get(factor) or next(own, {})
        return [masks.get(level, level) for level in levels]

    def hidden(self, names: Any) -> Bools:
        """Mark the columns that belong to a rare level."""
        return np.array([x != y for x, y in zip(names, self.masked(names), strict=True)], bool)


def _spellings(text: str) -> set[str]:
    """Return a text as it stands in a name, and in a sentence that quotes the name."""
    return {text, repr(text)[1:-1], repr(text + '"')[1:-2]}


def stripped(encoder: Encoder) -> Encoder:
    """Return the encoder without rare levels, absorbed ones, or the variables of the options."""
    recipes = {factor: _recipe(recipe) for factor, recipe in encoder.recipes.items()}
    absorbed = [
        Absorbed([Recipe(x.factor, None, 1, ()) for x in effect.recipes], effect.cells[:0])
        for effect in encoder.absorbed
    ]
    code = [x.factor for x in (*recipes.values(), *encoder.offset_terms) if not x.factor.is_column]
    used, scope = {name for factor in code for name in factor.parsed().names}, encoder.scope
    values = {name: x for name, x in scope.values.items() if name in used - scope.private}
    return replace(
        encoder,
        recipes=recipes,
        absorbed=absorbed,
        offset_terms=list(map(_recipe, encoder.offset_terms)),
        scope=replace(scope, values=values, lost=(scope.lost | scope.private) & used),
    )


def _recipe(recipe: Recipe) -> Recipe:
    def masked(levels: list[Any], rare: Any) -> list[Any]:
        masks = {level: HIDDEN.format(k) for k, level in enumerate(rare, 1)}
        return [masks.get(level, level) for level in levels]

    def state(learnt: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
        if learnt is None or isinstance(learnt, Private):
            return None
        if not learnt.get("rare"):
            return learnt
        found = {**learnt, "levels": masked(learnt["levels"], learnt["rare"]), "rare": []}
        if "codes" in learnt:
            found["codes"] = np.where(
                np.isin(learnt["levels"], learnt["rare"]), np.nan, learnt["codes"]
            )
        return found

    levels = recipe.levels and masked(recipe.levels, map(level_key, recipe.rare))
    return recipe._replace(levels=levels, memory=list(map(state, recipe.memory)), rare=())
