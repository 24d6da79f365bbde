"""Panels: a lagged outcome beside the units' effects, and shocks that the units share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import classo_sm as classo

PANEL = {"time": "t", "panel": "id"}


def dynamic(units=2000, periods=5, memory=0.7, feedback=0.0, seed=0):
    """The lag's coefficient is 0.6, and that of d is 0.5."""
    rng = np.random.default_rng(seed)
    effect = rng.normal(size=units)
    y, d, rows = effect / 0.4, rng.normal(size=units), []
    for t in range(-20, periods + 1):
        d = memory * d + feedback * y + 0.7 * rng.normal(size=units)
        x = rng.normal(size=units)
        y = 0.6 * y + 0.5 * d + x + effect + rng.normal(size=units)
        rows += [pd.DataFrame({"id": range(units), "t": t, "y": y, "d": d, "x": x})] * (t >= 0)
    return pd.concat(rows, ignore_index=True)


def fit(formula, df, **options):
    return classo.ols(formula, df, **{"absorb": "id", **PANEL, **options})


def test_with_no_other_target_the_estimate_solves_the_published_equation():
    """Breitung, Kripfganz and Hayakawa's, with each row's own variance."""
    df = dynamic(units=100, seed=1)
    levels = df.pivot(index="id", columns="t", values="y").to_numpy()
    y, lag = (v - v.mean(axis=1, keepdims=True) for v in (levels[:, 1:], levels[:, :-1]))

    def equation(rho):
        resid = y - rho * lag
        later = [sum(rho**j for j in range(4 - t)) / 5 for t in range(5)]
        variances = (resid**2 - (resid**2).sum(axis=1, keepdims=True) / 20) * 5 / 3
        return (lag * resid).sum() + (variances * later).sum()

    within = (lag * y).sum() / (lag**2).sum()
    wanted = optimize.brentq(equation, within, 0.9)
    assert fit("y ~ lag(y)", df).params.item() == pytest.approx(wanted, abs=1e-6)
    assert fit("y ~ lag(y)", df, method="ols").params.item() == pytest.approx(within)


