"""Pooled fits, against R's mice (fixtures/r/survey.R) and Rubin's rules by hand."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIGURES = json.loads((FIXTURES / "r/survey.json").read_text())["pool"]
TABLES = [df for _, df in pd.read_csv(FIXTURES / "r/imputed.csv.gz").groupby(".imp")]
OUTCOMES = {"ols": "time", "logit": "I(status == 2)", "cox": "Surv(time, status)"}


@pytest.mark.parametrize("model", OUTCOMES)
def test_it_is_mices_pool(model):
    formula, r = f"{OUTCOMES[model]} ~ age + meal.cal + wt.loss", FIGURES[model]
    res = classo.pool(getattr(classo, model)(formula, df, cov_type="nonrobust") for df in TABLES)
    assert_allclose([res.params, res.bse], [r["coef"], r["se"]], rtol=1e-6)
    if model != "cox":  # whose complete data mice counts by their events, and we by their rows
        assert_allclose([res.df_inference, res.fmi], [r["df"], r["fmi"]], rtol=1e-6)
    assert_allclose(res.f_test(np.eye(len(res.params))[-2:]).fvalue, r["F"], rtol=1e-6)


@pytest.fixture
def imputed(panel):
    rng = np.random.default_rng(0)
    return [panel.assign(z1=panel.z1 + rng.normal(size=360) * (panel.index < 99)) for _ in range(4)]


CALLS = {
    "ols": lambda df: classo.ols("y ~ d + e | z1 + z2 + g", df, absorb="year", cluster="firm"),
    "poisson": lambda df: classo.poisson("count ~ d + e | z1 + z2 + g", df),
    "cox": lambda df: classo.cox("Surv(y, yes) ~ d + e | z1 + z2", df),
    "iv": lambda df: classo.iv("y ~ d | z2 + g", df, "z1"),
    "ate": lambda df: classo.ate("yes ~ h | z1 + z2 + g", df),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_model_pools_and_saves(call, imputed, tmp_path):
    fits = [call(df) for df in imputed]
    res, each = classo.pool(fits), pd.DataFrame([fit.params for fit in fits])
    assert_allclose(res.params, each.mean())
    assert_allclose(res.cov_params(), sum(x.cov_params() for x in fits) / 4 + 1.25 * each.cov())
    assert_allclose(res.t_test(np.eye(each.shape[1])).pvalue, res.pvalues)
    assert (res.df_inference < fits[0].df_resid).all()
    assert "fraction of missing information" in str(res.summary())
    assert res.plot().axes
    res.save(tmp_path / "pool")
    assert str(classo.load(tmp_path / "pool").summary()) == str(res.summary())


def test_ratios_are_pooled_as_logarithms(imputed):
    for call in CALLS["poisson"], CALLS["ate"]:
        fits = [call(df) for df in imputed]
        logs = np.log([fit.ratios().iloc[:, 0] for fit in fits])
        assert_allclose(classo.pool(fits).ratios().iloc[:, 0], np.exp(logs.mean(axis=0)))


@pytest.mark.parametrize(
    ("change", "what"),
    [({"formula": "y ~ e | z1"}, "formula"), ({"subset": "e > 0"}, "use of subset=")]
    + [({"cov_type": "HC1"}, "covariance type"), ({"weights": "w"}, "use of weights")],
)
def test_fits_that_differ_are_refused(change, what, imputed):
    call = {"formula": "y ~ d | z1"}
    fits = [classo.ols(data=imputed[0], **call), classo.ols(data=imputed[1], **call | change)]
    with pytest.raises(classo.DataError, match=f"differ in their {what}"):
        classo.pool(fits)


QUESTIONS = {
    "instruments": lambda df, k: classo.iv("y ~ d | z3", df, ["z1", "z1 + z2"][k]),
    "controls": lambda df, k: classo.ols("y ~ d | .", df[["y", "d", "z1", ["z2", "z3"][k]]]),
    "unpenalised controls": lambda df, k: classo.ols("y ~ d | z1", df, always=["z2", "z3"][k]),
    "weights=": lambda df, k: classo.ols("y ~ d | z1", df, weights=["w", "1 / w"][k]),
    "exposure=": lambda df, k: classo.poisson("count ~ d | z1", df, exposure=["w", None][k]),
    "ties=": lambda df, k: classo.cox("Surv(y, yes) ~ d", df, ties=["efron", "breslow"][k]),
    "trim=": lambda df, k: classo.ate("y ~ yes | z1", df, trim=[0.01, 0.1][k]),
    "use of subset=": lambda df, k: classo.ate("y ~ yes", df, by="h", subset=["e > 0", None][k]),
    "reference levels": lambda df, k: classo.ols("y ~ d | d:g", df[df.g != ["a", "b"][k]]),
}


@pytest.mark.parametrize("what", QUESTIONS)
def test_other_questions_are_refused_after_saving_too(what, imputed, tmp_path):
    fits = [QUESTIONS[what](imputed[k], k) for k in (0, 1)]
    fits[1].save(tmp_path / "fit")
    for other in fits[1], classo.load(tmp_path / "fit"):
        with pytest.raises(classo.DataError, match=f"differ in their {what}"):
            classo.pool([fits[0], other])


def test_a_subgroup_that_was_imputed(imputed):
    fits = [classo.ols("y ~ d", df, subset="z1 > 0", cov_type="nonrobust") for df in imputed]
    own = [smf.ols("y ~ d", df[df.z1 > 0]).fit() for df in imputed]
    res, each = classo.pool(fits), pd.DataFrame([x.params for x in own])
    assert_allclose(res.params, each.mean())
    assert_allclose(res.bse**2, sum(x.bse**2 for x in own) / 4 + 1.25 * each.var())
    rows = sorted(int(x.nobs) for x in own)
    assert f"The fits have {rows[0]} to {rows[-1]} rows" in " ".join(res.summary().notes)
    with pytest.raises(classo.DataError, match="differ in their subset="):
        classo.pool(
            [fits[0], classo.ols("y ~ d", imputed[1], subset="z1 < 0", cov_type="nonrobust")]
        )


@pytest.mark.parametrize("order", [1, -1])
def test_a_level_that_comes_and_goes(order, imputed, tmp_path):
    """It sorts first, and so moves every other control's column."""
    imputed[1] = imputed[1].assign(g=imputed[1].g.mask(imputed[1].index == 0, "Rare"))
    fits = [classo.ols("y ~ d | g + z1 + z2 + z3", df) for df in imputed[::order]]
    res = classo.pool(fits)
    assert_allclose(res.params, np.mean([x.params for x in fits]))
    assert "z1" in res.selected and set(res.selected) == {x for fit in fits for x in fit.selected}
    res.save(tmp_path / "pool")
    for one in res, classo.load(tmp_path / "pool"):
        assert re.search("Controls offered: +7 to 8", str(one.summary()))
    assert "Rare" not in zipfile.ZipFile(tmp_path / "pool").read("manifest.json").decode()


def test_one_fit_is_no_pool(panel):
    res = classo.ols("y ~ d | z1", panel)
    with pytest.raises(classo.OptionError, match="two fits or more"):
        classo.pool(res)
    with pytest.warns(classo.ClassoWarning, match="identical"):
        classo.pool([res, res])


def test_a_saved_pool_opens():
    res = classo.load(FIXTURES / "v6-pool.classo")
    assert_allclose([res.params, res.bse], [FIGURES["logit"][x] for x in ("coef", "se")], rtol=1e-6)
    assert_allclose(res.ratios().iloc[:, 0], np.exp(res.params))


def test_the_command_line(imputed, tmp_path, capsys):
    fits, paths = [CALLS["poisson"](df) for df in imputed], [str(tmp_path / x) for x in "abcd"]
    for fit, path in zip(fits, paths, strict=True):
        fit.save(path)
    assert not main(["pool", *paths])
    assert capsys.readouterr().out.strip() == str(classo.pool(fits).summary()).strip()
