"""The table's own test, when instruments are weak or many."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, stats

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore:The instruments are weak")


def data(seed, m, strength, n=300):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, m))).add_prefix("z")
    names, (noise, own, other, x) = list(df), rng.normal(size=(4, n))
    d = strength * df.sum(axis=1) + 0.5 * x + 0.9 * noise + 0.44 * own
    e = strength * (df.z0 - df.iloc[:, -1]) + other
    return df.assign(x=x, d=d, e=e, y=0.5 * d + x + noise), names


def test_with_one_instrument_it_is_the_regression_of_anderson_and_rubin():
    df, names = data(0, 1, 0.2)
    res = classo.iv("y ~ d | x", df, names, method="ols")
    for value in 0.0, 1.0:
        reduced = classo.ols(f"I(y - {value} * d) ~ z0 | x", df, method="ols")
        assert res.t_test(f"d = {value}").pvalue == pytest.approx(reduced.pvalues.item())
    assert_allclose(res.conf_int(), res.conf_int(method="score"), rtol=1e-6)


def test_with_many_it_is_that_of_its_definition():
    df, names = data(0, 12, 0.1)
    res, controls = classo.iv("y ~ d | x", df, names, method="ols"), sm.add_constant(df.x)
    w = np.linalg.qr(sm.OLS(df[names], controls).fit().resid)[0]
    first, null = (sm.OLS(v, np.column_stack([w, controls])).fit() for v in (df.d, df.y))
    room, b, k = 1 - first.get_influence().hat_matrix_diag, w.T @ df.d, 11 / 12
    c = (w.T * (first.resid * null.resid / room).to_numpy()) @ w
    score = b @ (w.T @ df.y) - k * np.trace(c)
    variance = ((w @ b * null.resid / room) ** 2).sum() + k * (c**2).sum()
    assert res.tvalues["d"] == pytest.approx(score / np.sqrt(variance))
    assert res.pvalues["d"] == pytest.approx(
        2 * stats.t.sf(res.tvalues["d"], res.df_inference["d"])
    )


@pytest.mark.parametrize(
    ("m", "strength", "options"),
    [(10, 0.06, {}), (30, 0.17, {}), (30, 0.1, {"cluster": np.arange(300) // 5})],
    ids=["weak", "many", "clusters"],
)
@pytest.mark.slow
def test_it_covers_where_walds_does_not(m, strength, options):
    covered = []
    for seed in range(100, 180):
        res = classo.iv("y ~ d | x", *data(seed, m, strength), **options)
        low, high = res.conf_int(method="wald").loc["d"]
        covered.append([res.t_test("d = 0.5").pvalue > 0.05, low < 0.5 < high])
    assert np.mean(covered, axis=0)[0] > 0.9 and np.mean(covered, axis=0)[1] < 0.8


def test_every_test_and_interval_agrees_and_is_saved(tmp_path):
    res = classo.iv("y ~ d | x", *data(1, 5, 1.0))
    assert_allclose(res.conf_int(), res.conf_int(method="wald"), atol=0.3 * res.bse["d"])
    res.save(tmp_path / "fit")
    for one in res, classo.load(tmp_path / "fit"):
        low, high = one.conf_int(0.2).loc["d"]
        assert one.t_test(f"d = {low}").pvalue == pytest.approx(0.2)
        assert one.f_test(f"-2 * d = {-2 * high}").pvalue == pytest.approx(0.2)
        assert_allclose(one.t_test("-2 * d").conf_int(0.2), [[-2 * high, -2 * low]])
        assert one.t_test("-2 * d").tvalue == pytest.approx(-one.tvalues["d"])
    assert_allclose(res.compare().iloc[0, -2:].astype(float), res.conf_int().iloc[0])


def test_several_targets_each_have_a_test_that_allows_for_weakness(tmp_path):
    strong, weak = (classo.iv("y ~ d + e | x", *data(0, 3, x)) for x in (1.0, 0.03))
    assert_allclose(strong.conf_int(), strong.conf_int(method="wald"), atol=strong.bse.min() / 3)
    assert np.isinf(weak.conf_int()).all(axis=None) and (weak.pvalues > 0.05).all()
    assert np.isfinite(weak.conf_int(method="wald")).all(axis=None)
    assert weak.get_margeff().pvalues.isna().all()
    with pytest.warns(classo.ClassoWarning, match="no joint test"):
        assert np.isnan(weak.f_test("d, e").pvalue)
    strong.save(tmp_path / "fit")
    assert_allclose(classo.load(tmp_path / "fit").conf_int(0.2), strong.conf_int(0.2))
    high = strong.conf_int().loc["e", 1]
    assert strong.t_test(f"e = {high}").pvalue == pytest.approx(0.05)
    shown = ", ".join(f"{f:,.1f}" for f in strong.first_stage)
    assert strong.default_model_infos["First-stage F"](strong) == shown


def test_with_equal_variances_that_is_the_subvector_anderson_rubin_test():
    """At a limit, the least statistic over the other coefficient is the critical value."""
    rng = np.random.default_rng(0)
    z, (u, v, w) = rng.normal(size=(5000, 2)), rng.normal(size=(3, 5000))
    df = pd.DataFrame(z, columns=["z0", "z1"])
    df = df.assign(d=0.2 * df.z0 + u + v, e=0.06 * df.z1 + u + 0.5 * w)
    df["y"] = df.d + df.e + u
    res = classo.iv("y ~ d + e", df, "z0 + z1", cov_type="nonrobust")
    basis = np.linalg.qr(z - z.mean(axis=0))[0]
    for limit in res.conf_int().loc["d"]:
        pair = np.column_stack([df.y - limit * df.d, df.e])
        pair -= pair.mean(axis=0)
        explained = pair.T @ basis @ basis.T @ pair
        noise = (pair.T @ pair - explained) / 4997
        assert linalg.eigvalsh(explained, noise)[0] == pytest.approx(3.8415, rel=2e-3)


def test_an_exogenous_target_has_that_test_only_if_it_leans_on_a_weak_one():
    df, _ = data(3, 2, 0.1)
    res = classo.iv("y ~ d + x + e", df, "z0 + z1 + x + e")
    is_wald = (res.conf_int() == res.conf_int(method="wald")).all(axis=1)
    assert is_wald["Intercept"] and not is_wald["x"] and res.pvalues.notna().all()


def test_the_local_effect_has_fiellers_interval():
    rng, covered = np.random.default_rng(0), []
    for _ in range(60):
        df = pd.DataFrame(rng.normal(size=(300, 2)), columns=["x", "u"])
        df["z"] = rng.integers(0, 2, 300)
        df["d"] = 1 * (df.u + 0.15 * df.z > 0)
        res = classo.ate("y ~ d | x", df.assign(y=df.d + 2 * df.u), "z")
        covered.append(res.t_test("d = 1").pvalue > 0.05)
    assert np.mean(covered) > 0.9 and np.isinf(res.conf_int()).all(axis=None)
    options = {"penalty": 0, "node_penalty": 0}
    offer = classo.ate("y ~ z | x", df.assign(y=df.d + 2 * df.u), **options)
    assert res.fit(**options).pvalues.item() == pytest.approx(offer.pvalues.item())
