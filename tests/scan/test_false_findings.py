"""Fits that failed, and models that cannot mean what was written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo


def notes(res):
    return " ".join(res.summary().notes)


@pytest.fixture
def failed(panel):
    with pytest.warns(classo.ConvergenceWarning, match="no test or interval"):
        return classo.logit("yes ~ d + e | z1 + z2 + z3", panel, maxiter=1)


def test_a_failed_fit_has_estimates_but_no_inference(failed, tmp_path):
    failed.save(tmp_path / "a.classo")
    for res in failed, classo.load(tmp_path / "a.classo"):
        assert np.isfinite([*res.params, *res.bse]).all()
        for found in res.pvalues, res.conf_int(), res.conf_int(joint=True), res.adjust():
            assert found.isna().all(axis=None)
        assert res.get_margeff().pvalues.isna().all()
        assert res.summary().tables[1].data[1][3:] == ["-"] * 4
    assert failed.fit(maxiter=100).pvalues.notna().all()


@pytest.mark.parametrize(
    "test",
    [
        lambda res: res.t_test("d = e").pvalue,
        lambda res: res.f_test("d = 0, e = 0").pvalue,
        lambda res: res.score_test(),
        lambda res: res.conf_int(method="score"),
    ],
)
def test_its_tests_warn_and_have_no_pvalue(failed, test):
    with pytest.warns(classo.ConvergenceWarning):
        assert np.isnan(np.asarray(test(failed))).all()


def test_a_failed_fit_can_still_be_drawn(failed):
    pytest.importorskip("matplotlib")
    assert failed.plot().axes


def test_a_scan_leaves_failed_rows_out(wide):
    steps = [classo.ols(f"y ~ x{j} | .", wide).n_iter for j in range(1, 21)]
    formula = f"y ~ {' + '.join(f'x{j}' for j in range(1, 21))} | ."
    with pytest.warns(classo.ConvergenceWarning, match="did not converge.*See 'reason'"):
        scan = classo.scan(formula, wide, maxiter=int(np.median(steps)) - 1)
    table = scan.summary_frame()
    lost = table.reason.str.contains("did not converge")
    assert 0 < lost.sum() < 20
    assert (table.coef.isna() == lost).all() and (table.pvalue.isna() == lost).all()
    expected = np.minimum(table.pvalue * (~lost).sum(), 1)
    assert_allclose(scan.adjust("bonferroni"), expected)
    assert not set(table.index[lost]) & {row[0] for row in scan.summary(top=20).tables[1].data}


@pytest.mark.parametrize(
    ("formula", "options", "named"),
    [
        ("y ~ d | z1 + h + d:h", {}, "'d:h'"),
        ("y ~ d | z1", {"always": "I(d**2)"}, "'I(d ** 2)'"),
        ("y ~ np.exp(d) | z1 + d", {}, "'d'"),
    ],
)
@pytest.mark.filterwarnings("ignore:The instruments are weak")
def test_an_endogenous_target_inside_a_control(panel, formula, options, named):
    panel["i"] = panel.d + panel.z6
    with pytest.raises(classo.FormulaError) as caught:
        classo.iv(formula, panel, "i", **options)
    assert f"The control {named} is made from the endogenous 'd'" in str(caught.value)
    assert "endogenous" not in notes(classo.iv("y ~ d + d:z2 | z1 + z2", panel, "i + i:z2"))


def test_a_clusters_number_as_a_control(panel):
    with pytest.raises(classo.FormulaError, match="write absorb='firm'"):
        classo.ols("y ~ d | firm + z1", panel, cluster="firm")
    for options in {"absorb": "firm"}, {"always": "C(firm)"}:
        assert "one number" not in notes(classo.ols("y ~ d | z1", panel, cluster="firm", **options))


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
@pytest.mark.parametrize("method", ["classo", "ds", "double_selection", "ols", "dense"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_controls_that_reproduce_the_outcome(panel, method, dtype):
    df = panel[["d", "z1", "z2", "z3"]].assign(y=2 * panel.z1 + panel.z2).astype(dtype)
    assert "reproduce 'y' exactly, through 'z1', 'z2'," in notes(
        classo.ols("y ~ d | .", df, method=method)
    )
    assert "reproduce" not in notes(classo.ols("y ~ d | . - z2", df, method=method))
    assert "reproduce" not in notes(
        classo.ols("y ~ d | .", df.assign(y=df.y + df.d), method=method)
    )


@pytest.mark.parametrize("formula", ["y ~ d + d:{0} | age + z1", "y ~ d | age + z1 + d:{0}"])
def test_an_effect_at_age_zero(panel, formula):
    panel["age"] = 40 + 5 * panel.z5
    said = notes(classo.ols(formula.format("age"), panel))
    assert "coefficient of 'd' is the effect where 'age' is 0" in said and "center(age)" in said
    for other in "center(age)", "z5", "g":
        assert "effect where" not in notes(classo.ols(formula.format(other), panel))


def test_an_offset_that_was_not_logged(panel):
    said = notes(classo.poisson("count ~ d | z1 + z2", panel, offset="w"))
    assert "logarithm of the offset 'w'" in said
    logged = np.log(panel.w) + 3  # positive, but on the right scale
    for options in {"exposure": "w"}, {"offset": logged}:
        assert "logarithm" not in notes(classo.poisson("count ~ d | z1 + z2", panel, **options))


def test_a_large_offset_that_was_not_logged_is_named_too():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"d": rng.normal(size=200), "x": rng.normal(size=200)})
    df["people"] = rng.uniform(1000, 50_000, 200)
    df["cases"] = rng.poisson(df.people / 2000)
    assert "pass it as exposure=" in notes(
        classo.poisson("cases ~ d | x", df, offset="people", use_t=False)
    )
    assert classo.poisson("cases ~ d | x", df, exposure="people").converged
