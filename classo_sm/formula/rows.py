"""The options that give one value for each row, and the choice of rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..design import Grouping
from ..exceptions import DataError, OptionError, listing
from .table import Table, is_missing, tidy
from .variables import categorise

_MANY_ROWS = 0.1  # the share of rows that the dot may cost before there is a warning


class Vector(NamedTuple):
    """An option's value for every row of the data."""

    name: str
    values: pd.Series
    named: bool  # whether it was given as a column's name


def read_vector(table: Table, value: Any, option: str) -> Vector | None:
    """Read a column's name, a full-length array, or a Series aligned by its index."""
    if value is None:
        return None
    if isinstance(value, str) or (isinstance(value, int) and str(value) in table.positions):
        return Vector(str(value), table.series(str(value)), True)
    index = table.frame.index
    if isinstance(value, pd.Series):
        if not value.index.equals(index):
            if not value.index.is_unique or not index.isin(value.index).any():
                raise DataError(
                    f"The index of {option}= cannot be matched to the data's. Pass a column's "
                    "name, or use .to_numpy() to match the rows by position."
                )
            # By way of positions, so that integer labels do not turn into floats.
            at = value.index.get_indexer(index)
            values = (value.astype(object) if (at < 0).any() else value).array
            value = pd.Series(values.take(at, allow_fill=True), name=value.name)
        return Vector(option if value.name is None else str(value.name), value, False)
    if not isinstance(value, list | tuple) and not hasattr(value, "dtype"):
        raise OptionError(f"{option}= takes a column's name, an array or a Series.")
    if not isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Categorical):
        value = np.asarray(value)
    shape = getattr(value, "shape", None)
    shape = (len(value),) if shape is None else shape
    if shape not in ((table.size,), (table.size, 1)):
        raise DataError(
            f"{option}= has shape {shape}, but the data have {table.size:,} rows. Give a value "
            "for every row, including the incomplete ones, or a column's name."
        )
    return Vector(option, pd.Series(value[:, 0] if len(shape) == 2 else value), False)


def read_clusters(table: Table, cluster: Any) -> list[Vector]:
    parts = [cluster]
    if isinstance(cluster, pd.DataFrame):
        parts = [cluster.iloc[:, at] for at in range(cluster.shape[1])]
    elif len(getattr(cluster, "shape", ())) == 2:
        parts = list(np.asarray(cluster).T)
    elif isinstance(cluster, list | tuple) and len(cluster) != table.size and len(cluster) < 5:
        parts = list(cluster)
    if len(parts) not in (1, 2):
        raise OptionError(f"cluster= takes one or two sets of labels, not {len(parts)}.")
    names = ["cluster"] if len(parts) == 1 else ["cluster[0]", "cluster[1]"]
    vectors = [read_vector(table, part, name) for part, name in zip(parts, names, strict=True)]
    return [vector for vector in vectors if vector is not None]


def grouping(vector: Vector, rows: Ints | None) -> Grouping:
    codes, levels = categorise(_take(vector, rows), vector.name)
    return Grouping(vector.name, codes, len(levels))


def numbers(vector: Vector, rows: Ints | None, option: str) -> Floats:
    values = tidy(_take(vector, rows))
    what = f"{option}={vector.name!r}" if vector.named else f"{option}="
    if len(values) and values.dtype.kind not in "fib":
        raise DataError(f"{what} must hold numbers. Convert it with pd.to_numeric.")
    result = np.array(values, dtype=np.float64)
    if not np.isfinite(result).all():
        raise DataError(f"{what} has infinite values. Drop those rows, or set them to NaN.")
    if option == "weights" and (result < 0).any():
        raise DataError(f"{what} has negative values. Weights must be zero or more.")
    if option == "exposure" and (result <= 0).any():
        raise DataError(f"{what} must be positive. Drop the rows where it is not.")
    return result


def total_offset(
    offset: Vector | None, exposure: Vector | None, rows: Ints | None
) -> Floats | None:
    parts = [] if offset is None else [numbers(offset, rows, "offset")]
    if exposure is not None:
        parts.append(np.log(numbers(exposure, rows, "exposure")))
    return np.sum(parts, axis=0) if parts else None


def refuse_infinite(table: Table, suspects: Ints, rows: Ints | None) -> None:
    names = [x for x in table.names_at(suspects) if np.isinf(table.numbers(x, rows)).any()]
    if names:
        raise DataError(
            f"There are infinite values in {listing([repr(name) for name in names])}. Drop "
            "those rows, or mark them as missing: data.replace([np.inf, -np.inf], np.nan)."
        )


class Selection(NamedTuple):
    kept: Bools
    rows: Ints | None  # the positions kept; None if all are
    lost_to_clusters: bool  # whether some row lacks nothing but a cluster label
    notes: list[str]
    warnings: list[str]


def select_rows(
    table: Table,
    named: Iterable[str],
    dotted: Ints,
    vectors: Sequence[Vector | None],
    weights: Vector | None,
    clusters: Sequence[Vector],
    missing: str,
) -> Selection:
    """Keep the rows that are complete in every column and vector, and have some weight."""
    positions = np.array(sorted(map(table.position, named)), dtype=np.int64)
    gone, counts, infinite = table.gaps(positions)
    dot_gone, dot_counts, dot_infinite = table.gaps(dotted)
    unlabelled = np.zeros(table.size, dtype=bool)
    for group, mask in (([*vectors, weights], gone), (clusters, unlabelled)):
        for vector in group:
            if vector is not None:
                holes = is_missing(vector.values)
                mask |= holes
                counts[vector.name] = int(holes.sum())
    kept = ~(gone | dot_gone | unlabelled)
    if not table.size:
        raise DataError("The data have no rows.")
    if missing == "raise" and not kept.all():
        raise DataError(
            f"Values are missing in {_worst(counts | dot_counts)}. Fill them in, or pass "
            "missing='drop' to leave those rows out."
        )
    if not kept.any():
        raise DataError(
            f"No row is complete. Values are missing in {_worst(counts | dot_counts)}. Fill "
            "them in, or leave those columns out, as in '. - name'."
        )
    notes, warnings = [], []
    usable = int((~(gone | unlabelled)).sum())
    if (lost := usable - int(kept.sum())) > _MANY_ROWS * usable:
        warnings.append(
            f"Missing values in the columns of '.' cost {lost:,} of {usable:,} rows. The worst "
            f"are {_worst(dot_counts)}. Fill them in, or leave them out, as in '. - name'."
        )
    if weights is not None:
        at = np.flatnonzero(kept)
        weightless = at[numbers(weights, at, "weights") == 0]
        kept[weightless] = False
        if not kept.any():
            raise DataError("Every weight is zero. Some rows need a positive weight.")
        if count := len(weightless):
            notes.append(f"Left out {count:,} row{'s' * (count > 1)} with zero weight.")
    rows = None if kept.all() else np.flatnonzero(kept)
    refuse_infinite(table, np.concatenate([infinite, dot_infinite]), rows)
    return Selection(kept, rows, bool((unlabelled & ~gone & ~dot_gone).any()), notes, warnings)


def _take(vector: Vector, rows: Ints | None) -> pd.Series:
    return vector.values if rows is None else vector.values.take(rows)


def _worst(counts: dict[str, int]) -> str:
    names = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    return listing([f"{name!r} ({counts[name]:,})" for name in names])