@pytest.mark.parametrize(("memory", "feedback"), [(0.7, 0.0), (0.0, -0.3), (0.6, -0.2)])
def test_the_bias_is_gone_whether_or_not_the_target_answers_to_the_outcome(memory, feedback):
    df = dynamic(memory=memory, feedback=feedback)
    res = fit("y ~ lag(y) + d | x", df)
    assert (abs(res.params - [0.6, 0.5]) < 3 * res.bse).all() and (res.bse < 0.025).all()
    assert res.fit(method="ols").params["lag(y)"] < 0.5
    assert "Nickell" in " ".join(res.summary().notes)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ d | x + lag(y)", {}),
        ("y ~ d | x + lag(y) + C(id)", {"absorb": None}),
        ("y ~ d | x + lag(y) + name", {"absorb": None}),
        ("y ~ d | x", {"absorb": None, "always": "lag(y) + C(id)"}),
        ("y ~ d | x + lag(y) + I(2 * lag(y))", {}),
        ("diff(y) ~ d | x + lag(y)", {}),
        ("lead(y) ~ lead(d) | lead(x) + y", {}),
        ("c(y, I(y^2)) ~ d | x + lag(y)", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_every_way_to_write_the_model_is_corrected_alike(formula, options):
    df = dynamic(units=150).assign(name=lambda t: "u" + t.id.astype(str))
    wanted = fit("y ~ d + lag(y) | x", df)
    res = fit(formula, df.sample(frac=1, random_state=0), **options)
    assert res.params.iloc[0] == pytest.approx(wanted.params["d"], abs=0.003)
    assert res.bse.iloc[0] == pytest.approx(wanted.bse["d"], rel=0.03)


def test_units_shifts_and_the_weights_scale_change_nothing():
    df = dynamic(units=150)
    df["w"] = np.random.default_rng(0).uniform(0.5, 2, len(df))
    res = fit("y ~ lag(y) + d | x", df, weights="w")
    moved = df.assign(y=10 * df.y + df.id, d=df.d / 3 - df.id, w=7 * df.w, id=-df.id)
    other = fit("y ~ lag(y) + d | x", moved, weights="w")
    assert_allclose(other.conf_int(), res.conf_int() * np.array([[1], [30]]), rtol=1e-4)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_last_period_of_wild_noise_biases_nothing(weighted):
    df, rng = dynamic(units=5000), np.random.default_rng(1)
    df["y"] += 4 * (df.t == 5) * rng.normal(size=len(df))
    res = fit("y ~ lag(y) + d | x", df, weights=rng.uniform(1, 2, len(df)) if weighted else None)
    assert (abs(res.params - [0.6, 0.5]) < 3 * res.bse).all() and (res.bse < 0.05).all()


def test_gaps_two_lags_and_time_effects():
    df = dynamic(periods=9).sample(frac=0.9, random_state=0)
    res = fit("y ~ lag(y, 1:2) + d | x", df, absorb="id + t", missing="drop")
    assert (abs(res.params - [0.6, 0.0, 0.5]) < 3 * res.bse).all()


def test_a_local_projection_is_corrected_by_instruments():
    df = dynamic(periods=10, memory=0.0)
    res = fit("lead(y, 2) ~ d | lag(y) + x", df)
    assert abs(res.params["d"] - 0.5 * 0.6**2) < 3 * res.bse["d"] < 0.15
    assert res.fit(method="ols").params["d"] < 0.1
    assert "own past is its instrument" in " ".join(res.summary().notes)


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_predictions_a_scan_and_a_saved_fit_have_the_corrected_coefficients(tmp_path):
    df = dynamic(units=300)
    res = fit("y ~ d | x + lag(y)", df)
    both = fit("y ~ d + lag(y) | x", df)
    assert res.nuisance_params["lag(y)"] == pytest.approx(both.params["lag(y)"], abs=0.005)
    assert_allclose(res.predict(df).dropna(), res.fittedvalues)
    assert_allclose(res.resid.groupby(df.id).mean(), 0, atol=1e-9)
    scan = classo.scan("y ~ d + x + lag(y)", df, absorb="id", **PANEL)
    assert scan.params["d"] == pytest.approx(res.params["d"], abs=1e-6)
    res.save(tmp_path / "fit", include_data=True)
    assert_allclose(classo.load(tmp_path / "fit").fit(seed=1).conf_int(), res.conf_int())


def test_what_cannot_be_corrected_is_refused():
    df = dynamic(units=100).assign(n=lambda t: t.y.abs().round(), high=lambda t: t.d > 0)
    for refused in (
        lambda: classo.poisson("n ~ d | lag(n)", df, absorb="id", **PANEL),
        lambda: classo.logit("high ~ x | lag(high) + C(id)", df, **PANEL),
        lambda: classo.iv("y ~ d | lag(y)", df, "x", absorb="id", **PANEL),
        lambda: classo.ate("y ~ high | lag(y) + C(id)", df, **PANEL),
        lambda: fit("y ~ d | lag(y) + C(id):t", df),
        lambda: fit("y ~ d | last", df.assign(last=df.groupby("id").y.shift())),
    ):
        with pytest.raises(classo.FormulaError, match="bias"):
            refused()
    with pytest.raises(classo.DataError, match="too few periods"):
        fit("lead(y) ~ d | lag(y)", df[df.t < 4])
    with pytest.raises(classo.OptionError, match="no score test"):
        fit("y ~ d | lag(y)", df).score_test()


def test_a_lagged_denominator_or_no_effects_needs_no_correction():
    df = dynamic(units=100).assign(people=lambda t: np.exp(t.x))
    for res in fit("I(y / people) ~ d | lag(people)", df), fit("y ~ d | lag(y)", df, absorb=None):
        assert "Nickell" not in " ".join(res.summary().notes)


def shocked(seed, units=30, periods=25):
    """The target is set by date and has no effect. The noise has a shock in common."""
    rng = np.random.default_rng(seed)
    t = np.tile(np.arange(periods), units)
    df = pd.DataFrame({"id": np.repeat(np.arange(units), periods), "t": t})
    df["d"], df["x"] = rng.normal(size=periods)[t], rng.normal(size=t.size)
    return df.assign(y=rng.normal(size=periods)[t] + rng.normal(size=t.size))


MODELS = {
    "ols": lambda df, **x: fit("y ~ d | x", df, **x),
    "poisson": lambda df, **x: classo.poisson("exp(y / 2) ~ d | x", df, **PANEL, **x),
    "ate": lambda df, **x: classo.ate("y ~ I(d > 0) | I(x)", df, **PANEL, **x),
    "iv": lambda df, **x: classo.iv("y ~ I(d + x)", df, "d", absorb="id", **PANEL, **x),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_placebo_that_is_set_by_date_is_seldom_found(name):
    tables = [shocked(seed) for seed in range(50)]
    assert np.mean([MODELS[name](df).pvalues.item() < 0.05 for df in tables]) < 0.15
    assert np.mean([MODELS[name](df, cluster="id").pvalues.item() < 0.05 for df in tables]) > 0.4


def test_a_target_set_by_date_has_about_the_error_of_the_periods_means():
    ratios = []
    for df in map(shocked, range(20)):
        means = classo.ols("y ~ d", df.groupby("t").mean())
        ratios.append(fit("y ~ d | x", df).bse["d"] / means.bse["d"])
    assert np.median(ratios) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("formula", "absorb"), [("y ~ x", "id + t"), ("y ~ x + C(t)", "id"), ("y ~ x:d | x", "id + t")]
)
def test_beside_time_effects_the_errors_are_those_by_unit(formula, absorb):
    res = fit(formula, shocked(0, periods=6), absorb=absorb)
    assert_allclose(res.conf_int(), res.fit(cluster="id").conf_int())


def test_joint_tests_and_several_outcomes_allow_for_the_shocks_too():
    df = shocked(1).assign(v=lambda t: t.y + t.x**2)
    res = fit("c(y, lead(v)) ~ d + x", df)
    alone = fit("y ~ d + x", df)
    assert_allclose(res.conf_int().iloc[:2], alone.conf_int())
    assert res.t_test("y:d = 0").df_denom == pytest.approx(alone.df_inference["d"])
    assert alone.f_test("d = 0, x = 0").df_denom < 25
    swapped = fit("y ~ I(d + x) + I(d - x)", df)
    assert swapped.t_test([1, 1]).sd.item() == pytest.approx(alone.bse["d"], rel=0.1)
