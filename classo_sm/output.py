"""Write a file whole or not at all, and limit what one may unpack to."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from .exceptions import DataError, OptionError


def unpacked_limit(packed: int) -> int:
    """Return the bytes that a compressed file of this size may hold."""
    return max(100_000_000, 100 * packed)


def file_name(path: str | os.PathLike[str]) -> str:
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(name, str) or not name or "\0" in name:
        raise OptionError(f"path must be a file name, not {path!r:.60}.")
    return os.path.expanduser(name)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` once it is complete."""
    name = file_name(path)
    try:
        # A pipe or a device must not be replaced, and a folder is refused by `open`.
        special = not os.path.basename(name) or (os.path.exists(name) and not os.path.isfile(name))
        with open(name, "wb") if special else _beside(os.path.realpath(name)) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        lacking = isinstance(error, FileNotFoundError)
        reason = "its folder does not exist" if lacking else error.strerror or error
        raise DataError(f"Cannot write {name!r}: {reason}.") from error


@contextmanager
def _beside(target: str) -> Iterator[BinaryIO]:
    exists = os.path.exists(target)
    if exists and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only")
    # Not `tempfile`, whose files only their owner can read.
    draft = os.path.join(os.path.dirname(target), f".classo-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            if exists:
                with suppress(OSError):  # some file systems have no permissions
                    shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            os.remove(draft)
