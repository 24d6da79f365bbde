"""Share out chunks of one job through joblib, with a progress bar."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, TypeVar

from .exceptions import OptionError

T = TypeVar("T")


class _Parcel:
    """What every chunk shares. Dask sends an argument that looks large once to each worker."""

    def __init__(self, content: Any, packed: bytes | None = None) -> None:
        self.content, self._packed = content, packed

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


def _work(function: Callable[[Any, Any], T], parcel: _Parcel, chunk: Any) -> T:
    return function(parcel.content, chunk)


def _bar(total: int, unit: str, progress: bool | None) -> Any:
    """Return a bar on standard error. By default only a person who is kept waiting sees it."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (watched if progress is None else progress)
    return tqdm(total=total, unit=unit, disable=hidden, leave=False, delay=0 if progress else 1)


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
    from joblib import Parallel, delayed
    from threadpoolctl import threadpool_limits

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    if progress not in (None, True, False):
        raise OptionError(f"progress must be True, False or None, not {progress!r}.")
    parcel = _Parcel(shared)
    chunks = [items[first : first + chunk] for first in range(0, len(items), chunk)]
    tasks = (delayed(_work)(function, parcel, part) for part in chunks)
    workers = Parallel(n_jobs, prefer=prefer, return_as="generator", batch_size=1)
    answers: list[T] = []
    # The products are small: BLAS threads would only fight the workers for the cores.
    with threadpool_limits(1), _bar(len(items), unit, progress) as bar:
        for part, answer in zip(chunks, workers(tasks), strict=True):
            answers.extend(answer)
            bar.update(len(part))
    return answers
