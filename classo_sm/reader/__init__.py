"""Read a data file, as people save it, into a data frame."""

from __future__ import annotations

import os
from collections.abc import Iterable

import pandas as pd

from ..core import interrupts
from ..exceptions import DataError, OptionError, warn
from . import programs, r_files, source
from .columns import to_frame
from .locating import find_table
from .reading import Reading
from .text import Text
from .workbook import Workbook

__all__ = ["read_table"]

_TYPED = {
    "Parquet": programs.read_parquet,
    "Stata": programs.read_stata,
    "R": r_files.read_r,
    "SPSS": programs.read_spss,
    "SAS": programs.read_sas,
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    totals: str | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel, Parquet, Stata, R, SPSS or SAS file into a data frame.

    The format, separator, number style, encoding and header line are found from the
    content. The options are for files that leave one of them in doubt.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed by gzip, bzip2, xz or zstd. URLs are refused.
    sep : str, optional
        The character between the fields of a text file. ``"tab"`` means a tab, and
        ``" "`` any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'"}, optional
        The mark between groups of digits.
    encoding : str, optional
        That of a text, R, SPSS or SAS file, by Python's name. By default the one that the file
        declares; and for text, Unicode or else Windows-1252.
    header : int, optional
        The line or row that holds the column names, counted from 1 as in an editor.
    sheet : str or int, optional
        A workbook's sheet or an .RData file's table, by name or by position from 1. By default
        the first visible one with data.
    na_values : str, number or list of them, optional
        Values that mean "missing" in any column. When given, these and empty cells are
        the only missing values in text columns, so ``[]`` keeps a level called ``NA``.
    totals : {"skip", "keep"}, optional
        What to do with rows that are labelled as totals. By default those that hold sums are
        skipped, and any other is refused.

    Returns
    -------
    pandas.DataFrame
        The table. An unnamed first column, as R and pandas write, becomes the index.

    Raises
    ------
    DataError
        If the file is missing, damaged or ambiguous.
    OptionError
        If an option has a bad value, or does not apply to the file's format.

    Warns
    -----
    ClassoWarning
        For each thing skipped or guessed that could matter, such as a totals row.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import classo_sm as classo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wages.csv")
    ...     _ = path.write_text("wage;educ\n1.250,5;12\nNA;16\n")
    ...     classo.read_table(path)
         wage  educ
    0  1250.5    12
    1     NaN    16
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(name := os.fspath(path), str):
        raise OptionError(f"path must be a file name, not {type(path).__name__}.")
    reading = Reading(sep, decimal, thousands, encoding, header, sheet, na_values, totals)
    shown = name if name.isprintable() else repr(name)
    try:
        frame = interrupts.aside(lambda: _read(os.path.expanduser(name), reading), "Reading")
    except DataError as error:
        raise DataError(f"{shown}: {error}") from error.__cause__
    except MemoryError:
        raise DataError(f"{shown}: the file is too large for the available memory.") from None
    for note in reading.all_notes():
        warn(f"{shown}: {note}")
    return frame


def _read(path: str, reading: Reading) -> pd.DataFrame:
    if not (data := source.load(path)):
        raise DataError("the file is empty.")
    reading.check_applies(kind := source.kind_of(data))
    if kind in _TYPED:
        return _TYPED[kind](bytes(data), reading)
    sheet = (
        Workbook(bytes(data), reading)
        if kind == "Excel"
        else Text(data, os.path.abspath(path), reading)
    )
    return to_frame(*find_table(sheet, reading), reading)
