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
    assert res.tuning == "auto" and "The penalties count clusters" in str(res.summary())
    assert "age" in res.selected and len(res.selected) < 30
    assert abs(res.params["d"] - 0.5) < 2.5 * res.bse["d"] and not res.assumes_sparsity
    asked = res.fit(tuning="clustered")
    assert asked.penalty == res.penalty and asked.assumes_sparsity
    assert abs(asked.params["d"] - 0.5) < 2.5 * asked.bse["d"] < 1
    scan = classo.scan("y ~ d | .", df, cluster="state")
    assert "count clusters" in " ".join(scan.summary().notes)
    assert_allclose(scan.conf_int(), res.conf_int())
    res.save(tmp_path / "a.classo", include_data=True)
    assert classo.load(tmp_path / "a.classo").fit(use_t=False).bse.equals(res.bse)


def test_the_fit_is_a_lasso_with_a_penalty_for_each_column():
    df = states()
    res = classo.ols("y ~ d | .", df, cluster="state", tuning="clustered")
    loadings = res._live().estimator.start.loadings[1:]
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


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (classo.ols, "y ~ x1", {}),
        (classo.ols, "y ~ x1", {"method": "double_selection"}),
        (classo.logit, "I(y > 0) ~ x1", {}),
        (classo.poisson, "I(abs(y)) ~ x1", {}),
        (classo.cox, "Surv(y) ~ x1", {}),
        (classo.iv, "y ~ x1", {"instruments": "I(x1**3)"}),
        (classo.ate, "y ~ I(x1 > 0)", {}),
    ],
)
def test_every_model_counts_them_and_says_so(model, formula, options):
    """Copies of a row are worth no more than the row. Clusters of one row change nothing."""
    df = classo.make_sparse_regression(150, 40, "unequal-variance")
    formula += " | I(.) - x1" if model is classo.ate else " | ."
    once, alone = (model(formula, df, cluster=x, **options) for x in (None, np.arange(150)))
    assert_allclose(alone.params, once.params, rtol=1e-5)
    assert "count clusters" not in " ".join(once.summary().notes)
    copies = df.loc[df.index.repeat(8)]
    counted, uncounted = (
        model(formula, copies, cluster=x, **options) for x in (copies.index, None)
    )
    assert "The penalties count clusters" in " ".join(counted.summary().notes)
    assert len(counted.selected) < len(uncounted.selected)


def test_a_named_tuning_counts_rows_and_says_so():
    df = classo.make_sparse_regression(design="clusters")
    res = classo.ols("y ~ x1 | . - cluster", df, tuning="calibrated")
    assert res.fit(cluster="cluster").params.equals(res.params)
    assert "penalties count rows" in " ".join(res.fit(cluster="cluster").summary().notes)


@pytest.mark.parametrize("cov_type", ["cluster", "cluster-crv3"])
@pytest.mark.parametrize("cluster", ["firm", ["firm", "year"]])
def test_singletons_are_not_clusters(cov_type, cluster):
    df = pd.DataFrame(np.random.default_rng(0).normal(size=(250, 2)), columns=["y", "d"])
    df = df.assign(firm=np.r_[5:105, np.repeat(range(5), 30)], year=np.arange(250) % 25)
    options = {"absorb": "firm", "cluster": cluster, "cov_type": cov_type}
    whole, real = (classo.ols("y ~ d", part, **options) for part in (df, df[100:]))
    assert_allclose(whole.conf_int(), real.conf_int(), rtol=1e-8)
    assert "(5 clusters)" in whole.summary().notes[0] and "100 rows" in whole.summary().notes[0]
