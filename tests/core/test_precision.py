"""Columns are told apart at the precision that they came in, and none goes without a word."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse

import classo_sm as classo


def notes(res):
    return " ".join(res.summary().notes)


def powers(name, degree):
    return " + ".join(f"I({name}**{k})" for k in range(1, degree + 1))


@pytest.fixture
def years():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(300, 4)), columns=["y", "d", "x", "i"])
    df["year"] = np.tile(np.arange(2000.0, 2010), 30)
    df["t"] = df.year - 2004.5
    trend = 0.03 * df.t**3 + 0.01 * df.t**4
    df["d"] += trend + df.i
    df["y"] += 0.5 * df.d + trend
    return df.assign(count=rng.poisson(np.exp(0.2 * df.y)))


@pytest.mark.parametrize("degree", [3, 4])
def test_raw_powers_of_a_year_equal_centred_ones(years, degree):
    raw, centred = powers("year", degree), powers("t", degree)
    oracle = smf.ols(f"y ~ d + x + {centred}", years).fit(cov_type="HC3")
    for res in (
        classo.ols(f"y ~ d | x + {raw}", years, method="ols", cov_type="HC3"),
        classo.ols("y ~ d | x", years, always=raw, method="ols", cov_type="HC3"),
    ):
        assert_allclose([res.params.d, res.bse.d], [oracle.params.d, oracle.bse.d], rtol=1e-3)
        assert_allclose(res.conf_int(method="score"), res.conf_int(), rtol=1e-6)
        assert_allclose(res.predict(years), oracle.fittedvalues, atol=2e-2)
        assert res.df_resid == oracle.df_resid and "eft out" not in notes(res)


def test_so_do_they_in_other_models(years):
    raw, centred = powers("year", 3), powers("t", 3)
    oracle = smf.glm(f"count ~ d + {centred}", years, family=sm.families.Poisson()).fit()
    res = classo.poisson(f"count ~ d | {raw}", years, method="ols", cov_type="nonrobust")
    assert_allclose(res.conf_int(), oracle.conf_int().loc[["d"]], rtol=1e-5)
    one, other = (classo.iv(f"y ~ d | {x}", years, "i", method="ols") for x in (raw, centred))
    assert_allclose([*one.bse, *one.first_stage], [*other.bse, *other.first_stage], rtol=1e-5)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_dependent_column_is_dropped_and_named(panel, dtype):
    panel["total"] = (100 + panel.z1 + panel.z2).astype(dtype)
    expected = smf.ols("y ~ d + z1 + z2 + z3 + g", panel).fit(cov_type="HC3")
    for res, note in (
        (classo.ols("y ~ d | z1 + z2 + total + z3 + g", panel, method="ols"), "others (1): "),
        (
            classo.ols("y ~ d | z3 + g", panel, always="z1 + z2 + total", method="ols"),
            "collinear (1): ",
        ),
    ):
        assert_allclose([res.params.d, res.bse.d], [expected.params.d, expected.bse.d], rtol=1e-6)
        assert notes(res).split(note)[1].split(".")[0] in ("z1", "z2", "total")


def test_a_single_precision_target_that_others_reproduce_is_refused(panel):
    rng = np.random.default_rng(0)
    effects = rng.normal(size=30)[panel.firm] + rng.normal(size=24)[panel.year]
    panel["a"], panel["b"] = effects.astype("float32"), (50 + panel.z1 + panel.z2).astype("float32")
    with pytest.raises(classo.DataError, match="'a' is constant.*used up"):
        classo.ols("y ~ a | z1", panel, absorb="firm + year")
    with pytest.raises(classo.DataError, match="'b' is constant.*used up"):
        classo.ols("y ~ b | z3", panel, always="z1 + z2")
    with pytest.raises(classo.DataError, match="'z1' is constant.*used up"):
        classo.ols("y ~ z1 | z3", panel, always="b + z2")
    for formula in "y ~ b | z1 + z2 + z3", "y ~ z1 | b + z2 + z3":
        for method in "classo", "ols", "dense":
            with pytest.raises(classo.DataError, match="reproduce"):
                classo.ols(formula, panel, method=method)
    with pytest.raises(classo.DataError, match="collinear with each other"):
        classo.ols("y ~ b + z1 + z2", panel)


def test_single_precision_changes_nothing_else(panel):
    df = panel[["y", "d", "z1", "z2", "z3"]]
    assert_allclose(*(classo.ols("y ~ d | .", x).bse for x in (df, df.astype("float32"))), 1e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_timestamp_among_sparse_controls(panel, weighted):
    controls = np.column_stack([1.7e9 + 600 * panel.z1, panel.z2, np.full(len(panel), 1.7e9)])
    one, other = (
        classo.CLasso(panel.y, panel.d, z).fit(weights=panel.w if weighted else None)
        for z in (controls, sparse.csc_matrix(controls))
    )
    assert len(other.selected) == 2
    assert_allclose(other.conf_int(), one.conf_int(), rtol=1e-7)
    assert_allclose(other.nuisance_params, one.nuisance_params, rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_double_selection_does_not_depend_on_the_order_of_rows(seed):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(1.0 * (rng.random((60, 12)) < 0.15)).add_prefix("z")
    df["d"] = 1.0 * (df.z0 + df.z1 * df.z2 + rng.normal(size=60) > 0.5)
    df["y"] = df.d + df.z0 - 2 * df.z3 * df.z4 + rng.normal(size=60)
    orders = (df.sample(frac=1, random_state=k) for k in range(3))
    found = [classo.ols("y ~ d | .**2", x, method="double_selection").params["d"] for x in orders]
    assert np.ptp(found) < 1e-9
