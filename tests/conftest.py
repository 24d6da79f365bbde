import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import classo_sm as classo
from classo_sm.core.solver import compiling

# Compile at once, so that fits which are compared digit for digit take one path.
compiling.PATIENCE = 0.0

DATA = Path(os.environ.get("CLASSO_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    """Read a real data set that benchmarks/export.R writes, or skip."""

    def read(name):
        if (path := next(DATA.glob(name.removesuffix(".gz") + "*"), None)) is None:
            pytest.skip(f"{name} is not in CLASSO_DATA")
        return pd.read_csv(path)

    return read


@pytest.fixture
def wide():
    return classo.make_sparse_regression(80, 150, seed=3)


@pytest.fixture
def panel():
    """An unbalanced panel, with a column of every kind and an outcome for every model."""
    rng = np.random.default_rng(5)
    n = 360
    df = pd.DataFrame(rng.normal(size=(n, 8)), columns=["d", "e", *(f"z{j}" for j in range(1, 7))])
    df["firm"], df["year"] = rng.integers(0, 30, n), rng.integers(0, 24, n)
    df["g"], df["h"] = rng.choice(list("abcd"), n), rng.choice(list("uvw"), n)
    df["w"] = rng.uniform(0.5, 4, n)
    df["d"] += 0.6 * df.z1 + 0.3 * (df.g == "b")
    linear = 0.5 * df.d - 0.3 * df.e + 0.6 * df.z1 - 0.4 * df.z2 + 0.5 * (df.g == "b")
    noise = rng.normal(size=30)[df.firm] + rng.normal(size=24)[df.year] + rng.normal(size=n)
    df["y"] = 2 + linear + noise * (1 + 0.3 * df.d.abs())
    df["yes"] = (rng.random(n) < 1 / (1 + np.exp(-linear))).astype(int)
    df["count"] = rng.poisson(df.w * np.exp(0.4 * linear))
    return df


@pytest.fixture(autouse=True)
def no_figure_is_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
