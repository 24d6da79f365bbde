"""Lags, leads and differences, against fixest's (fixtures/r/lags.R) and pandas' shifts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
FIXEST = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "r" / "lags.csv")
PANEL = {"time": "year", "panel": "firm"}


@pytest.fixture
def series():
    df = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 4)), columns=list("ydxz"))
    return df.assign(t=np.arange(120))


@pytest.mark.parametrize("term", [name for name in FIXEST if "(" in name])
def test_a_shuffled_panel_with_gaps_has_fixests_values(term):
    res = classo.ols(f"y ~ {term}", FIXEST[["y", "x", "year", "firm"]], **PANEL)
    wanted = FIXEST[term].dropna()
    assert list(res.resid.index) == list(wanted.index)
    assert_allclose(res.model.exog[:, 1], wanted, atol=1e-12)


@pytest.mark.parametrize(
    "clock",
    [
        lambda n: 1900 + 5 * np.arange(n),
        lambda n: np.round(2000 + np.arange(n) / 12, 3),
        lambda n: pd.date_range("2000", periods=n, freq="MS"),
        lambda n: pd.date_range("2000", periods=n, freq="MS") - pd.Timedelta(days=1),
        lambda n: pd.date_range("2000", periods=n, freq="MS").strftime("%Y%m").astype(int),
        lambda n: pd.date_range("2000", periods=n, freq="W").astype(str),
        lambda n: pd.bdate_range("2000", periods=n),
        lambda n: pd.date_range("2021-03-26", periods=n, freq="h", tz="Europe/Paris"),
        lambda n: pd.period_range("1990", periods=n, freq="Q"),
        lambda n: pd.period_range("1990", periods=n, freq="Q").astype(str),
    ],
)
def test_every_kind_of_time_knows_its_gaps(clock, series):
    series["t"], gaps = clock(len(series)), [7, 30, 31]
    blanked = series[list("yx")].drop(gaps).reindex(series.index)
    theirs = smf.ols("y ~ x.shift(2) + x.diff()", blanked).fit()
    shuffled = series.drop(gaps).sample(frac=1, random_state=0)
    res = classo.ols("y ~ lag(x, 2) + diff(x)", shuffled, time="t")
    assert res.nobs == theirs.nobs
    assert_allclose(res.params, theirs.params)


def test_shifts_work_inside_terms_and_options_and_predict(series):
    res = classo.ols(
        "diff(y) ~ exp(lag(x, 1:2)) + d:lead(I(z > 0))", series, time="t", subset="lag(d) > -1"
    )
    by_hand = series.assign(a=series.d * (series.z.shift(-1) > 0), b=series.d.shift(1))
    by_hand = by_hand.assign(
        dy=series.y.diff(), e=np.exp(series.x.shift(1)), f=np.exp(series.x.shift(2))
    )
    theirs = smf.ols("dy ~ e + f + d + a", by_hand[:-1].query("b > -1")).fit()
    assert_allclose(res.fittedvalues, theirs.fittedvalues)
    backwards = res.predict(series[::-1])
    assert_allclose(backwards[res.fittedvalues.index], res.fittedvalues)


def test_the_dot_leaves_out_the_clock(series):
    res = classo.ols("y ~ d | . + lag(., 1:2)", series, time="t")
    lags = {f"lag({name}, {k})" for name in "xz" for k in (1, 2)}
    assert set(res.nuisance_params.index) == {"Intercept", "x", "z"} | lags


def test_the_default_errors(series):
    ordered = classo.ols("y ~ d + x", series, cov_type="HAC")
    shuffled = classo.ols("y ~ d + x", series.sample(frac=1, random_state=0), time="t")
    assert_allclose(shuffled.conf_int(), ordered.conf_int())
    by_firm = classo.ols("y ~ x", FIXEST, cluster="firm")
    assert_allclose(classo.ols("y ~ x", FIXEST, **PANEL).conf_int(), by_firm.conf_int())


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "needs the order of the rows"), ({"time": "year"}, "repeats.*panel=")]
    + [({"time": "firm", "panel": "year"}, "numbers or dates")],
)
def test_refusals(options, message):
    with pytest.raises(classo.ClassoError, match=message):
        classo.ols("y ~ lag(x)", FIXEST, **options)


def test_a_saved_fit_predicts_and_refits(series, tmp_path):
    res = classo.ols("y ~ lag(d) | lag(scale(x), 1:2) + diff(z)", series, time="t")
    res.save(tmp_path / "fit")
    assert_allclose(classo.load(tmp_path / "fit").predict(series), res.predict(series))
    res.save(tmp_path / "fit", include_data=True)
    assert_allclose(classo.load(tmp_path / "fit").fit(seed=1).conf_int(), res.conf_int())


def test_staggered_adoption_is_pyfixests_average_effect_on_the_treated():
    pyfixest, rng = pytest.importorskip("pyfixest"), np.random.default_rng(0)
    df = pd.DataFrame({"firm": np.arange(480) // 8, "year": np.arange(480) % 8 + 1})
    df["cohort"] = rng.choice([0, 3, 5, 6], 60)[df.firm]
    treated = (df.cohort > 0) & (df.year >= df.cohort)
    df["y"] = treated * (1 + df.year - df.cohort) + df.firm / 9 + rng.normal(size=480)
    df["cell"] = (df.cohort.astype(str) + "_" + df.year.astype(str)).where(treated, "(untreated)")
    res = classo.ols("y ~ cell", df, absorb="firm + year", **PANEL)
    ours = res.t_test(df.cell[treated].value_counts(normalize=True).sort_index().to_numpy())
    # With no other controls, Gardner's two stages give the same estimate by another route.
    theirs = pyfixest.did2s(
        df.assign(treated=treated), "y", "~ 0 | firm + year", "~ treated", "treated", "firm"
    )
    assert_allclose(ours.effect, theirs.coef(), rtol=1e-5)
    theirs = pyfixest.feols("y ~ C(cell) | firm + year", df)
    assert_allclose(res.params, theirs.coef(), atol=1e-6)
