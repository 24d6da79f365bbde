"""The estimators, against their own equations and independent reckonings of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import classo_sm as classo
from classo_sm.core.tunings.levels import sun_zhang_quantile

FORMULA = "y ~ x3 + x7 | ."
V = (
    "widowed + divorced + separated + nevermarried + hsd08 + hsd911 + hsg + cg + ad + mw + so"
    " + we + exp1 + exp2 + exp3"
)


def standardised(frame):
    return (frame - frame.mean()) / frame.std(ddof=0)


def gradient(res, df):
    """Return each control's scaled coefficient, and its correlation with the residual."""
    gamma = res.nuisance_params.drop("Intercept")
    z = df[gamma.index]
    resid = df.y - df[res.params.index] @ res.params - z @ gamma - res.nuisance_params["Intercept"]
    assert_allclose(res.resid, resid, atol=1e-8)
    cosines = res.target_resid.T @ resid / np.linalg.norm(res.target_resid, axis=0)
    assert cosines.abs().max() < 1e-6 * np.linalg.norm(resid)
    return gamma * z.std(ddof=0), standardised(z).T @ resid / len(df)


@pytest.mark.parametrize("tuning", ["calibrated", "quantile", "universal", "cv"])
@pytest.mark.parametrize("method", ["classo", "up"])
def test_both_estimating_equations_hold(wide, method, tuning):
    df = wide * np.geomspace(0.1, 10, 151) + 3
    res = classo.ols(FORMULA, df, method=method, tuning=tuning)
    gamma, grad = gradient(res, df)
    assert grad.abs().max() <= res.penalty * (1 + 1e-6)
    assert_allclose(grad[res.selected], res.penalty * np.sign(gamma[res.selected]), rtol=1e-6)
    partial = df.y - df[["x3", "x7"]] @ res.params
    oracle = Lasso(res.penalty, tol=1e-13, max_iter=10**6).fit(
        standardised(df[gamma.index]), partial
    )
    assert_allclose(gamma, oracle.coef_, atol=1e-7)


@pytest.mark.parametrize(("kind", "a"), [("mcp", 3.0), ("scad", 3.7)])
def test_folded_concave_fit_is_stationary(wide, kind, a):
    res = classo.ols("y ~ x7 | .", wide, penalty_type=kind)
    gamma, grad = gradient(res, wide)
    size, lam = gamma.abs(), res.penalty
    slope = np.clip(lam - size / a if kind == "mcp" else (a * lam - size) / (a - 1), 0, lam)
    assert (slope[res.selected] < 0.5 * lam).any()
    assert_allclose(grad[res.selected], (slope * np.sign(gamma))[res.selected], atol=1e-6)
    assert grad.abs().max() <= lam * (1 + 1e-6)


def scaled_lasso_set(z, y, level):
    penalty = level * y.std()
    for _ in range(80):
        fit = Lasso(penalty, tol=1e-12, max_iter=10**5).fit(z, y)
        penalty = level * np.linalg.norm(y - fit.predict(z)) / np.sqrt(len(y) - 1)
    return list(z.columns[fit.coef_ != 0])


def left(columns, v):
    columns = np.column_stack([np.ones(len(v)), columns])
    return v - columns @ np.linalg.lstsq(columns, v, rcond=None)[0]


def test_the_calibrated_tuning_and_its_sandwich_follow_the_recipe(wide):
    res = classo.ols(FORMULA, wide, tuning="calibrated", cov_type="nonrobust")
    z, n = standardised(wide.drop(columns="y")), 80
    level = sun_zhang_quantile(150) * np.sqrt(2 / n)
    first = scaled_lasso_set(z, wide.y, level)
    sigma = np.linalg.norm(left(z[first], wide.y)) / np.sqrt(n - 1 - len(first))
    assert res.penalty == pytest.approx(0.7 * level * sigma)
    controls, x = z.drop(columns=["x3", "x7"]), wide[["x3", "x7"]]
    sets = [scaled_lasso_set(controls, z[name], level) for name in x]
    tilde = np.column_stack([left(z[b], x[name]) for b, name in zip(sets, x, strict=True)])
    assert_allclose(res.target_resid, tilde, atol=1e-8)
    nu = np.array([n - 3 - len(set(b) & set(res.selected)) for b in sets])
    bread = np.linalg.inv(tilde.T @ left(z[res.selected], x.to_numpy()))
    meat = (res.resid @ res.resid) * tilde.T @ tilde / np.sqrt(np.outer(nu, nu))
    assert_allclose(res.cov_params(), bread @ meat @ bread.T, rtol=1e-7)
    assert res.df_resid == nu.min()


