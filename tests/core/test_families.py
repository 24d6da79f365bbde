"""Penalised logit, probit and Poisson fits, and what they refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import classo_sm as classo


@pytest.mark.parametrize("model", ["logit", "probit", "poisson"])
@pytest.mark.parametrize("solver", ["newton", "alternating"])
@pytest.mark.parametrize("tuning", ["calibrated", "quantile"])
def test_the_estimating_equations_hold(model, solver, tuning):
    df = classo.make_sparse_regression(200, 250, model)
    res = getattr(classo, model)("y ~ x1 + x7 | .", df, solver=solver, tuning=tuning, firth=False)
    gamma = res.nuisance_params.drop("Intercept")
    z = df[gamma.index]
    linear = df[["x1", "x7"]] @ res.params + z @ gamma + res.nuisance_params["Intercept"]
    mean = {"logit": stats.logistic.cdf, "probit": stats.norm.cdf, "poisson": np.exp}[model](linear)
    resid = df.y - mean
    if model == "probit":
        resid *= stats.norm.pdf(linear) / (stats.norm.cdf(linear) * stats.norm.sf(linear))
    assert_allclose(res.target_resid.T @ resid / 200, 0, atol=1e-7)
    grad = ((z - z.mean()) / z.std(ddof=0)).T @ resid / 200
    wanted = 0 if tuning == "calibrated" else res.penalty * np.sign(gamma[res.selected])
    assert_allclose(grad[res.selected], wanted, atol=1e-7)
    assert tuning == "calibrated" or grad.abs().max() < res.penalty * (1 + 1e-6)


def test_a_text_outcome_works_and_the_summary_says_which_is_one(panel):
    text = classo.logit("said ~ d | z1 + z2", panel.assign(said=np.where(panel.yes, "yes", "no")))
    assert_allclose(text.params, classo.logit("yes ~ d | z1 + z2", panel).params)
    assert "1 for 'yes'" in str(text.summary())


def test_bad_outcomes_and_options(panel):
    with pytest.raises(classo.DataError, match="binary outcome, but 'count'"):
        classo.logit("count ~ d | z1", panel)
    with pytest.raises(classo.DataError, match="'y' has the negative"):
        classo.poisson("y ~ d | z1", panel)
    with pytest.raises(classo.OptionError, match="as dummies would"):
        classo.logit("yes ~ d | z1", panel, absorb="firm", firth=False)
    with pytest.raises(classo.OptionError, match="only a count"):
        classo.logit("yes ~ d | z1", panel, exposure="w")


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        ("logit", "I(d > 0) ~ d | z1 + z2", {}),
        ("logit", "I(d > 0) ~ d + e", {}),
        ("logit", "yes ~ e + sure | z1 + z2", {}),
        ("logit", "I(d + z1 > 0) ~ d | z1 + z2", {"penalty": 0, "node_penalty": 0}),
        ("probit", "I(d > 0) ~ d | z1 + z2", {}),
        ("probit", "I(d > 0) ~ d + e", {}),
        ("probit", "yes ~ e + sure | z1 + z2", {}),
        ("probit", "I(d + z1 > 0) ~ d | z1 + z2", {"penalty": 0, "node_penalty": 0}),
        ("poisson", "count ~ never | z1 + z2", {}),
    ],
)
def test_separation_is_an_error(panel, model, formula, options):
    panel["sure"] = 1.0 * ((panel.yes == 1) & (panel.z3 > 1))
    panel["never"] = 1.0 * ((panel["count"] == 0) & (panel.z3 > 0))
    with pytest.raises(classo.DataError, match="Separation"):
        getattr(classo, model)(formula, panel, **options)


@pytest.mark.parametrize("fit", [classo.logit, classo.probit])
def test_a_control_that_predicts_some_rows_perfectly_costs_only_those_rows(panel, fit):
    panel["sure"] = 1.0 * ((panel.yes == 1) & (panel.z3 > 1))
    zero = {"penalty": 0, "node_penalty": 0}
    res = fit("yes ~ d | z1 + sure", panel, **zero)
    rest = fit("yes ~ d | z1", panel[panel.sure == 0], **zero)
    assert_allclose(res.conf_int(), rest.conf_int(), rtol=1e-6)


def test_a_refit_that_would_separate_takes_firths_correction(panel):
    res = classo.logit("I(z1 > 0) ~ e | z1 + z2", panel)
    assert np.isfinite(res.conf_int()).all(axis=None) and "Firth" in str(res.summary())
    with pytest.raises(classo.DataError, match="Separation"):
        res.fit(firth=False)


def test_the_default_errors_allow_for_overdispersion(panel):
    res, tenfold = (classo.poisson(f"I({k} * count) ~ d | z1 + z2", panel) for k in (1, 10))
    assert_allclose(tenfold.conf_int(), res.conf_int(), rtol=1e-4)


def test_a_constant_outcome_is_refused_unless_its_rate_varies(panel):
    for formula in ("one ~ d", "one ~ 0 + d | z1"):
        with pytest.raises(classo.DataError, match="'one' is constant"):
            classo.logit(formula, panel.assign(one=1))
    res = classo.poisson("one ~ np.log(w)", panel.assign(one=1), exposure="w")
    assert_allclose(res.params, [0, -1], atol=1e-8)
    assert list(res.get_margeff().params.index) == ["np.log(w)"]
