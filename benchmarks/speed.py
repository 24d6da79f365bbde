"""Time and memory, each as a ratio beside a peer in the same run. Needs the "bench" extra.

python benchmarks/speed.py --riboflavin riboflavin.csv.gz

Everything is warm and on one thread unless a row says otherwise. Each time is the best of a
few runs, or a single run for a slow peer. Memory is the peak that tracemalloc sees.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, header, row
from peers import doubleml_fit, hidimstat_fit
from sklearn.linear_model import Lasso, LassoCV, LogisticRegressionCV
from threadpoolctl import threadpool_limits

import classo_sm as classo
from classo_sm.core.tunings.levels import sun_zhang_quantile


def seconds(work: Callable[[], Any], runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(first: Callable[[], Any], second: Callable[[], Any], runs: int) -> np.ndarray:
    """Time two jobs alternately, so that a slow spell of the machine falls on both."""
    return np.min([[seconds(first, 1), seconds(second, 1)] for _ in range(runs)], axis=0)


def peak(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def faster(work: str, ours: float, peer: str, theirs: float) -> None:
    row(
        work,
        f"{ours:.3g} s",
        f"{peer}: {theirs:.3g} s",
        f"{theirs / ours:,.{2 if theirs < 10 * ours else 0}f} times faster",
    )


def against(work: str, ours: float, peer: str, theirs: float) -> None:
    row(work, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", f"{ours / theirs:.2f} times as long")


def memory(work: str, run: Callable[[], Any], df: pd.DataFrame) -> None:
    ours, data = peak(run) / 1e6, df.size * 8 / 1e6
    row(f"{work}, extra memory", f"{ours:.0f} MB", f"the data: {data:.0f} MB", f"{ours / data:.2f}")


def one_target(df: pd.DataFrame) -> Callable[[], Any]:
    return lambda: classo.ols("y ~ x3 | .", df)


def single() -> None:
    df = classo.make_sparse_regression(100, 500)
    ours = seconds(lambda: classo.ols("y ~ x3 + x7 | .", df), 20)
    theirs = seconds(lambda: doubleml_fit(df, "x3", LassoCV()), 2)
    faster("100 × 500, two targets", ours, "DoubleML, one target", theirs)


def scans() -> None:
    df = classo.make_sparse_regression(100, 500)
    ours = seconds(lambda: classo.scan("y ~ .", df))
    faster("100 × 500, all columns", ours, "hidimstat", seconds(lambda: hidimstat_fit(df), 1))
    if args.riboflavin is None:
        print("Skipping the riboflavin scans: pass --riboflavin.", file=sys.stderr)
        return
    df = pd.read_csv(args.riboflavin)
    z = df.drop(columns="y").to_numpy()
    z = np.asfortranarray((z - z.mean(axis=0)) / z.std(axis=0))
    learner = Lasso(0.4 * sun_zhang_quantile(z.shape[1]) * np.sqrt(2 / len(z)), fit_intercept=False)

    def loop() -> None:
        for j in range(z.shape[1]):
            learner.fit(np.delete(z, j, axis=1), z[:, j])

    one, two = in_turns(*(partial(classo.scan, "y ~ .", df, n_jobs=k) for k in (1, 2)), runs=7)
    faster("Riboflavin, all genes", one, "one `Lasso` per gene", seconds(loop, 1))
    faster("The same on two threads", two, "one thread", one)


def large() -> None:
    for n, p, smaller in ((100_000, 1000, (10_000, 1000)), (500, 100_000, (500, 10_000))):
        df, less = (classo.make_sparse_regression(*size) for size in ((n, p), smaller))
        label = f"One target, {n:,} × {p:,}"
        ours, small_time = in_turns(one_target(df), one_target(less), 5)
        x = df.to_numpy()[:, 1:]
        if n > p:
            against(label, ours, "`X.T @ X`", seconds(lambda x=x: x.T @ x, 2))
        else:
            x, learner = np.asfortranarray(x), Lasso(one_target(df)().penalty)
            theirs = seconds(lambda x=x, y=df["y"], learner=learner: learner.fit(x, y))
            against(label, ours, "one `Lasso`", theirs)
        memory(label, one_target(df), df)
        tenth = f"a tenth of the {'rows' if n > p else 'columns'}"
        against(label, ours, tenth, small_time)
        big, small = peak(one_target(df)) / 1e6, peak(one_target(less)) / 1e6
        row(
            f"{label}, extra memory",
            f"{big:.0f} MB",
            f"{tenth}: {small:.0f} MB",
            f"{big / small:.2f}",
        )
    df = classo.make_sparse_regression(200, 20_000)
    memory("Scan of 200 × 20,000", lambda: classo.scan("y ~ .", df, n_jobs=2), df)


def dense() -> None:
    for n, p in (2000, 2000), (100_000, 1000):
        df = classo.make_sparse_regression(n, p)
        x, fit = df.to_numpy()[:, 1:], partial(classo.ols, "y ~ x3 | .", df, method="dense")

        def peer(x: np.ndarray = x) -> Any:
            return x.T @ x if len(x) > x.shape[1] else np.linalg.eigh(x @ x.T)

        ours, theirs = in_turns(fit, peer, 3)
        label = f'`method="dense"`, {n:,} × {p:,}'
        against(label, ours, "`X.T @ X`" if n > p else "`eigh(X @ X.T)`", theirs)
    memory(label, fit, df)


def startup() -> None:
    data = "import numpy as np, pandas as pd; x = np.random.default_rng(0).normal(size=(100, 50)); "
    data += "df = pd.DataFrame(x).add_prefix('x'); "
    scripts = (
        "import classo_sm as c; " + data + "c.ols('x0 ~ x1 | .', df).pvalues",
        "import statsmodels.api as sm; " + data + "sm.OLS(df.x0, df.iloc[:, 1:]).fit().pvalues",
    )
    env = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    runs = [
        partial(subprocess.run, [sys.executable, "-c", x], env=env, check=True) for x in scripts
    ]
    ours, theirs = in_turns(*runs, runs=7)
    against("Import and first fit", ours, "statsmodels, import and OLS", theirs)


def effects() -> None:
    import pyfixest

    rng, n = np.random.default_rng(0), 1_000_000
    df = classo.make_sparse_regression(n, 101)
    df["firm"] = rng.integers(0, 50_000, n)
    df["y"] += rng.normal(size=50_000)[df["firm"]]
    terms = " + ".join(f"x{j}" for j in range(1, 102))

    def theirs(rows: int) -> Any:
        return pyfixest.feols(f"y ~ {terms} | firm", df[:rows], vcov={"CRV1": "firm"})

    theirs(50_000)
    options = {"absorb": "firm", "cluster": "firm", "cov_type": "cluster"}
    ours = seconds(lambda: classo.ols("y ~ x3 | .", df, **options), 2)
    label = "1,000,000 × 100, 50,000 absorbed levels, clustered"
    against(label, ours, "pyfixest OLS", seconds(lambda: theirs(n), 1))


def logit() -> None:
    df = classo.make_sparse_regression(2000, 1000, "logit")
    x = df.drop(columns="y").to_numpy()
    peer = LogisticRegressionCV(penalty="l1", solver="liblinear")
    ours = seconds(lambda: classo.logit("y ~ x1 | .", df))
    theirs = seconds(lambda: peer.fit(x, df["y"]), 1)
    faster("Logit, 2,000 × 1,000", ours, "`LogisticRegressionCV`, L1", theirs)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (single, scans, large, dense, startup, effects, logit)}
    args = arguments(__doc__, list(parts))
    warnings.simplefilter("ignore")
    header("Speed and memory", "Work", "classo-sm", "Beside", "Ratio")
    with threadpool_limits(1):
        for part in args.parts:
            parts[part]()
