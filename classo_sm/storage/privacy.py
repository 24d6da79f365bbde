"""Take out of a result what belongs to one row or person, for a file without the data."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._typing import Bools, Floats
from ..formula import Encoder
from ..formula.encoder import Absorbed
from ..formula.evaluate.variables import Recipe, level_key
from ..formula.matrices.coding import level_name
from ..formula.r_language.r_factors import HIDDEN

T = TypeVar("T")

_CONTRAST = r"\[(?:[TSDH]\.)?"  # how a level begins in a column's name
_COEFFICIENTS = ("params", "coef", "unpenalised", "history", "estimates")  # fields of records
_SOLVED = 1e-6  # a coefficient within this share of a number is that number, but for the solver


class Privacy:
    """Hides what `formula.disclosure` found in any of some fits."""

    def __init__(self, encoders: Sequence[Encoder]) -> None:
        self._outcomes = {k: x for encoder in encoders for k, x in encoder.lone_outcomes.items()}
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
        """Return a record, or any part of one, with its texts masked and lone outcomes moved."""
        found: Any = value
        if not (self._masks or self._outcomes):
            return value
        if isinstance(value, str):
            found = self._text(value) if self._masks and "[" in value else value
        elif isinstance(value, list | tuple):
            found = [self.masked(x) for x in value]
        elif isinstance(value, dict):
            found = {key: self.masked(x) for key, x in value.items()}
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            parts = self.masked({x.name: getattr(value, x.name) for x in dataclasses.fields(value)})
            parts |= {name: self._moved(parts[name]) for name in _COEFFICIENTS if name in parts}
            found = replace(value, **parts)
        return found

    def _moved(self, coefficients: Floats) -> Floats:
        for outcome, moved in self._outcomes.items():
            is_own = np.abs(coefficients - outcome) <= _SOLVED * abs(outcome)
            coefficients = np.where(is_own, moved, coefficients)
        return coefficients

    def levels(self, factor: str, levels: list[str]) -> list[str]:
        """Return a factor's levels, with the rare ones masked. An outcome may precede its name."""
        own = (x for name, x in self._masks.items() if f":{name}:" in f":{factor}:")
        masks = self._masks.get(factor) or next(own, {})
        return [masks.get(level, level) for level in levels]

    def hidden(self, names: Any) -> Bools:
        """Mark the columns that belong to a rare level."""
        return np.array([x != y for x, y in zip(names, self.masked(names), strict=True)], bool)


def without_groups(record: Any, hidden: Sequence[str]) -> Any:
    """Return the joint record of some groups, with the ``hidden`` intervals masked."""
    masks = {x: HIDDEN.format(k) for k, x in enumerate(hidden, 1)}

    def masked(text: str) -> str:
        for label, mask in masks.items():
            text = text.replace(label, mask)
        return text

    return replace(
        record,
        setup=replace(record.setup, notes=list(map(masked, record.setup.notes))),
        labels=list(map(masked, record.labels)),
        names=list(map(masked, record.names)),
        terms=[replace(x, name=masked(x.name)) for x in record.terms],
    )


def _spellings(text: str) -> set[str]:
    """Return a text as it stands in a name, and in a sentence that quotes the name."""
    return {text, repr(text)[1:-1], repr(text + '"')[1:-2]}


def stripped(encoder: Encoder) -> Encoder:
    """Return the encoder without own values, absorbed levels, or the variables of the options."""
    recipes = {factor: _recipe(recipe) for factor, recipe in encoder.recipes.items()}
    for part in (
        x for block in (*encoder.columns.blocks, *encoder.unpenalised.blocks) for x in block
    ):
        # Under such contrasts a rare level's coefficient, which is left out, counts in others too.
        if encoder.recipes[part.factor].rare and part.matrix is not None and part.matrix.min() < 0:
            recipes[part.factor] = recipes[part.factor]._replace(withheld=True)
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
        set_aside=(),
        lone_rows=(),
        lone_outcomes={},
    )


def _recipe(recipe: Recipe) -> Recipe:
    def masked(levels: list[Any], rare: Any) -> list[Any]:
        masks = {level: HIDDEN.format(k) for k, level in enumerate(rare, 1)}
        return [masks.get(level, level) for level in levels]

    def state(learnt: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
        if not (learnt and learnt.get("rare")):
            return learnt
        found = {**learnt, "levels": masked(learnt["levels"], learnt["rare"]), "rare": []}
        if "codes" in learnt:
            found["codes"] = np.where(
                np.isin(learnt["levels"], learnt["rare"]), np.nan, learnt["codes"]
            )
        return found

    recipe = recipe.public or recipe
    levels = recipe.levels and masked(recipe.levels, map(level_key, recipe.rare))
    return recipe._replace(levels=levels, memory=list(map(state, recipe.memory)), rare=())
