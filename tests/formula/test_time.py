"""Lags, leads and differences, against fixest's (in fixtures/r/) and pandas' shifts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
FIXEST = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "r" / "lags.csv")
CALENDARS = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "r" / "calendars.csv")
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
        lambda n: pd.date_range("2000", periods=n),
        lambda n: pd.date_range("2000", periods=n, freq="SMS"),
        lambda n: pd.date_range("2020-03", periods=n, tz="Europe/London").tz_convert("UTC"),
        lambda n: [f"{1979 + k // 12}m{1 + k % 12}" for k in range(n)],
        lambda n: [f"{1950 + k // 4} Q{1 + k % 4}" for k in range(n)],
        lambda n: [(1950 + k // 4) * 10 + 1 + k % 4 for k in range(n)],
        lambda n: pd.Categorical(np.arange(n) ** 2, ordered=True),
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


# These are the three that the manual lists.
UNLIKE_FIXEST = "quarters_as_digits", "a_month_that_all_lack", "one_closes_in_june"


@pytest.mark.parametrize("name", CALENDARS.calendar.unique())
def test_calendars_beside_fixests(name):
    df = CALENDARS[CALENDARS.calendar == name].copy()
    df["t"] = df.t.astype(int) if df.t.str.isdigit().all() else df.t
    df["t"] = pd.Categorical(df.t, ordered=True) if name == "visits" else df.t
    res = classo.ols("x ~ lag(x, 2)", df.sample(frac=1, random_state=0), time="t", panel="firm")
    ours = pd.Series(res.model.exog[:, 1], res.resid.index).reindex(df.index)
    assert ours.equals(df["lag"]) == (name not in UNLIKE_FIXEST)

    period = np.delete(np.tile(np.arange(16), 3), 4)
    period += (period > 7) * (name == "a_month_that_all_lack")
    by_period = df.x.set_axis([df.firm, period])
    assert_allclose(ours, by_period.reindex(list(zip(df.firm, period - 2, strict=True))))


def test_a_long_closure_is_a_gap_and_a_changed_year_end_is_a_break(series):
    days = pd.bdate_range("2020", periods=140).delete(slice(50, 70))
    assert classo.ols("y ~ lag(x)", series.assign(t=days), time="t").nobs == 118
    years = [pd.Timestamp(1900 + k, 12 if k < 60 else 6, 30) for k in range(120)]
    assert classo.ols("y ~ lag(x, 3)", series.assign(t=years), time="t").nobs == 114


@pytest.mark.parametrize(
    ("times", "said"),
    [
        (2001 * 100 + np.arange(120) // 30 * 100 + np.arange(120) % 30 + 20, "periods have no row"),
        (1980 + np.arange(120) // 4 + np.arange(120) % 4 / 10, "periods have no row"),
        (np.cumsum(np.resize([2, 2, 3], 120)), "no whole number of steps"),
    ],
)
def test_a_spacing_in_doubt_is_refused_only_for_a_lag(times, said, series):
    df = series.assign(when=times)
    with pytest.raises(classo.DataError, match=f"'when' mostly moves in steps of .*{said}"):
        classo.ols("y ~ lag(x)", df, time="when")
    assert classo.ols("y ~ x", df, time="when").nobs == 120


def test_gaps_are_counted_and_warned_of_if_they_cost_much(series):
    few, many = series.drop([10, 50]), series.drop(range(3, 120, 5))
    assert "leave 2 of 118 rows" in " ".join(
        classo.ols("y ~ lag(x)", few, time="t").summary().notes
    )
    with pytest.warns(classo.ClassoWarning, match="Gaps in 't' leave 24 of 96 rows"):
        classo.ols("y ~ lag(x)", many, time="t")


@pytest.mark.parametrize("formula", ["y ~ d | lag(x, 1:10^6)", "lead(y, 0:120) ~ d | x"])
def test_more_steps_than_periods_are_refused(formula, series):
    with pytest.raises(classo.FormulaError, match="'t' spans 120 period"):
        classo.ols(formula, series, time="t")


@pytest.mark.parametrize(
    "formula", ["y ~ x.shift(1)", "y.diff() ~ x", "y ~ lag(x.pct_change())", "c(d, y.diff()) ~ x"]
)
def test_shifts_by_position_are_refused_beside_time(formula, series):
    with pytest.raises(classo.FormulaError, match="Write lag"):
        classo.ols(formula, series, time="t")


@pytest.mark.parametrize(
    "coded",
    ["C({}, Treatment('c'))", "C({}, Treatment(1))", "C({}, Sum)", "i({}, ref='b')"]
    + ["relevel({}, ref='c')"],
)
def test_a_contrast_holds_inside_a_lag(coded, series, tmp_path):
    df = series.assign(f=np.random.default_rng(1).choice(list("abc"), 120))
    inside = classo.ols(f"y ~ lag(lag({coded.format('f')}))", df, time="t")
    outside = classo.ols(f"y ~ {coded.format('g')}", df.assign(g=df.f.shift(2)))
    assert_allclose(inside.params, outside.params)
    inside.save(tmp_path / "fit")
    assert_allclose(classo.load(tmp_path / "fit").predict(df)[2:], outside.fittedvalues)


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
    by_firm = classo.ols("y ~ x", FIXEST, cluster="firm", absorb="year")
    assert_allclose(
        classo.ols("y ~ x", FIXEST, absorb="year", **PANEL).conf_int(), by_firm.conf_int()
    )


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
