"""Make one long call to LAPACK or scikit-learn in a process of its own, which can be stopped.

A thread cannot be: after Ctrl-C, a large eigendecomposition would run on for minutes.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from . import interrupts

T = TypeVar("T")

LONG_WORK = 10**11  # multiplications: a few seconds, beside which starting a process is little
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_CHILD = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), sys.stdout.buffer, 5)
"""


def stoppable(work: float, function: Callable[..., T], *arguments: Any) -> T:
    """Return ``function(*arguments)``, which takes about ``work`` multiplications."""
    interrupts.check()
    if work < LONG_WORK:
        return function(*arguments)
    from threadpoolctl import threadpool_info

    threads = min(
        (x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"), default=1
    )
    child = subprocess.Popen(
        [sys.executable, "-c", _CHILD],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | dict.fromkeys(_THREADS, str(threads)),
    )

    def exchange() -> list[T]:
        """Return the answer; or nothing, if the child failed or was stopped."""
        assert child.stdin and child.stdout
        try:
            with child.stdin, child.stdout:
                pickle.dump(sys.path, child.stdin)
                pickle.dump((function, arguments), child.stdin, 5)
                child.stdin.flush()
                return [pickle.load(child.stdout)]
        except (OSError, EOFError, pickle.UnpicklingError):
            return []

    try:
        errand = interrupts.Errand(exchange, interrupts.stop_flag())
        while not errand.ends_soon():
            interrupts.check()
    finally:
        child.kill()
        child.wait()
    interrupts.check()
    # A call that failed there is made here, where its error can be seen.
    return errand.answer[0] if errand.answer else function(*arguments)
