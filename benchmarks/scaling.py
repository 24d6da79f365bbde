"""What ten times the rows, and ten times the columns, cost each entry point with its summary.

python benchmarks/scaling.py

The cross-products of n rows and p columns take ``n p^2`` steps. So the job needs ten times the time
for the rows, and a hundred times for the columns; and ten times the memory for either.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import SEED, arguments, header, neighbours, row, timed
from speed import peak
from threadpoolctl import threadpool_limits

import classo_sm as classo
from classo_sm.core.solver import compiling

ROWS, COLUMNS = 2000, 50
OTHERS = ". - y - yes - count - time - z - g - t"


def table(n: int, p: int) -> pd.DataFrame:
    rng = np.random.default_rng(SEED)
    x, z, e, u = neighbours(rng, n, p), *rng.normal(size=(3, n))
    d, eta = x[:, 0] + z + e, x[:, :5].sum(axis=1) / 4
    own = {"d": d, "z": z, "y": d + eta + u, "yes": eta + u > 0, "count": rng.poisson(np.exp(eta))}
    own |= {"time": rng.exponential(np.exp(eta)), "g": np.arange(n) // 10, "t": np.arange(n)}
    return pd.concat([pd.DataFrame(own), pd.DataFrame(x).add_prefix("x")], axis=1)


def _fit(model: Any, left: str, df: pd.DataFrame, **options: Any) -> Any:
    return model(f"{left} | {OTHERS}", df, **options)


ols = partial(_fit, classo.ols, "y ~ d")
CALLS = {
    "ols": ols,
    "ols, clustered": partial(ols, cluster="g"),
    "ols, absorbed": partial(ols, absorb="g"),
    "ols, in time": partial(ols, time="t"),
    "ols, three outcomes": partial(_fit, classo.ols, "c(y, count, time) ~ d"),
    "logit": partial(_fit, classo.logit, "yes ~ d"),
    "probit": partial(_fit, classo.probit, "yes ~ d"),
    "poisson": partial(_fit, classo.poisson, "count ~ d"),
    "cox": partial(_fit, classo.cox, "Surv(time, yes) ~ d"),
    "iv": partial(_fit, classo.iv, "y ~ d", instruments="z"),
    "ate": partial(_fit, classo.ate, "y ~ I(d > 0)"),
    "pool": lambda df: classo.pool([ols(df), ols(df.assign(y=df.y + df.z / 9))]),
    "scan": lambda df: classo.scan(f"y ~ {OTHERS}", df),
    "network": lambda df: classo.network(df.filter(like="x")),
}

if __name__ == "__main__":
    args = arguments(__doc__, list(CALLS))
    warnings.simplefilter("ignore")
    compiling.PATIENCE = 0.0
    tables = [table(ROWS * a, COLUMNS * b) for a, b in ((1, 1), (10, 1), (1, 10))]
    cells = "Seconds", "MB", "Rows: time", "memory", "Columns: time", "memory"
    header(f"From {ROWS:,} × {COLUMNS}", "Call", *cells)
    with threadpool_limits(1):
        for name in args.parts:
            works = [lambda df=df, name=name: str(CALLS[name](df).summary()) for df in tables]
            costs = np.array([(timed(work, 2)[1], peak(work) / 1e6) for work in works])
            ratios = (f"{x:.0f}" for x in (costs[1:] / costs[0]).ravel())
            row(f"`{name}`", f"{costs[0, 0]:.3f}", f"{costs[0, 1]:.0f}", *ratios)
