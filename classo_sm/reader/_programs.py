"""The files of Stata, R, SPSS and SAS, each read as its own program would show it."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.waiting import imported
from ..exceptions import DataError, listing
from ._binary import checked, parsing, sheet_name
from ._common import Reading, hint, quote

Labels = Mapping[str, Mapping[Any, str]]  # for each column, the label of each code


def read_stata(data: bytes, reading: Reading) -> pd.DataFrame:
    if data.startswith(b"<") and b"</stata_dta>" not in data[-64:]:
        raise DataError("the Stata file is cut off.")
    with parsing("Stata"):
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        with pd.read_stata(io.BytesIO(data), iterator=True) as file:
            tables = file.value_labels()
            # pandas has no public way to say which labels and format each column has.
            names, formats = (
                getattr(file, "_" + x, None) or getattr(file, x) for x in ("lbllist", "fmtlist")
            )
    for name, kind in zip(frame, formats, strict=True):
        if kind.lstrip("%-").startswith("ty") and frame[name].dtype.kind == "M":
            frame[name] = frame[name].dt.year
    labels = {
        column: tables[name] for column, name in zip(frame, names, strict=True) if name in tables
    }
    return _labelled(frame, labels, reading, ordered=True)


def read_spss(data: bytes, reading: Reading) -> pd.DataFrame:
    """Values that the file declares as missing are missing."""
    with parsing("SPSS", "pyreadstat"):
        read = imported("pyreadstat").read_sav
        frame, about = read(io.BytesIO(data), encoding=reading.encoding)
    return _labelled(frame, about.variable_value_labels, reading, ordered=False)


def read_sas(data: bytes, reading: Reading) -> pd.DataFrame:
    """SAS keeps its labels in another file, so a coded column holds its codes."""
    transport = data.startswith(b"HEADER")
    if transport and len(data) % 80:  # the length of its every record
        raise DataError("the SAS file is cut off.")
    with parsing("SAS", "pyreadstat"):
        library = imported("pyreadstat")
        read = library.read_xport if transport else library.read_sas7bdat
        frame = read(io.BytesIO(data), encoding=reading.encoding)[0]
    return _labelled(frame, {}, reading, ordered=False)


def _labelled(frame: pd.DataFrame, labels: Labels, reading: Reading, ordered: bool) -> pd.DataFrame:
    """Make categories of labelled columns. These programs write missing text as an empty string."""
    for name, column in checked(frame).items():
        if column.dtype.kind == "O":
            frame[name] = column.mask(column == "")
    partial, repeated = [], []
    for name, known in labels.items():
        codes = sorted(frame[name].dropna().unique())
        # A label such as 99 "refused" on a quantity must not turn it into a factor.
        if not all(code in known for code in codes):
            partial.append(quote(name))
        elif len({known[code] for code in codes}) < len(codes):
            repeated.append(quote(name))
        elif codes:
            found = pd.Categorical(frame[name], codes, ordered)
            # The name goes wherever the column does, and gives as.numeric() the codes.
            coded = tuple((known[code], float(code)) for code in codes if not isinstance(code, str))
            ranks = [code for _, code in coded] == list(range(1, len(coded) + 1))
            levels = pd.Index([known[code] for code in codes], name=None if ranks else coded)
            frame[name] = found.rename_categories(levels)
    if partial:
        reading.notes.append(
            f"only some values of {listing(partial)} have labels, so the numbers were kept. Check "
            "whether the labelled ones stand for missing values."
        )
    if repeated:
        reading.notes.append(f"value labels repeat in {listing(repeated)}, so the codes were kept.")
    return frame


def read_r(data: bytes, reading: Reading) -> pd.DataFrame:
    """Read an .rds file's data frame, or one of an .RData file's. No R code is run."""
    with parsing("R", "rdata"), warnings.catch_warnings():
        # They are about classes, such as a tibble's, that add nothing to a frame.
        warnings.simplefilter("ignore")
        rdata = imported("rdata")
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    objects = found if data[:2] == b"RD" else {"": found}
    frames = {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}
    if not frames:
        raise DataError("the R file holds no data frame. In R, save as.data.frame() of the object.")
    chosen, *others = frames
    if reading.sheet is not None:
        chosen = sheet_name(reading.sheet, list(frames))
    elif others:
        reading.notes.append(
            f"read {chosen!r} and not {listing([repr(name) for name in others])}. To choose "
            f"another, {hint('sheet', others[0])}."
        )
    frame = frames[chosen]
    return checked(frame.set_axis([str(name) for name in frame.columns], axis=1))


def _since_1970(values: Any, unit: str) -> np.ndarray:
    numbers = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    return pd.to_datetime(numbers, unit=unit).to_numpy()


def _dates(values: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return _since_1970(values, "D")


def _times(values: Any, attributes: Mapping[str, Any]) -> Any:
    """R holds a time in UTC, with the zone to show it in."""
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    return pd.DatetimeIndex(_since_1970(values, "s"), tz="UTC").tz_convert(zone).array
