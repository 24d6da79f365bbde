"""An interaction's test depends neither on a number's origin nor on which level is 1."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")


def sample(n, p):
    rng = np.random.default_rng(2)
    df = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("z")
    df["x"], df["v"] = df.z0 + rng.normal(size=n), rng.normal(size=n)
    df["d"] = 1 * (df.z1 + rng.normal(size=n) > 0)
    return df.assign(y=0.5 * df.x * (1 + df.d) + df.z0 + df.z1 + rng.normal(size=n))


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (classo.ols, "y ~ x * d | .", {}),
        (classo.ols, "y ~ x * d | .", {"method": "dense"}),
        (classo.ols, "y ~ x * d | .", {"tuning": "quantile"}),
        (classo.ols, "y ~ x * d | .", {"method": "ds"}),
        (classo.ols, "y ~ x * d | .", {"method": "double_selection"}),
        (classo.ols, "y ~ x * C(d) | .", {}),
        (classo.ols, "y ~ x * v * d | .", {}),
        (classo.ols, "y ~ d + d:x | x + .", {}),
        (classo.ols, "y ~ d + d:x | .", {"always": "x", "weights": np.linspace(1, 3, 120)}),
        (classo.logit, "I(y > 0) ~ x * d | .", {}),
    ],
)
@pytest.mark.parametrize("p", [30, 300])
def test_the_highest_term_has_one_test(model, formula, options, p):
    df = sample(120, p)
    codings = (
        df,
        df.assign(d=1 - df.d),
        df.assign(x=df.x + 50),
        df.assign(x=3 - 2 * df.x, d=df.d + 1),
    )
    fits = [model(formula, one, **options) for one in codings]
    assert_allclose([res.pvalues.iloc[-1] for res in fits], fits[0].pvalues.iloc[-1], rtol=1e-5)
    for res, one in zip(fits, codings, strict=True):
        assert_allclose(res.predict(one), fits[0].fittedvalues, atol=1e-5)


@pytest.mark.parametrize("targets", ["x * d |", "x * C(d) |", "d + d:x | x +"])
def test_the_coefficients_keep_their_meaning(targets):
    df = sample(300, 3).assign(x=lambda f: f.x + 5)
    res = classo.ols(f"y ~ {targets} z0 + z1 + z2", df)
    theirs = smf.ols(f"y ~ {targets.replace('|', '+')} z0 + z1 + z2", df).fit(cov_type="HC3")
    names = res.params.index
    assert_allclose([res.params, res.bse], [theirs.params[names], theirs.bse[names]], rtol=1e-6)
    plain = res.fit(method="ols")
    assert_allclose(plain.nuisance_params, theirs.params[plain.nuisance_params.index], rtol=1e-6)
    found, expected = (one.get_prediction(df[:5]).se_mean for one in (plain, theirs))
    assert_allclose(found, expected, rtol=1e-6)


def test_sparse_columns_are_treated_alike():
    df = sample(12000, 3).assign(firm=np.arange(12000) % 1500)
    fits = [
        classo.ols("y ~ x * d | z0 + z1 + C(firm)", one, tuning="calibrated")
        for one in (df, df.assign(x=df.x + 50))
    ]
    assert fits[0]._live().model.problem.regressors.sparse
    assert_allclose(*(res.conf_int().iloc[-1] for res in fits), rtol=1e-6)
