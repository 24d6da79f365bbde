"""Robust errors that rest on few rows or clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore:.*could not be tested")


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
    assert res.df_inference["Intercept"] == pytest.approx(4000 - k - 1)


@pytest.mark.parametrize("method", ["classo", "ds", "double_selection", "dense", "ols"])
def test_every_test_and_interval_uses_them(method, tmp_path):
    res = classo.ols("y ~ rare + x1 | .", carriers(6), cov_type="HC3", method=method)
    df, t = res.df_inference["rare"], res.tvalues["rare"]
    assert 4.5 < df < 5.5 and res.df_inference["x1"] > 100
    p = 2 * stats.t.sf(abs(t), df)
    assert res.pvalues["rare"] == pytest.approx(p)
    for test in (res.t_test, res.f_test, res.wald_test):
        assert float(test("rare = 0").pvalue) == pytest.approx(p)
    assert res.wald_test_terms().table.pvalue["rare"] == pytest.approx(p)
    assert_allclose(res.t_test(np.eye(2)).conf_int(), res.conf_int())
    assert res.t_test("rare = 100 * x1").df_denom > 100
    res.save(tmp_path / "fit")
    assert classo.load(tmp_path / "fit").summary().as_text() == res.summary().as_text()


def test_the_score_interval_is_walds_without_a_penalty():
    res = classo.ols("y ~ rare | .", carriers(6), cov_type="HC1", penalty=0, node_penalty=0)
    assert_allclose(res.conf_int(method="score"), res.conf_int(), rtol=1e-6)


def test_few_treated_clusters_count_as_few():
    df = carriers(30).assign(g=np.arange(400) // 10)
    res = classo.ols("y ~ rare + x1 | .", df, cluster="g")
    assert 2 < res.df_inference["rare"] < 3 and 25 < res.df_inference["x1"] < 39
    assert "2.5 for 'rare'" in " ".join(res.summary().notes)
    usual = res.fit(cov_kwds={"df_correction": False})
    assert (usual.df_inference == usual.df_resid).all()


@pytest.mark.parametrize(("size", "options"), [(1, {}), (10, {"cluster": np.arange(400) // 10})])
def test_one_unit_cannot_be_tested_and_prints_so(size, options):
    df = carriers(size)
    df.loc[: size - 1, "y"] += 5.0
    with pytest.warns(classo.ClassoWarning, match="'rare' cannot be tested"):
        res = classo.ols("y ~ rare + x1 | .", df, **options)
    assert res.params["rare"] > 3 and np.isnan(res.pvalues["rare"]) and res.pvalues["x1"] > 0
    assert res.conf_int().loc["rare"].tolist() == [-np.inf, np.inf]
    assert "no test" in next(x for x in str(res.summary()).splitlines() if x.startswith("rare"))
    assert res.adjust("romano-wolf")["x1"] == pytest.approx(res.pvalues["x1"], abs=0.02)
    assert np.ptp(res.plot().axes[0].get_xlim()) < 20
    with pytest.warns(classo.ClassoWarning, match="There is no test of 'rare'"):
        assert np.isnan(res.t_test("rare").pvalue)


def test_a_stated_normal_keeps_statsmodels_numbers():
    ours = classo.ols("y ~ rare + x0", carriers(3), cov_type="HC3", use_t=False)
    theirs = smf.ols("y ~ rare + x0", carriers(3)).fit(cov_type="HC3")
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-6)
    assert not ours.use_t


@pytest.mark.parametrize("k", [3, 11, 12, 200])
def test_a_bar_changes_no_test(k):
    plain, barred = (classo.ols(f"y ~ rare {x} x0", carriers(k), method="ols") for x in "+|")
    assert_allclose(plain.summary_frame().loc[["rare"]], barred.summary_frame())


def test_balanced_clusters_give_the_t_test_of_their_means_and_hotellings():
    df = carriers(200).assign(g=np.arange(400) // 40, k=np.arange(400) % 4)
    res = classo.ols("y ~ rare", df, cluster="g")
    assert res.df_inference["rare"] == pytest.approx(8)
    res = classo.ols("y ~ C(k)", df, absorb="g", cluster="g")
    means = df.groupby(["g", "k"]).y.mean().unstack().to_numpy()
    gaps = means[:, 1:] - means[:, :1]
    for shift in 1.0, 3.0:  # far in the tail, where nothing is rounded up to the 5% point
        mean = gaps.mean(axis=0) + shift
        t2 = 10 * mean @ np.linalg.solve(np.cov(gaps.T), mean)
        test = res.f_test((np.eye(3), np.full(3, -shift)))
        assert test.fvalue == pytest.approx(t2 / 3)
        assert test.pvalue == pytest.approx(stats.f.sf(t2 * 7 / 27, 3, 7), rel=1e-6)


def staggered(trend=0.0):
    df = pd.DataFrame({"state": np.repeat(range(50), 11), "year": np.tile(range(11), 50)})
    start = np.r_[5, [6] * 13, [7] * 4, 8, 8, 9, [np.nan] * 29][df.state]
    df["k"] = (df.year - start).fillna(-1).astype(int)
    noise = np.random.default_rng(1).normal(size=550) / 5
    return df.assign(y=noise + trend * np.minimum(df.k + 1, 0))


def test_an_event_study_tests_what_its_states_can_carry(tmp_path):
    with pytest.warns(classo.ClassoWarning, match="-9.*5.* cannot be tested"):
        res = classo.ols("y ~ i(k, ref=-1)", staggered(1.0), absorb="state + year", cluster="state")
    ax = res.effect("k").plot().axes[0]
    assert np.ptp(ax.get_ylim()) < 30
    assert [list(x.get_xdata()) for x in ax.lines if x.get_marker() == "^"] == [[-9, 5]]
    res.save(tmp_path / "fit")
    average, leads = np.r_[np.zeros(8), 21, 21, 20, 18, 14, 1] / 95, np.eye(14)[:8]
    for one in res, classo.load(tmp_path / "fit"):
        assert one.t_test(average).df_denom == pytest.approx(res.t_test(average).df_denom)
        assert 20 < one.t_test(average).df_denom < 49
        with pytest.warns(classo.ClassoWarning, match=r"leaves out 'i\(k[^']*', which"):
            test = one.f_test(leads)
        assert test.df_num == 7 and test.pvalue < 0.001
        assert test.pvalue == pytest.approx(res.f_test(leads[1:]).pvalue)


@pytest.mark.filterwarnings("ignore:.*cannot be tested")
@pytest.mark.parametrize("thin", [1, 2, 3])
def test_a_joint_test_holds_with_a_thin_level_whatever_the_reference(thin):
    level, pvalues = np.repeat(range(5), [40, 40, 40, 40, thin]), []
    for seed in range(150):
        noise = np.random.default_rng(seed).normal(size=level.size)
        df = pd.DataFrame({"level": level, "y": noise * (1 + 2 * (level == 4))})
        pvalues.append(classo.ols("y ~ C(level)", df).f_test(np.eye(5)[1:]).pvalue)
    assert 0.005 < np.mean(np.array(pvalues) < 0.05) < 0.08
    other = classo.ols("y ~ C(4 - level)", df).f_test(np.eye(5)[1:])
    assert other.pvalue == pytest.approx(pvalues[-1], rel=0.1 if thin == 1 else 1e-6)


@pytest.mark.parametrize("model", [classo.ols, classo.logit, classo.ate])
@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("use_t", [True, False])
def test_one_cluster_in_each_arm_is_refused(model, arms, use_t):
    df = carriers(0).assign(arm=np.arange(400) % arms)
    with pytest.raises(classo.DataError, match="is a single cluster"):
        model("I(y > 0) ~ C(arm) | x0", df, cluster=df.arm.to_numpy(), use_t=use_t)


def test_a_prediction_has_those_of_its_own_contrast(monkeypatch):
    res = classo.ols("y ~ rare + x0", df := carriers(4))
    wanted = res.t_test(np.column_stack([np.ones(400), df.rare, df.x0])).conf_int()
    assert_allclose(res.get_prediction().conf_int(), wanted)
    monkeypatch.setattr("classo_sm.core.covariances.effective._MOST_WORK", 0)
    widths = np.diff(res.get_prediction().conf_int()) / np.diff(wanted)
    assert widths.min() > 1 - 1e-9 and widths.max() < 1.05


@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"cluster": np.arange(200) // 5}])
@pytest.mark.slow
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
