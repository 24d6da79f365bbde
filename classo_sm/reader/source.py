"""From a path to bytes and their format, and to the library that parses them."""

from __future__ import annotations

import importlib
import io
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..exceptions import DataError
from ..output import unpacked_limit
from .reading import APPLIES, quote, wrong_encoding

_SIGNATURES = {
    rb"PAR1\x15": "Parquet",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": "Stata",  # the second, before Stata 13
    rb"X\n\0\0\0|RD[XA][23]\n|A\n[23]\n\d{6}\n\d{6}\n": "R",
    rb"\$FL[23]": "SPSS",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "SAS",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "Excel",
}
# Each kind of compression, and the library that unpacks it.
_PACKED = {
    rb"\x1f\x8b": ("gzip", "gzip"),
    rb"BZh[1-9]1AY": ("bzip2", "bz2"),
    rb"\xfd7zXZ\x00": ("xz", "lzma"),
    rb"\x28\xb5\x2f\xfd": ("zstd", "pyarrow"),
}


def load(path: str) -> bytes | mmap.mmap:
    """Return the content of a local file: mapped, or unpacked if it is compressed."""
    if re.match(r"[A-Za-z][\w+.-]+://", path):
        raise DataError("only local files are read; download it first.")
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size else file.read()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid file name"
        raise DataError(f"cannot open the file ({reason}).") from None
    for start, (kind, name) in _PACKED.items():
        if re.match(start, data):
            with parsing(kind, name) as library, _unpacking(library, kind, data) as file:
                packed, data = len(data), file.read(unpacked_limit(len(data)) + 1)
            refuse_unpacked(len(data), packed)
    return data


def _unpacking(library: Any, kind: str, data: bytes | mmap.mmap) -> Any:
    """Return the stream of the unpacked bytes."""
    packed = io.BytesIO(data)
    return library.input_stream(packed, kind) if kind == "zstd" else library.open(packed)


def refuse_unpacked(size: int, packed: int) -> None:
    if size > (limit := unpacked_limit(packed)):
        raise DataError(
            f"it unpacks to over {limit / 1e6:,.0f} MB, the limit for a file of its size. If that "
            "is right, save the table uncompressed, as CSV or by R's saveRDS with no compression."
        )


def kind_of(data: bytes | mmap.mmap) -> str:
    """Return the format, by the content, since extensions are often wrong."""
    return next((kind for start, kind in _SIGNATURES.items() if re.match(start, data)), "text")


@contextmanager
def parsing(kind: str, library: str = "pandas") -> Iterator[Any]:
    """Yield a parser's module, and turn the many ways in which it can fail into one error."""
    try:
        yield importlib.import_module(library)
    except (DataError, MemoryError):
        raise
    except ImportError as error:
        raise DataError(
            f"reading this {kind} file needs a recent {library}: pip install {library}"
        ) from error
    except Exception as error:
        if isinstance(error, UnicodeDecodeError) and "encoding" in APPLIES.get(kind, ()):
            raise wrong_encoding(error.encoding) from error
        raise DataError(
            f"cannot be read as {kind}; it may be cut off, damaged, protected by a password or "
            f"of another format ({type(error).__name__}: {quote(str(error))})."
        ) from error
