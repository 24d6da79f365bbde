"""Check the types of what a file holds, and that an encoder's positions stay in bounds."""

from __future__ import annotations

import types
from collections.abc import Collection, Mapping
from typing import Any, Union, get_args, get_origin

import numpy as np

from .._typing import Bools, Floats, Ints
from ..core.curves.pieces import SHAPES
from ..exceptions import DataError
from ..formula import Encoder
from ..formula.matrices.layout import width

UNIONS = Union, types.UnionType
_KINDS = {Floats: "f", Ints: "iu", Bools: "b"}


def require(holds: object, part: str) -> None:
    if not holds:
        raise ValueError(f"{part} is not as it was saved")


def conforms(value: Any, hint: Any) -> bool:
    """Whether a value has the annotated type, all the way down."""
    kind, within = get_origin(hint) or hint, get_args(hint)
    if hint in _KINDS:
        return isinstance(value, np.ndarray) and value.dtype.kind in _KINDS[hint]
    if kind in UNIONS:
        return any(conforms(value, one) for one in within)
    if kind in (int, float):
        return type(value) is int or (kind is float and isinstance(value, float))
    if not isinstance(value, kind) or (isinstance(value, str) and kind is not str):
        return False
    if isinstance(value, Mapping):
        return all(conforms(k, within[0]) and conforms(x, within[1]) for k, x in value.items())
    return not within or all(conforms(item, within[0]) for item in value)


def sound(encoder: Encoder) -> Encoder:
    """Return the encoder, if each of its columns comes from exactly one copy or block."""
    for layout in (encoder.columns, encoder.unpenalised):
        for part in (part for block in layout.blocks for part in block):
            coded = part.first + part.width if part.matrix is None else len(part.matrix)
            size = encoder.recipes[part.factor].width
            if part.bend:
                require(part.bend.shape in SHAPES and 0 < coded <= size, "a curve")
            else:
                require(coded == size, "a block")
        spans = [(at, 1) for at, _ in zip(layout.copied_at.tolist(), layout.copied, strict=True)]
        spans += zip(layout.starts.tolist(), map(width, layout.blocks), strict=True)
        end = 0
        for start, size in sorted(spans):
            require(start == end, "the order of the columns")
            end += size
        require(end == layout.size, "the number of columns")
    for effect, steps in encoder.set_aside:
        require(conforms(steps, Ints) and steps.shape == effect.cells.shape[:1], "an effect")
    return encoder


def require_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise DataError(
            f"Its {what} is {name!r}, which this release does not know. Open it with the release "
            "that saved it, or a later one."
        )
