"""Robust errors that rest on few rows or clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore:.*(only a few|call for caution)")


def carriers(k, n=400, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.standard_normal((n, 6))).add_prefix("x")
    return df.assign(rare=1.0 * (np.arange(n) < k), y=df.x0 + rng.standard_normal(n))


@pytest.mark.parametrize("k", [2, 3, 4])
def test_a_dummy_for_k_rows_gets_welchs_test(k):
    df = carriers(k, 4000)
    res = classo.ols("y ~ rare", df, cov_type="HC2")
    welch = stats.ttest_ind(df.y[:k], df.y[k:], equal_var=False)
    assert res.df_inference["rare"] == pytest.approx(k - 1, rel=0.01)
    assert res.tvalues["rare"] == pytest.approx(welch.statistic)
    assert res.pvalues["rare"] == pytest.approx(welch.pvalue, rel=0.02)
    assert res.df_inference["Intercept"] == np.inf


@pytest.mark.parametrize("method", ["classo", "ds", "double_selection", "dense", "ols"])
def test_every_test_and_interval_uses_them(method, tmp_path):
    res = classo.ols("y ~ rare + x1 | .", carriers(6), cov_type="HC3", method=method)
    df, t = res.df_inference["rare"], res.tvalues["rare"]
    assert 4.5 < df < 5.5 and res.df_inference["x1"] > 300
    p = 2 * stats.t.sf(abs(t), df)
    assert res.pvalues["rare"] == pytest.approx(p)
    for test in (res.t_test, res.f_test, res.wald_test):
        assert float(test("rare = 0").pvalue) == pytest.approx(p)
    assert res.wald_test_terms().table.pvalue["rare"] == pytest.approx(p)
    assert_allclose(res.t_test(np.eye(2)).conf_int(), res.conf_int())
    assert res.t_test("rare = x1").df_denom == df
    assert f"{df:.1f} for 'rare'" in " ".join(res.summary().notes)
    res.save(tmp_path / "fit")
    assert classo.load(tmp_path / "fit").summary().as_text() == res.summary().as_text()


def test_the_score_interval_is_walds_without_a_penalty():
    res = classo.ols("y ~ rare | .", carriers(6), cov_type="HC1", penalty=0, node_penalty=0)
    assert_allclose(res.conf_int(method="score"), res.conf_int(), rtol=1e-6)


def test_few_treated_clusters_count_as_few():
    df = carriers(30).assign(g=np.arange(400) // 10)
    res = classo.ols("y ~ rare + x1 | .", df, cluster="g")
    assert 2 < res.df_inference["rare"] < 3 and res.df_inference["x1"] == 39
    usual = res.fit(cov_kwds={"df_correction": False})
    assert (usual.df_inference == usual.df_resid).all()


def test_one_row_gives_no_finding():
    df = carriers(1)
    df.loc[0, "y"] = 5.0
    res = classo.ols("y ~ rare | .", df, cov_type="HC1")
    assert res.tvalues["rare"] > 20 and res.pvalues["rare"] > 0.4
    assert np.isfinite(res.conf_int()).all(axis=None)


def test_ample_rows_and_a_stated_normal_keep_statsmodels_numbers():
    for k, options in (40, {}), (3, {"use_t": False}):
        ours = classo.ols("y ~ rare + x0", carriers(k), cov_type="HC3", **options)
        theirs = smf.ols("y ~ rare + x0", carriers(k)).fit(cov_type="HC3")
        assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-6)
        assert not ours.use_t


def test_a_plain_fit_that_keeps_the_normal_says_when_it_is_short():
    res = classo.ols("y ~ rare", carriers(8), cov_type="HC1")
    assert not res.use_t and "about 8 rows" in " ".join(res.summary().notes)


@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"cluster": np.arange(200) // 5}])
def test_scans_of_rare_markers_hold_in_the_tails(options):
    rng = np.random.default_rng(0)
    markers = rng.binomial(2, np.geomspace(0.01, 0.2, 60), (200, 60))
    df = pd.DataFrame(markers[:, markers.any(axis=0)]).add_prefix("m")
    scans = [classo.scan("y ~ .", df.assign(y=rng.normal(size=200)), **options) for _ in range(40)]
    assert sum(scan.adjust("holm").min() < 0.05 for scan in scans) <= 4
    assert 0.02 < np.mean([scan.pvalues < 0.05 for scan in scans]) < 0.065
    assert scans[0].result("m40").pvalues.item() == pytest.approx(scans[0].pvalues["m40"])


def test_robust_poisson_errors_give_back_the_noise_that_a_refit_took():
    ratios = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        df = pd.DataFrame(rng.standard_normal((200, 300))).add_prefix("x")
        df = df.assign(y=rng.poisson(2, 200))
        res = classo.poisson("y ~ x0 | .", df, tuning="calibrated", cov_type="HC1")
        ratios.append(res.bse.item() * np.sqrt(200 * 2))  # the true error is 1 / sqrt(n mean)
    assert 0.95 < np.mean(ratios) < 1.15
