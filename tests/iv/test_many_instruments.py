"""Tests that hold with many instruments, and the test of over-identification."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore:The instruments are weak")


def data(seed, m, strength=0.0, n=300):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, m))).add_prefix("z")
    names, noise = list(df), rng.normal(size=n) * np.sqrt(0.5 + 0.5 * df.z0**2)
    df = df.assign(x=rng.normal(size=n), g=np.arange(n) % 50, h=np.arange(n) // 10)
    df["d"] = strength * df[names].sum(axis=1) + noise + 0.5 * rng.normal(size=n)
    return df.assign(y=df.x + noise), names


def test_the_statistics_are_those_of_their_definitions():
    df, names = data(0, 30, 0.1)
    res = classo.iv("y ~ d | x", df, names, method="ols", cov_type="HC3")
    controls = sm.add_constant(df.x)
    left = sm.OLS(df.y, controls).fit()
    basis = np.linalg.qr(sm.OLS(df[names], controls).fit().resid)[0]
    projection, e = basis @ basis.T, left.resid.to_numpy()
    own = e / np.sqrt(1 - left.get_influence().hat_matrix_diag)
    expected = np.diag(projection) @ own**2
    variance = 2 * own**2 @ (projection - np.diag(np.diag(projection))) ** 2 @ own**2
    dof = 2 * expected**2 / variance
    assert_allclose(res.score_test(0.0), stats.chi2.sf(dof * e @ projection @ e / expected, dof))
    first = sm.OLS(df.d, np.column_stack([basis, controls])).fit(cov_type="HC3")
    effective = (first.params[:30] ** 2).sum() / (first.bse[:30] ** 2).sum()
    assert_allclose(res.first_stage, effective)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HC0"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        {"cluster": "g", "cov_type": "cluster"},
        {"cluster": ["g", "h"]},
        {"method": "dense"},
    ],
    ids=str,
)
def test_useless_instruments_are_called_weak_and_the_set_holds(options):
    accepted = 0
    for seed in range(30):
        df, names = data(seed, 60)
        with pytest.warns(classo.ClassoWarning, match="instruments are weak"):
            res = classo.iv("y ~ d | x", df, names, **options)
        accepted += res.score_test(0.0)["d"] > 0.05
    assert accepted >= 26


@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"cluster": "g"}], ids=str)
def test_many_strong_instruments_give_a_short_set(options):
    df, names = data(1, 30, 0.5)
    res = classo.iv("y ~ d | x", df, names, **options)
    low, high = res.conf_int(method="score").loc["d"]
    assert res.first_stage["d"] > 10 and -0.3 < low < 0 < high < 0.3


def test_overidentification_is_basmanns_test_and_sees_an_invalid_instrument():
    df, names = data(2, 3, 1.0)
    res = classo.iv("y ~ d | x", df, names, method="ols", cov_type="nonrobust")
    oracle = IV2SLS(df.y, sm.add_constant(df.x), df.d, df[names]).fit(cov_type="unadjusted")
    assert f"2 restriction(s): F = {oracle.basmann.stat / 2:.3g}," in " ".join(res.summary().notes)
    assert_allclose(res.diagnostics().overid_pvalue, oracle.basmann.pval, rtol=0.05)
    for m, options in (3, {}), (3, {"cluster": "g"}), (30, {"cov_type": "HC1"}):
        df, names = data(2, m, 1.0)
        invalid = classo.iv("y ~ d | x", df.assign(y=df.y + df.z1), names, **options)
        assert "The instruments disagree" in " ".join(invalid.summary().notes)
    assert "overid_pvalue" not in classo.iv("y ~ d | x", df, "z1").diagnostics()
