"""Scans equal single fits, however the work is shared out."""

import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import classo_sm as classo
from classo_sm import parallel
from classo_sm.core.methods import METHODS
from classo_sm.scan import analysis as scanning

NUMBERS = ["coef", "std_err", "pvalue", "ci_lower", "ci_upper"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "ds"},
        {"method": "up"},
        {"method": "ds", "tuning": "calibrated", "cov_type": "HC3"},
        {"method": "double_selection"},
        {"tuning": "quantile"},
        {"tuning": "cv"},
        {"penalty": 0.05, "node_penalty": 0.02},
        {"penalty": 0, "node_penalty": 0},
        {"solver": "alternating"},
        {"penalty_type": "mcp"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        {"cluster": ["firm", "year"], "weights": "w", "always": "z6"},
        {"absorb": "firm + year", "cluster": "firm"},
        {"family": "logit"},
        {"family": "poisson", "exposure": "w", "cov_type": "HC1"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*repaired", "ignore:.*call for caution")
def test_each_row_equals_a_single_fit(panel, options):
    options, panel["flag"] = dict(options), panel.z5 > 0
    family = options.pop("family", "gaussian")
    outcome = {"gaussian": "y", "logit": "yes", "poisson": "count"}[family]
    terms = ["d", "e", "g", "flag", "z1"]
    scan = classo.scan(f"{outcome} ~ {' + '.join(terms)} | z2 + h", panel, family=family, **options)
    fit = classo.ols if family == "gaussian" else getattr(classo, family)
    for term in terms:
        others = " + ".join(other for other in terms if other != term)
        one = fit(f"{outcome} ~ {term} | {others} + z2 + h", panel, **options).summary_frame()
        assert_allclose(scan.summary_frame().loc[one.index, NUMBERS], one[NUMBERS], rtol=1e-6)


def test_wide_rows_equal_single_fits_for_any_number_of_threads(wide):
    scan = classo.scan("y ~ .", wide)
    singles = [classo.ols(f"y ~ {name} | .", wide).summary_frame() for name in wide.columns[1:]]
    assert_allclose(scan.summary_frame()[NUMBERS], pd.concat(singles)[NUMBERS], rtol=1e-6)
    threaded = classo.scan("y ~ .", wide, n_jobs=2)
    pd.testing.assert_frame_equal(threaded.summary_frame(), scan.summary_frame(), check_exact=True)
    assert threaded.adjust("romano-wolf").equals(scan.adjust("romano-wolf"))


def test_untestable_columns_get_a_reason_and_the_rest_go_on(wide):
    with pytest.warns(classo.ClassoWarning, match="3 column.s. could not be tested"):
        scan = classo.scan("y ~ .", wide.assign(flat=1.0, twin=-2 * wide.x40))
    table = scan.summary_frame()
    assert "constant" in table.reason["flat"]
    assert "through 'twin'" in table.reason["x40"]
    assert "through 'x40'" in table.reason["twin"]
    tested = table.index[table.reason == ""]
    assert_allclose(table.pvalue[tested], classo.scan("y ~ .", wide).pvalues[tested])
    for method in ("holm", "bonferroni", "fdr_bh", "fdr_by"):
        expected = multipletests(table.pvalue[tested], method=method)[1]
        assert_allclose(scan.adjust(method)[tested], expected)
    assert scan.adjust("romano-wolf").isna().sum() == scan.conf_int(joint=True)[0].isna().sum() == 3


def test_a_scan_has_the_single_fits_extras(panel):
    scan = classo.scan("y ~ d + e | z1 + z2", panel, cluster="firm")
    one = classo.ols("y ~ e | d + z1 + z2", panel, cluster="firm")
    assert_allclose(scan.result("e").conf_int(), one.conf_int())
    assert_allclose(scan.result("e").fit(weights="w").params, one.fit(weights="w").params)
    for method in ("score", "bootstrap"):
        assert_allclose(scan.conf_int(method=method).loc[["e"]], one.conf_int(method=method))
    assert_allclose(scan.sensitivity().loc["e"].coef, one.sensitivity().loc["e"].coef)
    assert scan.diagnostics().variance_left["e"] == pytest.approx(
        one.diagnostics().variance_left["e"]
    )
    assert scan.fit(cov_type="HC1").bse["e"] == pytest.approx(one.fit(cov_type="HC1").bse["e"])


def test_the_bootstrap_sees_the_correlation_of_a_joint_fit(panel):
    panel["e"] += 2 * panel.d
    formula, options = "y ~ d + e + z3 | z1", {"penalty": 0, "node_penalty": 0, "cluster": "firm"}
    root = classo.scan(formula, panel, **options)._correlation_root()
    res = classo.ols(formula, panel, **options)
    assert_allclose(root.T @ root, res.cov_params() / np.outer(res.bse, res.bse), atol=1e-8)


def test_progress_goes_to_standard_error(wide, capsys):
    classo.scan("y ~ .", wide)
    assert capsys.readouterr().err == ""
    classo.scan("y ~ .", wide, progress=True)
    assert "/150" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_scan():
    code = (
        "import classo_sm as c, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "c.scan('y ~ .', c.make_sparse_regression(50, 20)); "
        "c.scan('y ~ .', c.make_sparse_regression(200, 100_000), n_jobs=2, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            process.stderr.read(10)  # the bar has appeared
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def test_no_square_matrix_is_held():
    df = classo.make_sparse_regression(30, 4000, "independent").assign(
        y=lambda df: df.x1 + df.y / 9
    )
    tracemalloc.start()
    classo.scan("y ~ " + " + ".join(df.columns[1:400]) + " | .", df, penalty=0.3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 8


@pytest.mark.slow
def test_dask_gives_the_same_answers_and_gets_the_design_once(wide):
    distributed = pytest.importorskip("distributed")
    study = {"design": "toeplitz", "p": 50, "reps": 30}
    expected = classo.scan("y ~ .", wide).summary_frame(), classo.coverage_study(**study)

    def count_arrivals():
        from classo_sm import parallel

        real, parallel.arrivals = parallel._Parcel.__init__, []

        def counting(self, *args):
            parallel.arrivals.append(1)
            real(self, *args)

        parallel._Parcel.__init__ = counting

    def arrivals():
        from classo_sm import parallel

        return len(parallel.arrivals)

    def blas_threads(*_):
        from threadpoolctl import threadpool_info

        return [max(x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas")]

    def allow_three():
        from threadpoolctl import threadpool_limits

        with ThreadPoolExecutor(1) as pool:  # a thread that lived on would keep the control
            pool.submit(threadpool_limits, 3)

    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        client.run(count_arrivals)
        pd.testing.assert_frame_equal(classo.scan("y ~ .", wide).summary_frame(), expected[0])
        assert max(client.run(arrivals).values()) == 1
        pd.testing.assert_frame_equal(classo.coverage_study(**study), expected[1])
        client.run(allow_three)
        how = {"chunk": 1, "unit": "", "prefer": "threads", "n_jobs": None, "progress": False}
        assert parallel.run(blas_threads, None, range(20), **how) == [1] * 20
        assert list(client.run(blas_threads).values()) == [[3], [3]]


@pytest.mark.slow
def test_riboflavin(real_data):
    df = real_data("riboflavin.csv.gz")
    scan = classo.scan("y ~ .", df, n_jobs=2)
    sparse = classo.scan("y ~ .", df, n_jobs=2, tuning="calibrated")
    assert 0.03 < (sparse.pvalues < 0.05).mean() < 0.06
    assert (scan.pvalues < 0.05).mean() < 0.06  # and far fewer: 71 rows cannot show sparsity
    assert scan.adjust("holm").min() > 0.05
    for gene in df.columns[1::400]:
        one = classo.ols(f"y ~ Q({gene!r}) | .", df)
        assert_allclose(scan.conf_int().loc[[gene]], one.conf_int(), rtol=1e-6)
    planted = df.assign(y=df.y + 3 * df.AADK_at / df.AADK_at.std())
    assert classo.scan("y ~ .", planted, n_jobs=2).adjust("holm")["AADK_at"] < 0.05


@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if method.sweep])
def test_the_usual_scan_is_made_by_the_sweep(wide, method, monkeypatch):
    one_by_one, full = [], scanning._fit_term

    def counted(model, options, term, multiple):
        one_by_one.append(term.name)
        return full(model, options, term, multiple)

    monkeypatch.setattr(scanning, "_fit_term", counted)
    assert classo.scan("y ~ .", wide, method=method).params.notna().all()
    assert one_by_one == []
    classo.scan("y ~ x1 + x2 | x3", wide, method=method, maxiter=50)
    assert one_by_one == ["x1", "x2"]


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
@pytest.mark.parametrize(("family", "left"), [("logit", "rare"), ("cox", "Surv(time, seen)")])
def test_fits_that_share_their_directions_equal_single_fits(family, left):
    df = classo.make_sparse_regression(120, 160, seed=3)
    y, df, rng = df.y, df.drop(columns="y"), np.random.default_rng(0)
    time = rng.exponential(np.exp(y / y.std()))
    df = df.assign(rare=time > 3) if family == "logit" else df.assign(time=time, seen=time < 2)
    df["x5"] = -time if family == "cox" else 1 * df.rare  # it separates the outcome
    names = list(df.columns[:12])
    table = classo.scan(f"{left} ~ {' + '.join(names)} | .", df.assign(x5=df.x1**2), family=family)
    for name in names:
        one = getattr(classo, family)(f"{left} ~ {name} | .", df.assign(x5=df.x1**2))
        assert_allclose(table.conf_int().loc[[name]], one.conf_int(), rtol=1e-5, atol=1e-7)
    table = classo.scan(f"{left} ~ x5 + x6", df, family=family).summary_frame()
    assert "Separation" in table.reason["x5"]


def test_a_scan_that_finds_nothing_says_what_it_could_have_found():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(0, 3, (2000, 20))).add_prefix("x").assign(y=rng.normal(size=2000))
    (note,) = (x for x in classo.scan("y ~ .", df).summary().notes if "Holm's method" in x)
    size = float(note.split(" by ")[-1].split(". ")[0])
    assert size == pytest.approx((3.023 + 0.842) / np.sqrt(2000), rel=0.06)
    found = classo.scan("y ~ .", df.assign(y=df.y + df.x1))
    assert "ruled out" not in " ".join(found.summary().notes)
