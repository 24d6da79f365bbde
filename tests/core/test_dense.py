"""The dense weights against statsmodels, and what they must not depend on."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from sklearn.linear_model import Lasso

import classo_sm as classo
from classo_sm.core.problem import spectrum


def confounded(n, p, seed=0, rho=0.0):
    """One large confounder, and p small ones. The effect of d is 0.5."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, p)) @ linalg.cholesky(linalg.toeplitz(rho ** np.arange(p)))
    common = z[:, 0] + z.sum(axis=1) / np.sqrt(p)
    df = pd.DataFrame(z).add_prefix("z")
    df["d"] = common + rng.normal(size=n)
    df["y"] = 0.5 * df.d + common + z @ rng.normal(size=p) / np.sqrt(p) + rng.normal(size=n)
    return df


def dense(formula, df, model=classo.ols, **options):
    return model(formula, df, method="dense", **options)


@pytest.mark.parametrize("solver", ["newton", "alternating"])
@pytest.mark.parametrize("shape", [(120, 50), (100, 110)])
def test_the_default_still_solves_the_papers_two_equations(shape, solver):
    df = confounded(*shape)
    res = classo.ols("y ~ d + z0 | .", df, solver=solver)
    assert not res.assumes_sparsity and res.n_iter > 0
    assert res.penalty == classo.ols("y ~ d + z0 | .", df, tuning="calibrated").penalty
    assert_allclose(res.target_resid.T @ res.resid, 0, atol=1e-4)
    z = df.drop(columns=["y", "d", "z0"])
    lasso = Lasso(res.penalty, tol=1e-12, max_iter=10**5)
    lasso.fit(z / z.std(ddof=0), df.y - df[["d", "z0"]] @ res.params)
    assert_allclose(res.nuisance_params[z.columns] * z.std(ddof=0), lasso.coef_, atol=1e-6)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3"])
def test_with_rows_to_spare_it_is_least_squares(panel, cov_type):
    controls = "z1 + z2 + z3 + z4 + z5 + z6 + h"
    res = dense(f"y ~ d + g | {controls}", panel, weights="w", always="e", cov_type=cov_type)
    theirs = smf.wls(f"y ~ d + g + e + {controls}", panel, weights=panel.w).fit(cov_type=cov_type)
    names = res.params.index
    assert len(res.selected) < 9 and res.df_resid == theirs.df_resid
    assert_allclose(res.params, theirs.params[names], rtol=1e-7)
    assert_allclose(res.cov_params(), theirs.cov_params().loc[names, names], rtol=1e-7)


