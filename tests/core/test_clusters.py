"""Penalties and errors that count clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import classo_sm as classo


def states(seed=0, size=10, controls=100):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(50, controls))).add_prefix("x")
    df["d"] = 0.8 * df.x0 + 0.5 * df.x1 + rng.normal(size=50)
    df["y"] = 0.5 * df.d + df.x0 + 0.5 * df.x1 + 0.7 * rng.normal(size=50)
    df = df.assign(state=range(50)).loc[np.repeat(range(50), size)].reset_index(drop=True)
    age = rng.normal(size=len(df))
    return df.assign(age=age, y=df.y + 0.5 * age + 0.7 * rng.normal(size=len(df)))


@pytest.mark.parametrize(("size", "controls"), [(10, 100), (3, 100), (20, 46), (10, 500)])
def test_a_policy_set_by_state_is_fitted_unasked(size, controls, tmp_path):
    df = states(0, size, controls)
    res = classo.ols("y ~ d | .", df, cluster="state")
    assert res.tuning == "clustered" and "The penalties count clusters" in str(res.summary())
    assert "age" in res.selected and len(res.selected) < 20
    assert abs(res.params["d"] - 0.5) < 2.5 * res.bse["d"] and not res.assumes_sparsity
    asked = res.fit(tuning="clustered")
    assert asked.penalty == res.penalty and "The penalties count" not in str(asked.summary())
    assert abs(asked.params["d"] - 0.5) < 2.5 * asked.bse["d"] < 1
    with pytest.warns(classo.ClassoWarning, match="call for caution: 'd'"):
        scan = classo.scan("y ~ d | .", df, cluster="state")
    assert "count clusters" in scan.summary_frame().caution["d"]
    assert_allclose(scan.conf_int(), res.conf_int())
    res.save(tmp_path / "a.classo", include_data=True)
    assert classo.load(tmp_path / "a.classo").fit(use_t=False).bse.equals(res.bse)


def test_the_fit_is_a_lasso_with_a_penalty_for_each_column():
    df = states()
    res = classo.ols("y ~ d | .", df, cluster="state", tuning="clustered")
    loadings = res._backing.analysis().estimator.start.loadings[1:]
    assert loadings[-1] < 1.5 < 2 < np.median(loadings)  # age alone varies within states
    z = df.drop(columns=["y", "d", "state"])
    scale = z.std(ddof=0) * loadings
    oracle = Lasso(res.penalty, tol=1e-12, max_iter=100_000).fit(
        z / scale, df.y - df.d * res.params["d"]
    )
    assert_allclose(res.nuisance_params[z.columns], oracle.coef_ / scale, atol=1e-7)


def test_a_named_tuning_and_a_true_dependence_are_still_refused():
    df = states()
    for data, formula, options in (
        (df, "y ~ d | .", {"tuning": "calibrated"}),
        (df, "y ~ d | C(state) + x0 + x1 + x2 + age", {}),
        (df.assign(d=df.x0 + df.x1), "y ~ d | .", {}),
    ):
        with pytest.raises(classo.DataError, match="reproduce 'd'"):
            classo.ols(formula, data, cluster="state", **options)


def test_the_tuning_needs_clusters_and_serves_every_model(panel):
    with pytest.raises(classo.OptionError, match="does not apply without clusters"):
        classo.ols("y ~ d | z1", panel, tuning="clustered")
    controls = "z1 + z2 + z3 + z4 + z5"
    for model, outcome, options in (
        (classo.ols, "y", {"penalty_type": "mcp"}),
        (classo.ols, "y", {"method": "ds"}),
        (classo.ols, "y", {"method": "double_selection"}),
        (classo.logit, "yes", {}),
        (classo.poisson, "count", {}),
        (classo.iv, "y", {"instruments": "I(d**3)"}),
    ):
        res = model(
            f"{outcome} ~ d | {controls}", panel, cluster="firm", tuning="clustered", **options
        )
        plain = res.fit(method="ols")
        assert "z1" in res.selected and abs(res.params["d"] - plain.params["d"]) < plain.bse["d"]


def test_a_fit_that_held_keeps_its_tuning():
    res = classo.ols(
        "y ~ x1 | .", classo.make_sparse_regression(design="clusters"), cluster="cluster"
    )
    assert res.tuning == "auto"
    assert len(res.fit(tuning="clustered").selected) < 15 < len(res.selected)


@pytest.mark.filterwarnings("ignore:There are only 5 clusters")
@pytest.mark.parametrize("cov_type", ["cluster", "cluster-crv3"])
@pytest.mark.parametrize("cluster", ["firm", ["firm", "year"]])
def test_singletons_are_not_clusters(cov_type, cluster):
    df = pd.DataFrame(np.random.default_rng(0).normal(size=(250, 2)), columns=["y", "d"])
    df = df.assign(firm=np.r_[5:105, np.repeat(range(5), 30)], year=np.arange(250) % 25)
    options = {"absorb": "firm", "cluster": cluster, "cov_type": cov_type}
    whole, real = (classo.ols("y ~ d", part, **options) for part in (df, df[100:]))
    assert_allclose(whole.conf_int(), real.conf_int(), rtol=1e-8)
    assert "(5 clusters)" in whole.summary().notes[0] and "100 rows" in whole.summary().notes[0]
