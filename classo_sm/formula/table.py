"""Read-only access to the user's data, with columns in plain NumPy types."""

from __future__ import annotations

import keyword
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..exceptions import DataError, FormulaError, did_you_mean
from .fingerprints import fingerprints

_CHUNK = 1 << 17  # cells handled at a time, where a temporary is needed
_HEAD = 8  # rows that show most columns not to be a count of rows
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")


def as_frame(data: Any) -> pd.DataFrame:
    """Return a new pandas frame that shares the data's memory wherever it can."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        data = {column.name: _from_polars(column) for column in data.get_columns()}
    if not isinstance(data, Mapping):
        raise DataError(
            "data must be a pandas or Polars DataFrame, or a dict of arrays, "
            f"not {type(data).__name__}."
        )
    for name, values in data.items():
        if getattr(values, "ndim", 1) > 1:
            raise DataError(f"data[{name!r}] has shape {values.shape}. Give each column a name.")
    try:
        return pd.DataFrame(dict(data), copy=False)
    except (ValueError, TypeError) as error:
        raise DataError(f"The entries of data must be columns of one length: {error}") from error


def _from_polars(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():
        values = column.fill_null(0).to_numpy()
        return pd.arrays.IntegerArray(values, column.is_null().to_numpy())
    return column.to_numpy()


def spell(name: str) -> str:
    """Return a column's name as it is written in a formula, for use in messages."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def tidy(values: pd.Series) -> pd.Series:
    """Convert complete values to float64, int64, bool or object; keep categories and dates."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    kind = values.dtype.kind
    if kind in "mMc" or isinstance(values.dtype, pd.PeriodDtype):
        return values
    if kind not in "fiub":
        values = values.astype(object)
        inferred = pd.api.types.infer_dtype(values)
        if inferred not in (*_NUMBERS, "boolean"):
            return values
        kind = {"boolean": "b", "integer": "i"}.get(inferred, "f")
    if kind in "iu" and len(values) and max(int(values.max()), -int(values.min())) >= 2**63:
        return values.astype(object)  # labels, surely: as floats they would merge
    dtype = {"f": np.float64, "b": np.bool_}.get(kind, np.int64)
    return pd.Series(values.to_numpy(dtype=dtype), values.index, name=values.name, copy=False)


def tidy_with_gaps(values: pd.Series) -> pd.Series:
    """As `tidy`, for a column that may have missing values. A categorical keeps every level."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if not (holes := is_missing(values)).any():
        return tidy(values)
    known = tidy(values[~holes])
    known = known.astype("boolean") if known.dtype == bool else known
    at = np.where(holes, -1, np.cumsum(~holes) - 1)
    found = known.reset_index(drop=True).reindex(at)
    return found.set_axis(values.index)


def is_missing(values: pd.Series) -> Bools:
    if values.dtype.kind == "f":  # nullable and Arrow floats can hold NaN as well as NA
        return np.isnan(values.to_numpy(dtype=np.float64, na_value=np.nan))
    return np.asarray(values.isna(), dtype=bool)


def _stored_blocks(frame: pd.DataFrame) -> tuple[list[Any], Ints, Ints]:
    """Return pandas' own arrays, and each column's array and place in it. This API is private."""
    manager = frame._mgr
    return [block.values for block in manager.blocks], manager.blknos, manager.blklocs


def _column_blocks(frame: pd.DataFrame) -> tuple[list[Any], Ints, Ints]:
    """Return the same through the public API, slowly, with an array for each column."""
    blocks = [
        column.to_numpy()[None]
        if column.dtype.kind in "fiu" and isinstance(column.dtype, np.dtype)
        else column.array
        for _, column in frame.items()
    ]
    return blocks, np.arange(len(blocks)), np.zeros(len(blocks), np.int64)


class Shift(NamedTuple):
    """How a lag, a lead or a difference is made."""

    of: str  # its argument
    reading: str  # the code that is run, unless that is a column
    reads: tuple[str, ...]
    back: int  # in periods
    differenced: bool


