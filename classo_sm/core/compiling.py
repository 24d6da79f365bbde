"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **flags: Any) -> F:
    # Sums may be reordered, which lets them vectorise. Infinities keep their meaning.
    flags.update(fastmath={"reassoc", "contract"}, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(F, njit(cache=True, **flags)(function))
    except RuntimeError:  # no folder is writable
        return cast(F, njit(**flags)(function))


def kernel(function: F) -> F:
    """Compile a function that Python, or another kernel, may call."""
    return _compile(function, nogil=True)


def inner(function: F) -> F:
    """Compile a function that only kernels may call. That saves much of the compile time."""
    return _compile(function, no_cpython_wrapper=True)


def leaf(function: F) -> F:
    """Like `inner`, for a function that makes no array, and so need not count references."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)
