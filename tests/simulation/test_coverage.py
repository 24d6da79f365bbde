"""The statistical promise, seeded; and the tool that measures it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import classo_sm as classo


def keeps_the_promise(estimate, truth, reach):
    return 0.935 <= np.mean(np.abs(estimate - truth) <= reach) <= 0.98


@pytest.mark.slow
def test_intervals_cover_and_would_not_without_the_constraint_or_with_smaller_errors():
    draws = classo.coverage_study("toeplitz", methods=["classo", "up"], reps=600, p=100).draws
    draws["reach"] = (draws.ci_upper - draws.ci_lower) / 2
    ours, unconstrained = (draws[draws.method == method] for method in ("classo", "up"))
    assert keeps_the_promise(ours.estimate, ours.truth, ours.reach)
    assert not keeps_the_promise(ours.estimate, ours.truth, 0.8 * ours.reach)
    assert not keeps_the_promise(unconstrained.estimate, unconstrained.truth, unconstrained.reach)


@pytest.mark.parametrize(
    "design", ["unequal-variance", "clusters", "serial", "logit", "probit", "instrument"]
)
@pytest.mark.slow
def test_other_models_cover(design):
    assert 0.9 < classo.coverage_study(design, reps=250, n=300, p=40).coverage[0] < 0.99


def test_dense_confounding_is_noticed_and_sparsity_is_not_doubted():
    dense = classo.coverage_study(
        "dense-50", reps=100, tuning="calibrated", check_sparsity=True
    ).iloc[0]
    assert dense.coverage < 0.4
    assert dense.silent_miss < 0.35
    assert classo.coverage_study("toeplitz", p=100, reps=100, check_sparsity=True).doubted[0] < 0.1


def test_own_regressors_reproduce_exact_theory(panel):
    x = panel[["d", "e", "z1"]][:60].assign(y=panel.z2)
    before = x.copy()
    found = classo.coverage_study(
        x, {"d": 1.0, "y": 2.0}, "d", "ols", reps=400, sigma=3.0, cov_type="nonrobust"
    ).iloc[0]
    design = np.column_stack([x, np.ones(60)])
    sd = 3.0 * np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    assert abs(found.rmse - sd) < 3 * found.rmse_se
    assert abs(found.bias) < 3 * found.bias_se
    assert abs(found.coverage - 0.95) < 3 * found.coverage_se
    assert found.width == pytest.approx(2 * stats.t.isf(0.025, 55) * sd, rel=0.02)
    assert found.bias_se == pytest.approx(sd / 20, rel=0.1)
    assert found.rmse_se == pytest.approx(sd / np.sqrt(800), rel=0.25)
    pd.testing.assert_frame_equal(x, before)


def test_any_number_of_workers_gives_the_same_table():
    one, two = (classo.coverage_study(p=30, reps=25, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.draws, two.draws, check_exact=True)


def test_failed_fits_are_counted_as_misses():
    with pytest.warns(classo.ClassoWarning, match="count as misses"):
        table = classo.coverage_study(methods=["classo", "ols"], reps=5).set_index("method")
    assert (table.failed["ols"] == 5).all()
    assert (table.coverage["ols"] == 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": "toplitz"}, "Did you mean 'toeplitz'"),
        ({"targets": "x0"}, "'x0'"),
        ({"reps": 0}, "reps"),
        ({"sigma": 2}, "does not apply"),
        ({"design": pd.DataFrame({"a": [1.0, 2]})}, "coef="),
        ({"methods": "ds", "solver": "alternating"}, "does not apply"),
    ],
)
def test_bad_studies_are_refused(arguments, message):
    with pytest.raises(classo.OptionError, match=message):
        classo.coverage_study(**arguments)


@pytest.mark.parametrize(
    ("design", "near", "far"), [("toeplitz", 0.9, 0.729), ("equicorrelated", 0.8, 0.8)]
)
def test_simulated_data_have_the_stated_law(design, near, far):
    df = classo.make_sparse_regression(20_000, 7, design)
    assert list(df.columns) == ["y", *(f"x{j}" for j in range(1, 8))]
    assert np.allclose(df.cov().loc["x2", ["x2", "x3", "x5"]], [1, near, far], atol=0.04)
    res = classo.ols("y ~ .", df)
    assert np.allclose(res.params, [0, 2, -1, -2, 3, 1, 0, 0], atol=0.08)
    assert res.scale == pytest.approx(1, abs=0.04)
