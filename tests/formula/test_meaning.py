"""Rows, levels and labels mean what their writer meant."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm import ClassoWarning, DataError, FormulaError


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(240, 4)), columns=["y", "d", "x", "z"])
    frame = frame.assign(k=np.arange(240) % 5 - 2, g=np.arange(240) // 10, t=np.arange(240) % 10)
    frame = frame.assign(a=rng.integers(0, 2, 240), b=rng.integers(0, 2, 240))
    return frame.assign(x=frame.x.mask(frame.index % 7 == 3), s=rng.choice(["u", "v", None], 240))


def lag(column):
    return column.shift(1)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("d.shift(1)", lambda f: f.d.shift(1)),
        ("lag(d)", lambda f: f.d.shift(1)),
        ("d.groupby(g).diff()", lambda f: f.d.groupby(f.g).diff()),
        ("d.groupby(g).transform('shift')", lambda f: f.d.groupby(f.g).shift()),
        ("d.rolling(3, center=True).mean()", lambda f: f.d.rolling(3, center=True).mean()),
        (
            "d.groupby(g).rolling(2).sum().reset_index(0, drop=True)",
            lambda f: f.d + f.d.groupby(f.g).shift(),
        ),
        ("np.cumsum(d)", lambda f: f.d.cumsum()),
        ("center(d.diff())", lambda f: f.d.diff()),
        ("I(1 * (x.shift(1) > 0))", lambda f: (1.0 * (f.x > 0)).mask(f.x.isna()).shift()),
        ("as.numeric((x > 0).shift(1))", lambda f: (1.0 * (f.x > 0)).mask(f.x.isna()).shift()),
    ],
)
def test_code_that_looks_across_rows_sees_them_all(df, term, column):
    res = classo.ols(f"y ~ {term} + x", df)
    expected = smf.ols("y ~ made + x", df.assign(made=column(df))).fit()
    assert_allclose(res.params.iloc[1:], expected.params.iloc[1:])
    assert res.nobs == expected.nobs
    assert f"Rows dropped: {240 - res.nobs}" in " ".join(res.summary().as_text().split())
    with pytest.warns(ClassoWarning, match="predict NaN"):
        assert_allclose(res.predict(df).dropna(), res.fittedvalues)


@pytest.mark.parametrize(
    ("terms", "rows"),
    [
        ("x.fillna(x.mean())", 240),
        ("np.where(np.isnan(x), 0, x)", 240),
        ("bs(x.fillna(0), df=4) + x.isna()", 240),
        ("C(s.fillna('none'))", 240),
        ("I(x.isna() | (x > 0))", 240),
        ("I(x > 0)", 206),
        ("x.fillna(0) + I(x**2)", 206),
        ("I(s.isna() & (x > 0))", 225),
        ("x.fillna(0) + . - s", 206),
    ],
)
def test_filling_or_testing_keeps_rows(df, terms, rows):
    assert classo.ols(f"y ~ d | {terms}", df, missing="drop").nobs == rows


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(t^a)", lambda f: f.t**f.a),
        ("xor(a, b)", lambda f: f.a != f.b),
        ("np.bitwise_and(t, 6)", lambda f: f.t & 6),
        ("I(a | b == 0)", lambda f: (f.a == 1) | (f.b == 0)),
        ("I(-1 < d < 1)", lambda f: f.d.abs() < 1),
        ("I(t not in [1, 2] and d > 0)", lambda f: ~f.t.isin([1, 2]) & (f.d > 0)),
        ("np.exp(a == 1)", lambda f: np.exp(f.a)),
        ("I(10 * t // 3)", lambda f: 10 * f.t // 3),
        ("standardize(d)", lambda f: f.d / f.d.std(ddof=0)),
        ("`x0^2`", lambda f: f.d),
        ("x0^2", lambda f: f.d),
        # A method that would call a missing value false never sees one.
        ("I(x.between(0, 1) & a)", lambda f: (f.x.between(0, 1) * f.a).mask(f.x.isna() & f.a)),
    ],
)
def test_python_beside_r(df, term, column):
    df["x0^2"] = df.d
    res, expected = (
        classo.ols(f"y ~ {term}", df),
        smf.ols("y ~ v", df.assign(v=1 * column(df))),
    )
    assert res.nobs == expected.nobs
    assert_allclose(res.params.iloc[1], expected.fit().params.iloc[1])


@pytest.mark.parametrize("term", ["I(log(d) > 0)", "scale(log(d))", "I(d^z)", "I(a | sqrt(d) > 1)"])
def test_a_row_that_the_code_makes_undefined_is_not_dropped(df, term):
    with pytest.raises(DataError, match="undefined"):
        classo.ols(f"y ~ {term}", df)
    assert classo.ols(f"y ~ {term}", df, subset="d > 0").nobs == (df.d > 0).sum()


def demeaned(column):
    return column - column.mean()


def above(column):
    return column > column.median()


@pytest.mark.parametrize(
    "term",
    [
        "I(d - d.mean())",
        "I(d / np.std(d))",
        "x.fillna(x.median())",
        "I(d / max(d))",
        "I(d / len(d))",
        "I(d - d.iloc[0])",
    ],
)
def test_a_prediction_reuses_the_fits_summaries(df, term, tmp_path):
    res = classo.ols(f"y ~ {term}", df)
    res.save(tmp_path / "fit", include_data=True)
    for one in res, classo.load(tmp_path / "fit", trusted=True):
        assert_allclose(one.predict(df[3:5]), res.fittedvalues[3:5])


@pytest.mark.parametrize(
    "term",
    [
        "demeaned(d)",
        "above(d)",
        "d.rank()",
        "d.groupby(g).transform('mean')",
        "pd.qcut(d, 3, False)",
    ],
)
def test_a_prediction_that_would_pool_the_new_rows_is_refused(df, term, tmp_path):
    res = classo.ols(f"y ~ {term}", df)
    res.save(tmp_path / "fit")
    for one in res, classo.load(tmp_path / "fit", trusted=True):
        assert_allclose(one.predict(df[::-1]), res.fittedvalues[::-1])
        for new in df[:1], df.assign(d=df.d + 1):
            with pytest.raises(DataError, match="computed afresh"):
                one.predict(new)


@pytest.mark.parametrize(
    "code", ["s != 'U'", "'u ' == s", "s %in% c('v', 'U')", "s in wanted", "s.isin(['U'])"]
)
def test_a_label_that_misses_by_case_or_spaces_is_refused(df, code):
    wanted = ["v", " u"]  # noqa: F841
    for formula, subset in (f"y ~ I({code})", None), ("y ~ d", code):
        with pytest.raises(FormulaError, match="but it is 'u'"):
            classo.ols(formula, df, subset=subset)
    with pytest.raises(FormulaError, match="but it is 'u'"):
        classo.ols("y ~ factor(s, levels=c('v', 'U'))", df)


def test_durations_count_days(df):
    df = df.assign(start=pd.Timestamp("2020-01-01"), days=df.g + 1)
    df["end"] = df.start + pd.to_timedelta(df.days, "D")
    res, expected = (classo.cox(f"Surv({x}, a) ~ d", df) for x in ("end - start", "days"))
    assert_allclose(res.params, expected.params)
    curve = res.predict_survival(df[:1], pd.to_timedelta([5, 9], "D"))
    assert_allclose(curve, expected.predict_survival(df[:1], [5, 9]))
    df["end"] += pd.Timedelta(hours=12)
    for term in "as.numeric(end - start)", "I(end - start > 3)":
        with pytest.raises(FormulaError, match="units='days'"):
            classo.ols(f"y ~ {term}", df)
    hours = classo.ols("y ~ as.numeric(end - start, units='hours')", df).params
    assert_allclose(hours, classo.ols("y ~ I(24 * days + 12)", df).params)


@pytest.mark.parametrize("model", [classo.poisson, classo.logit])
@pytest.mark.parametrize("level", [-2, 0])
def test_any_level_with_only_zeros_says_nothing(df, model, level):
    df["b"] *= df.k != level
    res, expected = (model("b ~ d", x, always="C(k)") for x in (df, df[df.k != level]))
    assert_allclose(res.params, expected.params, rtol=1e-5)
    assert res.predict(df[df.k == level]).max() < 1e-6


def test_the_users_own_names_win(df):
    def log(x):
        return 2 * x

    def factor(x):
        return x**2

    offset, c, i, p = lag, object(), 3, 2  # noqa: F841
    res = classo.ols("y ~ log(d) + factor(k) + offset(z) + I(t^p) + I(g %in% c(1, 2))", df)
    expected = smf.ols("y ~ I(2*d) + I(k**2) + lag(z) + I(t**2) + g.isin([1, 2])", df).fit()
    assert_allclose(res.params, expected.params)
    named = df.rename(columns={"d": "T", "z": "pi"})
    assert_allclose(classo.ols("y ~ I(T * pi)", named).params, classo.ols("y ~ d:z", df).params)


@pytest.mark.parametrize(
    "term",
    [
        "C(k, Treatment(1))",
        "C(k, Sum(omit=1))",
        "C(k, levels=[1, -2, -1, 0, 2])",
        "relevel(factor(k), ref='1')",
        "i(k, ref=1)",
        "i(k, d, ref=1)",
    ],
)
def test_a_named_reference_is_used_or_refused(df, term):
    assert not any(
        name.endswith(("[T.1]", "[S.1]", "[1]"))
        for name in classo.ols(f"y ~ {term}", df).params.index
    )
    with pytest.raises(FormulaError, match="reference level '?1'? is in none of the rows used"):
        classo.ols(f"y ~ {term} + z", df.assign(z=df.z.mask(df.k == 1)))


def test_a_number_is_no_position_among_numbers(df):
    with pytest.raises(FormulaError, match="it stands for 9"):
        classo.ols("y ~ C(t, Treatment(-1))", df)
    assert "C(s, Treatment(1))[T.u]" in classo.ols("y ~ C(s, Treatment(1))", df).params


def test_fixests_i(df):
    res = classo.ols("y ~ i(k, a, ref=c(-2, -1))", df)
    expected = smf.ols("y ~ I(a * (k == 0)) + I(a * (k == 1)) + I(a * (k == 2))", df).fit()
    assert_allclose(res.params, expected.params)
    assert res.params.index[1] == "i(k, a, ref=c(-2, -1))[0]"
    assert_allclose(res.predict(df[3:4]), expected.fittedvalues[3:4])
    plain = classo.ols("y ~ i(k, ref=-1)", df)
    assert_allclose(plain.params, smf.ols("y ~ C(k, Treatment(-1))", df).fit().params)
    assert_allclose(plain.predict(df[:1]), plain.fittedvalues[:1])


def test_a_factor_beside_the_dot_takes_its_columns_place(df):
    res = classo.ols("y ~ d | . + factor(k) + offset(z)", df[["y", "d", "k", "z"]])
    assert list(res.nuisance_params.index[1:]) == [f"factor(k)[{k}]" for k in range(-2, 3)]
    shifted = classo.ols("I(y - z) ~ d | factor(k)", df)
    assert_allclose([res.params, res.bse], [shifted.params, shifted.bse])
    assert_allclose(res.fittedvalues, shifted.fittedvalues + df.z)


@pytest.mark.parametrize("term", ["z**2", "z^2", "z*z", "z:z", "abs(z)^3"])
def test_a_power_outside_i_is_refused(df, term):
    with pytest.raises(FormulaError, match=r"write I\(.*z\)?\*\*"):
        classo.ols(f"y ~ d | {term}", df)


def test_a_term_that_does_nothing_is_reported(df):
    with pytest.warns(ClassoWarning, match="'s' is never 'w'.*'[uv]'"):
        res = classo.ols("y ~ d | z", df, always="I(s == 'w')")
    assert "in always= does nothing" in " ".join(res.summary().notes)


def test_a_hypothesis_may_be_spaced_freely(df):
    res = classo.ols("y ~ I(d**2) + I(z^2)", df)
    assert list(res.params.index[1:]) == ["I(d ** 2)", "I(z^2)"]
    assert res.t_test("I(d**2) = I(z ^ 2)").effect == pytest.approx(res.params @ [0, 1, -1])


@pytest.mark.filterwarnings("ignore:.*cannot be tested", "ignore:.*repaired")
@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("g + t", lambda f: ["g", "t"]),
        ("~g", lambda f: "g"),
        ("C(g)", lambda f: "g"),
        ("g:a", lambda f: 2 * f.g + f.a),
        ("g^a", lambda f: 2 * f.g + f.a),
        ("g:s", lambda f: f.g.astype(str) + f.s),
        (["I(g // 2)", "t"], lambda f: [f.g // 2, "t"]),
    ],
)
def test_clusters_as_terms(df, terms, labels, tmp_path):
    expected = classo.ols("y ~ d | x + z", df, cluster=labels(df))
    res = classo.ols("y ~ d | x + z", df, cluster=terms)
    res.save(tmp_path / "fit", include_data=True)
    again = classo.load(tmp_path / "fit").fit(use_t=True)
    for one in res, again, classo.ols("y ~ d | x + z", df).fit(cluster=terms):
        assert_allclose(one.bse, expected.bse)


def test_labels_for_the_complete_rows_are_statsmodels(df, tmp_path):
    groups = df.dropna(subset="x").g
    expected = smf.ols("y ~ d + x", df).fit(cov_type="cluster", cov_kwds={"groups": groups})
    for given in groups, groups.to_numpy(), list(groups):
        res = classo.ols("y ~ d + x", df, cov_type="cluster", cov_kwds={"groups": given})
        res.save(tmp_path / "fit", include_data=True)
        assert_allclose(classo.load(tmp_path / "fit").fit(use_t=True).bse, expected.bse)
    with pytest.raises(DataError, match="by their index"):
        classo.ols("y ~ d + x", df, cluster=groups.reset_index(drop=True))
    with pytest.raises(DataError, match="has shape"):
        classo.ols("y ~ d + x", df, cluster=groups.to_numpy()[1:])


def test_every_form_of_subset(df, tmp_path):
    df.index = df.index[::-1] + 1000
    chosen = (df.x > 0) & df.k.isin([0, 1, 2])
    expected = smf.ols("y ~ made + C(k)", df.assign(made=df.d.shift()), subset=chosen).fit()
    forms = "x > 0 & k %in% 0:2", "x > 0 and k in [0, 1, 2]", "!(x <= 0) & (k >= 0)", "flag"
    for subset in (*forms, chosen, chosen.to_numpy(), df.index[chosen]):
        res = classo.ols("y ~ d.shift() + C(k)", df.assign(flag=1 * chosen), subset=subset)
        res.save(tmp_path / "fit", include_data=True)
        assert_allclose(
            classo.load(tmp_path / "fit", trusted=True).fit(seed=1).params, expected.params
        )
        assert "Rows dropped: 0" in " ".join(res.summary().as_text().split())
    assert res.fit(subset=None).nobs == 239
    assert classo.ols("y ~ x", df, subset="x > 0", missing="raise").nobs == (df.x > 0).sum()
    for subset, message in ("x > 99", "keeps no row"), (df.a, "repeats"), ([1, 2], "lacks"):
        with pytest.raises(DataError, match=message):
            classo.ols("y ~ d", df, subset=subset)


@pytest.mark.parametrize(
    ("formula", "option"),
    [("y ~ yes | C(k)", None), ("y ~ factor(k)", None)]
    + [("y ~ yes", option) for option in ("cluster", "sampling_strata", "by", "absorb")],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_labels_that_print_alike_are_refused(formula, option, kind, panel):
    mixed = panel.assign(k=pd.Series([1, "1", 2, "b"] * 90, dtype=kind))
    model = classo.ate if option == "by" else classo.ols
    with pytest.raises(classo.DataError, match="k.* has the labels 1 and '1'"):
        model(formula, mixed, **({option: "k"} if option else {}))
