"""The package's errors and warnings."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class ClassoError(ValueError):
    """Base of every error that the package raises for bad input."""


class FormulaError(ClassoError):
    """A formula or hypothesis cannot be read, or is too large."""


class DataError(ClassoError):
    """The data, or a file, cannot support what was asked."""


class OptionError(ClassoError):
    """An option is unknown, has a bad value, or does not apply."""


class ClassoWarning(UserWarning):
    """Base of every warning that the package gives."""


class ConvergenceWarning(ClassoWarning):
    """A solver stopped before it met its tolerance."""


def warn(message: str, category: type[ClassoWarning] = ClassoWarning) -> None:
    """Warn, pointing at the first calling line outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that offers the nearest name; or nothing."""
    folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def listing(names: Sequence[object], most: int = 5) -> str:
    """Join the first few names with commas, and count the rest."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def alternatives(words: Iterable[str], joint: str = "or") -> str:
    """Join words as "a, b or c"."""
    *first, last = words
    return f"{', '.join(first)} {joint} {last}" if first else last
