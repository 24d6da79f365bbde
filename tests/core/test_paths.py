"""Each quick way gives what the plain one does: NumPy or numba, stacked or not, sparse or not."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.stats.multitest import multipletests

import classo_sm as classo
from classo_sm.core.inference import bootstrap, multitest
from classo_sm.core.solver import compiling
from classo_sm.formula.matrices import plan
from classo_sm.scan import analysis as scanning
from classo_sm.scan import sweep

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")


@pytest.fixture
def markers():
    """Correlated markers, some rare; a duplicate, a heavy tail, and an outcome of each kind."""
    rng = np.random.default_rng(8)
    latent = rng.normal(size=(400, 60)) + np.repeat(rng.normal(size=(400, 12)), 5, axis=1)
    df = pd.DataFrame(1.0 * (latent > rng.uniform(-1, 3.2, 60))).add_prefix("m")
    df["m7"], df["m8"], df["w"] = df.m6, rng.standard_t(2, 400), rng.uniform(0.5, 2, 400)
    df["firm"], eta = np.arange(400) % 30, df.m1 - df.m20 + df.m33
    df["y"], df["count"] = eta + rng.normal(size=400), rng.poisson(np.exp(eta / 2))
    df["yes"] = 1 * (eta + rng.logistic(size=400) > 0)
    df["m9"] = df.yes * (np.arange(400) % 40 == 0)  # its few carriers are all cases
    return df


def controls(df):
    return " + ".join(df.filter(regex=r"^m\d"))


CALLS = {
    "ols": lambda df: classo.ols(f"y ~ m1 + m2 | {controls(df.iloc[:, 3:])}", df, cov_type="HC3"),
    "light": lambda df: classo.ols("y ~ m1 | .", df[:50], penalty=0.01),
    "none": lambda df: classo.ols("y ~ m1 | .", df, penalty=0, weights="w"),
    "mcp": lambda df: classo.ols("y ~ m1 | .", df, penalty_type="mcp", absorb="firm"),
    "logit": lambda df: classo.logit("yes ~ m1 | . - m9", df, cluster="firm"),
    "cox": lambda df: classo.cox("Surv(w, yes) ~ m1 | . - m9", df),
    "sparse": lambda df: classo.CLasso(df.y, df[["m1"]], sparse.csc_matrix(df.iloc[:, 2:60])).fit(),
    "scan": lambda df: classo.scan(f"y ~ {controls(df)}", df),
    "counts": lambda df: classo.scan(f"count ~ {controls(df)}", df, family="poisson"),
}


@pytest.mark.parametrize("name", CALLS)
def test_numpy_gives_what_the_compiled_kernels_do(name, markers, monkeypatch):
    compiled = CALLS[name](markers)
    monkeypatch.setattr(compiling.Compiled, "__call__", compiling.Compiled._as_python)
    plain = CALLS[name](markers)
    assert_allclose(plain.params, compiled.params, rtol=1e-9, atol=1e-12)
    assert_allclose(plain.bse, compiled.bse, rtol=1e-9)
    assert str(plain.summary()) == str(compiled.summary())


def test_a_new_install_compiles_only_when_numpy_has_had_its_time(tmp_path):
    code = """
