"""Several outcomes, against their single fits and against one stacked regression."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
RIGHT = "d + h | z1 + z2 + z3 + z4 + g"


@pytest.fixture
def df(panel):
    return panel.assign(v=panel.y / 2 + panel.z6, gappy=(panel.y + panel.z5).where(panel.w > 1))


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"weights": "w", "always": "e"}])
@pytest.mark.parametrize(
    ("model", "outcomes"),
    [
        (classo.ols, ["y", "v", "gappy", "log(w)"]),
        (classo.logit, ["yes", "I(v > 1)", "I(gappy > 2)"]),
        (classo.probit, ["yes", "I(v > 1)"]),
        (classo.poisson, ["count", "yes"]),
        (classo.cox, ["Surv(w, yes)", "Surv(exp(gappy), count > 1)"]),
    ],
)
def test_each_row_is_its_single_fit(model, outcomes, options, df):
    res = model(f"c({', '.join(outcomes)}) ~ {RIGHT}", df, **options)
    singles = [model(f"{y} ~ {RIGHT}", df, **options) for y in outcomes]
    assert_allclose(res.summary_frame(), pd.concat([x.summary_frame() for x in singles]), rtol=1e-8)
    assert [x.nobs for x in res.to_list()] == [x.nobs for x in singles]


def test_instruments(df):
    res = classo.iv("cbind(y, gappy) ~ d | z2 + z3", df, "z1")
    singles = [classo.iv(f"{y} ~ d | z2 + z3", df, "z1") for y in res]
    assert_allclose(res.conf_int(), pd.concat([x.conf_int() for x in singles]))


@pytest.mark.parametrize("unit", ["row", "firm"])
def test_the_joint_covariance_is_that_of_a_stacked_regression(unit, df):
    df = df.assign(row=df.index)
    long = df.melt(["d", "z1", *{"row", unit}], ["y", "gappy"]).dropna()
    theirs = smf.ols("value ~ 0 + variable + variable:(d + z1)", long).fit(
        cov_type="cluster", cov_kwds={"groups": long[unit], "use_correction": False}
    )
    how = {"cov_type": "HC0"}
    if unit == "firm":
        how = {"cov_type": "cluster", "cov_kwds": {"groups": df.firm, "use_correction": False}}
    res = classo.ols("c(y, gappy) ~ d | z1", df, method="ols", **how)
    names = ["variable[y]:d", "variable[gappy]:d"]
    assert_allclose(res.cov_params(), theirs.cov_params().loc[names, names])


def test_a_difference_is_the_fit_of_the_difference(df):
    for cov_type in "HC3", "nonrobust":
        test = classo.ols("c(y, v) ~ d + z1", df, cov_type=cov_type).t_test("y:d = v:d")
        single = classo.ols("I(y - v) ~ d + z1", df, cov_type=cov_type)
        assert_allclose([test.effect[0], test.sd.item()], [single.params["d"], single.bse["d"]])


def test_copies_of_one_outcome_cost_no_adjustment(df):
    res = classo.ols("c(y, I(2 * y), I(y + 1)) ~ z4 | z1 + z2", df)
    assert_allclose(res.adjust("romano-wolf"), res.pvalues, atol=0.02)
    assert_allclose(res.conf_int(joint=True), res.conf_int(), atol=0.02)


def test_the_dot_leaves_out_every_outcome(df):
    res = classo.ols("c(y, log(w)) ~ d | .", df[["y", "w", "d", "z1"]])
    assert [list(x.nuisance_params.index) for x in res.to_list()] == [["Intercept", "z1"]] * 2


def test_a_table_has_a_column_for_each(df):
    maketables = pytest.importorskip("maketables")
    res = classo.ols(f"c(y, v) ~ {RIGHT}", df)
    assert list(maketables.ETable(res.to_list()).df.columns.get_level_values(0)) == ["y", "v"]


def test_an_impulse_response_has_both_bands(df):
    df = df[["y", "d", "z1", "z2"]].assign(t=df.index)
    res = classo.ols("lead(y, 0:3) ~ d | lag(., 1:2) + lag(y, 1:2)", df, time="t")
    later = classo.ols("lead(y, 3) ~ d | lag(., 1:2) + lag(y, 1:2)", df, time="t")
    assert_allclose(res.conf_int().iloc[3], later.conf_int().iloc[0])
    (ax,) = res.plot().axes
    assert any(np.array_equal(line.get_ydata(), res.params) for line in ax.lines)
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1].max(), res.conf_int()[1].max())
    for end in res.conf_int(joint=True).to_numpy().T:
        assert any(np.allclose(x.get_ydata(), end) for x in ax.lines if len(x.get_ydata()) == 4)


def test_saving_and_refitting(df, tmp_path):
    res = classo.ols(f"c(y, gappy) ~ {RIGHT}", df, cluster="firm")
    for include_data in False, True:
        res.save(tmp_path / "fit", include_data=include_data)
        loaded = classo.load(tmp_path / "fit")
        assert str(loaded.summary()) == str(res.summary())
        assert_allclose(loaded["gappy"].predict(df), res["gappy"].predict(df))
    assert_allclose(loaded.fit(use_t=False).cov_params(), res.cov_params())


def test_the_released_file():
    res = classo.load(Path(__file__).parents[1] / "fixtures" / "v6-outcomes.classo")
    assert_allclose(res.params, [1.83895732, -0.01285806], atol=1e-7)
    assert_allclose(res.t_test([1, -1]).sd.item(), 0.29522745, atol=1e-7)
    new = pd.DataFrame({"t": [1, 2], "x1": 1.0, "x2": 2.0})
    assert_allclose(
        res["lead(y, 1)"].predict(new), [0.38933788] * 2, atol=1e-7
    )  # no lag was selected


def test_the_command_line(df, tmp_path, capsys):
    df.assign(t=df.index // 12, unit=df.index % 12).to_csv(path := tmp_path / "a.csv", index=False)
    formula, flags = "lead(y, 0:1) ~ d | lag(z1)", ["--time", "t", "--panel", "unit"]
    assert not main(["fit", str(path), formula, *flags, "--format", "json"])
    res = classo.ols(formula, pd.read_csv(path), time="t", panel="unit")
    assert_allclose(
        [x["std_err"] for x in json.loads(capsys.readouterr().out)["estimates"]], res.bse
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_contrast_with_no_variance_is_refused_however_it_rounds(seed):
    df = classo.make_sparse_regression(100, 20, "independent", seed=seed)
    res = classo.ols("c(y, v) ~ x1 | .", df.assign(v=df.y + df.x1))
    for test in res.t_test, res.f_test:
        with pytest.raises(classo.FormulaError, match="has no variance"):
            test("y:x1 = v:x1")


@pytest.mark.parametrize(
    ("right", "lacking"),
    [
        *((x, "a") for x in ("g | z1", "g + z1", "d | d:g + z1", "d + d:g | z1", "g:d | d")),
        ("C(g, Sum) | z1", "b"),
        ("C(g, Poly) | z1", "d"),
    ],
)
def test_one_name_never_stands_for_two_contrasts(right, lacking, df):
    with pytest.raises(classo.DataError, match=r"of 'y' are measured against .*\[a\]"):
        classo.ols(f"c(y, v) ~ {right}", df.assign(v=df.v.where(df.g != lacking)))


@pytest.mark.parametrize("term", ["relevel(g, ref='b')", "C(g, Treatment('b'))"])
def test_outcomes_may_lack_a_level_that_is_no_reference(term, df):
    df = df.assign(v=df.v.where(df.g != "a"))
    res, means = classo.ols(f"c(y, v) ~ {term}", df), df.groupby("g")[["y", "v"]].mean()
    assert_allclose(res.params.filter(like="[T.c]"), means.loc["c"] - means.loc["b"])
    assert classo.ols("c(y, v) ~ d | g", df).nobs == len(df)
