"""Share out chunks of one job through joblib, with a progress bar."""

from __future__ import annotations

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from ._typing import Bools
from .core import interrupts
from .exceptions import OptionError

T = TypeVar("T")

_ROUND = 4  # chunks for each worker, when answers come only in whole rounds


class _Parcel:
    """What every chunk shares. Dask sends an argument that looks large once to each worker."""

    def __init__(self, content: Any, packed: bytes | None = None) -> None:
        self.content, self._packed = content, packed
        self.sender = None if packed else threading.get_ident()

    def __sizeof__(self) -> int:
        return 1 << 20

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain bytes arrive as writable arrays. Read-only ones would recompile every kernel.
        if self._packed is None:
            from joblib import wrap_non_picklable_objects

            portable = wrap_non_picklable_objects(self.content, keep_wrapper=False)
            self._packed = pickle.dumps(portable, protocol=4)
        return _unpack, (self._packed,)


def _unpack(packed: bytes) -> _Parcel:
    return _Parcel(pickle.loads(packed), packed)


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _work(function: Callable[[Any, Any], T], parcel: _Parcel, chunk: Any, stop: Bools) -> T:
    """Do one chunk. The sender's limit on BLAS reaches no other process, nor every thread."""
    with nullcontext() if parcel.sender == threading.get_ident() else _libraries().limit(limits=1):
        return interrupts.under(stop, lambda: function(parcel.content, chunk))


def _in_threads(tasks: list[Any], count: int, stop: Bools) -> Iterator[Any]:
    """Yield the answers in order. joblib's own pool swallows about one interrupt in a hundred."""
    turns, answers = deque([*range(len(tasks)), *[None] * count]), {}

    def work() -> None:
        while not stop[0] and (k := turns.popleft()) is not None:
            function, args, keywords = tasks[k]
            answers[k] = function(*args, **keywords)

    errands = [interrupts.Errand(work, stop) for _ in range(count)]
    for k in range(len(tasks)):
        while k not in answers:
            errands = [errand for errand in errands if not errand.ends_soon()]
        yield answers.pop(k)


def _answers(tasks: list[Any], n_jobs: int | None, prefer: str, stop: Bools) -> Iterator[Any]:
    """Yield the answers in order, each as soon as the backend lets it be seen."""
    from joblib import parallel as joblib

    backend, usual = joblib.get_active_backend(prefer=prefer)
    count = backend.effective_n_jobs(n_jobs or usual or backend.default_n_jobs)
    if isinstance(backend, joblib.ThreadingBackend) and count > 1:
        yield from _in_threads(tasks, min(count, len(tasks)), stop)
    elif backend.supports_return_generator:
        yield from joblib.Parallel(n_jobs, prefer=prefer, return_as="generator", batch_size=1)(
            tasks
        )
    else:
        with joblib.Parallel(n_jobs, prefer=prefer, batch_size=1) as workers:
            for first in range(0, len(tasks), _ROUND * count):
                yield from workers(tasks[first : first + _ROUND * count])


def run(
    function: Callable[[Any, Any], list[T]],
    shared: Any,
    items: Sequence[Any],
    *,
    chunk: int,
    unit: str,
    prefer: str,
    n_jobs: int | None,
    progress: bool | None,
) -> list[T]:
    """Call ``function(shared, some_items)`` on every chunk, and join the answers in order."""
    from joblib import delayed

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    if progress not in (None, True, False):
        raise OptionError(f"progress must be True, False or None, not {progress!r}.")
    parcel, stop = _Parcel(shared), np.zeros(1, np.bool_)
    chunks = [items[first : first + chunk] for first in range(0, len(items), chunk)]
    tasks = [delayed(_work)(function, parcel, part, stop) for part in chunks]
    # Looking for the BLAS libraries calls back from C, where an interrupt would be lost.
    libraries = interrupts.aside(_libraries, "Starting")
    answers: list[T] = []
    try:
        # The products are small: BLAS threads would only fight the workers for the cores.
        with (
            libraries.limit(limits=1),
            interrupts.bar(progress, total=len(items), unit=unit) as bar,
        ):
            for part, answer in zip(chunks, _answers(tasks, n_jobs, prefer, stop), strict=True):
                answers.extend(answer)
                bar.update(len(part))
    finally:
        stop[0] = True
    return answers
