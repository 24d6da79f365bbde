"""How large a formula and its design may be."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path

from ..exceptions import FormulaError

MAX_LENGTH = 1_000_000  # characters in a formula
MAX_NESTING = 50  # brackets within brackets
MAX_TERMS = 1_000_000  # terms made by interactions
MAX_COLUMNS = 5_000_000
MAX_CROSSED = 8  # categorical factors in one term: the coding visits every subset of them
MAX_CONTRASTED = 5_000  # side of a dense contrast matrix

_ADVICE = "Use fewer interactions or levels; absorb= takes a factor with many levels."


def too_large(rows: int, columns: int, reason: str) -> FormulaError:
    """Return the error for a design that will not be built, with the size it would have had."""
    columns = min(columns, 10**30)
    return FormulaError(
        f"The formula expands to about {columns:,} columns, which on {rows:,} rows would take "
        f"{8 * rows * columns / 1e9:,.1f} GB: {reason}. {_ADVICE}"
    )


def check_terms(rows: int, terms: int) -> None:
    if terms > MAX_TERMS:
        raise too_large(rows, terms, f"the limit is {MAX_TERMS:,} interaction terms")


def check_design(rows: int, columns: int, unstored: int = 0) -> None:
    """``unstored`` values in each row are zeros that take no memory."""
    if columns > MAX_COLUMNS:
        raise too_large(rows, columns, f"the limit is {MAX_COLUMNS:,} columns")
    size = 8 * rows * (columns - unstored)
    if size > 10**8 and size > (most := memory()):
        raise too_large(rows, columns, f"this process can have {most / 1e9:,.1f} GB")


def memory() -> int:
    """Return the least of the machine's, the container's and the process's memory, in bytes."""
    caps = [sys.maxsize]
    if sys.platform != "win32":
        import resource

        caps.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):
            caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        with suppress(OSError, ValueError):
            caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(cap for cap in caps if cap > 0)
