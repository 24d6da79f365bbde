"""Store any record under the names of its fields, and check it as it is read back.

Those names are a stored format: a field that is added needs a default, and one that is renamed
needs a migration. An annotation gives a shape, as in ``Annotated[Floats, "d", 2]``, where a name
stands for the same size throughout a file. ``"<p"`` marks positions among p things.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..core.covariances.effective import Condensed, Support
from ..formula import Encoder
from .formulas import pack_encoder, unpack_encoder
from .inputs import Inputs, pack_inputs, unpack_inputs
from .validation import UNIONS, conforms, require, require_known, sound
from .values import Arrays, Packer, unpack, unpack_index

# Parts of a record that stand beside it in the manifest.
_BESIDE = ("setup", "terms", "supports", "ratio_test")


class Nested(NamedTuple):
    """Whole results within others. Their sizes and arrays are their own."""

    kind: str
    saved: Any


def encode(record: Any) -> tuple[dict[str, Any], Arrays]:
    """Return the manifest's keys, and the arrays."""
    packer = Packer("results")
    content = _encoded(record, packer)
    for section in [x for x in content.values() if isinstance(x, dict)]:
        content |= {key: section.pop(key) for key in _BESIDE if key in section}
    return content, packer.arrays


def _encoded(value: Any, packer: Packer) -> Any:
    if isinstance(value, Encoder):
        state, arrays = pack_encoder(value)
        packer.arrays.update(arrays)
        return state
    if isinstance(value, Nested):
        (content, held), prefix = encode(value.saved), f"part{len(packer.arrays)}_"
        packer.arrays.update({prefix + name: x for name, x in held.items()})
        return {"results": value.kind, "prefix": prefix, **content}
    kind: Any = type(value)
    if is_dataclass(value):
        own = pack_inputs(value, packer) if isinstance(value, Inputs) else {}
        return own | {x: _encoded(getattr(value, x), packer) for x in _hints(kind)}
    if isinstance(value, pd.Index):
        return packer.index(value)
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [x if isinstance(x, str) else _encoded(x, packer) for x in value]
    return packer.value(value)


@cache
def _hints(kind: Any) -> dict[str, Any]:
    """Return the fields' types, but for those that `inputs` stores."""
    packed = fields(Inputs) if issubclass(kind, Inputs) else ()
    hints = get_type_hints(kind, include_extras=True)
    return {x.name: hints[x.name] for x in fields(kind) if x not in packed}


class Decoder:
    """Reads the records of one file. A `ValueError` names the part that is not as it declares."""

    def __init__(
        self, kinds: Mapping[str, type], arrays: Arrays, trusted: bool, env: EvalEnvironment | None
    ) -> None:
        """``kinds`` has the record of each kind of results."""
        self._kinds, self._arrays, self._trusted, self._env = kinds, arrays, trusted, env
        self._sizes: dict[str, int] = {}

    def decode(self, manifest: Mapping[str, Any]) -> Nested:
        require_known("kind of results", name := manifest["results"], self._kinds)
        beside = {key: manifest[key] for key in _BESIDE if key in manifest}
        return Nested(name, self._record(self._kinds[name], manifest, beside))

    def _nested(self, stored: Mapping[str, Any]) -> Nested:
        prefix = stored["prefix"]
        own = {k.removeprefix(prefix): x for k, x in self._arrays.items() if k.startswith(prefix)}
        return Decoder(self._kinds, own, self._trusted, self._env).decode(stored)

    def _record(self, kind: Any, stored: Mapping[str, Any], beside: Mapping[str, Any]) -> Any:
        """Return a record. A key that an older file lacks is left to its field's default."""
        found = {}
        if issubclass(kind, Inputs):
            found = unpack_inputs(stored, self._arrays, self._trusted, self._env)
        for name, hint in _hints(kind).items():
            if name in stored or name in beside:
                found[name] = self._value(stored.get(name, beside.get(name)), hint, name, beside)
        return kind(**found)

    def _value(self, stored: Any, hint: Any, name: str, beside: Mapping[str, Any]) -> Any:
        hint, *shape = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        if stored is None and conforms(None, hint):
            return None
        kind = get_args(hint)[0] if get_origin(hint) in UNIONS else hint
        item = get_args(kind)[0] if get_origin(kind) in (list, Sequence) else None
        if kind is Encoder:
            return sound(unpack_encoder(stored, self._arrays, self._trusted))
        if is_dataclass(kind):
            return self._record(kind, stored, beside)
        if item is Nested:
            return list(map(self._nested, stored))
        if is_dataclass(item):
            return [self._record(Condensed if item is Support else item, x, {}) for x in stored]
        value = (unpack_index if kind is pd.Index else unpack)(stored, self._arrays)
        require(conforms(value, hint), repr(name))
        require(not shape or self._has_shape(value, shape), f"the size of {name!r}")
        return value

    def _has_shape(self, value: Any, shape: list[Any]) -> bool:
        if str(shape[0]).startswith("<"):
            return bool(np.all((value >= 0) & (value < self._sizes[shape[0][1:]])))
        found = value.shape if isinstance(value, np.ndarray) else (len(value),)
        return len(found) == len(shape) and all(
            size == (self._sizes.setdefault(wanted, size) if isinstance(wanted, str) else wanted)
            for size, wanted in zip(found, shape, strict=True)
        )
