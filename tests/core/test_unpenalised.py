"""With no penalty, every model and covariance is a textbook one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.core.problem import fixed_effects

Z = "z1 + z2 + z3 + z4 + z5 + z6 + g"
ZERO = {"penalty": 0, "node_penalty": 0}
CLASSICAL = {**ZERO, "cov_type": "nonrobust"}
BOTH = ["d", "e"]


def assert_same(res, oracle, fitted=None):
    names = list(res.params.index)
    if res.cov_type != "nonrobust":  # statsmodels has the normal, where we have effective t
        res = res.fit(use_t=False)
    assert_allclose(res.params, oracle.params[names], rtol=1e-6)
    assert_allclose(res.cov_params(), oracle.cov_params().loc[names, names], rtol=1e-6)
    assert_allclose(res.pvalues, oracle.pvalues[names], rtol=1e-5, atol=1e-12)
    assert_allclose(res.conf_int(0.1), oracle.conf_int(0.1).loc[names], rtol=1e-6)
    fitted = oracle.fittedvalues if fitted is None else fitted
    assert_allclose(res.fittedvalues, fitted, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("penalty", [0, 1e-10])
def test_ols(panel, penalty):
    res = classo.ols(
        f"y ~ d + e + h | {Z}", panel, penalty=penalty, node_penalty=penalty, cov_type="nonrobust"
    )
    oracle = smf.ols(f"y ~ d + e + h + {Z}", panel).fit()
    assert_same(res, oracle)
    assert (res.df_resid, res.df_model, res.nobs) == (oracle.df_resid, oracle.df_model, 360)
    assert res.scale == pytest.approx(oracle.scale)
    for test in ("f_test", "t_test"):
        ours, theirs = (getattr(x, test)("d = e + 1, e = 0") for x in (res, oracle))
        assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-6)
    terms = res.wald_test_terms().table
    theirs = oracle.wald_test_terms(scalar=True).table.loc[terms.index]
    assert_allclose(terms.astype(float), theirs.astype(float), rtol=1e-6)
    pairs, theirs = (x.t_test_pairwise("h").result_frame for x in (res, oracle))
    pd.testing.assert_frame_equal(pairs, theirs, rtol=1e-6)
    assert_allclose(res.conf_int(method="score"), res.conf_int(), rtol=1e-6)


def test_nearly_collinear_real_controls(real_data):
    df = real_data("growth.csv").drop(columns="intercept")
    oracle = smf.ols("Outcome ~ " + " + ".join(df.columns[1:]), df).fit()
    for penalty in (0, 1e-13):
        res = classo.ols(
            "Outcome ~ gdpsh465 | .",
            df,
            penalty=penalty,
            node_penalty=penalty,
            cov_type="nonrobust",
        )
        assert_same(res, oracle)


@pytest.mark.parametrize("terms", ["d * g + np.log(w)", "0 + g + d", "t + I(t**2) + d"])
def test_no_bar_is_plain_ols(panel, terms):
    panel["t"] = 1990.0 + panel.year
    res, oracle = classo.ols(f"y ~ {terms}", panel), smf.ols(f"y ~ {terms}", panel).fit()
    assert list(res.params.index) == list(oracle.params.index)
    assert_allclose(res.params, oracle.params, rtol=1e-6)
    assert_allclose(res.bse, oracle.HC3_se, rtol=1e-6)
    assert_allclose(res.fit(cov_type="nonrobust").bse, oracle.bse, rtol=1e-6)
    assert_allclose(res.predict(panel[:5]), oracle.predict(panel[:5]), rtol=1e-6)


LAYOUTS = {
    "plain": ({}, ""),
    "weights": ({"weights": "w"}, ""),
    "always": ({"always": "h + np.log(w)"}, " + h + np.log(w)"),
    "one effect": ({"absorb": "firm"}, " + C(firm)"),
    "two effects": ({"absorb": "year + firm"}, " + C(firm) + C(year)"),
    "everything": (
        {"absorb": "year + firm + h", "always": "np.log(w)", "weights": "w"},
        " + C(firm) + C(year) + h + np.log(w)",
    ),
}


def both_fits(panel, layout):
    options, extra = LAYOUTS[layout]
    weights = panel.w if "weights" in options else 1.0
    model = smf.wls(f"y ~ d + e + {Z}{extra}", panel, weights=weights)
    return classo.ols(f"y ~ d + e | {Z}", panel, **ZERO, **options), model


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_covariance_under_every_layout(panel, layout):
    res, model = both_fits(panel, layout)
    assert_allclose(res.predict(panel[::7]), model.fit().predict(panel[::7]), rtol=1e-6)
    assert res.scale == pytest.approx(model.fit().scale)
    two = panel[["firm", "year"]].to_numpy()
    for kind, kwds in [
        *((kind, None) for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
        ("HAC", {"maxlags": 4}),
        ("HAC", {"maxlags": 2, "kernel": "uniform", "use_correction": True}),
        ("HAC", {"maxlags": 2, "weights_func": lambda lags: 0.5 ** np.arange(lags + 1)}),
        ("cluster", {"groups": two[:, 0]}),
        ("cluster", {"groups": two[:, 1], "use_correction": False, "df_correction": False}),
        ("cluster", {"groups": two}),
    ]:
        oracle = model.fit(cov_type=kind, cov_kwds=kwds and dict(kwds))
        assert_same(res.fit(cov_type=kind, cov_kwds=kwds), oracle)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("by", ["firm", "year"])
def test_crv3_is_the_jackknife(panel, layout, by):
    res, model = both_fits(panel, layout)
    x, y = model.wexog, model.wendog
    at = [model.exog_names.index(name) for name in BOTH]
    groups = np.unique(panel[by])
    moves = np.array(
        [np.linalg.lstsq(x[panel[by] != g], y[panel[by] != g], rcond=None)[0][at] for g in groups]
    )
    moves -= res.params.to_numpy()
    assert res.fit(cluster=by).cov_type == "cluster-crv3"
    res = res.fit(cluster=by, cov_type="cluster-crv3")
    assert_allclose(res.cov_params(), moves.T @ moves * (1 - 1 / groups.size), rtol=1e-6)
    assert groups.size / 2 < res.t_test("d = 0").df_denom <= groups.size - 1


def test_large_second_factors_are_removed_iteratively(panel, monkeypatch):
    panel["year"] += 100 * (panel.firm < 10)  # two sets of firms that share no year
    direct = classo.ols(f"y ~ d + e | {Z}", panel, absorb="firm + year")
    monkeypatch.setattr(fixed_effects, "_DIRECT_LEVELS", 0)
    iterative = classo.ols(f"y ~ d + e | {Z}", panel, absorb="firm + year")
    assert iterative.df_resid == direct.df_resid
    assert_allclose(iterative.bse, direct.bse, rtol=0.05)
    assert_allclose(*(x.fit(cov_type="nonrobust").conf_int() for x in (iterative, direct)), 1e-8)


def test_absorbing_equals_always_under_a_penalty(panel):
    absorbed = classo.ols(f"y ~ d | {Z}", panel, absorb="firm + year", weights="w")
    dummies = classo.ols(f"y ~ d | {Z}", panel, always="C(firm) + C(year)", weights="w")
    assert absorbed.penalty > 0
    assert_allclose(absorbed.fit(cov_type="HC3").conf_int(), dummies.conf_int(), rtol=1e-8)


GLMS = {
    "logit": ("yes", sm.families.Binomial(), {}),
    "logit with an offset": ("yes", sm.families.Binomial(), {"offset": "z6"}),
    "poisson": ("count", sm.families.Poisson(), {}),
    "poisson with exposure": ("count", sm.families.Poisson(), {"exposure": "w", "offset": "z6"}),
}


@pytest.mark.parametrize("case", GLMS)
@pytest.mark.parametrize("split", ["d + e | z1 + z2 + g", "d + e + z1 + z2 + g"])
def test_glm(panel, case, split):
    outcome, family, shifts = GLMS[case]
    fit = getattr(classo, case.split()[0])
    res = fit(f"{outcome} ~ {split}", panel, **ZERO, **shifts)
    arrays = {option: panel[name] for option, name in shifts.items()}
    model = smf.glm(f"{outcome} ~ d + e + z1 + z2 + g", panel, family=family, **arrays)
    assert res.cov_type == "HC3"
    assert_same(res.fit(cov_type="nonrobust"), model.fit(tol=1e-13))
    assert_same(res.fit(cov_type="HC0"), model.fit(tol=1e-13, cov_type="HC0"))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": panel.firm}}
    assert_same(res.fit(**clustered), model.fit(tol=1e-13, **clustered))
    assert_allclose(res.predict(panel), res.fittedvalues)
    assert_allclose(family.link(res.fittedvalues), res.predict(panel, which="linear"), atol=1e-8)
    assert_allclose(res.ratios().iloc[:, 1:3], np.exp(res.conf_int()))


@pytest.mark.parametrize("split", ["d + e | z1 + z2 + g", "d + e + z1 + z2 + g"])
@pytest.mark.parametrize("offset", [None, "z6"])
def test_probit(panel, split, offset):
    res = classo.probit(f"yes ~ {split}", panel, **ZERO, offset=offset)
    model = smf.probit("yes ~ d + e + z1 + z2 + g", panel, offset=offset and panel[offset])
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": panel.firm}}
    for errors in {"cov_type": "nonrobust"}, {"cov_type": "HC0"}, clustered:
        oracle = model.fit(disp=0, tol=1e-13, **errors)
        assert_same(res.fit(**errors), oracle, fitted=oracle.predict())
    with pytest.raises(classo.OptionError, match="only logit, Poisson and Cox fits have them"):
        res.ratios()


def test_glm_weights_and_always(panel):
    res = classo.poisson("count ~ d | z1 + z2", panel, **ZERO, weights="w", always="g + e")
    family = sm.families.Poisson()
    model = smf.glm("count ~ d + z1 + z2 + g + e", panel, family=family, var_weights=panel.w)
    assert res.cov_type == "HC3"
    assert_same(res.fit(cov_type="nonrobust"), model.fit(tol=1e-13))
    assert_same(res.fit(cov_type="HC0"), model.fit(tol=1e-13, cov_type="HC0"))
    assert_allclose(res.predict(panel), res.fittedvalues)


@pytest.mark.parametrize(
    ("model", "outcome"), [("logit", "yes"), ("probit", "yes"), ("poisson", "count")]
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_marginal_effects(panel, model, outcome, cov_type):
    res = getattr(classo, model)(f"{outcome} ~ d + e | z1 + z2", panel, **ZERO, cov_type=cov_type)
    oracle = getattr(smf, model)(f"{outcome} ~ d + e + z1 + z2", panel)
    ours, theirs = res.get_margeff(), oracle.fit(disp=0, cov_type=cov_type).get_margeff()
    assert_allclose(ours.margeff, theirs.margeff[:2], rtol=1e-6)
    assert_allclose(ours.margeff_se, theirs.margeff_se[:2], rtol=1e-6)


@pytest.mark.parametrize("endogenous", ["d", "d + e"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_two_stage_least_squares(panel, endogenous, weights):
    linearmodels = pytest.importorskip("linearmodels.iv")
    panel["d"] += panel.z4 + panel.z5
    panel["e"] += panel.z6 - panel.z5
    res = classo.iv(
        f"y ~ {endogenous} | z1 + z2 + g", panel, "z4 + z5 + z6", **ZERO, weights=weights
    )
    formula = f"y ~ 1 + z1 + z2 + g + [{endogenous} ~ z4 + z5 + z6]"
    model = linearmodels.IV2SLS.from_formula(formula, panel, weights=weights and panel.w)
    names = res.params.index
    for ours, theirs in [
        ({"cov_type": "nonrobust"}, {"cov_type": "unadjusted", "debiased": True}),
        ({"cov_type": "HC0"}, {"cov_type": "robust"}),
        (
            {"cov_type": "cluster", "cluster": "firm"},
            {"cov_type": "clustered", "clusters": panel.firm, "debiased": True},
        ),
    ]:
        oracle = model.fit(**theirs)
        assert_allclose(res.params, oracle.params[names], rtol=1e-6)
        assert_allclose(res.fit(**ours).cov_params(), oracle.cov.loc[names, names], rtol=1e-6)
    assert_allclose(res.compare(["ols"]).coef, res.params)


def test_first_stage_and_anderson_rubin_are_f_tests(panel):
    panel["d"] += 0.5 * panel.z4
    res = classo.iv("y ~ d | z1 + z2", panel, "z4 + z5", **CLASSICAL)

    def f_test(outcome):
        return smf.ols("v ~ z1 + z2 + z4 + z5", panel.assign(v=outcome)).fit().f_test("z4, z5")

    assert res.first_stage["d"] == pytest.approx(f_test(panel.d).fvalue)
    for limit in res.conf_int(method="score").loc["d"]:
        assert f_test(panel.y - limit * panel.d).pvalue == pytest.approx(0.05)


def test_with_no_bar_the_intercept_instruments_itself(panel):
    panel["d"] += 0.5 * panel.z4
    res = classo.iv(
        "y ~ d + z1", panel.assign(z4=panel.z4 + 5), "z4 + z5 + z1", cov_type="nonrobust"
    )
    expected = classo.iv("y ~ d | z1", panel, "z4 + z5", **CLASSICAL)
    assert res.params["Intercept"] == pytest.approx(expected.nuisance_params["Intercept"])
    assert res.first_stage["d"] == pytest.approx(expected.first_stage["d"])
    for method in ("wald", "score"):
        assert_allclose(res.conf_int(method=method).loc[["d"]], expected.conf_int(method=method))
