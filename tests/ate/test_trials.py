"""Declared trials, in `ols` and in `ate`."""

import itertools
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import classo_sm as classo
from classo_sm.cli import main

BOTH = pytest.mark.parametrize("fit", [classo.ols, classo.ate], ids=["ols", "ate"])
CONTROLS = " + ".join(f"x{j}" for j in range(20))
FORMULA = f"y ~ d | {CONTROLS}"
# R's sleep data (Cushny and Peebles, 1905): ten patients under each of two drugs.
SLEEP = pd.DataFrame(
    {
        "extra": [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
        + [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4],
        "drug": np.repeat([0, 1], 10),
        "patient": np.tile(np.arange(10), 2),
    }
)


def trial(seed=0, n=200, treated=0.5, signal=1.0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, 20))).add_prefix("x")
    df["site"] = np.arange(n) % 4
    df["d"] = 1 * (rng.permutation(n) < treated * n)
    df["y"] = df.d + signal * (2 * df.x0 + df.x1) + rng.normal(size=n)
    return df


def width(res):
    return np.diff(res.conf_int().to_numpy())[0, 0]


def test_with_no_control_the_average_is_welchs_test():
    df = trial(treated=0.2)
    res = classo.ate("y ~ d", df, randomized=True)
    welch = stats.ttest_ind(df.y[df.d == 1], df.y[df.d == 0], equal_var=False)
    assert_allclose(res.tvalues["d"], welch.statistic, rtol=1e-3)
    assert_allclose(res.means()["mean"], df.groupby("d").y.mean())
    assert_allclose(res.means()["std_err"], df.groupby("d").y.sem(), rtol=1e-3)


def test_pairs_give_the_paired_t_test():
    res = classo.ate("extra ~ drug", SLEEP, randomized="patient")
    paired = stats.ttest_rel(SLEEP.extra[10:], SLEEP.extra[:10])
    assert_allclose([res.tvalues["drug"], res.pvalues["drug"]], paired)


def test_absorbed_pairs_need_no_declaration_but_a_named_covariance_stays():
    res = classo.ols("extra ~ drug | 1", SLEEP, absorb="patient")
    paired = stats.sem(SLEEP.extra[10:].to_numpy() - SLEEP.extra[:10])
    assert paired < res.bse["drug"] < 1.06 * paired
    dummies = smf.ols("extra ~ drug + C(patient)", SLEEP).fit(cov_type="HC3")
    assert_allclose(res.fit(cov_type="HC3").bse["drug"], dummies.bse["drug"])


