"""What a formula learnt from the data, and the data that it is built from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..formula.encoder import Absorbed, Encoder, SetAside
from ..formula.evaluate.running import Private
from ..formula.evaluate.variables import Recipe
from ..formula.matrices.layout import Bend, Layout, Part
from ..formula.parse.terms import Factor
from ..formula.r_language.scope import KNOWN, Scope, known_name
from ..formula.rows.calendars import Step
from ..formula.source import Source
from ..formula.table import Shift
from ..formula.timeline import Timeline
from . import transforms
from .values import Arrays, Packer, reading, unpack, unpack_frame

_ENCODER_VERSION = 3
_SOURCE_VERSION = 2


def pack_encoder(encoder: Encoder) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return JSON and arrays (named ``encoder_*``), with no pickle and no rows.

    This is a stored format. Arrays and other values appear as `values` describes.

    - "version": 3.
    - "factors": a list of factors. A factor has "text" (a column's name if "is_column",
      otherwise code), "reads" (its columns), "levels" (null for numbers), "width" (how many
      levels or columns) and "memory" (what each stateful transform in the code learnt, in
      the order they are called: see `transforms`; null for a user's own). "reading",
      "pooled", "fill", "mark_centre" and "withheld" are those of `Factor` and `Recipe`.
    - "columns", "unpenalised": two matrices, each of "size" columns. The data's columns
      "copied" go to the positions "copied_at". Each of the "blocks" begins at its entry of
      "starts", and is a list of parts ``[index in factors, width, first, matrix]``, and
      for a curve or product ``[shape, knot, centre]`` after those: see `layout.Part`
      and `layout.Block`.
    - "absorbed": for each fixed effect, its own "factors", and "cells": see `Absorbed`.
    - "set_aside": pairs of such an effect and its steps: see `SetAside`. It may be absent.
    - "offsets": for "offset" and "exposure", if used, a column's name or null.
    - "offset_terms": factors that are added to the linear predictor; absent if there are none.
    - "timeline": null, or the fields of `Timeline`.
    - "scope": see `_pack_scope`.
    """
    packer = Packer("encoder")
    number = {factor: at for at, factor in enumerate(encoder.recipes)}

    def factor(recipe: Recipe) -> dict[str, Any]:
        memory = [
            None if state is None or isinstance(state, Private) else transforms.describe(state)
            for state in recipe.memory
        ]
        return {
            "text": recipe.factor.text,
            "is_column": recipe.factor.is_column,
            "reads": list(recipe.factor.reads),
            "reading": recipe.factor.reading,
            "pooled": recipe.pooled,
            "fill": list(recipe.fill),
            "mark_centre": recipe.mark_centre,
            "withheld": recipe.withheld,
            "levels": recipe.levels,
            "width": recipe.width,
            "memory": packer.value(memory),
        }

    def effect(absorbed: Absorbed) -> dict[str, Any]:
        factors = list(map(factor, absorbed.recipes))
        return {"factors": factors, "cells": packer.value(absorbed.cells)}

    def part(one: Part) -> list[Any]:
        found = [number[one.factor], one.width, one.first, packer.value(one.matrix)]
        return [*found, list(one.bend)] if one.bend else found

    def matrix(layout: Layout) -> dict[str, Any]:
        return {
            "size": layout.size,
            "copied": list(layout.copied),
            "copied_at": packer.value(layout.copied_at),
            "starts": packer.value(layout.starts),
            "blocks": [list(map(part, block)) for block in layout.blocks],
        }

    state = {
        "version": _ENCODER_VERSION,
        "factors": [factor(recipe) for recipe in encoder.recipes.values()],
        "columns": matrix(encoder.columns),
        "unpenalised": matrix(encoder.unpenalised),
        "absorbed": list(map(effect, encoder.absorbed)),
        "set_aside": [[effect(x.effect), packer.value(x.steps)] for x in encoder.set_aside],
        "offsets": dict(encoder.offsets),
        "offset_terms": list(map(factor, encoder.offset_terms)),
        "timeline": encoder.timeline and vars(encoder.timeline),
        "scope": _pack_scope(encoder.scope, packer),
    }
    return state, packer.arrays