def test_plugin_covariance_is_the_papers(wide):
    res = classo.ols(FORMULA, wide, tuning="universal")
    assert (res.cov_type, res.use_t) == ("plugin", False)
    assert res.penalty == pytest.approx(res.sigma * np.sqrt(2 * np.log(150) / 80))
    tilde = res.target_resid
    assert_allclose(res.cov_params(), res.sigma**2 * np.linalg.inv(tilde.T @ tilde))


@pytest.mark.parametrize("formula", [FORMULA, "y ~ x3 | ."])
@pytest.mark.parametrize("schedule", [0.0, 0.2])
def test_the_two_solvers_agree(wide, formula, schedule):
    newton = classo.ols(formula, wide)
    alternating = newton.fit(solver="alternating", schedule=schedule)
    assert_allclose(alternating.params, newton.params, atol=1e-6)
    assert_allclose(alternating.bse, newton.bse, rtol=1e-6)
    assert newton.n_iter < alternating.n_iter == len(alternating.history) - 1


@pytest.mark.parametrize("tuning", ["quantile", "calibrated"])
def test_desparsified_is_the_first_alternating_step(wide, tuning):
    path = classo.ols("y ~ x4 | .", wide, tuning=tuning, solver="alternating")
    ds = classo.ols("y ~ x4 | .", wide, tuning=tuning, method="ds")
    assert ds.params["x4"] == pytest.approx(path.history["x4"][1], rel=1e-9)
    full = Lasso(ds.penalty, tol=1e-13, max_iter=10**6).fit(standardised(wide.iloc[:, 1:]), wide.y)
    assert path.history["x4"][0] == pytest.approx(full.coef_[3] / wide.x4.std(ddof=0))


def test_desparsified_targets_do_not_depend_on_their_company(wide):
    both = classo.ols(FORMULA, wide, method="ds")
    for name in ("x3", "x7"):
        alone = classo.ols(f"y ~ {name} | .", wide, method="ds")
        assert_allclose([alone.params[name], alone.bse[name]], [both.params[name], both.bse[name]])


def test_refitting_methods_are_least_squares_on_their_selection(wide):
    for method in ("post_lasso", "double_selection"):
        res = classo.ols("y ~ x3 | .", wide, method=method, cov_type="nonrobust")
        oracle = smf.ols("y ~ x3 + " + " + ".join(res.selected), wide).fit()
        assert_allclose(res.conf_int(), oracle.conf_int().loc[["x3"]])
    explaining = (
        classo.ols("y ~ x3 | .", wide, tuning="calibrated").diagnostics().explained_by["x3"]
    )
    assert set(explaining) <= set(res.selected)


def test_newton_finds_roots_where_the_constraint_folds():
    for seed in range(40):
        df = classo.make_sparse_regression(40, 200, "equicorrelated", seed=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", classo.ClassoWarning)
            res = classo.ols("y ~ x1 + x2 + x3 + x4 + x5 + x6 | .", df)
        assert res.converged
        gradient(res, df)


@pytest.mark.parametrize("solver", ["newton", "alternating"])
def test_an_unconverged_fit_says_so(wide, solver):
    with pytest.warns(classo.ConvergenceWarning, match="maxiter"):
        res = classo.ols(FORMULA, wide, solver=solver, maxiter=1)
    assert not res.converged
    assert "did not converge" in str(res.summary())


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["calibrated", "quantile", "cv"]))
def test_pvalues_ignore_units_order_and_levels(seed, tuning):
    rng = np.random.default_rng(seed)
    df = classo.make_sparse_regression(70, 30, seed=seed).assign(g=rng.choice(list("abcd"), 70))
    df["y"] += 3.0 * (df.g == "a") - 2.0 * (df.g == "c")
    other = df.drop(columns="g") * 10.0 ** rng.integers(-6, 7, 31)
    other += other.std() * rng.normal(size=31) * 1000
    other["g"] = pd.Categorical(df.g, rng.permutation(list("abcd")))
    other = other.iloc[rng.permutation(70), rng.permutation(32)]
    a, b = (classo.ols(FORMULA, data, tuning=tuning) for data in (df, other))
    assert_allclose(b.tvalues, a.tvalues, atol=1e-6)
    assert b.f_test("x3 = 0, x7 = 0").fvalue == pytest.approx(a.f_test("x3 = 0, x7 = 0").fvalue)