def test_clusters_in_absorbed_pairs_give_the_error_of_their_differences():
    rng = np.random.default_rng(1)
    village = np.repeat(np.arange(60), 5)
    df = pd.DataFrame({"village": village, "pair": village // 2, "d": village % 2})
    df["y"] = rng.normal(size=60)[village] + rng.normal(size=300)
    res = classo.ols("y ~ d | 1", df, absorb="pair", cluster="village")
    gaps = df.pivot_table("y", "pair", "d").diff(axis=1)[1]
    assert res.bse["d"] == pytest.approx(gaps.sem(), rel=0.03)


def test_strata_are_weighted_by_their_size_whatever_their_share_of_treated():
    df = trial(n=400)
    df["d"] = 1 * (np.random.default_rng(2).random(400) < 0.2 + 0.2 * df.site)
    df["y"] += df.site * (1 + df.d)
    cells = df.groupby(["site", "d"]).y.mean().unstack()
    gaps, counts = cells[1] - cells[0], pd.crosstab(df.site, df.d)
    res = classo.ate("y ~ d", df, randomized="site")
    assert_allclose(res.params["d"], gaps.mean())
    assert_allclose(res.fit(estimand="att").params["d"], np.average(gaps, weights=counts[1]))
    assert_allclose(
        res.fit(estimand="overlap").params, classo.ols("y ~ d | 1", df, absorb="site").params
    )


def test_a_stratum_that_lacks_an_arm_is_counted_in_the_summary():
    df = trial()
    df.loc[df.site == 0, "d"] = 0
    res = classo.ate(FORMULA, df, randomized="site")
    assert "leaves out 50 row(s), whose 1 strata lack an arm" in " ".join(res.summary().notes)


@BOTH
def test_prognostic_controls_give_the_width_of_the_true_model(fit):
    df = trial()
    res, oracle = fit(FORMULA, df, randomized=True), smf.ols("y ~ d + x0 + x1", df).fit()
    assert res.bse["d"] == pytest.approx(oracle.bse["d"], rel=0.06)
    assert abs(res.params["d"] - oracle.params["d"]) < 0.3 * oracle.bse["d"]
    assert {"x0", "x1"} <= set(res.selected) and not res.assumes_sparsity


@BOTH
@pytest.mark.parametrize("seed", range(8))
def test_useless_controls_cost_nothing(fit, seed):
    df = trial(seed, n=60, signal=0.0)
    df["x2"] = np.exp(3 * df.x2)
    res = fit(FORMULA, df, randomized=True)
    plain = res.unadjusted().iloc[0]
    assert 0.8 < width(res) / (plain.ci_upper - plain.ci_lower) <= 1.005


@BOTH
def test_the_unadjusted_row_and_what_adjusting_is_worth(fit):
    df = trial()
    res = fit(FORMULA, df, randomized=True)
    plain = res.unadjusted().loc["d"]
    assert_allclose(plain["coef"], df.groupby("d").y.mean().diff()[1])
    assert_allclose(plain.participants_gained, 200 * ((plain.std_err / res.bse["d"]) ** 2 - 1))
    assert f"{plain.participants_gained:+,.0f} rows" in str(res.summary())


@BOTH
def test_nothing_depends_on_order_units_or_a_constant_effect(fit):
    df = trial()
    res = fit(FORMULA, df, randomized="site")
    moved = df.assign(y=5 + 3 * df.y, x0=100 * df.x0 - 7).sample(frac=1, random_state=0)
    assert_allclose(
        fit(FORMULA, moved, randomized="site").conf_int(), 3 * res.conf_int(), rtol=1e-5
    )
    larger = fit(FORMULA, df.assign(y=df.y + 10 * df.d), randomized="site")
    assert_allclose(larger.conf_int(), res.conf_int() + 10, rtol=1e-5)


@BOTH
def test_clusters_of_one_row_or_of_equal_rows_are_the_rows_themselves(fit):
    df = trial(n=80).assign(unit=np.arange(80))
    formula = f"y ~ d | s({CONTROLS.replace(' +', ',')})"
    rows = fit(f"y ~ d | {CONTROLS}", df, randomized=True)
    for table in df, pd.concat([df, df], ignore_index=True):
        res = fit(formula, table, randomized=True, cluster="unit")
        assert_allclose(res.conf_int(), rows.conf_int(), atol=0.02)


def test_each_of_three_arms_has_one_mean():
    df = trial(n=300)
    df["arm"] = np.random.default_rng(3).permutation(np.repeat(list("abc"), [150, 100, 50]))
    res = classo.ate(f"y ~ arm | {CONTROLS}", df, randomized=True)
    means = res.means()["mean"].to_numpy()
    assert means[0] == means[2]
    assert_allclose(res.params, means[[1, 3]] - means[0])


def test_with_a_random_offer_and_no_control_the_effect_is_walds_ratio():
    df = trial(n=400).rename(columns={"d": "offer"})
    df["d"] = df.offer * (df.x2 > -0.5)
    gaps = df.groupby("offer")[["y", "d"]].mean().diff().iloc[1]
    res = classo.ate(FORMULA, df, instruments="offer", randomized=True)
    assert_allclose(res.unadjusted()["coef"], gaps.y / gaps.d)
    assert res.bse["d"] < 0.6 * res.unadjusted().std_err["d"]


@BOTH
def test_several_outcomes_are_each_their_own_fit_and_share_their_noise(fit):
    df = trial()
    df["twin"] = 0.2 * df.y + 0.02 * df.x19**3
    res = fit(f"c(y, twin) ~ d | {CONTROLS}", df, randomized="site")
    alone = fit(f"twin ~ d | {CONTROLS}", df, randomized="site")
    assert_allclose(res.conf_int().loc["twin:d"], alone.conf_int().loc["d"])
    assert res.cov_params().iloc[0, 1] / res.bse.prod() > 0.9
    assert (res.adjust("romano-wolf") <= res.adjust("bonferroni")).all()
    assert res.unadjusted().index.equals(res.randomization_test(99).index)


def test_groups_are_each_their_own_trial():
    df = trial(n=300)
    res = classo.ate(FORMULA, df, randomized=True, by="site > 1")
    alone = classo.ate(FORMULA, df[df.site > 1], randomized=True)
    assert_allclose(res[True].conf_int(), alone.conf_int())
    assert_allclose(res.unadjusted().iloc[1], alone.unadjusted().iloc[0])


@BOTH
def test_the_baseline_table_has_the_observed_means(fit):
    df = trial().assign(sex=lambda t: np.where(t.x5 > 0, "f", "m"))
    df.loc[::7, "x0"] = np.nan
    before = df.copy()
    res = fit("y ~ d | x0 + x1 + sex", df, randomized=True, missing="indicator")
    table, arms = res.balance(), df.groupby("d")
    assert_allclose(table.loc[["x0", "x1"], ["0", "1"]], arms[["x0", "x1"]].mean().T)
    shares = [arms.sex.agg(lambda x: (x == "m").mean()), arms.x0.agg(lambda x: x.isna().mean())]
    named = [next(x for x in table.index if word in x) for word in ("sex", "x0[")]
    assert_allclose(table.loc[named, ["0", "1"]], shares)
    spread = np.sqrt(arms.x1.var(ddof=0).mean())
    assert_allclose(table.std_diff["x1"], arms.x1.mean().diff()[1] / spread)
    pd.testing.assert_frame_equal(df, before)


@BOTH
@pytest.mark.parametrize("slopes", [[0, 0, 0, 1.0] + [0] * 16, [0.2] * 20], ids=["one", "many"])
def test_a_false_declaration_is_refused_and_names_the_controls(fit, slopes):
    df = trial(n=800)
    index = df.iloc[:, :20] @ slopes + np.random.default_rng(4).logistic(size=800)
    with pytest.raises(classo.DataError, match="does not look randomised.*'x") as refusal:
        fit(FORMULA, df.assign(d=1 * (index > 0)), randomized=True)
    assert slopes[0] or "above all 'x3'." in str(refusal.value)


@BOTH
def test_strata_and_clusters_explain_what_would_be_an_imbalance(fit):
    df, rng = trial(n=600), np.random.default_rng(5)
    by_site = df.assign(d=1 * (rng.random(600) < 0.2 + 0.2 * df.site), x3=df.x3 + df.site)
    village = np.arange(600) // 30
    by_village = df.assign(
        village=village, d=village % 2, x3=rng.normal(size=20)[village] + village % 2
    )
    for table, design in (
        (by_site, {"randomized": "site"}),
        (by_village, {"randomized": True, "cluster": "village"}),
    ):
        assert np.isfinite(width(fit(FORMULA, table, **design)))
        with pytest.raises(classo.DataError, match="'x3'"):
            fit(FORMULA, table, randomized=True)


@BOTH
def test_the_randomization_test_of_pairs_is_the_test_of_all_signs(fit):
    gaps = SLEEP.extra[10:].to_numpy() - SLEEP.extra[:10].to_numpy() - 1
    signs = np.array(list(itertools.product([-1, 1], repeat=10)))
    exact = np.mean(np.abs(signs @ gaps) >= abs(gaps.sum()) - 1e-9)
    res = fit("I(extra - drug) ~ drug", SLEEP, randomized="patient")
    found = res.randomization_test(40_000)["drug"]
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact / 40_000))
    assert res.randomization_test(999, seed=1).equals(res.randomization_test(999, seed=1))
    assert not res.randomization_test(9999, seed=1).equals(res.randomization_test(9999, seed=2))


