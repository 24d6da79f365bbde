"""Time and memory, each as a ratio beside a peer in the same run. Needs the "bench" extra.

python benchmarks/speed.py --data data

Everything is warm and on one thread unless a row says otherwise. Each time is the best of a
few runs, or a single run for a slow peer. Memory is the peak that tracemalloc sees.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import SEED, arguments, header, neighbours, row
from lanczos import confounded
from peers import doubleml_fit, hidimstat_fit
from sklearn.linear_model import Lasso, LassoCV, LogisticRegressionCV
from threadpoolctl import threadpool_limits

import classo_sm as classo
from classo_sm.core.solver import compiling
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
    turns = [
        (
            seconds(lambda: str(classo.ols("y ~ x3 + x7 | .", df).summary()), 20),
            seconds(lambda: doubleml_fit(df, "x3", LassoCV()), 1),
        )
        for _ in range(3)
    ]
    ours, theirs = np.min(turns, axis=0)
    faster("100 × 500, two targets, with the summary", ours, "DoubleML, one target", theirs)


def scans() -> None:
    df = classo.make_sparse_regression(100, 500)
    ours = seconds(lambda: classo.scan("y ~ .", df))
    faster("100 × 500, all columns", ours, "hidimstat", seconds(lambda: hidimstat_fit(df), 1))
    fit = partial(classo.scan, "y ~ .", df)
    ours, theirs = in_turns(fit, partial(fit, tuning="calibrated"), 5)
    against("The same", ours, '`tuning="calibrated"`', theirs)
    if args.riboflavin is None:
        return
    df = pd.read_csv(args.riboflavin)
    z = df.drop(columns="y").to_numpy()
    z = np.asfortranarray((z - z.mean(axis=0)) / z.std(axis=0))
    learner = Lasso(0.4 * sun_zhang_quantile(z.shape[1]) * np.sqrt(2 / len(z)), fit_intercept=False)

    def loop() -> None:
        for j in range(z.shape[1]):
            learner.fit(np.delete(z, j, axis=1), z[:, j])

    ours = seconds(lambda: classo.scan("y ~ .", df), 1)
    sparse = seconds(lambda: classo.scan("y ~ .", df, tuning="calibrated"), 1)
    against("Riboflavin, all genes", ours, '`tuning="calibrated"`', sparse)
    faster("The same", ours, "one `Lasso` per gene", seconds(loop, 1))


def large() -> None:
    for n, p, smaller in ((100_000, 1000, (10_000, 1000)), (500, 100_000, (500, 10_000))):
        df, less = (classo.make_sparse_regression(*size) for size in ((n, p), smaller))
        label = f"One target, {n:,} × {p:,}"
        ours, small_time = in_turns(one_target(df), one_target(less), 2)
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
    some = f"y ~ {' + '.join(df.columns[1:1001])} | ."
    memory("Scan of 1,000 of 200 × 20,000", lambda: classo.scan(some, df, n_jobs=2), df)


def dense() -> None:
    rng = np.random.default_rng(SEED)
    df = confounded(rng, x := neighbours(rng, 6000, 6000))
    fits = []
    ours, theirs = in_turns(lambda: fits.append(_summarised("y ~ d | .", df)), lambda: x.T @ x, 2)
    against(f"6,000 × 6,000, confounded, {_miss(fits[0])}", ours, "`X.T @ X`", theirs)
    square = np.array(x[:2000, :2000])
    fit = partial(classo.ols, "y ~ d | .", confounded(rng, square))
    ours, theirs = in_turns(fit, lambda: square.T @ square, 3)
    against("One target, 2,000 × 2,000", ours, "`X.T @ X`", theirs)


def _summarised(formula: str, df: pd.DataFrame, **options: Any) -> Any:
    res = classo.ols(formula, df, **options)
    res.summary()
    return res


def _miss(res: Any) -> str:
    return f"{abs(res.tvalues['d']):.1f} standard errors from the truth"


def startup() -> None:
    data = "import numpy as np, pandas as pd; x = np.random.default_rng(0).normal(size=(100, 50)); "
    data += "df = pd.DataFrame(x).add_prefix('x'); "
    ours = "import classo_sm as c; " + data + "str(c.ols('x0 ~ x1 | .', df).summary())"
    theirs = "import statsmodels.api as sm; " + data
    theirs += "str(sm.OLS(df.x0, df.iloc[:, 1:]).fit().summary())"

    def run(script: str, cached: bool = True) -> None:
        with tempfile.TemporaryDirectory() as empty:
            env = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            env.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles what it installs
            env |= {} if cached else {"NUMBA_CACHE_DIR": empty}
            subprocess.run([sys.executable, "-c", script], env=env, check=True)

    for label, cached in ("A new install's", False), ("Once compiled, a new process's", True):
        mine, peer = in_turns(partial(run, ours, cached), partial(run, theirs), runs=7)
        against(f"{label} import, fit and summary", mine, "statsmodels' OLS", peer)


def genome() -> None:
    df = classo.make_sparse_regression(200, 20_000)
    z = np.ascontiguousarray(df.to_numpy()[:, 1:].T)

    def product(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda first: (z[first : first + 500] @ z.T).size, range(0, len(z), 500)))

    one, two = in_turns(*(partial(classo.scan, "y ~ .", df, n_jobs=k) for k in (1, 2)), runs=1)
    theirs, both = in_turns(partial(product, 1), partial(product, 2), 3)
    against("Scan of 200 × 20,000", one, "all columns times all, in blocks", theirs)
    faster("The same on two threads", two, "one thread", one)
    faster("That product on two threads", both, "one thread", theirs)


def families() -> None:
    rng = np.random.default_rng(SEED)
    for n, p in (300, 2000), (200, 10_000):
        df = classo.make_sparse_regression(n, p)
        right, risk = f"~ {' + '.join(df.columns[1:385])} | .", np.exp(df.y / df.y.std())
        linear = seconds(partial(classo.scan, f"y {right}", df), 2)
        few = df.assign(y=rng.random(n) < risk / (15 + risk))
        timed = df.assign(y=rng.exponential(size=n) / risk, event=rng.random(n) < 0.7)
        for label, left, data, family in [
            (f"Logit scan with {few.y.sum()} events", "y", few, "logit"),
            ("Cox scan", "Surv(y, event)", timed, "cox"),
        ]:
            ours = seconds(partial(classo.scan, f"{left} {right}", data, family=family), 1)
            against(f"{label}, 384 columns of {n} × {p:,}", ours, "the linear scan", linear)


def tall() -> None:
    import statsmodels.api as sm

    df = classo.make_sparse_regression(20_000, 100, "logit")
    formula, x = f"y ~ {' + '.join(df.columns[1:])}", sm.add_constant(df.iloc[:, 1:])
    ours, theirs = in_turns(
        lambda: classo.logit(formula, df).summary(),
        lambda: sm.Logit(df.y, x).fit(disp=0).summary(),
        5,
    )
    against("Logit with no bar, 20,000 × 100", ours, "statsmodels, from arrays", theirs)
    df = classo.make_sparse_regression(300_000, 20).drop(columns="y")
    ours, theirs = in_turns(lambda: classo.network(df).summary(), df.corr, 5)
    against("`network` of 300,000 × 20", ours, "`DataFrame.corr`", theirs)
    df = classo.make_sparse_regression(20_000, 50)

    def predict(rows: int) -> Any:
        return classo.ols("y ~ x1 | .", df[:rows]).get_prediction().summary_frame()

    ours, theirs = in_turns(partial(predict, 20_000), partial(predict, 2000), 3)
    against("`get_prediction` on all of 20,000 rows", ours, "2,000 rows", theirs)


def targets() -> None:
    df = classo.make_sparse_regression(1500, 700)

    def fit(count: int) -> classo.Results:
        return classo.ols(f"y ~ {' + '.join(df.columns[1 : count + 1])} | .", df)

    ours, theirs = in_turns(lambda: fit(100).summary(), partial(fit, 100), 3)
    against("Fit and summary, 100 targets at 1,500 × 700", ours, "the fit", theirs)
    ours, theirs = in_turns(partial(fit(50).conf_int, method="score"), partial(fit, 50), 5)
    against("Score intervals, 50 targets at 1,500 × 700", ours, "the fit", theirs)


def files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "data.csv")
        classo.make_sparse_regression(100_000, 19).to_csv(path, index=False)
        ours, theirs = in_turns(partial(classo.read_table, path), partial(pd.read_csv, path), 9)
    peer = f"`read_csv` of pandas {pd.__version__}"
    against("`read_table`, 100,000 × 20 at full precision", ours, peer, theirs)


def levels() -> None:
    def alone(work: str, run: Callable[[], Any], whole: float) -> None:
        ours = peak(run) / 1e6
        row(
            f"{work}, extra memory",
            f"{ours:.0f} MB",
            f"held whole: {whole:,.0f} MB",
            f"{ours / whole:.2f}",
        )

    df = classo.make_sparse_regression(20_000, 10).assign(firm=np.arange(20_000) // 2)
    res = classo.ols("y ~ x1 | .", df, cluster="firm")
    alone("Bootstrap of 10,000 clusters", partial(res.conf_int, method="bootstrap"), 800)
    rng = np.random.default_rng(SEED)
    firm, df = rng.integers(0, 10_000, 100_000), classo.make_sparse_regression(100_000, 10)
    own = rng.normal(size=10_000)[firm]
    df = df.assign(firm=firm, y=df.y + own, d=own + rng.normal(size=100_000))
    fit = partial(_summarised, "y ~ d | C(firm) + .", df)
    ours, theirs = in_turns(fit, partial(_summarised, "y ~ d | .", df, absorb="firm"), 5)
    against(f"100,000 rows and 10,000 levels, {_miss(fit())}", ours, "`absorb=`", theirs)
    alone("The same", fit, 8000)
    death = rng.exponential(np.exp(-own - df.d / 2 - df.x1))
    df = df.assign(y=np.minimum(death, 2), event=death < 2)
    ours, theirs = in_turns(
        lambda: classo.cox("Surv(y, event) ~ d | C(firm) + .", df).summary(),
        lambda: classo.cox("Surv(y, event) ~ d | .", df, strata="firm").summary(),
        1,
    )
    against("A Cox model of those rows and levels", ours, "`strata=`", theirs)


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
    every = single, startup, scans, genome, families, large, targets, dense, tall, effects, logit
    parts = {part.__name__: part for part in (*every, files, levels)}
    args = arguments(__doc__, list(parts))
    warnings.simplefilter("ignore")
    compiling.PATIENCE = 0.0
    with suppress(KeyError):  # an older pandas reads on one thread anyway
        pd.set_option("mode.max_threads", 1)
    header("Speed and memory", "Work", "classo-sm", "Beside", "Ratio")
    with threadpool_limits(1):
        classo.scan("y ~ .", classo.make_sparse_regression(300, 50, "logit"), family="logit")
        classo.scan("y ~ .", classo.make_sparse_regression())
        for part in args.parts:
            parts[part]()
