"""The data and options from which a result can be made again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from patsy import EvalEnvironment
from scipy import sparse

from ..core.families import FAMILIES
from ..formula import Source
from ..formula.appended import Appended
from ..formula.r_language.scope import Scope
from ..formula.rows.vectors import cluster_parts, read_subset, read_vector
from ..formula.table import Table
from ..options.options import DEFAULTS, Options, checked_option, function_name
from .formulas import pack_source, unpack_source
from .values import Arrays, Packer, unpack, unpack_column

# The options that name a column, or give a value for each row. So does each set of clusters.
_VECTORS = ("weights", "offset", "exposure", "subset", "sampling_strata")
_PLAIN = [name for name in DEFAULTS if name not in (*_VECTORS, "cluster")]


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """A feature's own further fields are stored as those of any record."""

    source: Source
    options: Options
    scope: Scope | None = None  # the variables in use; a loaded source holds its own
    appended: Appended | None = None


def pack_inputs(inputs: Inputs, packer: Packer) -> dict[str, Any]:
    def stored(value: Any, option: str) -> Any:
        if isinstance(value, str):
            return value
        if option == "subset" and value is not None:
            value = read_subset(table, value)
        vector = read_vector(table, value, option, short=True)
        if vector is None or vector.named:
            return vector and vector.name
        return {"name": vector.name, "column": packer.column(vector.values)}

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        return list(value) if np.iterable(value) and not isinstance(value, str) else value

    options, table = inputs.options, Table(inputs.source.checked())
    source, arrays = pack_source(inputs.source, inputs.scope or Scope())
    packer.arrays.update(arrays)
    parts = cluster_parts(table, options.cluster)
    return {
        "source": source,
        "options": {
            "kind": function_name(options.family.name, options.instrumented),
            "family": options.family.name,
            **{name: packer.value(plain(getattr(options, name))) for name in _PLAIN},
        },
        "vectors": {name: stored(getattr(options, name), name) for name in _VECTORS},
        "clusters": [
            stored(part, f"cluster[{at}]" if parts[1:] else "cluster")
            for at, part in enumerate(parts)
            if part is not None
        ],
        "appended": inputs.appended and _pack_appended(inputs.appended, packer),
    }


def unpack_inputs(
    data: Mapping[str, Any], arrays: Arrays, trusted: bool, env: EvalEnvironment | None
) -> dict[str, Any]:
    """Return the fields of `Inputs`. Columns that options name are checked by a refit."""
    source = unpack_source(data["source"], arrays, trusted).with_env(env)
    index, stored = source.frame.index, data["options"]

    def vector(stored: Any) -> Any:
        if not isinstance(stored, dict):
            return stored
        values = unpack_column(stored["column"], arrays)
        if len(values) != len(index):  # labels for the complete rows
            return values.to_numpy()
        return values.set_axis(index).rename(stored["name"])

    clusters = [vector(stored) for stored in data["clusters"]]
    given = {x: checked_option(x, unpack(stored[x], arrays)) for x in _PLAIN if x in stored}
    options = Options(
        family=FAMILIES[stored["family"]],
        instrumented=given.get("instruments") is not None,
        **given,
        **{name: vector(data["vectors"].get(name)) for name in _VECTORS},
        cluster=clusters[0] if len(clusters) == 1 else clusters or None,
    )
    appended = data["appended"] and _unpack_appended(data["appended"], arrays, len(index))
    return {"source": source, "options": options, "appended": appended}


def _pack_appended(appended: Appended, packer: Packer) -> dict[str, Any]:
    names, matrix = list(appended.names), appended.checked()
    if not sparse.issparse(matrix):
        return {"names": names, "dense": packer.value(np.asarray(matrix))}
    matrix = matrix.tocsc()
    return {"names": names, "csc": packer.value([matrix.data, matrix.indices, matrix.indptr])}


def _unpack_appended(stored: Mapping[str, Any], arrays: Arrays, nobs: int) -> Appended:
    shape = nobs, len(stored["names"])
    if "csc" not in stored:
        return Appended(unpack(stored["dense"], arrays).reshape(shape), stored["names"])
    matrix = sparse.csc_matrix(tuple(unpack(stored["csc"], arrays)), shape)
    matrix.check_format(full_check=True)  # compiled code takes its indices on trust
    return Appended(matrix, stored["names"])