@pytest.mark.parametrize("shape", [(150, 60), (100, 160)])
@pytest.mark.parametrize("cluster", [None, "firm"])
def test_absorbed_effects_equal_their_dummies(shape, cluster):
    df, rng = confounded(*shape), np.random.default_rng(0)
    df = df.assign(firm=np.arange(len(df)) // 5, year=np.arange(len(df)) % 5)
    options = {"cluster": cluster, "weights": rng.uniform(0.5, 2, len(df))}
    options["cov_type"] = "cluster-crv3" if cluster else "HC3"
    absorbed = dense("y ~ d | .", df, absorb="firm + year", **options)
    dummies = dense("y ~ d | . - firm - year", df, always="C(firm) + C(year)", **options)
    assert_allclose(absorbed.conf_int(), dummies.conf_int(), rtol=1e-6)
    assert_allclose(absorbed.predict(df), dummies.fittedvalues, atol=1e-7)


@pytest.mark.parametrize("shape", [(150, 60), (100, 160)])
def test_nothing_depends_on_order_units_or_a_reference_level(shape):
    df = confounded(*shape, rho=0.5)
    df["arm"] = pd.cut(
        df.z1 + df.z2 + np.random.default_rng(0).normal(size=len(df)), 3, labels=False
    )
    res = dense("y ~ d + C(arm) | .", df)
    other = df.sample(frac=1, random_state=0).iloc[:, ::-1].assign(z3=df.z3 * 1e6 + 1e7)
    other = dense("y ~ d + C(arm, Treatment(2)) | .", other)
    assert_allclose(other.conf_int().loc["d"], res.conf_int().loc["d"], rtol=1e-6)
    flipped = other.conf_int().loc["C(arm, Treatment(2))[T.0]"].to_numpy()
    assert_allclose(-flipped[::-1], res.conf_int().loc["C(arm)[T.2]"], rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("shape", [(200, 60), (120, 200)])
def test_sparse_controls_give_the_same(shape, family):
    df = confounded(*shape)
    z, y = df.filter(like="z").to_numpy(), df.y if family == "gaussian" else 1.0 * (df.y > 0)
    z = np.where(z > 0.5, z, 0.0)
    fits = [
        classo.CLasso(y, df.d, x, family=family).fit(method="dense")
        for x in (z, sparse.csr_matrix(z))
    ]
    assert_allclose(fits[0].conf_int(), fits[1].conf_int(), rtol=1e-6)
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, atol=1e-6)


@pytest.mark.parametrize("power", [2, 3])
def test_raw_powers_of_a_year_are_kept(power):
    df, rng = confounded(500, 20), np.random.default_rng(1)
    df["year"] = rng.integers(1990, 2021, 500).astype(float)
    df["t"] = (df.year - 2005) / 9
    df["d"] += df.t**power
    df["y"] += 1.5 * df.t**power
    powers = " + ".join(f"I({{0}}**{k})" for k in range(2, power + 1))
    res = dense(f"y ~ d | . - t + {powers.format('year')}", df)
    centred = classo.ols(f"y ~ d | . - year + {powers.format('t')}", df, method="ols")
    assert_allclose(res.conf_int(), centred.conf_int(), rtol=0.02)
    assert_allclose([res.params, res.bse], [centred.params, centred.bse], rtol=1e-5)


def test_a_confounder_on_a_faint_direction_is_fitted_freely():
    df, rng = confounded(200, 80), np.random.default_rng(1)
    df["year"] = rng.integers(1990, 2021, 200).astype(float)
    trend = 2 * ((df.year - 2005) / 9) ** 2
    df = df.assign(d=df.d + trend, y=df.y + 2.5 * trend)
    res = dense("y ~ d | . + I(year**2)", df)
    assert abs(res.params["d"] - 0.5) < 2.5 * res.bse["d"] < 0.5
    assert classo.ols("y ~ d | . + I(year**2)", df).params.equals(res.params)
    assert classo.ols("y ~ d | . + I(year**2)", df, tuning="calibrated").params["d"] > 1.2


def test_single_precision_leverages_lose_nothing_that_shows(monkeypatch):
    df = confounded(600, 40).assign(rare=np.arange(600) == 0, scarce=np.arange(600) % 300 == 1)
    exact = dense("y ~ d | .", df).bse
    monkeypatch.setattr(spectrum, "_LARGE_PRODUCT", 0)
    rough = dense("y ~ d | .", df).bse
    assert_allclose(rough, exact, rtol=1e-7)
    assert not rough.equals(exact)


def test_a_policy_set_by_state_with_more_controls_than_states():
    states = confounded(50, 120)
    df = states.loc[np.repeat(states.index, 8)].rename_axis("state").reset_index()
    df["y"] += np.random.default_rng(0).normal(size=400)
    res = dense("y ~ d | .", df, cluster="state")
    assert len(res.selected) < 25
    assert abs(res.params["d"] - 0.5) < 2 * res.bse["d"] < 3


@pytest.mark.parametrize("through", ["z1 + z2", "z1 + z2 + z3 + z4 + z5 + z6 + z7 + z8 + z9"])
def test_a_reproduced_target_is_refused(through):
    df = confounded(90, 30)
    df["d"] = df.eval(through)
    with pytest.raises(classo.DataError, match="reproduce 'd' exactly, through 'z"):
        dense("y ~ d | .", df)
    assert np.isfinite(dense("y ~ d | . - z1", df).bse).all()


def test_controls_that_span_all_but_the_repeated_rows_are_wide_data():
    df = confounded(70, 72)
    res, plain = dense("y ~ d | .", pd.concat([df, df[:3]])), dense("y ~ d | .", df)
    assert abs(res.params["d"] - plain.params["d"]) < plain.bse["d"]
    assert_allclose(res.bse, plain.bse, rtol=0.5)


def test_many_targets_beside_few_controls_get_least_squares():
    df = confounded(90, 14).assign(g=np.arange(90) % 30)
    res = classo.ols("y ~ d + C(g) | .", df)
    assert not res.assumes_sparsity
    assert_allclose(res.bse, classo.ols("y ~ d + C(g) | .", df, method="ols").bse, rtol=1e-6)


def test_too_many_targets_for_the_rows_are_refused():
    df, many = confounded(30, 60, rho=0.95), " + ".join(f"z{j}" for j in range(0, 40, 2))
    with pytest.raises(classo.DataError, match="Too few rows for method='dense'.*fewer targets"):
        dense(f"y ~ {many} | .", df)
    assert np.isfinite(dense("y ~ z0 + z1 | .", df).bse).all()


@pytest.mark.parametrize("option", [{"tuning": "cv"}, {"penalty": 0.1}, {"penalty_type": "mcp"}])
def test_it_has_no_penalty_to_set(option):
    with pytest.raises(classo.OptionError, match="does not apply to method='dense'"):
        dense("y ~ d | .", confounded(60, 30), **option)


def test_exact_fits_and_idle_controls():
    df = confounded(60, 30).assign(one=1.0)
    exact = dense("y ~ d | .", df.assign(y=2 * df.d + df.z5))
    assert_allclose([*exact.params, *exact.bse], [2, 0], atol=1e-8)
    alone = smf.ols("y ~ d", df).fit(cov_type="HC3")
    assert_allclose(dense("y ~ d | one", df).bse, alone.bse["d"])


def test_score_intervals_and_the_bootstrap():
    res = dense("y ~ d + z0 | .", confounded(120, 80), cov_type="nonrobust")
    assert_allclose(res.conf_int(method="score"), res.conf_int(), rtol=1e-6)
    res = res.fit(cluster=np.arange(120) // 3)
    assert_allclose(res.conf_int(method="score"), res.conf_int(), rtol=1e-6)
    assert_allclose(res.conf_int(method="bootstrap"), res.conf_int(), atol=0.5 * res.bse.min())


def test_with_instruments_and_rows_to_spare_it_is_two_stage_least_squares():
    df = classo.make_sparse_regression(400, 20, "instrument")
    df["z2"] = df.z**2
    res, plain = (
        classo.iv("y ~ d | .", df, "z + z2", method=method, use_t=False)
        for method in ("dense", "ols")
    )
    assert len(res.selected) < 20
    assert_allclose(res.conf_int(), plain.conf_int(), rtol=1e-7)
    assert_allclose(res.first_stage, plain.first_stage, rtol=1e-8)
    assert_allclose(res.conf_int(method="score"), plain.conf_int(method="score"), rtol=1e-6)


@pytest.mark.parametrize(
    "design", ["dense-50", "dense-clusters", "dense-logit", "dense-probit", "dense-instrument"]
)
def test_the_default_covers_where_sparsity_does_not(design):
    sparse, default = (
        classo.coverage_study(design, reps=60, seed=5, tuning=tuning).coverage.item()
        for tuning in ("calibrated", None)
    )
    assert sparse < 0.8 < 0.86 < default
