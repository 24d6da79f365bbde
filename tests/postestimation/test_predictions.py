"""Predictions for levels that a fit set aside, and intervals for known and new clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")


def counts(levels):
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(3 * levels, 2)), columns=["d", "x"])
    df = df.assign(id=[f"person{k // 3}" for k in df.index], k=rng.poisson(0.6, len(df)), e=2.0)
    empty = df.groupby("id").k.transform("sum") == 0
    df["site"] = np.resize(["a", "b"], len(df))
    df.loc[empty.idxmax(), "site"] = "c"  # which no row of the fit has
    return df, empty


def test_a_poisson_fit_predicts_its_own_table_as_dummies_do(tmp_path):
    df, empty = counts(40)
    res = classo.poisson("k ~ d + x + site", df, absorb="id", exposure="e")
    dummies = smf.poisson("k ~ d + x + site + id", df[~empty]).fit(disp=0)
    wanted = dummies.predict(df[~empty]).reindex(df.index, fill_value=0)
    res.save(tmp_path / "fit", include_data=True)
    for one in res, classo.load(tmp_path / "fit"):
        assert_allclose(one.predict(df), wanted, atol=1e-6)
        assert (one.predict(df[empty]) == 0).all()
    found = res.get_prediction(df).summary_frame()
    assert (found[empty] == [0, np.inf, 0, np.inf]).all().all()
    assert_allclose(found[~empty], res.get_prediction(df[~empty]).summary_frame())
    with pytest.raises(classo.DataError, match="never saw: 'stranger'"):
        res.predict(df.assign(id="stranger"))
    res.remove_data()
    assert b"person" not in pickle.dumps(res)


def test_so_does_one_that_absorbs_a_large_factor_unasked():
    df, empty = counts(1100)
    res = classo.poisson("k ~ d | x + id", df)
    assert_allclose(res.predict(df), res.fittedvalues.reindex(df.index, fill_value=0))
    low, high = res.get_prediction(df).conf_int(obs=True).T
    assert np.isfinite(high).all() and (low[empty] == 0).all()
    assert df.k.between(low, high).mean() > 0.94


@pytest.mark.parametrize("model", [classo.logit, classo.probit])
def test_the_level_that_was_set_aside_first_prevails(model):
    """Once firm 0, which is always 0, is gone, year 0 is always 1."""
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"firm": rng.integers(5, size=900), "year": rng.integers(4, size=900)})
    df = df.assign(d=rng.normal(size=900), yes=rng.integers(2, size=900))
    df["yes"] = df.yes.mask(df.year == 0, 1).mask(df.firm == 0, 0)
    res, aside = model("yes ~ d", df, absorb="firm + year"), (df.firm == 0) | (df.year == 0)
    assert_allclose(res.predict(df), res.fittedvalues.reindex(df.index).mask(aside, df.yes))
    found = res.get_prediction(df[aside]).summary_frame()
    assert (found.ci_lower == 0).all() and (found.ci_upper == 1).all()


def test_a_stratum_with_no_event_is_refused_as_that(panel):
    df = panel.assign(yes=panel.yes * (panel.g != "a"))
    res = classo.cox("Surv(w, yes) ~ d", df, strata="g")
    with pytest.raises(classo.DataError, match="stratum of 'g' that had no event"):
        res.predict_survival(df)
    assert res.predict(df[df.g != "a"]).notna().all()


@pytest.mark.parametrize(
    ("right", "options", "size", "known"),
    [
        ("d | x", {"absorb": "k", "cluster": "k"}, 10, True),
        ("d | x", {"absorb": "k", "cluster": "k"}, 3, True),
        ("d | x", {"absorb": "k"}, 3, True),
        ("d | x + C(k)", {"cluster": "k"}, 10, True),
        ("d | x", {"always": "C(k)", "cluster": "k"}, 10, True),
        ("d + x", {"absorb": "k", "cluster": "k"}, 2, True),
        ("d | x", {"cluster": "k"}, 10, False),
        ("d | x", {"absorb": "region", "cluster": "k"}, 10, False),
    ],
)
def test_an_observations_interval_covers_and_is_no_wider_than_needed(right, options, size, known):
    """The noise has a variance of 1, and the clusters' effects one of 4."""
    rng, clusters = np.random.default_rng(0), 1000 // size if known else 300
    fitted = np.arange(clusters * size) % clusters
    k = np.append(fitted, np.arange(4000) % clusters if known else clusters + np.arange(4000))
    df = pd.DataFrame(rng.normal(size=(k.size, 2)), columns=["d", "x"]).assign(k=k, region=k % 3)
    df["y"] = df.d + df.x + 2 * rng.normal(size=k.max() + 1)[k] + rng.normal(size=k.size)
    res, new = classo.ols(f"y ~ {right}", df[: fitted.size], **options), df[fitted.size :]
    low, high = res.get_prediction(new).conf_int(obs=True).T
    assert 0.93 < new.y.between(low, high).mean() < 0.975
    is_fitted = known and "C(k)" not in right  # the Lasso leaves most of the effects in the noise
    assert np.median(high - low) < 1.15 * 3.92 * np.sqrt(1 + 1 / size if is_fitted else 5)
