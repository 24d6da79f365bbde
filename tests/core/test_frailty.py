"""Many small effects in a binary or a Cox model, absorbed effects, and rare events."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import classo_sm as classo
from classo_sm.core.families import FAMILIES
from classo_sm.core.methods.frailty.effects import FixedColumns, Levels
from classo_sm.core.methods.frailty.mixed_model import MixedModel


def with_outcome(rng, df, family, eta):
    if family == "cox":
        death, end = rng.exponential(np.exp(-eta)), rng.exponential(3, len(df))
        return "Surv(t, e)", df.assign(t=np.minimum(death, end), e=death < end)
    noise = rng.logistic(size=len(df)) if family == "logit" else 1.7 * rng.normal(size=len(df))
    return "y", df.assign(y=1 * (eta + noise > 0))


def many_small(seed, family, confounding=0.0, n=600, p=120):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    total = df.sum(axis=1) / np.sqrt(p)
    df["d"] = confounding * total + rng.normal(size=n)
    outcome, df = with_outcome(rng, df, family, df.d + 1.8 * total)
    return f"{outcome} ~ d | .", df


@pytest.mark.parametrize("confounding", [0.0, 0.6])
@pytest.mark.parametrize(("family", "truth"), [("logit", 1), ("probit", 1 / 1.7), ("cox", 1)])
def test_many_small_effects_do_not_shrink_the_target(family, truth, confounding):
    fits = [getattr(classo, family)(*many_small(k, family, confounding)) for k in range(16)]
    assert np.mean([res.params["d"] for res in fits]) == pytest.approx(truth, rel=0.12)
    assert sum(res.t_test(f"d = {truth}").pvalue > 0.05 for res in fits) >= 13


@pytest.mark.parametrize("family", ["logit", "cox"])
def test_nor_do_the_levels_of_a_very_large_factor(family):
    rng = np.random.default_rng(0)
    who = np.arange(9000) // 6
    effects = rng.normal(size=1500)[who]
    df = pd.DataFrame({"who": who, "d": effects / 2 + rng.normal(size=9000)})
    outcome, df = with_outcome(rng, df, family, df.d + 1.5 * effects)
    res = getattr(classo, family)(f"{outcome} ~ d | C(who)", df)
    assert abs(res.params["d"] - 1) < 2.5 * res.bse["d"] < 0.15


def test_the_mixed_model_agrees_with_the_exact_likelihood_of_a_random_intercept():
    rng = np.random.default_rng(1)
    who, x = np.arange(4000) // 10, rng.normal(size=4000)
    y = 1.0 * (x + 1.2 * rng.normal(size=400)[who] + rng.logistic(size=4000) > 0)
    nodes, chances = np.polynomial.hermite_e.hermegauss(40)

    def loss(theta):
        eta = theta[0] * x[:, None] + theta[1] * nodes
        by_level = special.log_expit((2 * y[:, None] - 1) * eta).reshape(400, 10, -1).sum(axis=1)
        return -special.logsumexp(by_level, b=chances, axis=1).sum()

    def likelihood(eta, variance):
        return FAMILIES["logit"].curvature(y, eta, variance, np.ones(4000), np.zeros(4000))

    root, scale = np.full(4000, 0.5), np.linalg.norm(x / 2)
    model = MixedModel(
        likelihood, root, [FixedColumns(x[:, None] / 2 / scale)], [Levels(who, root)]
    )
    found, exact = model.fit(np.zeros(4000), np.zeros(1)), optimize.minimize(loss, [1.0, 1.0])
    assert found.coef / scale == pytest.approx(exact.x[0], abs=0.01)
    assert np.sqrt(found.cov) / scale == pytest.approx(np.sqrt(exact.hess_inv[0, 0]), rel=0.12)


def test_marginal_effects_average_over_the_small_controls_and_the_rest_holds_them_fixed():
    res = classo.logit(*many_small(0, "logit", n=3000, p=600))
    # The predictor is normal, with variance 1 + 1.8^2.
    truth = stats.norm(0, np.hypot(1, 1.8)).expect(stats.logistic.pdf)
    margins = res.get_margeff()
    assert abs(margins.params["d"] - truth) < 2 * margins.bse["d"] < 0.025
    curve = res.effect("d", at=[1.0], ref=0.0)
    assert_allclose([curve.coef, curve.std_err], [res.params, res.bse], rtol=1e-6)
    assert_allclose(res.conf_int(method="score"), res.conf_int(), atol=res.bse["d"] / 2)
    assert "by a mixed model" in " ".join(res.summary().notes)


@pytest.mark.parametrize("controls", ["| x", "+ x"])
@pytest.mark.parametrize(("family", "truth"), [("logit", 1), ("probit", 1 / 1.7)])
def test_small_absorbed_levels_do_not_inflate_the_target(family, truth, controls):
    rng = np.random.default_rng(0)
    who = np.arange(12_000) // 6
    effects = rng.normal(size=2000)[who]
    df = pd.DataFrame({"who": who, "d": effects + rng.normal(size=12_000)})
    df = with_outcome(rng, df, family, df.d + effects)[1].assign(x=rng.normal(size=12_000))
    res = getattr(classo, family)(f"y ~ d {controls}", df, absorb="who")
    assert res.params["d"] == pytest.approx(truth, rel=0.08)  # plain dummies give a quarter more
    assert res.t_test(f"d = {truth}").pvalue > 0.05


def test_an_arm_with_no_event_is_no_finding_in_least_squares():
    df = pd.DataFrame({"d": 1 * (np.arange(400) < 40), "y": 1 * (np.arange(400) >= 389)})
    res = classo.ols("y ~ d", df)
    assert res.pvalues["d"] > 0.3  # Fisher's exact test gives 0.61
    assert_allclose(classo.ols("I(5 + 100 * y) ~ d", df).pvalues["d"], res.pvalues["d"])
    named = smf.ols("y ~ d", df).fit(cov_type="HC3")
    assert_allclose(res.fit(cov_type="HC3").bse, named.bse)


def test_with_many_events_the_default_is_hc3(panel):
    assert_allclose(classo.ols("yes ~ d", panel).bse, smf.ols("yes ~ d", panel).fit().HC3_se)