def test_the_randomization_test_moves_whole_clusters():
    """Of the 20 ways to treat three of six villages, this and its mirror are the most extreme."""
    village = np.repeat(np.arange(6), 20)
    df = pd.DataFrame(
        {"village": village, "d": village // 3, "y": village + np.sin(np.arange(120))}
    )
    res = classo.ate("y ~ d", df, randomized=True, cluster="village")
    assert res.randomization_test()["d"] == pytest.approx(0.1, abs=0.012)


def test_the_randomization_test_is_exact_with_many_controls_and_a_wild_outcome():
    pvalues = []
    for seed in range(150):
        df = trial(seed, n=24, treated=0.25)
        df["y"] = np.exp(df.y - df.d)
        pvalues.append(classo.ols(FORMULA, df, randomized=True).randomization_test(199)["d"])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@BOTH
def test_a_saved_trial_keeps_its_tables_but_no_rare_value(fit, tmp_path):
    df = trial().assign(town=lambda t: np.where(t.index == 3, "Lonely", "s" + t.site.astype(str)))
    df["dose_before"] = np.where(df.index == 9, 123.456, 0.0)
    res = fit("y ~ d | x0 + x1 + town + dose_before", df, randomized=True)
    res.save(tmp_path / "fit")
    loaded = classo.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(res.summary())
    assert "dose_before" not in loaded.balance().index
    assert_allclose(loaded.balance().loc["x0"], res.balance().loc["x0"])
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        assert not any(b"Lonely" in archive.read(name) for name in archive.namelist())
    with pytest.raises(classo.ClassoError, match="include_data=True"):
        loaded.randomization_test()
    res.save(tmp_path / "full", include_data=True)
    assert classo.load(tmp_path / "full").randomization_test().equals(res.randomization_test())


@pytest.mark.parametrize("command", ["fit", "ate"])
def test_the_command_line(command, tmp_path, capsys):
    df = trial()
    df.to_csv(tmp_path / "a.csv", index=False)
    words = [command, str(tmp_path / "a.csv"), FORMULA, "--randomized-within", "site"]
    words += ["--balance", "--randomization-test"]
    res = (classo.ols if command == "fit" else classo.ate)(FORMULA, df, randomized="site")
    assert main([*words, "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["estimates"][0]["coef"] == pytest.approx(res.params["d"])
    assert found["unadjusted"][0]["coef"] == pytest.approx(res.unadjusted()["coef"]["d"])
    assert found["randomization_test"][0]["pvalue"] == res.randomization_test()["d"]
    assert found["balance"]["x0"]["1"] == pytest.approx(df.x0[df.d == 1].mean())
    for name in "text", "html", "latex":
        assert main([*words, "--format", name]) == 0
        shown = capsys.readouterr().out
        assert "Baseline Means" in shown and "exact p-value" in shown


def test_other_models_point_to_ate():
    df = trial().assign(yes=lambda t: 1 * (t.y > 0))
    for refused in (
        lambda: classo.logit("yes ~ d | x0", df, randomized=True),
        lambda: classo.poisson("yes ~ d | x0", df, randomized=True),
        lambda: classo.cox("Surv(exp(y), yes) ~ d | x0", df, randomized=True),
        lambda: classo.iv("y ~ x1 | x0", df, "d", randomized=True),
        lambda: classo.scan("y ~ d + x0", df, randomized=True),
    ):
        with pytest.raises(classo.OptionError, match="For a trial use classo.ate"):
            refused()
    with pytest.raises(classo.OptionError, match="Leave randomized= out"):
        classo.coverage_study(df, formula="y ~ d | x0", n=50, randomized=True)


@pytest.mark.slow
@BOTH
def test_coverage_with_a_fifth_treated_and_an_effect_that_varies(fit):
    covered = []
    for seed in range(300):
        df = trial(seed, treated=0.2)
        df["y"] += 2 * df.d * df.x2
        try:
            low, high = fit(FORMULA, df, randomized=True).conf_int().loc["d"]
        except classo.DataError:  # one true trial in 2,500 is refused, which counts as a miss
            low = high = np.nan
        covered.append(low < 1 < high)
    assert 0.92 < np.mean(covered) < 0.985
