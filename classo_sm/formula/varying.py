"""Code the fit's own rows again, with some variables moved."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..exceptions import ClassoError
from .encoder import Encoder
from .evaluate import filling
from .evaluate.variables import Evaluator, Recipe
from .matrices.layout import Block, Part, multiply
from .parse.terms import Factor, Term
from .r_language.scope import Scope
from .table import Table

Values = dict[Factor, np.ndarray]  # each factor's level codes or numbers, on the rows used

_STEP = 1e-5  # standard deviations: near the cube root of rounding error, as a difference wants
_BETWEEN_ROWS = 1e-9  # of the largest value: a step that reaches no knot, and keeps seven digits
_JUMP = 1e-2  # a smooth function's slopes over a step and over twice that agree far better


def blocks_of(encoder: Encoder, columns: Ints) -> list[tuple[Block, int]]:
    """Return the block and place of some columns, and then of every unpenalised one."""
    found: list[tuple[Block, int]] = []
    for layout, wanted in ((encoder.columns, columns), (encoder.unpenalised, None)):
        at, names, products = layout.select(np.arange(layout.size) if wanted is None else wanted)
        copies = [
            (j, (Part(Factor.column(name), 1),), 0) for j, name in zip(at, names, strict=True)
        ]
        found += [entry[1:] for entry in sorted([*copies, *products], key=lambda entry: entry[0])]
    return found


class Varying:
    """Some of the design's columns, and then all the unpenalised ones."""

    def __init__(
        self, encoder: Encoder, scope: Scope, frame: pd.DataFrame, kept: Bools, columns: Ints
    ) -> None:
        self.table, self._scope, self.size = Table(frame), scope, int(kept.sum())
        if encoder.timeline:
            self.table = encoder.timeline.repeat(self.table, scope, encoder.recipes)
        self._rows = np.flatnonzero(kept)
        self.blocks = blocks_of(encoder, columns)
        self.recipes = {
            part.factor: encoder.recipes.get(part.factor) or Recipe(part.factor, None, 1, ())
            for block, _ in self.blocks
            for part in block
        }
        evaluator = Evaluator(self.table, self._rows, scope)
        self.fitted = {x: filling.repeat(evaluator, recipe) for x, recipe in self.recipes.items()}

    def column(self, name: str) -> pd.Series:
        return self.table.series(name, self._rows)

    def readers(self, name: str) -> list[Factor]:
        return [factor for factor in self.recipes if name in factor.reads]

    def matrix(self, values: Values) -> Floats:
        out = np.empty((self.size, len(self.blocks)), order="F")
        multiply(out, ((j, *entry) for j, entry in enumerate(self.blocks)), values)
        return out

    def derivative(self, values: Values, factor: Factor, slope: Floats) -> Floats:
        """Return each column's derivative, as one ``factor`` leaves its values at a ``slope``."""

        def at(moved: Floats) -> Floats:
            return self.matrix({**values, factor: moved})

        found = at(slope) - at(np.zeros(slope.shape))  # a product is linear in each factor
        # A curve that a search found is not. Its steps lie between the rows, and add nothing.
        if bent := [j for j, (block, _) in enumerate(self.blocks) if any(x.bend for x in block)]:
            step = _BETWEEN_ROWS * (np.abs(self.fitted[factor]).max() / np.abs(slope).max() or 1.0)
            here = values[factor]
            found[:, bent] = (at(here + step * slope) - at(here - step * slope))[:, bent] / (
                2 * step
            )
        return found

    def at(self, settings: Mapping[str, Any], factors: Iterable[Factor] | None = None) -> Values:
        """Evaluate the factors that read some columns, with those set to other values."""
        if factors is None:
            factors = {factor for name in settings for factor in self.readers(name)}
        return {x: self._evaluated(x, settings, slice(None)) for x in factors}

    def _evaluated(self, factor: Factor, settings: Mapping[str, Any], rows: slice) -> np.ndarray:
        frame = pd.DataFrame(
            {name: self.column(name).reset_index(drop=True) for name in factor.reads}
        )
        for name in set(settings) & set(factor.reads):
            dtype = frame[name].dtype
            frame[name] = settings[name]
            if isinstance(dtype, pd.CategoricalDtype) and frame[name].isin(dtype.categories).all():
                frame[name] = frame[name].astype(dtype)
        return filling.repeat(
            Evaluator(Table(frame[rows]), None, self._scope), self.recipes[factor]
        )

    def by_row(self, factor: Factor) -> bool:
        """Say whether a row's value rests on that row alone, unlike a lag's or ``x - x.mean()``."""
        if factor.is_column:
            return True
        some = slice(None, None, -2)
        try:
            return bool(
                np.allclose(self._evaluated(factor, {}, some), self.fitted[factor][some], 1e-9, 0)
            )
        except ClassoError:
            return False

    def slope(self, factor: Factor, name: str, settings: Mapping[str, Any]) -> Floats | None:
        """Return a numeric factor's derivative in a column, or None if it moves in steps."""
        if factor.is_column:
            return np.ones((self.size, 1))
        x = self.column(name).to_numpy(float)
        point = np.broadcast_to(settings.get(name, x), x.shape)

        def over(step: float) -> Floats:
            # A spline may not go beyond the data, nor a logarithm below them.
            ends = np.minimum(point, x.min()), np.maximum(point, x.max())
            low, high = (np.clip(point + side * step, *ends) for side in (-1, 1))
            below, above = (self.at({**settings, name: v}, [factor])[factor] for v in (low, high))
            return (above - below) / (high - low)[:, None]

        # Near zero, a logarithm or a root bends on the scale of the value itself.
        near = np.where(point == 0, x.std(), np.minimum(np.abs(point), x.std()))
        step = _STEP * (near if x.min() >= 0 else x.std())
        fine, coarse = over(step), over(2 * step)
        smooth = np.abs(fine - coarse).sum() <= _JUMP * np.abs(fine).sum()
        return fine if smooth else None


def all_terms(encoder: Encoder, names: set[str]) -> list[Term]:
    """Return every term of the model that reads any of some columns."""
    terms: list[Term] = []
    for layout in (encoder.columns, encoder.unpenalised):
        terms += [(Factor.column(name),) for name in layout.copied if name in names]
        terms += [tuple(part.factor for part in block) for block in layout.blocks]
    return [x for x in dict.fromkeys(terms) if any(names.intersection(f.reads) for f in x)]


def labelled_column(factor: Factor) -> str | None:
    return factor.text if factor.is_column else factor.parsed().categorised
