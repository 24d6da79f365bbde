"""Score intervals, the bootstrap, joint inference, and the notes that cast doubt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Lasso

import classo_sm as classo
from classo_sm.core.inference import multitest


def notes(res):
    return " ".join(res.summary().notes)


def test_a_score_interval_ends_where_a_refitted_lasso_just_rejects(wide):
    res = classo.ols("y ~ x3 | .", wide, tuning="calibrated", cov_type="nonrobust")
    z = wide.drop(columns=["y", "x3"])
    z, tilde = (z - z.mean()) / z.std(ddof=0), res.target_resid["x3"]
    removed = z.columns[(z.T @ tilde).abs() < 1e-8]
    for limit in res.conf_int(method="score").loc["x3"]:
        partial = wide.y - limit * wide.x3
        fit = Lasso(res.penalty, tol=1e-13, max_iter=10**6).fit(z, partial)
        resid = partial - fit.predict(z)
        dof = 80 - 2 - len(removed.intersection(z.columns[fit.coef_ != 0]))
        share = (tilde @ resid) ** 2 / (tilde @ tilde)
        assert stats.f.sf(share / (resid @ resid - share) * dof, 1, dof) == pytest.approx(0.05)
        assert res.score_test(limit)["x3"] == pytest.approx(0.05)


def test_a_useless_instrument_gives_an_unbounded_set_and_says_so():
    df = classo.make_sparse_regression(design="weak-instrument")
    df["noise"] = np.random.default_rng(1).normal(size=300)
    with pytest.warns(classo.ClassoWarning, match="instruments are weak"):
        res = classo.iv("y ~ d | .", df, instruments="noise")
    with pytest.warns(classo.ClassoWarning, match="unbounded"):
        assert list(res.conf_int(method="score").loc["d"]) == [-np.inf, np.inf]
    assert "unbounded" in notes(res)


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_a_weak_instruments_root_is_found_on_either_side():
    for seed in range(60):
        df = classo.make_sparse_regression(150, 60, "weak-instrument", seed=seed)
        res = classo.iv("y ~ d | .", df, instruments="z")
        assert res.converged
        assert abs(np.corrcoef(res.target_resid["d"], res.resid)[0, 1]) < 1e-6


def test_instruments_are_counted_and_may_repeat_a_target(panel):
    panel["d"] += panel.z4
    with pytest.raises(classo.DataError, match="2 target"):
        classo.iv("y ~ d + e | z1 + z2", panel, instruments="z4")
    res = classo.iv("y ~ d + e | z1 + z2", panel, instruments="z4 + e")
    assert res.first_stage["e"] == np.inf > res.first_stage["d"] > 100
    with pytest.raises(classo.OptionError, match="exogenous"):
        res.fit(method="ds")


def test_the_bootstrap_inverts_its_own_test():
    df = classo.make_sparse_regression(80, 20, "clusters")
    res = classo.ols("y ~ x1 | .", df, cluster="cluster")
    low, high = res.conf_int(method="bootstrap").loc["x1"]
    assert low < res.params["x1"] < high
    assert res.score_test(low, bootstrap=True)["x1"] == pytest.approx(0.05, abs=0.005)
    with pytest.raises(classo.OptionError, match="one set of clusters"):
        res.fit(cov_type="HC1").conf_int(method="bootstrap")


def test_a_scan_names_a_column_that_lives_in_one_cluster(panel):
    panel["treated"] = 1.0 * (panel.firm == 3)
    with pytest.warns(classo.ClassoWarning, match="1 column.s. could not be tested"):
        frame = classo.scan("y ~ d + treated | z1", panel, cluster="firm").summary_frame()
    assert "cannot be tested" in frame.reason["treated"] and np.isnan(frame.pvalue["treated"])


def test_a_negative_two_way_variance_is_repaired():
    row, col = np.divmod(np.arange(400), 20)
    sign = (-1.0) ** (row + col)  # every row and every column of scores sums to zero
    df = {"x": (-1.0) ** row, "y": sign * (-1.0) ** row * (1 + 0.1 * row * col), "a": row, "b": col}
    with pytest.warns(classo.ClassoWarning, match="repaired"):
        res = classo.ols("y ~ 0 + x", df, cluster=["a", "b"], cov_type="cluster")
    assert res.bse["x"] == pytest.approx(max(res.fit(cluster=way).bse["x"] for way in "ab"))


def test_joint_levels_match_the_known_cases():
    assert multitest.joint_alpha(np.eye(10), 0.05, 0) == pytest.approx(1 - 0.95**0.1, rel=0.1)
    assert multitest.joint_alpha(np.ones((1, 10)), 0.05, 0) == pytest.approx(0.05, rel=0.1)
    p = np.array([0.2, 0.01, 0.05])
    sidak = 1 - (1 - p) ** np.array([1, 3, 2])
    assert_allclose(multitest.romano_wolf(np.eye(3), p, 0), sidak, rtol=0.1)
    assert_allclose(multitest.romano_wolf(np.ones((1, 3)), p, 0), p, rtol=0.2)


def test_joint_bands_and_adjustments_use_the_fits_covariance(panel):
    panel["twin"] = panel.d + 0.05 * panel.z6  # the two estimates are almost one
    res = classo.ols("y ~ d + twin | z1 + z2", panel, cluster="firm")
    assert_allclose(np.diff(res.conf_int(joint=True)), np.diff(res.conf_int()), rtol=0.06)
    res = classo.ols("y ~ d + e + z3 | z1 + z2", panel, cluster="firm")
    assert_allclose(res.conf_int(joint=True), res.conf_int(0.05 / 3), rtol=0.03, atol=0.005)
    assert_allclose(res.adjust("bonferroni"), np.minimum(3 * res.pvalues, 1))
    assert res.adjust("romano-wolf").between(res.pvalues, res.adjust("holm")).all()


def test_diagnostics_name_what_explains_a_target(panel):
    panel["d"] = 3 * panel.z1 + panel.z2 + panel.z6
    res = classo.ols("y ~ d | z1 + z2 + z3", panel)
    found = res.diagnostics().loc["d"]
    assert found.explained_by[:2] == ["z1", "z2"]
    assert found.variance_left == pytest.approx(res.target_resid.d.var() / panel.d.var())
    assert len(res.summary().notes) == 2
    panel["d"] = panel.z1 + 1e-3 * panel.z6
    assert "explain over 99.99% of 'd'" in notes(classo.ols("y ~ d | z1 + z2 + z3", panel))


def test_joint_levels_with_few_degrees_of_freedom_are_those_of_t_statistics():
    rng, root = np.random.default_rng(0), np.linalg.cholesky(0.1 * np.eye(12) + 0.9).T
    samples = rng.normal(size=(20_000, 5, 12)) @ root
    least = stats.ttest_1samp(samples, 0, axis=1).pvalue.min(axis=1)
    assert (least < multitest.joint_alpha(root, 0.05, 0, 4)).mean() == pytest.approx(
        0.05, abs=0.008
    )
    assert (least < multitest.joint_alpha(root, 0.05, 0)).mean() > 0.065
    p = np.append(np.quantile(least, 0.05), np.ones(11) / 2)
    assert multitest.romano_wolf(root, p, 0, 4)[0] == pytest.approx(0.05, abs=0.008)
