"""Errors for a time series."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import classo_sm as classo
from classo_sm.cli import main

KERNEL = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}


def series(seed=0, n=216, rho=0.9):
    draws = np.random.default_rng(seed).normal(size=(n + 100, 4))
    return pd.DataFrame(lfilter([1], [1, -rho], draws, axis=0)[100:], columns=["y", "d", "x", "z"])


def test_with_no_lags_it_is_the_jackknife_of_blocks(tmp_path, capsys):
    df, block = series(rho=0.7), np.arange(216) // 27
    res = classo.ols("y ~ d + x", df, cov_type="HAC")
    moves = [smf.ols("y ~ d + x", df[block != k]).fit().params - res.params for k in range(8)]
    assert_allclose(res.cov_params(), np.transpose(moves) @ np.array(moves) * 7 / 8)
    assert (res.df_inference <= 7).all() and "8 blocks" in res.summary().notes[0]
    df.to_csv(tmp_path / "a.csv", index=False)
    assert not main(["fit", str(tmp_path / "a.csv"), "y ~ d + x", "--cov-type", "HAC"])
    assert f"{res.bse['d']:.4f}" in capsys.readouterr().out


def test_a_shock_with_no_memory_keeps_its_degrees_of_freedom():
    fits = []
    for seed in range(60):
        df = series(seed).assign(d=np.random.default_rng([seed, 1]).normal(size=216))
        fits.append(classo.ols("y ~ d | x", df, cov_type="HAC"))
    assert np.median([res.df_inference["d"] for res in fits]) > 40
    assert np.mean([res.pvalues["d"] < 0.05 for res in fits]) < 0.12
    ratios = [(res.bse / res.fit(cov_type="HC3").bse).item() for res in fits]
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_two_random_walks_are_seldom_related_and_are_pointed_to_their_changes():
    fits = [classo.ols("y ~ d | x", series(seed, rho=1.0), cov_type="HAC") for seed in range(150)]
    assert np.mean([res.pvalues["d"] < 0.05 for res in fits]) < 0.08
    assert np.mean(["diff(y) ~ diff(d)" in " ".join(res.summary().notes) for res in fits]) > 0.9


def test_a_kernel_needs_no_cov_type_beside_time():
    df = series().assign(t=np.arange(216))
    res = classo.ols("y ~ d + x", df, time="t", cov_kwds={"maxlags": 8})
    wanted = smf.ols("y ~ d + x", df).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
    assert_allclose(res.bse, wanted.bse)


def test_a_persistent_placebo_is_seldom_found():
    fits = [classo.ols("y ~ d | .", series(seed), cov_type="HAC") for seed in range(150)]
    assert np.mean([res.pvalues["d"] < 0.05 for res in fits]) < 0.08
    assert np.mean([res.fit(**KERNEL, use_t=False).pvalues["d"] < 0.05 for res in fits]) > 0.2


@pytest.mark.parametrize("options", [{"cov_type": "HAC"}, KERNEL], ids=["default", "kernel"])
@pytest.mark.parametrize(
    "kind", [pd.Index, lambda x: x.to_period(), lambda x: x.date, lambda x: x.tz_localize("UTC")]
)
def test_dates_in_the_index_set_the_order(options, kind, tmp_path):
    df, dates = series(), kind(pd.date_range("2000", periods=216, freq="D"))
    shuffled = df.set_axis(dates).sample(frac=1, random_state=0)
    res, wanted = (classo.ols("y ~ d | .", x, **options) for x in (shuffled, df))
    assert_allclose(res.summary_frame(), wanted.summary_frame(), rtol=1e-6)
    assert "the dates in the index" in " ".join(res.summary().notes)
    res.save(tmp_path / "fit", include_data=True)
    assert_allclose(classo.load(tmp_path / "fit").fit(seed=1).bse, res.bse)


def test_rows_that_share_a_date_are_one_period():
    df, time = series(), np.arange(216) % 54
    res = classo.ols("y ~ d", df.set_axis(pd.to_datetime(time, unit="D")), **KERNEL)
    given = {"time": time, "maxlags": 3, "use_correction": False}
    assert_allclose(res.bse, smf.ols("y ~ d", df).fit(cov_type="hac-groupsum", cov_kwds=given).bse)
