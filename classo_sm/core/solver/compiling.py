"""How a kernel runs: compiled by numba if that is cached or worth the wait, and else as Python.

Compiling takes far longer than a lesson's fits do. So a kernel that is not in numba's cache runs
as it is written, with its innermost loops replaced by NumPy. Once kernels have spent `PATIENCE`
that way, each is compiled at its next call, and cached. The two ways differ only in rounding.

A kernel that Python calls returns numbers alone, and writes arrays into its arguments. To return
an array, numba runs Python code and assumes success, so Ctrl-C at that moment crashes it.
"""

from __future__ import annotations

import functools
import sys
import time
import types
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np

from .. import interrupts

F = TypeVar("F", bound=Callable[..., Any])

PATIENCE = 5.0  # seconds
# Undocumented flags of numba's, which only save time. Those that it lacks are left out.
_INNER = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}


class _Source:
    """A function for numba, with the flags to compile it under."""

    def __init__(self, function: Callable[..., Any], **flags: Any) -> None:
        self.function = function
        self.flags = flags

    @functools.cached_property
    def dispatcher(self) -> Any:
        """numba's function, in which each kernel's name stands for its compiled form."""
        from numba import njit

        old = self.function
        scope = dict(self.function.__globals__)
        for name in old.__code__.co_names:
            if source := _SOURCES.get(id(scope.get(name))):
                scope[name] = source.dispatcher
        new = types.FunctionType(old.__code__, scope)
        # Sums may be reordered, which lets them vectorise. Infinities keep their meaning.
        flags = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", **_known(self.flags)}
        try:
            dispatcher = njit(cache=True, **flags)(new)
        except RuntimeError:  # no folder is writable
            return njit(**flags)(new)
        if cache := getattr(dispatcher, "_cache", None):  # which would raise on a full disk
            cache.save_overload = _if_possible(cache.save_overload)
        return dispatcher


def _if_possible(write: Callable[..., None]) -> Callable[..., None]:
    def tried(*args: Any) -> None:
        with suppress(OSError):
            write(*args)

    return tried


def _known(flags: dict[str, Any]) -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {name: flags[name] for name in flags.keys() & {"nogil"}}
    return {name: value for name, value in flags.items() if hasattr(CPUTargetOptions, name)}


_SOURCES: dict[int, _Source] = {}  # by the identity of what Python calls in their place


class _NotCached(Exception):
    pass


class Compiled:
    """What Python calls."""

    spent = 0.0  # seconds that all kernels have run as Python
    _told = False
    _one_at_a_time = interrupts.one_at_a_time()

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.source = _SOURCES[id(self)] = _Source(function, nogil=True, no_cfunc_wrapper=True)
        self.plain = getattr(function, "in_numpy", function)
        self.compiled: Callable[..., Any] | None = None
        self.looked = False  # in the cache

    def __call__(self, *args: Any) -> Any:
        found = (self.compiled or self._first_calls)(*args)
        interrupts.check()
        return found

    def _first_calls(self, *args: Any) -> Any:
        if (due := Compiled.spent >= PATIENCE) or not self.looked:
            interrupts.aside(lambda: self._load(args, due), "Compiling")
        if self.compiled:
            return self.compiled(*args)
        before = Compiled.spent
        start = time.perf_counter()
        found = self._as_python(*args)
        Compiled.spent = max(Compiled.spent, before + time.perf_counter() - start)  # calls may nest
        return found

    def _as_python(self, *args: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.plain(*args)

    def _load(self, args: tuple[Any, ...], may_compile: bool) -> None:
        """Take the kernel from the cache; or else compile it, if allowed."""
        import numba
        from numba.core import event

        if getattr(numba.config, "DISABLE_JIT", False):
            self.compiled = self._as_python
            return

        class Miss(event.Listener):
            def on_start(self, started: Any) -> None:
                if started.data["dispatcher"] is dispatcher:
                    if not may_compile:
                        raise _NotCached
                    Compiled._tell()

            def on_end(self, ended: Any) -> None:
                """Nothing more needs saying."""

        with Compiled._one_at_a_time:
            dispatcher = self.source.dispatcher
            try:
                with event.install_listener("numba:compile", Miss()):
                    dispatcher.compile(tuple(map(numba.typeof, args)))
                self.compiled = dispatcher
            except _NotCached:
                self.looked = True

    @classmethod
    def _tell(cls) -> None:
        if not cls._told and interrupts.watched():
            cls._told = True
            print("\rclasso-sm is compiling its solver, which it then keeps.", file=sys.stderr)


def in_numpy(twin: Callable[..., Any]) -> Callable[[F], F]:
    """Give a kernel whose loops are too long for Python a ``twin`` that does the same."""

    def mark(function: F) -> F:
        function.__dict__["in_numpy"] = twin
        return function

    return mark


def kernel(function: F) -> F:
    """Mark a function that Python, or another kernel, may call. It must return no array."""
    return cast(F, Compiled(function))


def inner(function: F, **flags: Any) -> F:
    """Mark a function that is compiled only as a part of kernels, which is much quicker."""
    plain = getattr(function, "in_numpy", function)
    _SOURCES[id(plain)] = _Source(function, **_INNER, **flags)
    return cast(F, plain)


def leaf(function: F) -> F:
    """Like `inner`, for a function that makes no array, and so need not count references."""
    return inner(function, _nrt=False)
