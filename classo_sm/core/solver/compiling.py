"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
_CORE = __name__.rsplit(".", 2)[0]


class _Notice(event.Listener):
    """Tell a person at a terminal, once, why the first fit is slow."""

    told = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(_CORE)
        if ours and not self.told and sys.stderr is not None and sys.stderr.isatty():
            self.told = True
            print("classo-sm is compiling its solver; the result is cached.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Nothing more needs saying."""


event.register("numba:compile", _Notice())


def _if_known(**flags: Any) -> dict[str, Any]:
    """Return those of numba's undocumented flags that this numba has.

    They only save time. Without them, the same kernels compile under the public flags.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in flags.items() if hasattr(CPUTargetOptions, name)}


def _compile(function: F, **flags: Any) -> F:
    # Sums may be reordered, which lets them vectorise. Infinities keep their meaning.
    flags.update(fastmath={"reassoc", "contract"}, error_model="numpy")
    flags.update(_if_known(no_cfunc_wrapper=True))
    try:
        return cast(F, njit(cache=True, **flags)(function))
    except RuntimeError:  # no folder is writable
        return cast(F, njit(**flags)(function))


def kernel(function: F) -> F:
    """Compile a function that Python, or another kernel, may call."""
    return _compile(function, nogil=True)


def inner(function: F) -> F:
    """Compile a function that only kernels may call. That saves much of the compile time."""
    return _compile(function, **_if_known(no_cpython_wrapper=True))


def leaf(function: F) -> F:
    """Like `inner`, for a function that makes no array, and so need not count references."""
    return _compile(function, **_if_known(no_cpython_wrapper=True, _nrt=False))
