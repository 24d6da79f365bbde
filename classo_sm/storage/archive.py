"""The container of saved results: a zip of one JSON manifest and NumPy arrays."""

from __future__ import annotations

import io
import json
import os
import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from .._version import __version__
from ..exceptions import ClassoError, DataError
from ..output import file_name, replacing, unpacked_limit
from .values import Arrays

VERSION = 7
_FORMAT = "classo-sm"
_MANIFEST = "manifest.json"
_FOREIGN = "This is not a file written by the save() of classo-sm's results."


def write(path: str | os.PathLike[str], content: Mapping[str, Any], arrays: Arrays) -> None:
    manifest = {"format": _FORMAT, "version": VERSION, "written_by": __version__, **content}
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    refuse_foreign(path)
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_entry(_MANIFEST), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():  # stored as they are: floats hardly compress
            with archive.open(_entry(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def refuse_foreign(path: str | os.PathLike[str]) -> None:
    """Refuse to replace a file that `write` did not write, such as the data."""
    if not os.path.isfile(name := file_name(path)) or not os.path.getsize(name):
        return
    with suppress(Exception), zipfile.ZipFile(name) as archive, archive.open(_MANIFEST) as text:
        if re.match(rb'{"format": ?"%s"' % _FORMAT.encode(), text.read(100)):
            return
    raise DataError(
        f"{name!r} exists, and is not a whole file of saved results, so it is not replaced. "
        "Choose another name, or delete it first."
    )


def _entry(name: str) -> zipfile.ZipInfo:
    """Return an entry with a fixed date, so that equal results make equal files."""
    entry = zipfile.ZipInfo(name)
    entry.external_attr = 0o644 << 16
    return entry


def read(name: str) -> tuple[dict[str, Any], Arrays]:
    """Return the manifest and the arrays, with every checksum verified."""
    try:
        with open(name, "rb") as stream:
            return _contents(stream)
    except OSError as error:
        raise DataError(f"The file cannot be read: {error.strerror or error}.") from error


def _contents(stream: BinaryIO) -> tuple[dict[str, Any], Arrays]:
    start = stream.read(2)
    if start.startswith(b"\x80"):
        raise DataError(f"{_FOREIGN} It looks like a pickle, which classo.load never opens.")
    if not b"PK".startswith(start):
        raise DataError(_FOREIGN)
    try:
        with zipfile.ZipFile(stream) as archive:
            limit = unpacked_limit(os.fstat(stream.fileno()).st_size)
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise DataError(
                    f"{_FOREIGN} It unpacks to over {limit / 1e6:,.0f} MB, the limit for its size."
                )
            manifest = _manifest(archive)
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.endswith(".npy")
            }
    except ClassoError:
        raise
    except MemoryError:
        raise DataError("The file's contents are too large for the available memory.") from None
    except Exception as error:  # zipfile, zlib, json and NumPy each have several of their own
        raise DataError(
            f"The file is cut off or damaged ({error}). Copy or save it again."
        ) from error
    return manifest, arrays


def _manifest(archive: zipfile.ZipFile) -> dict[str, Any]:
    manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        raise DataError(_FOREIGN)
    if manifest["version"] > VERSION:
        raise DataError(
            f"The file was saved by a newer version of classo-sm, in format {manifest['version']}"
            f", and this one reads up to format {VERSION}. Install the newer one."
        )
    return manifest
