"""missing="indicator", against the same columns made by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo

FILL = {"missing": "indicator"}


@pytest.fixture
def gaps(panel):
    df, rng = panel[["y", "yes", "d", "z1", "z2", "z3", "w", "g"]], np.random.default_rng(0)
    df = df.assign(d=df.d - 0.6 * df.z1 - 0.3 * (df.g == "b"))  # as if it were randomised
    return df.assign(**{x: df[x].where(rng.random(len(df)) > 0.3) for x in ("z1", "z2", "w", "g")})


def by_hand(df):
    df = df.assign(w=np.log(df.w), g=df.g.fillna("gap"))
    marks = {f"no_{x}": 1.0 * df[x].isna() for x in ("z1", "z2", "w")}
    return df.fillna(df.mean(numeric_only=True)).assign(**marks)


@pytest.mark.parametrize(
    ("fit", "left"),
    [(classo.ols, "y ~ d"), (classo.logit, "yes ~ d"), (classo.cox, "Surv(y, yes) ~ d")]
    + [(classo.ate, "y ~ I(d > 0)"), (classo.scan, "y ~ d")],
)
def test_it_is_filling_and_marking_by_hand(fit, left, gaps):
    before = gaps.copy()
    res = fit(f"{left} | z1 + z2 + z3 + log(w) + g", gaps, **FILL)
    plain = fit(f"{left} | z1 + z2 + z3 + I(w) + g + no_z1 + no_z2 + no_w", by_hand(gaps))
    assert res.nobs == len(gaps)
    assert_allclose([res.params, res.bse], [plain.params, plain.bse], rtol=1e-4)
    count = gaps.isna().sum().sum()
    assert f"Filled {count} missing value(s) in 4 control(s)" in " ".join(res.summary().notes)
    pd.testing.assert_frame_equal(gaps, before)


@pytest.mark.parametrize(
    "control", ["center(x)", "scale(x)", "standardize(x)", "poly(x, 2)", "I(x - mean(x))", "ready"]
)
def test_a_target_crossed_with_a_centred_control_keeps_the_average_effect(control):
    """The effect is 1 in complete rows, and 3 in the others."""
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"b": rng.integers(2, size=2000), "x": rng.normal(5, 1, 2000)})
    gap = rng.random(2000) < 0.4
    df = df.assign(y=df.x + df.b * (1 + 2 * gap) + rng.normal(size=2000), x=df.x.mask(gap))
    df["ready"] = df.x - df.x.mean()
    res = classo.ols(f"y ~ b | {control} + b:{control}", df, **FILL)
    assert res.params["b"] == pytest.approx(1 + 2 * gap.mean(), abs=0.15)


def test_with_no_penalty_that_is_the_mean_difference_of_two_arms_fits(gaps):
    df = gaps.assign(b=1 * (gaps.d > 0))
    res = classo.ols("y ~ b", df, always="center(z1) + b:center(z1)", **FILL)
    x = np.column_stack([np.ones(len(df)), df.z1.fillna(0), df.z1.isna()])
    low, high = (np.linalg.lstsq(x[df.b == k], df.y[df.b == k], rcond=None)[0] for k in (0, 1))
    assert_allclose(res.params["b"], (x @ (high - low)).mean())


def test_outcomes_and_targets_are_never_filled(gaps):
    res = classo.ols("z1 ~ z2 | w + g + z2:z3", gaps, **FILL)
    assert res.nobs == len(gaps.dropna(subset=["z1", "z2"]))


@pytest.mark.parametrize("controls", [". - yes", "(z1 + g + z3)^2", "ns(z1, 3) + scale(w) + z2"])
def test_new_rows_are_filled_as_the_fits_were(controls, gaps, tmp_path):
    res = classo.ols(f"y ~ d | {controls}", gaps, always="I(z2^2)", **FILL)
    res.save(tmp_path / "fit", include_data="ns" in controls)
    for one in res, classo.load(tmp_path / "fit"):
        assert_allclose(one.predict(gaps[:40]), res.fittedvalues[:40])
        alone = gaps[gaps.z1.isna() & gaps.g.isna()][:1]
        assert_allclose(one.predict(alone), res.fittedvalues[alone.index])
    assert_allclose(res.get_margeff().margeff[0], res.params["d"])


def test_a_gap_that_the_fit_never_saw_takes_the_mean(gaps):
    res = classo.ols("y ~ d | z1", gaps, always="z3", **FILL)
    new = gaps[:3]
    assert_allclose(res.predict(new.assign(z3=np.nan)), res.predict(new.assign(z3=gaps.z3.mean())))


def test_an_empty_control_is_refused(gaps):
    with pytest.raises(classo.DataError, match="'z3' is missing in every row"):
        classo.ols("y ~ d | z3 + z1", gaps.assign(z3=np.nan), **FILL)


@pytest.mark.parametrize("at", [{}, {"at": "mean"}, {"at": "median"}, {"atexog": {"z3": 1}}])
def test_marginal_effects_are_those_of_columns_filled_by_hand(at, gaps):
    res = classo.logit("yes ~ d", gaps, always="z1 + z3 + g", **FILL)
    plain = classo.logit("yes ~ d", by_hand(gaps), always="z1 + no_z1 + z3 + g")
    assert_allclose(res.get_margeff(**at).margeff, plain.get_margeff(**at).margeff, rtol=1e-6)


@pytest.mark.parametrize(
    ("fit", "formula", "options", "control"),
    [
        (classo.ols, "y ~ d | z1 + z2", {}, "z1"),
        (classo.ols, "y ~ d | z2", {"always": "z1"}, "z1"),
        (classo.ate, "y ~ I(d > 0) | z1 + z2", {}, "z1"),
        (classo.logit, "yes ~ I(e + 2 * b) | g + z2", {}, "g"),
        (classo.iv, "y ~ e | z1 + z2", {"instruments": "d"}, "z1"),
    ],
)
def test_a_control_on_which_the_target_depends_is_not_filled(fit, formula, options, control, panel):
    rng = np.random.default_rng(0)
    df = panel.assign(b=panel.g == "b")
    df = df.assign(**{x: df[x].where(rng.random(len(df)) > 0.3) for x in ("z1", "z2", "g")})
    with pytest.raises(classo.DataError, match=f"depends on '{control}', so .*classo.pool"):
        fit(formula, df, **FILL, **options)


def test_a_randomised_target_is_seldom_refused_even_by_cluster():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(100):
        g = np.arange(300) // 15
        df = pd.DataFrame({"g": g, "d": rng.integers(2, size=20)[g], "y": rng.normal(size=300)})
        df["x"] = pd.Series(rng.normal(size=20)[g]).where(rng.random(300) > 0.3)
        try:
            classo.ols("y ~ d | x", df, cluster="g", method="ols", **FILL)
        except classo.DataError:
            refused += 1
    assert refused <= 1