class Table:
    """A frame's columns, found by name and read in bulk.

    Bulk reads go to pandas' blocks, since its public interface either copies the whole frame
    or takes tens of microseconds a column.
    """

    def __init__(self, frame: pd.DataFrame, shifts: Mapping[str, Shift] | None = None) -> None:
        """The frame's last columns are the ``shifts``, and not the user's own."""
        self.frame, self.shifts = frame, shifts or {}
        self.size = len(frame)
        self.names: list[str] = list(map(str, frame.columns.tolist()))
        self.positions = dict(zip(self.names, range(len(self.names)), strict=True))
        self.repeated: set[str] = set()
        if len(self.positions) < len(self.names):
            self.repeated = {name for name, count in Counter(self.names).items() if count > 1}
        try:
            self._blocks, self._block_of, self._place = _stored_blocks(frame)
        except (AttributeError, TypeError):
            self._blocks, self._block_of, self._place = _column_blocks(frame)
        numeric = np.array([block.dtype.kind in "fiu" for block in self._blocks], dtype=bool)
        self.numeric: Bools = numeric[self._block_of]

    def position(self, name: str) -> int:
        if name not in self.positions:
            nearest = did_you_mean(name[:100], self.names)
            raise FormulaError(f"The data have no column {name[:100]!r}.{nearest}")
        if name in self.repeated:
            raise DataError(f"Several columns are named {name!r}. Rename or drop the extra ones.")
        return self.positions[name]

    def origins(self, names: Iterable[str], present: bool = False) -> set[str]:
        """Return the user's columns behind some. With ``present``, a lag stands for itself."""
        found = set()
        for name in names:
            shift = self.shifts.get(name)
            if shift is None or (present and shift.back and not shift.differenced):
                found.add(name)
            else:
                found |= self.origins(shift.reads, present)
        return found

    def names_at(self, positions: Ints) -> list[str]:
        if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
            first = int(positions[0])
            if (np.diff(positions) == 1).all():
                return self.names[first : first + len(positions)]
        return [self.names[position] for position in positions.tolist()]

    def series(self, name: str, rows: Ints | None = None) -> pd.Series:
        """Return a column as it is stored. Here and below, ``rows=None`` means all rows."""
        column = self.frame.iloc[:, self.position(name)]
        return column if rows is None else column.take(rows)

    def numbers(self, name: str, rows: Ints | None) -> Floats:
        """Return a numeric column. It may be a view of the user's data."""
        position = self.position(name)
        values = self._slab(position, 1)[0]
        return np.asarray(values if rows is None else values[rows], dtype=np.float64)

    def gaps(
        self, positions: Ints, among: Bools | bool = True
    ) -> tuple[Bools, dict[str, int], Ints]:
        """Return the incomplete rows, each column's count ``among`` some, and infinite ones."""
        missing = np.zeros(self.size, dtype=bool)
        counts: dict[str, int] = {}
        infinite: list[int] = []
        numeric = positions[self.numeric[positions]]
        step = max(1, _CHUNK // max(1, self.size))
        with np.errstate(all="ignore"):
            for start, slab in self._runs(numeric, np.arange(len(numeric))):
                if slab.dtype.kind != "f":
                    continue
                # A finite sum clears a column in one pass, with no temporary.
                suspects = np.flatnonzero(~np.isfinite(np.einsum("ij->i", slab)))
                for first in range(0, len(suspects), step):
                    chosen = suspects[first : first + step]
                    cells, at = slab[chosen], numeric[start + chosen]
                    holes = np.isnan(cells)
                    missing |= holes.any(axis=0)
                    found = (holes & among).sum(axis=1).tolist()
                    counts.update(zip(self.names_at(at), found, strict=True))
                    infinite.extend(at[np.isinf(cells).any(axis=1)])
        for name in self.names_at(positions[~self.numeric[positions]]):
            holes = is_missing(self.series(name))
            missing |= holes
            counts[name] = int((holes & among).sum())
        return missing, counts, np.array(infinite, dtype=np.int64)

    def counters(self, positions: Ints) -> list[str]:
        """Return the columns that number the rows, in any order.

        Their values are whole, and all differ although they are so close that others would tie.
        """
        n, found = self.size, []
        widest = min(2 * n, n * n / 10)
        numeric = positions[self.numeric[positions]]
        for start, slab in self._runs(numeric, np.arange(len(numeric))):
            with np.errstate(invalid="ignore"):
                whole = np.flatnonzero(slab[:, 0] % 1 == 0) if n else np.arange(0)
                steps = np.diff(np.sort(slab[whole, :_HEAD].astype(np.float64), axis=1), axis=1)
            for j in whole[((steps >= 1) & (steps < widest)).all(axis=1)]:
                x = np.asarray(slab[j], np.float64)
                if np.ptp(x) < widest and np.unique(x).size == n and (x % 1 == 0).all():
                    found.append(self.names[numeric[start + j]])
        return found

    def fingerprints(self, positions: Ints) -> Floats:
        found, numeric = np.empty(positions.size), np.flatnonzero(self.numeric[positions])
        for start, slab in self._runs(positions[numeric], numeric):
            found[numeric[start : start + len(slab)]] = fingerprints(slab)
        for at in np.flatnonzero(~self.numeric[positions]):
            column = self.frame.iloc[:, positions[at]]
            hashes = pd.util.hash_pandas_object(
                column.astype(str) if column.dtype == object else column, index=False
            )
            found[at] = fingerprints(hashes.to_numpy()[None] >> np.uint64(40))[0]
        return found

    def copy_into(self, out: Floats, at: Ints, positions: Ints, rows: Ints | None) -> None:
        """Copy the numeric columns at `positions` to the columns `at` of `out`."""
        for start, slab in self._runs(positions, at):
            target = out.T[at[start] : at[start] + len(slab)]
            by_column = len(slab) == 1 or abs(slab.strides[1]) <= abs(slab.strides[0])
            if by_column and rows is None:
                target[:] = slab
                continue
            # Tiles keep a transposition in the cache, and a selection of rows small.
            height = min(len(out), _CHUNK if by_column else 512) or 1
            width = max(1, _CHUNK // height if by_column else 128)
            for top in range(0, len(out), height):
                band = slice(top, top + height)
                chosen = band if rows is None else rows[band]
                for left in range(0, len(slab), width):
                    target[left : left + width, band] = slab[left : left + width, chosen]

    def _runs(self, positions: Ints, at: Ints) -> Iterator[tuple[int, Any]]:
        """Cut where neighbours are not adjacent in memory or in `at`; yield (start, slab)."""
        if not len(positions):
            return
        apart = np.diff(self._block_of[positions]) != 0
        apart |= (np.diff(self._place[positions]) != 1) | (np.diff(at) != 1)
        edges = [0, *(np.flatnonzero(apart) + 1).tolist(), len(positions)]
        for start, stop in zip(edges, edges[1:], strict=False):
            yield start, self._slab(positions[start], stop - start)

    def _slab(self, position: int, count: int) -> Any:
        """Return `count` adjacent numeric columns, as the rows of an array."""
        block = self._blocks[self._block_of[position]]
        if isinstance(block, np.ndarray):
            return block[self._place[position] : self._place[position] + count]
        return pd.Series(block, copy=False).to_numpy(dtype=np.float64, na_value=np.nan)[None]
