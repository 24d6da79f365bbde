"""Write fits and scans to files. `reading` reads them back."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Floats
from ..fitting.analysis import Analysis
from ..fitting.appended import Appended
from ..fitting.averaging import Average
from ..fitting.model import Model
from ..fitting.options import Options
from ..fitting.scanning import Scan
from ..formula import Encoder
from ..formula.table import Table
from ..formula.vectors import cluster_parts, read_subset, read_vector
from ..records import (
    AverageRecord,
    Checks,
    FitRecord,
    MarginsRecord,
    NetworkRecord,
    Rows,
    ScanRecord,
    Setup,
    function_name,
)
from . import archive, schema
from .formulas import pack_encoder, pack_source
from .values import Packer


def write_fit(
    path: str | os.PathLike[str],
    record: FitRecord,
    encoder: Encoder,
    checks: Checks,
    statistics: Mapping[str, float | str] | None,
    margins: MarginsRecord | None,
    data: tuple[Analysis, Rows] | None,
) -> None:
    packer = Packer("results")
    content = {
        "type": "fit",
        **_estimates(packer, record, encoder, checks),
        "statistics": statistics and {key: packer.value(x) for key, x in statistics.items()},
        "margins": margins and _fields(packer, margins, schema.MARGINS),
        "data": None,
    }
    if data is not None:
        analysis, rows = data
        content["data"] = {
            **_inputs(packer, analysis.model, analysis.options, analysis.model.appended),
            "scanned_terms": [t.name for t in analysis.terms] if analysis.model.scan else None,
            "rows": _fields(packer, rows, schema.ROWS),
            "row_labels": packer.index(rows.index),
        }
    archive.write(path, content, packer.arrays)


def write_average(
    path: str | os.PathLike[str],
    record: FitRecord,
    encoder: Encoder,
    checks: Checks,
    details: AverageRecord,
    fit: Average | None,
) -> None:
    packer = Packer("results")
    content = {
        "type": "average",
        **_estimates(packer, record, encoder, checks),
        "average": _fields(packer, details, schema.AVERAGE),
        "data": fit
        and {
            **_inputs(packer, fit, fit.options, None),
            "aim": _fields(packer, fit.aim, schema.AIM),
        },
    }
    archive.write(path, content, packer.arrays)


def _estimates(
    packer: Packer, record: FitRecord, encoder: Encoder, checks: Checks
) -> dict[str, Any]:
    encoder_state, arrays = pack_encoder(encoder)
    packer.arrays.update(arrays)
    supports = [support.condensed() for support in record.supports]
    return {
        "setup": _setup(packer, record.setup),
        "supports": [_fields(packer, x, schema.SUPPORT) for x in supports if all(supports)],
        "ratio_test": record.ratio_test and _fields(packer, record.ratio_test, schema.RATIO_TEST),
        "fit": _fields(packer, record, schema.FIT),
        "terms": [_fields(packer, term, schema.TERM) for term in record.terms],
        "checks": _fields(packer, checks, schema.CHECKS),
        "encoder": encoder_state,
    }


def write_scan(
    path: str | os.PathLike[str],
    record: ScanRecord,
    root: Floats,
    notes: list[str],
    scan: Scan | None,
) -> None:
    packer = Packer("results")
    content = {
        "type": "scan",
        "setup": _setup(packer, record.setup),
        "scan": _fields(packer, record, schema.SCAN),
        "correlation_root": packer.value(root),
        "notes": notes,
        "data": None if scan is None else _inputs(packer, scan.model, scan.options, None),
    }
    archive.write(path, content, packer.arrays)


def write_network(path: str | os.PathLike[str], record: NetworkRecord) -> None:
    packer = Packer("results")
    content = {"type": "network", "network": _fields(packer, record, schema.NETWORK)}
    archive.write(path, content, packer.arrays)


def _fields(packer: Packer, record: Any, keys: Mapping[str, str]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        is_names = isinstance(value, Iterable) and not isinstance(value, str | np.ndarray)
        return list(value) if is_names else value

    return {key: packer.value(plain(getattr(record, field))) for key, field in keys.items()}


def _setup(packer: Packer, setup: Setup) -> dict[str, Any]:
    return {"kind": setup.kind, **_fields(packer, setup, schema.SETUP)}


def _inputs(
    packer: Packer, model: Model | Average, options: Options, appended: Appended | None
) -> dict[str, Any]:
    """Store all that a refit needs."""

    def stored(value: Any, option: str) -> Any:
        if isinstance(value, str):
            return value
        if option == "subset" and value is not None:
            value = read_subset(table, value)
        vector = read_vector(table, value, option, short=True)
        if vector is None or vector.named:
            return vector and vector.name
        return {"name": vector.name, "column": packer.column(vector.values)}

    model.source.checked()
    source, arrays = pack_source(model.source, model.encoder.scope)
    packer.arrays.update(arrays)
    table = Table(model.source.frame)
    parts = cluster_parts(table, options.cluster)
    return {
        "source": source,
        "options": {
            "kind": function_name(options.family.name, options.instrumented),
            **_fields(packer, options, schema.OPTIONS),
        },
        "vectors": {
            key: stored(getattr(options, field), field) for key, field in schema.VECTORS.items()
        },
        "clusters": [
            stored(part, f"cluster[{at}]" if parts[1:] else "cluster")
            for at, part in enumerate(parts)
            if part is not None
        ],
        "appended": appended and _appended(packer, appended),
    }


def _appended(packer: Packer, appended: Appended) -> dict[str, Any]:
    names = list(appended.names)
    appended.checked()
    if not sparse.issparse(appended.matrix):
        return {"names": names, "dense": packer.value(np.asarray(appended.matrix))}
    matrix = appended.matrix.tocsc()
    return {"names": names, "csc": packer.value([matrix.data, matrix.indices, matrix.indptr])}
