"""The options that give one value for each row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Bools, Floats, Ints
from ...design import Grouping
from ...exceptions import DataError, OptionError, listing
from ..evaluate.variables import categorise
from ..table import Table, tidy


class Vector(NamedTuple):
    """An option's value for every row of the data, or for clusters, for every complete row."""

    name: str
    values: pd.Series
    reads: tuple[str, ...] = ()  # the columns that it was made from, if it was given by name
    as_given: pd.Series | None = None  # before it was aligned by its index, if it had to be
    labels: Sequence[str] = ()  # what the values stand for, if they are codes

    @property
    def named(self) -> bool:
        return bool(self.reads)

    def on(self, rows: Ints | None) -> pd.Series:
        return self.values if rows is None else self.values.take(rows)


def is_code(table: Table, value: Any) -> bool:
    """Say whether an option is text to be read as in a formula."""
    return isinstance(value, str) and value not in table.positions


def read_vector(table: Table, value: Any, option: str, short: bool = False) -> Vector | None:
    """Read a column's name, an array, or a Series aligned by its index.

    With ``short``, an array may have fewer values than there are rows.
    """
    if value is None:
        return None
    if isinstance(value, str) or (isinstance(value, int) and str(value) in table.positions):
        return Vector(str(value), table.series(str(value)), (str(value),))
    if isinstance(value, pd.Series):
        return _aligned(table.frame.index, value, option)
    if not isinstance(value, list | tuple) and not hasattr(value, "dtype"):
        raise OptionError(f"{option}= takes a column's name, an array or a Series.")
    if not isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Categorical):
        value = np.asarray(value)
    shape = getattr(value, "shape", None)
    shape = (len(value),) if shape is None else shape
    fits = bool(shape) and (shape[0] == table.size or (short and shape[0] < table.size))
    if not fits or shape[1:] not in ((), (1,)):
        raise wrong_length(option, shape, table.size)
    return Vector(option, pd.Series(value[:, 0] if len(shape) == 2 else value))


def wrong_length(option: str, shape: tuple[int, ...], rows: int) -> DataError:
    return DataError(
        f"{option}= has shape {shape}, but the data have {rows:,} rows. Give a value for every "
        "row, including the incomplete ones, or a column's name."
    )


def _aligned(index: pd.Index, given: pd.Series, option: str) -> Vector:
    name = option if given.name is None else str(given.name)
    if given.index.equals(index):
        return Vector(name, given)
    if not given.index.is_unique or not index.isin(given.index).any():
        raise DataError(
            f"The index of {option}= cannot be matched to the data's. Pass a column's name, or "
            "use .to_numpy() to match the rows by position."
        )
    # By way of positions, so that integer labels do not turn into floats.
    at = given.index.get_indexer(index)
    values = (given.astype(object) if (at < 0).any() else given).array
    vector = Vector(name, pd.Series(values.take(at, allow_fill=True)), as_given=given)
    refuse_two_readings(vector, np.ones(len(index), bool))
    return vector


def refuse_two_readings(vector: Vector, rows: Bools) -> None:
    """Refuse values that also fit these rows by position, as statsmodels reads them, but differ."""
    given = vector.as_given
    if given is None or len(given) != rows.sum():
        return
    codes = pd.factorize(pd.concat([given.astype(object), vector.values[rows].astype(object)]))[0]
    if not np.array_equal(codes[: len(given)], codes[len(given) :]):
        raise DataError(
            f"The values of {vector.name!r} can be matched to the rows by their index, which is "
            "not the data's, or by position, with another result. Say which you mean: "
            ".to_numpy() for position, or .reindex(data.index) for the index."
        )


def cluster_parts(table: Table, cluster: Any) -> list[Any]:
    """Split ``cluster=`` into its strings and its sets of labels."""
    if isinstance(cluster, pd.DataFrame):
        return [cluster.iloc[:, at] for at in range(cluster.shape[1])]
    if len(getattr(cluster, "shape", ())) == 2:
        return list(np.asarray(cluster).T)
    if isinstance(cluster, list | tuple) and len(cluster) != table.size and len(cluster) < 5:
        if not cluster:
            raise too_many_clusters(0)
        return list(cluster)
    return [] if cluster is None else [cluster]


def too_many_clusters(count: int) -> OptionError:
    return OptionError(f"cluster= takes one or two sets of labels, not {count}.")


def read_subset(table: Table, subset: Any) -> Bools:
    """Read booleans, or as in statsmodels, the index's labels. A missing value keeps no row."""
    if not pd.api.types.is_list_like(subset) or getattr(subset, "ndim", 1) != 1:
        raise OptionError("subset= takes a condition such as 'age > 30', booleans, or row labels.")
    values = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
    if pd.api.types.infer_dtype(values) == "boolean":
        given = subset if isinstance(subset, pd.Series) else values.to_numpy()
        vector = read_vector(table, given, "subset")
        assert vector is not None
        return vector.values.astype("boolean").to_numpy(bool, na_value=False)
    if values.duplicated().any():
        raise DataError(
            "subset= repeats a row's label. For a column of 0 and 1, pass a condition: column == 1."
        )
    if unknown := [repr(x) for x in values[~values.isin(table.frame.index)].head(6)]:
        raise DataError(f"subset= has labels that the data's index lacks: {listing(unknown)}.")
    return table.frame.index.isin(values)


def grouping(vector: Vector, rows: Ints | None) -> Grouping:
    codes, levels = categorise(vector.on(rows), vector.name)
    return Grouping(vector.name, codes, len(levels))


def numbers(vector: Vector, rows: Ints | None, option: str) -> Floats:
    values = tidy(vector.on(rows))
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
    offset: Vector | None, exposure: Vector | None, terms: list[Floats], rows: Ints | None
) -> Floats | None:
    """Return the offsets' sum. ``terms`` are the formula's own offsets, on these rows."""
    parts = terms if offset is None else [*terms, numbers(offset, rows, "offset")]
    if exposure is not None:
        parts = [*parts, np.log(numbers(exposure, rows, "exposure"))]
    return np.sum(parts, axis=0) if parts else None


def spread(vector: Vector, complete: Bools) -> Vector:
    """Give labels for the complete rows a place among all the rows."""
    if len(vector.values) == complete.size:
        return vector
    if len(vector.values) != complete.sum():
        raise wrong_length(vector.name, vector.values.shape, complete.size)
    at = np.where(complete, np.cumsum(complete) - 1, 0)
    return vector._replace(values=vector.values.take(at))
