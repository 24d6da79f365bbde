"""Results to standard output, and all else to standard error, a line at a time."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from ..exceptions import ClassoWarning, DataError
from ..results.printing.escaping import printable


class Console:
    def __init__(self) -> None:
        self._said: set[str] = set()

    def show(self, text: str) -> None:
        try:
            _write(sys.stdout, text)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise DataError(f"Cannot write the results: {error.strerror or error}.") from error

    def say(self, kind: str, message: str) -> None:
        """Print an error, a warning or a note, unless it was already printed as one of them."""
        if message not in self._said:
            self._said.add(message)
            with suppress(OSError):  # the results are still wanted
                _write(sys.stderr, f"classo: {kind}: {printable(message)}\n")

    @contextmanager
    def relaying_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ClassoWarning)
            warnings.showwarning = lambda message, *_, **__: self.say("warning", str(message))
            yield


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes the stream again on exit, and would complain of the same failure.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