import os, pathlib, numpy as np, classo_sm as classo
from classo_sm.core.solver import compiling, regressors
def cached():
    return len(list(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbi")))
def combine():
    regressors.combine(regressors.dense_regressors(np.ones((3, 2))), np.arange(2), np.ones(2))
compiling.PATIENCE = 60
combine()
str(classo.ols("y ~ x3 | .", classo.make_sparse_regression(100, 500)).summary())
print(cached() > 0, regressors.combine_into.compiled is not None, compiling.Compiled.spent > 0)
compiling.Compiled.spent = compiling.PATIENCE
combine()
print(cached() > 0)
"""
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.stdout == "False False True\nTrue\n", first.stderr
    assert second.stdout == "True True True\nTrue\n", second.stderr


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {"weights": "w", "cluster": "firm", "tuning": "calibrated"}),
        ("y", {"weights": "w"}),
        ("y", {"method": "ds", "node_penalty": 0.05}),
        ("yes", {"family": "logit", "tuning": "quantile"}),
        ("yes", {"family": "logit", "cov_type": "HC3", "weights": "w", "firth": False}),
        ("yes", {"family": "probit", "always": "w", "method": "up"}),
        ("count", {"family": "poisson", "exposure": "w"}),
        ("yes", {"family": "probit", "firth": False}),
        ("count", {"family": "poisson", "tuning": "quantile"}),
    ],
)
def test_the_sweep_gives_what_single_fits_do(outcome, options, markers, monkeypatch):
    formula, one_by_one, full = f"{outcome} ~ {controls(markers)}", [], scanning._fit_term
    monkeypatch.setattr(scanning, "_fit_term", lambda *args: one_by_one.append(1) or full(*args))
    swept = classo.scan(formula, markers, **options).summary_frame()
    assert len(one_by_one) < 20
    monkeypatch.setattr(sweep, "applies", lambda estimator: False)
    single = classo.scan(formula, markers, **options).summary_frame()
    pd.testing.assert_frame_equal(swept, single, rtol=1e-6, atol=1e-7)
    assert ("Separation" in swept.reason["m9"]) == (outcome == "yes")


@pytest.mark.parametrize("units", [1e-60, 1e60])
def test_the_screen_holds_beyond_the_range_of_single_precision(units, wide):
    scaled = classo.scan("y ~ .", wide.assign(y=wide.y * units))
    assert_allclose(scaled.tvalues, classo.scan("y ~ .", wide).tvalues, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "cluster": "year"},
        {"method": "dense"},
        {"tuning": "cv"},
        {"penalty": 0},
    ],
)
def test_sparse_levels_give_what_dense_ones_do(options, panel, monkeypatch):
    formula = "y ~ d * g | C(firm) + h:z1 + C(h, Sum):C(year) + poly(z2, 2) + z3 + z4"
    dense = classo.ols(formula, panel, **options)
    monkeypatch.setattr(plan, "_LARGE", 0)
    monkeypatch.setattr(plan, "_MOSTLY_ZEROS", 1)
    compact = classo.ols(formula, panel, **options)
    assert compact._live().model.problem.regressors.sparse
    for read in (
        lambda res: res.summary_frame(),
        lambda res: res.fittedvalues,
        lambda res: res.diagnostics().sparsity_pvalue,
        lambda res: res.get_margeff().margeff_se,
        lambda res: res.model.exog,
    ):
        assert_allclose(read(compact), read(dense), rtol=1e-6, atol=1e-9)


def peak(work):
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def test_a_factor_with_many_levels_is_never_held_whole():
    df = classo.make_sparse_regression(30_000, 5).assign(firm=np.arange(30_000) % 3000)
    classo.ols("y ~ x1 | .", df).summary()
    sparse = peak(lambda: classo.ols("y ~ x1 | C(firm) + .", df, tuning="calibrated").summary())
    assert sparse < 30_000 * 3000 * 8 / 20
    df["firm"] %= 600  # the default needs the levels' spectrum, but still not their columns
    assert peak(lambda: classo.ols("y ~ x1 | C(firm) + .", df).summary()) < 30_000 * 600 * 8 / 2


@pytest.mark.parametrize("kept", [0, 10**9])
def test_the_bootstrap_in_blocks_is_the_bootstrap_written_out(kept, panel, monkeypatch):
    monkeypatch.setattr(bootstrap, "_MOST_KEPT", kept)
    firms = panel.firm.clip(upper=22)  # one is large
    res = classo.ols("y ~ d + z1", panel, cluster=firms)
    rest = np.column_stack([np.ones(len(panel)), panel.z1])
    x, r = (
        v - rest @ np.linalg.lstsq(rest, v, rcond=None)[0]
        for v in (panel.d, panel.y - 0.3 * panel.d)
    )
    sums, shares = np.bincount(firms, x * r), np.bincount(firms, x**2) / (x @ x)
    webb = np.sqrt([0.5, 1, 1.5])
    draws = np.random.default_rng(0).choice([*-webb, *webb], (9999, 23)) * sums
    left_out = (draws - np.outer(draws.sum(axis=1), shares)) / (1 - shares)
    t = draws.sum(axis=1) / np.sqrt((left_out**2).sum(axis=1) * 22 / 23)
    observed = (res.params["d"] - 0.3) / res.bse["d"]
    expected = ((np.abs(t) >= abs(observed)).sum() + 1) / 10_000
    assert res.score_test(0.3, bootstrap=True)["d"] == pytest.approx(expected, abs=1e-9)


def test_holm_is_that_of_statsmodels():
    pvalues = np.random.default_rng(2).beta(0.2, 1, 50).round(3)
    assert_allclose(multitest.holm(pvalues), multipletests(pvalues, method="holm")[1], rtol=1e-15)
