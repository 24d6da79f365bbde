"""What a statsmodels user reaches for, with statsmodels as the oracle."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import classo_sm as classo

ZERO = {"penalty": 0, "node_penalty": 0}
LINEAR = ("ssr", "rsquared", "rsquared_adj", "llf", "aic", "bic", "fvalue", "f_pvalue")
ERRORS = [{}, {"cov_type": "HC3"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}]


def same(ours, theirs, names):
    for name in names:
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("terms", ["d + g + z1", "0 + d + z1", "0 + g + d"])
@pytest.mark.parametrize("errors", ERRORS, ids=str)
@pytest.mark.parametrize("weighted", [False, True])
def test_a_linear_fit_with_no_bar(panel, terms, errors, weighted):
    weights, new = panel.w if weighted else np.ones(360), panel[:9]
    errors = errors and {**errors, "use_t": False}
    ours = classo.ols(f"y ~ {terms}", panel, weights=weights, **errors or {"cov_type": "nonrobust"})
    theirs = smf.wls(f"y ~ {terms}", panel, weights=weights).fit(**errors)
    # With an implied constant, statsmodels has no robust F.
    same(ours, theirs, [*LINEAR[: -2 if errors and "0 + g" in terms else None], "df_model"])
    same(ours, theirs, ["resid_pearson"])
    same(ours.model, theirs.model, ["exog", "endog"])
    for given in {}, {"exog": new}, {"exog": new[:1], "weights": 2.0}:
        found, expected = (x.get_prediction(**given).summary_frame(0.1) for x in (ours, theirs))
        assert list(found) == list(expected)
        assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ d | z1 + g + C(firm) + C(year)", ZERO),
        ("y ~ d | z1 + C(year)", {"method": "ols", "always": "g + C(firm)"}),
        ("y ~ d | z1", {**ZERO, "always": "g", "absorb": "firm + year"}),
        ("y ~ d + z1 + g + C(year)", {"absorb": "firm"}),
    ],
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_zero_penalty(panel, formula, options, cov_type):
    errors = {"cov_type": cov_type, "use_t": cov_type == "nonrobust"}
    ours = classo.ols(formula, panel, weights="w", **errors, **options)
    theirs = smf.wls("y ~ d + z1 + g + C(firm) + C(year)", panel, weights=panel.w)
    theirs = theirs.fit(cov_type=cov_type)
    same(ours, theirs, LINEAR[: -2 if "absorb" in options and cov_type == "HC1" else None])
    for new in panel[:5].assign(year=panel.year[5:10].to_numpy()), panel:
        expected = theirs.get_prediction(new).summary_frame()
        assert_allclose(ours.get_prediction(new).summary_frame(), expected, rtol=1e-6)


@pytest.mark.parametrize(("name", "y"), [("logit", "yes"), ("probit", "yes"), ("poisson", "count")])
def test_other_models(panel, name, y):
    extra = {"offset": panel.z3 / 4}
    theirs = getattr(smf, name)(f"{y} ~ d + g + z1", panel, **extra).fit(disp=0, tol=1e-12)
    for terms, options in ("d + g + z1", {}), ("d | g + z1", ZERO):
        ours = getattr(classo, name)(f"{y} ~ {terms}", panel, **extra, **options).fit(
            cov_type="nonrobust", disp=0
        )
        same(ours, theirs, ["llf", "aic", "bic", "resid_pearson"])
        assert_allclose(ours.prsquared, theirs.prsquared, rtol=1e-4)  # its null fit is rough
        given = {"exog": panel[:7], "offset": panel.z3[:7].to_numpy()}
        found, expected = (x.get_prediction(**given).summary_frame() for x in (ours, theirs))
        assert list(found) == list(expected)
        assert_allclose(found, expected, rtol=1e-6)
        assert not hasattr(ours, "rsquared")


def test_a_weighted_likelihood(panel):
    theirs = smf.glm("count ~ d", panel, family=sm.families.Poisson(), var_weights=panel.w).fit()
    same(
        classo.poisson("count ~ d", panel, weights="w"), theirs, ["llf", "llnull", "resid_pearson"]
    )


def test_after_a_lasso(wide, tmp_path):
    res = classo.ols("y ~ x1 | .", wide)
    res.save(tmp_path / "fit")
    for one in res, classo.load(tmp_path / "fit"):
        assert one.ssr == pytest.approx((res.resid**2).sum())
        assert one.rsquared == pytest.approx(1 - one.ssr / (80 * wide.y.var(ddof=0)))
        assert 0 < one.rsquared_adj < one.rsquared
        for name in "aic", "bic", "fvalue":
            with pytest.raises(AttributeError, match="chosen from the data"):
                getattr(one, name)
    assert not hasattr(res.fit(method="post_lasso"), "rsquared_adj")
    assert_allclose(res.model.exog, wide[["x1"]])


@pytest.mark.parametrize(
    "options", [{}, {"method": "dense"}, {"cluster": "firm", "absorb": "year"}]
)
def test_a_new_observation_is_covered_whatever_the_noise(options):
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(2400, 40))).add_prefix("x")
    df = df.assign(firm=np.arange(2400) // 4, year=np.arange(2400) % 7)
    df["y"] = df.x0 + df.x1**2 + rng.exponential(size=2400)
    found = classo.ols("y ~ x0 | .", df[:400], **options).get_prediction(df[400:])
    frame = found.summary_frame(0.1)
    assert list(frame) == ["mean", "obs_ci_lower", "obs_ci_upper"]
    assert 0.86 < df.y[400:].between(frame.obs_ci_lower, frame.obs_ci_upper).mean() < 0.94
    with pytest.raises(AttributeError, match="mean has no interval"):
        _ = found.se_mean


def test_predictions_from_arrays_and_with_gaps(wide):
    y, x, z = wide.y, wide.x1, wide.iloc[:, 2:]
    res, formula = classo.CLasso(y, x, z).fit(), classo.ols("y ~ x1 | .", wide)
    expected = formula.get_prediction(wide).summary_frame()
    for new in (x, z.iloc[:, ::-1]), wide.iloc[:, ::-1], None:
        assert_allclose(res.get_prediction(new).summary_frame(), expected, rtol=1e-6)
    for new in (x, z.rename(columns={"x2": "other"})), (x, z.add_prefix("new_")):
        with pytest.raises(classo.DataError, match="lack 'x2'"):
            res.predict(new)
    unnamed = classo.CLasso(y, x.to_numpy(), z.to_numpy()).fit()
    assert_allclose(unnamed.predict((x, z.add_prefix("new_"))), res.predict((x, z.to_numpy())))
    with pytest.warns(classo.ClassoWarning, match="predict NaN"):
        frame = formula.get_prediction(wide[:2].assign(x1=[np.nan, 1])).summary_frame()
    assert frame.isna().sum(axis=1).tolist() == [3, 0]
    with pytest.warns(classo.ClassoWarning, match="too few for that level"):
        assert np.isinf(formula.get_prediction().conf_int(obs=True, alpha=0.001)).all()


def test_the_linear_predictor_is_never_an_inverted_mean(panel):
    panel.loc[0, ["d", "yes"]] = 500, 1
    res = classo.logit("yes ~ d | z1", panel)
    assert res.fittedvalues[0] == 1
    assert_allclose(res.predict(which="linear"), res.predict(panel, which="linear"), rtol=1e-6)


def test_calls_as_in_statsmodels(panel):
    ours, theirs = (
        classo.ols("y ~ d + g", panel, cov_type="nonrobust"),
        smf.ols("y ~ d + g", panel).fit(),
    )
    for options in (
        {},
        {"cov_type": "cluster", "groups": panel.firm},
        {"cov_type": "HAC", "maxlags": 2},
    ):
        robust = (x.get_robustcov_results(use_t=False, **options) for x in (ours, theirs))
        same(*robust, ["bse", "pvalues", "fvalue", "f_pvalue"])
    pd.testing.assert_frame_equal(ours.summary2().tables[1], theirs.summary2().tables[1])
    names = {"yname": "Wage", "xname": list("ABCDE"), "title": "Table 1"}
    for text in map(str, (ours.summary(**names), ours.summary2(**names))):
        assert "Wage" in text and "Table 1" in text and "\nE " in text
    with pytest.raises(classo.OptionError, match="5 names"):
        ours.summary(xname=["A"])
    with pytest.raises(classo.DataError, match="Values are missing"):
        classo.ols("y ~ d", panel.assign(d=panel.d.shift()), missing="none")

    def inner(fit, eval_env):
        k = 2  # noqa: F841
        return fit("y ~ I(k * d)", panel, eval_env=eval_env).fit().params

    k = 3  # noqa: F841
    for eval_env in 1, 2:
        assert_allclose(inner(classo.ols, eval_env), inner(smf.ols, eval_env))
    assert_allclose(inner(classo.ols, {"k": 5}), smf.ols("y ~ I(5 * d)", panel).fit().params)


@pytest.mark.parametrize("rows", [200, 20_000])
@pytest.mark.parametrize("form", ["frame", "dict", "arrays"])
def test_an_edit_after_the_fit_changes_nothing_or_is_refused(rows, form, tmp_path):
    values = np.random.default_rng(0).normal(size=(rows, 30))
    values[3, 9] = np.nan if form != "arrays" else 0
    df = pd.DataFrame(values).add_prefix("x")
    if form == "arrays":
        res = classo.CLasso(values[:, 0], values[:, 1], values[:, 2:]).fit()
    else:
        res = classo.ols(
            "x0 ~ x1 | .", df if form == "frame" else dict(zip(df, values.T, strict=True))
        )
    copied, ones = pickle.loads(pickle.dumps(res)), np.ones(rows)
    assert_allclose(res.fit(weights=ones).params, res.params)
    df.iloc[:100, 9], values[:100, 9] = 9 * values[:100, 0], 9 * values[:100, 0]
    assert_allclose(copied.fit(weights=ones).params, res.params)
    try:
        res.save(tmp_path / "fit", include_data=True)
    except classo.DataError as error:
        assert rows > 200 and "changed since the fit" in str(error)
        with pytest.raises(classo.DataError, match="changed since the fit, in '(x9|z8)'"):
            res.fit(weights=ones)
    else:
        for one in res, classo.load(tmp_path / "fit"):
            assert_allclose(one.fit(weights=ones).params, res.params)


def test_renaming_a_table_leaves_the_result(panel):
    res = classo.ols("y ~ d | z1", panel)
    for table in res.params, res.conf_int(), res.cov_params(), res.resid, res.diagnostics():
        table.index.name = "mine"
    res.diagnostics().explained_by["d"].append("mine")
    assert res.bse.index.name is res.resid.index.name is panel.index.name is None
    assert "mine" not in repr(res.diagnostics())


def test_our_tables_print_whole_within_80_columns(panel):
    panel["a_rather_long_name_for_a_column"] = panel.e
    res = classo.ols("y ~ d + C(g, Treatment('b')) + a_rather_long_name_for_a_column | z1", panel)
    scan = classo.scan("y ~ d + e + z1", panel)
    study = classo.coverage_study(reps=2, n_jobs=1)
    tables = res.diagnostics(), scan.diagnostics(), res.compare(), res.sensitivity(), study
    for table in (*tables, res.effect("g")):
        printed = repr(table).replace("\nTuning: ", "\ntuning: ")  # a comparison's is under it
        assert "..." not in printed and all(name in printed for name in table)
    for one in (*tables, res, res.summary(), scan, res.effect("g"), res.compare().summary()):
        assert max(map(len, repr(one).splitlines())) <= 80


@pytest.fixture
def fits(panel):
    ours = classo.ols("y ~ d | z1 + z2 + z3", panel, absorb="C(firm) + g:h", cluster="year")
    return [smf.ols("y ~ d + z1", panel).fit(), ours]


def test_maketables(fits, tmp_path):
    fits[1].save(tmp_path / "fit")
    table = pytest.importorskip("maketables").ETable([*fits, classo.load(tmp_path / "fit")])
    rows = table.df.droplevel(0)
    assert (rows.iloc[:, 1] == rows.iloc[:, 2]).all()
    expected = {"firm": "x", "g^h": "x", "Method": "Constrained Lasso", "Clusters": "24"}
    expected |= {"Controls offered": "3", "Controls fitted freely": "3"}
    assert rows.iloc[:, 1][list(expected)].to_dict() == expected
    assert "Constrained Lasso" in table.make(type="tex")


def test_maketables_may_be_imported_at_any_time_and_we_never_import_it():
    pytest.importorskip("maketables")
    fit = "import classo_sm as c; r = c.ols('y ~ x1 | .', c.make_sparse_regression(50, 9))"
    for steps in f"import maketables as m; {fit}", f"{fit}; import maketables as m":
        code = f"{steps}; print(m.ETable(r).df)"
        assert "Controls fitted freely" in subprocess.check_output(
            [sys.executable, "-c", code], text=True
        )
    code = "import sys, classo_sm; print('maketables' in sys.modules)"
    assert "False" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_summary_col_and_stargazer_get_the_same_rows(fits):
    table = summary_col(fits).tables[0]
    assert table.loc["Absorbed effects"].tolist() == ["", "firm, g:h"]
    assert table.loc["Clusters"].tolist() == ["", "year (24)"]
    stars = pytest.importorskip("stargazer.stargazer").Stargazer(fits)
    for label, cell in fits[1].default_model_infos.items():
        stars.add_line(label, [cell(fit) for fit in fits])
    assert "Method &  & Constrained Lasso" in stars.render_latex()