@pytest.mark.parametrize("targets", ["{g}", "x3 + x3:{g}", "{g} * h"])
@pytest.mark.parametrize(
    "options", [{}, {"tuning": "quantile"}, {"method": "ds"}, {"cov_type": "HC3"}]
)
def test_a_factors_f_test_ignores_its_reference_level(wide, targets, options):
    rng = np.random.default_rng(0)
    wide["g"] = pd.qcut(wide.x10 + wide.x50 + rng.normal(size=80), 3, list("abc")).astype(str)
    wide["h"] = rng.choice(["u", "v"], 80)
    found = []
    for level in "abc":
        terms = targets.format(g=f"C(g, Treatment({level!r}))")
        res = classo.ols(
            f"y ~ {terms} | {' + '.join(f'x{j}' for j in range(4, 99))}"
            + (" + g" if ":" in targets else ""),
            wide,
            **options,
        )
        found.append(res.wald_test_terms().table.statistic.iloc[-1])
    assert_allclose(found, found[0], rtol=1e-6)


def test_constant_and_duplicate_controls_change_nothing_and_are_reported(wide):
    res = classo.ols(FORMULA, wide.assign(flat=7.0, twin=5 - 2 * wide.x4))
    assert_allclose(res.conf_int(), classo.ols(FORMULA, wide).conf_int())
    notes = " ".join(res.summary().notes)
    assert "constant (1): flat" in notes
    assert "duplicates (1): twin" in notes


def test_without_an_intercept_nothing_is_centred_or_dropped(wide):
    res = classo.ols("y ~ 0 + x3 | .", wide.assign(y=wide.y + 50, flat=2.0))
    assert "flat" in res.selected
    assert "Intercept" not in res.nuisance_params


def test_under_sparsity_it_is_near_hdms_figures_for_growth_and_wages(real_data):
    """hdm's manual partials the controls out, which is another estimator of the same thing."""
    options = {"tuning": "calibrated", "cov_type": "nonrobust"}
    growth = classo.ols("Outcome ~ gdpsh465 | .", real_data("growth.csv"), **options)
    assert growth.params["gdpsh465"] == pytest.approx(-0.0498, abs=0.0139 / 10)
    formula = f"lnw ~ female + female:({V}) | ({V})**2"
    wages = classo.ols(formula, real_data("cps2012.csv.gz"), **options)
    assert wages.params["female:divorced"] == pytest.approx(0.1369, abs=0.0222 / 4)
    assert wages.bse["female:divorced"] == pytest.approx(0.0222, rel=0.02)


def test_double_selection_matches_hdm_on_the_growth_data(real_data):
    df = real_data("growth.csv")
    res = classo.ols("Outcome ~ gdpsh465 | .", df, method="double_selection", cov_type="HC1")
    assert round(res.params["gdpsh465"], 4) == -0.0500  # every digit of hdm's manual
    assert res.bse["gdpsh465"] == pytest.approx(0.0158, abs=0.0001)


def test_the_equations_hold_on_real_districts():
    """Against scikit-learn's Lasso, on raw products of columns in very different units."""
    df = sm.datasets.star98.load_pandas().data.iloc[:, 2:14].assign(y=lambda df: df.pop("PCTAF"))
    res = classo.ols("y ~ PTRATIO | .^2", df)
    controls = df.drop(columns=["y", "PTRATIO"]).to_numpy()
    pairs = np.triu_indices(controls.shape[1], 1)
    z = np.column_stack([controls, controls[:, pairs[0]] * controls[:, pairs[1]]])
    z, partial = (z - z.mean(axis=0)) / z.std(axis=0), df.y - res.params["PTRATIO"] * df.PTRATIO
    resid = partial - Lasso(res.penalty, tol=1e-13, max_iter=10**6).fit(z, partial).predict(z)
    assert_allclose(res.resid, resid, atol=1e-5)
    assert abs(resid.corr(res.target_resid["PTRATIO"])) < 1e-6


@pytest.mark.parametrize("method", ["classo", "ds", "up"])
def test_which_methods_have_least_squares_errors_without_penalties(method, panel):
    free = {"penalty": 0} | ({} if method == "up" else {"node_penalty": 0})
    res = classo.ols("y ~ d | z1 + z2", panel, method=method, cov_type="HC3", **free)
    plain = sm.OLS.from_formula("y ~ d + z1 + z2", panel).fit(cov_type="HC3")
    assert np.isclose(res.bse["d"], plain.bse["d"]) == (method != "up")


def test_damping_ends_a_cycle_on_real_data(real_data):
    res = classo.ols("y ~ CARA_at | .", real_data("riboflavin.csv.gz"), solver="alternating")
    assert_allclose(res.params, res.fit(solver="newton").params, atol=1e-5)
