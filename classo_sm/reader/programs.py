"""The files of Stata, SPSS and SAS, each as its own program would show it; and Parquet."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..exceptions import DataError
from .reading import Reading, quote, refuse_duplicates
from .source import parsing

_DAY = 86_400
# The formats that make a number a time: what it counts from, if anything, and its unit in seconds.
# Each is a whole name without its width, since a user's own format may begin like one of these.
_TIMES: dict[str, dict[str, tuple[str | None, float]]] = {
    "SPSS": {
        "[AEJS]?DATE|DATETIME|QYR|MOYR|WKYR|YMDHMS": ("1582-10-14", 1),
        "[DM]?TIME": (None, 1),
    },
    "SAS": {
        "DATETIME|DATEAMPM|MDYAMPM|NLDATM[A-Z]*|(E|B|IS)8601D[TNZ]": ("1960", 1),
        "DT(DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)": ("1960", 1),
        "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601T[MXZ]": (None, 1),
        "DATE|NLDATE[A-Z]*|(WEEK|WORD)DAT[EX]|MONYY|JULIAN|(E|B|IS)8601DA": ("1960", _DAY),
        "(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?": ("1960", _DAY),
    },
    "Stata": {"%-?t?d.*": ("1960", _DAY), "%-?t[cC].*": ("1960", 1e-3)},
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year
_FIRST, _LAST = np.datetime64("0001", "s"), np.datetime64("10000", "s")


def read_parquet(data: bytes, reading: Reading) -> pd.DataFrame:
    """Return the table in its stored types. An index that has a name becomes a column."""
    with parsing("Parquet", "pyarrow"):
        from pyarrow import parquet

        refuse_duplicates(parquet.read_schema(io.BytesIO(data)).names)
        table = parquet.read_table(io.BytesIO(data))
        frame = table.to_pandas()
        named = [name for name in frame.index.names if name not in (None, *frame.columns)]
        frame = frame.reset_index(named) if named else frame
        for name in set(table.column_names) & set(frame.select_dtypes(float)):
            # With a value missing, pandas makes floats of them, and long numbers then merge.
            if "int" in str(table[name].type):
                frame[name] = pd.array(table[name].to_pylist())
        return checked(frame)


def read_stata(data: bytes, reading: Reading) -> pd.DataFrame:
    if data.startswith(b"<") and b"</stata_dta>" not in data[-64:]:
        raise DataError("the Stata file is cut off.")
    with parsing("Stata"), pd.read_stata(io.BytesIO(data), iterator=True) as file:
        frame = file.read(convert_categoricals=False, convert_dates=False)
        tables = file.value_labels()
        # pandas has no public way to say which labels and format each column has.
        names, kinds = (
            getattr(file, "_" + x, None) or getattr(file, x) for x in ("lbllist", "fmtlist")
        )
    formats = dict(zip(frame, kinds, strict=True))
    for name, kind in formats.items():
        if period := re.match("%-?t([wmqh])", kind):
            years, part = np.divmod(frame[name].to_numpy(float), count := _STATA_PERIODS[period[1]])
            months, weeks = (
                (12 * years, part) if count == 52 else (12 * years + part * 12 / count, 0 * part)
            )
            starts = np.datetime64("1960-01") + np.nan_to_num(months).clip(-1e6, 1e6).astype(int)
            frame[name] = (starts - np.datetime64("1960-01-01")).astype(float) + 7 * weeks
            formats[name] = "%td"
    labels = {x: tables[table] for x, table in zip(frame, names, strict=True) if table in tables}
    return _shown(frame, "Stata", formats, labels, reading)


def read_spss(data: bytes, reading: Reading) -> pd.DataFrame:
    """Return the table. Values that the file declares as missing are missing."""
    return _by_readstat("SPSS", "read_sav", data, reading)


def read_sas(data: bytes, reading: Reading) -> pd.DataFrame:
    """SAS keeps its labels in another file, so a coded column holds its codes."""
    if (transport := data.startswith(b"HEADER")) and len(data) % 80:  # each record's length
        raise DataError("the SAS file is cut off.")
    return _by_readstat("SAS", "read_xport" if transport else "read_sas7bdat", data, reading)


def _by_readstat(program: str, function: str, data: bytes, reading: Reading) -> pd.DataFrame:
    # pyreadstat lacks Python's names for encodings, so it is asked for the bytes, as Latin-1.
    encoding = "ISO-8859-1" if reading.encoding else None
    # Its own conversion makes a time of day of a duration, and fails on one impossible date.
    with parsing(program, "pyreadstat") as library:
        frame, about = getattr(library, function)(
            io.BytesIO(data), encoding=encoding, disable_datetime_conversion=True
        )
        formats, labels = about.original_variable_types, about.variable_value_labels
        if reading.encoding:
            decode = partial(_decoded, encoding=reading.encoding)
            texts = {name: x.map(decode) for name, x in frame.items() if x.dtype.kind == "O"}
            frame = frame.assign(**texts).rename(columns=decode)
            formats, labels = decode(formats), decode(labels)
    return _shown(frame, program, formats, labels, reading)


def _decoded(value: Any, encoding: str) -> Any:
    """Return a value, or a dict of them, with any text that was read as Latin-1 decoded anew."""
    if isinstance(value, dict):
        return {_decoded(key, encoding): _decoded(x, encoding) for key, x in value.items()}
    return value.encode("latin-1").decode(encoding) if isinstance(value, str) else value


def _shown(
    frame: pd.DataFrame,
    program: str,
    formats: Mapping[str, str | None],
    labels: Mapping[str, Mapping[Any, str]],
    reading: Reading,
) -> pd.DataFrame:
    for name, column in checked(frame).items():
        form = (formats.get(name) or "").rstrip("0123456789.")
        units = [x for kind, x in _TIMES[program].items() if re.fullmatch(kind, form)]
        if column.dtype.kind == "O":  # these programs write missing text as an empty string
            frame[name] = column.mask(column == "")
        elif units:
            frame[name] = dates(column.to_numpy(float) * units[0][1], units[0][0], name, reading)
        if name in labels and not units:
            frame[name] = labelled(frame[name], labels[name], reading, program == "Stata")
    return frame


def checked(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.empty:
        raise DataError("the file has no data rows.")
    refuse_duplicates(frame.columns)
    return frame


def dates(seconds: Floats, origin: str | None, name: str, reading: Reading) -> np.ndarray:
    """Return the dates so long after ``origin``; or with none, durations."""
    start = np.datetime64(origin or "5000", "s")
    possible = (seconds >= (_FIRST - start).astype(float)) & (
        seconds < (_LAST - start).astype(float)
    )
    if (odd := ~possible & ~np.isnan(seconds)).any():
        reading.note("impossible", f"{quote(name)} ({odd.sum():,})")
    found = np.where(possible, seconds, 0)
    micros = np.floor(found).astype(np.int64) * 10**6 + np.round(found % 1 * 1e6).astype(np.int64)
    spans = np.where(possible, micros.astype("m8[us]"), np.timedelta64("NaT", "us"))
    return start + spans if origin else spans


def labelled(
    column: pd.Series, known: Mapping[Any, str], reading: Reading, ordered: bool = False
) -> pd.Series:
    """Return categories, if every value has a label of its own."""
    codes = sorted(column.dropna().unique())
    # A label such as 99 "refused" on a quantity must not turn it into a factor.
    if not all(code in known for code in codes):
        if known:
            reading.note("partial", quote(str(column.name)))
    elif len({known[code] for code in codes}) < len(codes):
        reading.note("repeated", quote(str(column.name)))
    elif codes:
        # The name goes wherever the column does, and gives as.numeric() the codes.
        coded = tuple((known[code], float(code)) for code in codes if not isinstance(code, str))
        ranks = [code for _, code in coded] == list(range(1, len(coded) + 1))
        levels = pd.Index([known[code] for code in codes], name=None if ranks else coded)
        at = pd.Index(codes).get_indexer(column)
        return pd.Series(pd.Categorical.from_codes(at, levels, ordered), column.index)
    return column
