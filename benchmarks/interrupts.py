"""Interrupt every kind of call at random moments, and see that the process still fits rightly.

python benchmarks/interrupts.py

A timer raises the signal of Ctrl-C. "quick" calls are repeated until it comes, and each of the
"long" ones would run for many seconds.
"""

from __future__ import annotations

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import SEED, arguments, header, row

import classo_sm as classo
from classo_sm.core import interrupts
from classo_sm.core.solver import compiling

Call = Callable[[], Any]
_LOST = 10.0  # seconds


def interrupted(call: Call, after: float) -> float:
    """Return the seconds from the signal to the KeyboardInterrupt: infinite if none came."""
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    due = time.perf_counter() + after
    try:
        timer.start()
        while time.perf_counter() < due + _LOST:
            call()
    except KeyboardInterrupt:
        return time.perf_counter() - due
    except Exception as error:
        timer.cancel()
        print(f"Instead of a KeyboardInterrupt: {error!r}")
    return np.inf


def busy_for() -> float:
    """Return the seconds until all the work that was given up has ended."""
    start = time.perf_counter()
    while interrupts._unfinished:
        time.sleep(0.01)
    return time.perf_counter() - start


def quick() -> dict[str, Call]:
    rng = np.random.default_rng(SEED)
    df = classo.make_sparse_regression(200, 300)
    yes, count = 1 * (df.x1 + rng.logistic(size=200) > 0), rng.poisson(np.exp(df.x1 / 2))
    timed = df.assign(y=rng.exponential(np.exp(df.x1 / 2)), event=yes)
    firms = df.assign(firm=np.arange(200) % 25)
    return {
        "`ols`": partial(classo.ols, "y ~ x1 | .", df),
        "`ols`, two targets": partial(classo.ols, "y ~ x1 + x2 | .", df, cov_type="HC3"),
        "`dense`": partial(classo.ols, "y ~ x1 | .", df, method="dense"),
        "Clusters": partial(classo.ols, "y ~ x1 | .", firms, cluster="firm"),
        "`logit`": partial(classo.logit, "y ~ x1 | .", df.assign(y=yes)),
        "`probit`": partial(classo.probit, "y ~ x1 | .", df.assign(y=yes)),
        "`poisson`": partial(classo.poisson, "y ~ x1 | .", df.assign(y=count)),
        "`cox`": partial(classo.cox, "Surv(y, event) ~ x1 | .", timed),
        "`iv`": partial(classo.iv, "y ~ x1 | .", df, instruments="x2"),
        "`ate`": partial(classo.ate, "y ~ d | .", df.assign(d=yes)),
        "`scan`": partial(classo.scan, "y ~ .", df),
        "`scan`, two threads": partial(classo.scan, "y ~ .", df, n_jobs=2),
        "`scan`, logit": partial(classo.scan, "y ~ .", df.assign(y=yes), family="logit"),
        "`network`": partial(classo.network, df.iloc[:, :100]),
    }


def long() -> dict[str, Call]:
    wide, square = (classo.make_sparse_regression(*size) for size in ((3000, 6000), (4000, 4000)))
    genes = classo.make_sparse_regression(200, 20_000)
    return {
        "3,000 × 6,000 at `penalty=0.002`": partial(classo.ols, "y ~ x1 | .", wide, penalty=0.002),
        '4,000 × 4,000, `method="dense"`': partial(
            classo.ols, "y ~ x1 | .", square, method="dense"
        ),
        '4,000 × 4,000, `tuning="cv"`': partial(classo.ols, "y ~ x1 | .", square, tuning="cv"),
        "Scan of 4,000 × 4,000": partial(classo.scan, "y ~ .", square),
        "Scan of 200 × 20,000, two threads": partial(classo.scan, "y ~ .", genes, n_jobs=2),
    }


def estimates(calls: dict[str, Call]) -> np.ndarray:
    return np.concatenate([call().pvalues for call in calls.values()])


if __name__ == "__main__":
    args = arguments(__doc__, ["quick", "long"], reps=500)
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    compiling.PATIENCE = 0.0
    rng, calls = np.random.default_rng(SEED), quick()
    before = estimates(calls)
    header(
        "Interrupts", "Work", "Sent", "KeyboardInterrupts", "Longest wait", "Then busy", "Same fits"
    )

    def report(work: str, found: list[tuple[float, float]]) -> None:
        waits, busy = np.transpose(found)
        same = np.array_equal(estimates(calls), before, equal_nan=True)
        came = int(np.isfinite(waits).sum())
        row(
            work,
            str(len(waits)),
            str(came),
            *(f"{max(x):.2f} s" for x in (waits, busy)),
            "yes" if same else "NO",
        )

    if "quick" in args.parts:
        # A fit's summary is part of the work.
        turns = [lambda call=call: str(call().summary()) for call in calls.values()]
        waits = [
            (interrupted(turns[k % len(turns)], rng.uniform(0.01, 0.2)), busy_for())
            for k in range(args.reps)
        ]
        report(f"{len(turns)} kinds of small fit and scan, with summaries", waits)
    for work, call in long().items() if "long" in args.parts else ():
        report(work, [(interrupted(call, rng.uniform(0.1, 8)), busy_for()) for _ in range(3)])
