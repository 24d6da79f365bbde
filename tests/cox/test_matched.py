"""Matched sets, against statsmodels' conditional logit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.discrete.conditional_models import ConditionalLogit

import classo_sm as classo


def sets(size, count=150, p=2, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(count * size, p))).add_prefix("x")
    df["set"] = df.index // size
    df["x0"] += 0.5 * df.x1 + rng.normal(size=count)[df.set]
    pull = 0.7 * df.x0 - 0.7 * df.x1 + rng.gumbel(size=len(df))
    return df.assign(case=1 * (pull == pull.groupby(df.set).transform("max")))


@pytest.mark.parametrize("size", [2, 5])
def test_it_is_the_conditional_logit(size):
    df = sets(size)
    res = classo.logit("case ~ x0 + x1", df, absorb="set")
    oracle = ConditionalLogit(df.case, df[["x0", "x1"]], groups=df.set).fit(method="newton", disp=0)
    assert_allclose([*res.params, res.llf], [*oracle.params, oracle.llf], rtol=1e-6)
    assert_allclose(res.fit(cov_type="nonrobust").bse, oracle.bse, rtol=1e-5)
    assert_allclose(res.bse, oracle.bse, rtol=0.2)
    assert_allclose(res.fittedvalues.groupby(df.set).sum(), 1.0)


def test_after_a_lasso(tmp_path):
    df = sets(3, p=60)
    res = classo.logit("case ~ x0 | .", df, absorb="set")
    assert "x1" in res.selected and abs(res.params["x0"] - 0.7) < 2 * res.bse["x0"]
    assert "Conditional Logit" in str(res.summary()) and "odds ratio" in str(res.summary())
    scan = classo.scan("case ~ x0 | .", df, family="logit", absorb="set")
    assert_allclose(scan.conf_int(), res.conf_int())
    res.save(tmp_path / "fit", include_data=True)
    loaded = classo.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(res.summary()) == str(loaded.fit(seed=0).summary())
    assert "(75 clusters)" in str(res.fit(cluster=df.set // 2).summary())


def test_what_cannot_apply_is_refused():
    res = classo.logit("case ~ x0 | x1", df := sets(2), absorb="set")
    for options in {"cov_type": "HC1"}, {"method": "ds"}, {"firth": True}:
        with pytest.raises(classo.OptionError, match="does not apply to matched sets"):
            res.fit(**options)
    assert not {"get_margeff", "get_prediction", "predict_survival"} & set(dir(res))
    with pytest.raises(classo.DataError, match="give no risks"):
        res.predict(df)
    for model, name in (classo.probit, "set"), (classo.logit, "I(set // 2)"):
        with pytest.raises(classo.OptionError, match="levels this small"):
            model("case ~ x0 | x1", df, absorb=name, method="ols")


def test_a_coverage_study_draws_whole_sets():
    options = {"formula": "case ~ x0 | x1", "family": "logit", "absorb": "set"}
    table = classo.coverage_study(sets(2, 2000), n=400, reps=30, **options)
    assert table.coverage.item() > 0.85 and abs(table.bias.item()) < 0.1