def unpack_encoder(state: Mapping[str, Any], arrays: Arrays, trusted: bool) -> Encoder:
    """Rebuild an encoder, running no code. Unless trusted, it uses only known transforms."""

    def recipe(stored: Mapping[str, Any]) -> Recipe:
        factor = Factor(
            stored["text"], stored["is_column"], tuple(stored["reads"]), stored["reading"]
        )
        memory = unpack(stored["memory"], arrays)
        if state["version"] == 1:  # it held patsy's own attributes
            memory = [learnt and transforms.describe(learnt) for learnt in memory]
        memory = [learnt and transforms.rebuild(learnt) for learnt in memory]
        return Recipe(
            factor,
            stored["levels"],
            stored["width"],
            memory,
            stored["pooled"],
            fill=list(map(float, stored.get("fill", ()))),
            mark_centre=float(stored.get("mark_centre", 0.0)),
            withheld=bool(stored.get("withheld", False)),
        )

    def effect(stored: Mapping[str, Any]) -> Absorbed:
        return Absorbed(list(map(recipe, stored["factors"])), unpack(stored["cells"], arrays))

    def part(at: int, width: int, first: int, matrix: Any, bend: Any = None) -> Part:
        bend = bend and Bend(bend[0], float(bend[1]), float(bend[2]))
        return Part(recipes[at].factor, width, first, unpack(matrix, arrays), bend)

    def layout(stored: Mapping[str, Any]) -> Layout:
        blocks = [tuple(part(*one) for one in block) for block in stored["blocks"]]
        at, starts = unpack([stored["copied_at"], stored["starts"]], arrays)
        return Layout(stored["size"], stored["copied"], at, blocks, starts)

    with reading(state, _ENCODER_VERSION):
        recipes = [recipe(stored) for stored in state["factors"]]
        return Encoder(
            columns=layout(state["columns"]),
            unpenalised=layout(state["unpenalised"]),
            recipes={recipe.factor: recipe for recipe in recipes},
            absorbed=list(map(effect, state["absorbed"])),
            set_aside=[
                SetAside(effect(x), unpack(steps, arrays))
                for x, steps in state.get("set_aside", [])
            ],
            offsets=dict(state["offsets"]),
            offset_terms=list(map(recipe, state.get("offset_terms", []))),
            scope=_unpack_scope(state["scope"], arrays, trusted),
            timeline=_timeline(**state["timeline"]) if state.get("timeline") else None,
        )


def _timeline(time: str, panel: str | None, step: Any, shifts: Mapping[str, Any]) -> Timeline:
    made = {name: Shift(*x)._replace(reads=tuple(x[2])) for name, x in shifts.items()}
    for at, shift in enumerate(made.values()):
        if not set(shift.reads).isdisjoint(list(made)[at:]):
            raise ValueError("a lag reads itself")
    return Timeline(time, panel, Step(*step), made)


def pack_source(source: Source, scope: Scope) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return JSON and arrays (named ``source_*``) that hold the user's rows.

    The keys are "version", "formula", "pinned", "beside" and "centred_marks" (see `Source`),
    "frame" (see `Packer.frame`) and "scope".
    """
    packer = Packer("source")
    state = {
        "version": _SOURCE_VERSION,
        "formula": source.formula,
        "pinned": source.pinned,
        "beside": list(source.beside),
        "centred_marks": source.centred_marks,
        "frame": packer.frame(source.frame),
        "scope": _pack_scope(scope, packer),
    }
    return state, packer.arrays


def unpack_source(state: Mapping[str, Any], arrays: Arrays, trusted: bool) -> Source:
    """Rebuild a source, running no code. Unless trusted, builds use only known transforms."""
    with reading(state, _SOURCE_VERSION):
        scope = _unpack_scope(state["scope"], arrays, trusted)
        frame = unpack_frame(state["frame"], arrays)
        return Source(
            state["formula"],
            frame,
            scope=scope,
            pinned=state["pinned"],
            beside=state.get("beside", ()),
            centred_marks=bool(state.get("centred_marks", False)),
        )


def _pack_scope(scope: Scope, packer: Packer) -> dict[str, Any]:
    """Return "known" (keys of `KNOWN`) and "values", by name; and names "lost" and "private"."""
    known, values, lost = {}, {}, set(scope.lost)
    for name, value in scope.values.items():
        if key := known_name(value):
            known[name] = key
            continue
        try:
            values[name] = packer.value(value)
        except (TypeError, RecursionError):
            lost.add(name)
    return {
        "known": known,
        "values": values,
        "lost": sorted(lost),
        "private": sorted(scope.private),
    }


def _unpack_scope(state: Mapping[str, Any], arrays: Arrays, trusted: bool) -> Scope:
    values = {name: unpack(value, arrays) for name, value in state["values"].items()}
    values.update((name, KNOWN[key]) for name, key in state["known"].items())
    return Scope(values, frozenset(state["lost"]), trusted, frozenset(state.get("private", ())))
