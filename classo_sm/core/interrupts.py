"""Keep long work interruptible, and show a person who waits that it goes on.

Python answers Ctrl-C only between its own steps, and one eigendecomposition can take a minute.
So long work runs in a thread of its own while the main thread waits, which it can stop doing at
any moment. Work that was given up ends at its next kernel, and the solver's loop ends at once.
"""

from __future__ import annotations

import _thread
import atexit
import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np

from .._typing import Bools

T = TypeVar("T")

_GLANCE = 0.2  # seconds between two looks at the work
_DELAY = 1.0  # seconds before a bar appears


class GivenUp(BaseException):
    """Ends work that nobody waits for any more. No user sees it."""


class _Thread(threading.local):
    stop: Bools = np.zeros(1, np.bool_)  # an array, so that a running kernel can read it
    shown = False  # whether a bar is open


_this = _Thread()
_unfinished: set[Any] = set()  # a lock for each piece of work, held until it ends


def stop_flag() -> Bools:
    """Return the flag that is raised when this thread's work is given up."""
    return _this.stop


def check() -> None:
    if _this.stop[0]:
        raise GivenUp


def under(stop: Bools, work: Callable[[], T]) -> T:
    """Do the work here, for as long as ``stop`` is not raised, and with no bar of its own."""
    before = _this.stop, _this.shown
    try:
        _this.stop = stop
        _this.shown = True
        return work()
    finally:
        _this.stop, _this.shown = before


def watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    isatty = getattr(sys.stderr, "isatty", None)
    return isatty is not None and ("ipykernel" in sys.modules or isatty())


class _Hidden:
    def update(self, count: int) -> None:
        """Nobody is looking."""


@contextmanager
def bar(wanted: bool | None = None, **looks: Any) -> Iterator[Any]:
    """Open a tqdm bar. By default only a person who is kept waiting sees it, and only one."""
    before = _this.shown
    try:
        _this.shown = True
        if wanted or (wanted is None and not before and watched()):
            from tqdm import tqdm

            with tqdm(leave=False, miniters=0, delay=0 if wanted else _DELAY, **looks) as shown:
                yield shown
        else:
            yield _Hidden()
    finally:
        _this.shown = before


def each(work: Callable[[Any], T], items: Sequence[Any], unit: str) -> list[T]:
    """Do the work for each item, with a bar that counts them."""
    if len(items) == 1:
        return [work(items[0])]
    answers = []
    with bar(total=len(items), unit=f" {unit}") as shown:
        for item in items:
            answers.append(work(item))
            shown.update(1)
    return answers


class Errand(Generic[T]):
    """Work in a thread of its own, which goes on until ``stop`` is raised. An error raises it.

    An interrupt can leave the locks of threading.Thread in disorder, and is lost in the
    finalisers of a pool. A bare thread and a bare lock have neither fault.
    """

    def __init__(self, work: Callable[[], T], stop: Bools) -> None:
        self._running = _thread.allocate_lock()
        self._answers: list[T] = []
        self._errors: list[BaseException] = []
        self._running.acquire()
        _thread.start_new_thread(contextvars.copy_context().run, (self._attend, work, stop))

    def _attend(self, work: Callable[[], T], stop: Bools) -> None:
        _unfinished.add(self._running)
        try:
            self._answers.append(under(stop, work))
        except BaseException as error:
            if not stop[0]:
                self._errors.append(error)
            stop[0] = True
        finally:
            _unfinished.discard(self._running)
            self._running.release()

    def ends_soon(self) -> bool:
        """Wait a moment for the end of the work, and raise its error if it had one."""
        if ended := self._running.acquire(timeout=_GLANCE):
            self._running.release()
        if self._errors:
            raise self._errors.pop()
        return ended

    @property
    def answer(self) -> T:
        return self._answers[0]


def aside(work: Callable[[], T], doing: str) -> T:
    """Return ``work()``, waiting for it in a way that any signal handler can break off."""
    if _thread.get_ident() != threading.main_thread().ident:
        return work()  # handlers run in the main thread alone
    stop = np.zeros(1, np.bool_)
    try:
        if not (errand := Errand(work, stop)).ends_soon():
            with bar(desc=doing, bar_format="{desc}: {elapsed}") as shown:
                while not errand.ends_soon():
                    shown.update(0)
        return errand.answer
    finally:
        stop[0] = True


def one_at_a_time() -> threading.Lock:
    """Return a lock that a fork waits for, so that no child finds it, or one under it, held."""
    lock = threading.Lock()
    if hasattr(os, "register_at_fork"):
        release = lock.release
        os.register_at_fork(before=lock.acquire, after_in_parent=release, after_in_child=release)
    return lock


@atexit.register
def _let_finish() -> None:
    """BLAS and LLVM free their memory at exit, so work that was given up must be out of them.

    After an uncaught Ctrl-C, Python ends by the signal, and they never get to.
    """
    if not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        for running in list(_unfinished):
            with running:
                pass


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unfinished.clear)
