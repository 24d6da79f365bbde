"""The kernel, against scikit-learn and the optimality conditions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Lasso

from classo_sm.core.solver import lasso
from classo_sm.core.solver.regressors import dense_regressors
from classo_sm.core.tunings import levels


def columns(rng, n, p, shared=0.0):
    z = rng.normal(size=(n, p)) + shared * rng.normal(size=(n, 1))
    return np.asfortranarray(z / np.sqrt((z**2).mean(axis=0)))


def solve(regressors, y, penalty, state=None):
    state = state or lasso.new_state(regressors, np.ones(regressors.width))
    return lasso.solve(regressors, state, y, penalty, 0.0)[0]


@pytest.mark.parametrize(("n", "p", "shared"), [(60, 200, 0), (60, 200, 2), (700, 40, 1)])
def test_warm_and_cold_solves_equal_scikit_learn(n, p, shared):
    rng = np.random.default_rng(0)
    z = columns(rng, n, p, shared)
    y = z[:, :4] @ [2, -1, 1, 3] + rng.normal(size=n)
    warm = None
    for penalty in (0.5, 0.03, 0.2):
        oracle = Lasso(penalty, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(z, y).coef_
        warm = solve(dense_regressors(z), y, penalty, warm)
        assert_allclose(lasso.coefficients(warm), oracle, atol=1e-8)
        assert_allclose(
            lasso.coefficients(solve(dense_regressors(z), y, penalty)), oracle, atol=1e-8
        )


def test_row_weights_and_an_implicit_intercept_equal_scikit_learn():
    rng = np.random.default_rng(1)
    z, weights = columns(rng, 90, 120), rng.uniform(0.1, 3, 90)
    y = 5 + z[:, 0] - z[:, 1] + rng.normal(size=90)
    root = np.sqrt(weights / weights.mean())
    basis = root[None] / np.sqrt(90)
    regressors = dense_regressors(z)._replace(
        root_weights=root, basis=basis, largest_rms=root.max()
    )
    state = solve(regressors, root * (y - np.average(y, weights=weights)), 0.08)
    oracle = Lasso(0.08, tol=1e-13, max_iter=10**6).fit(z, y, sample_weight=weights)
    assert_allclose(lasso.coefficients(state), oracle.coef_, atol=1e-8)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(3, 40),
    st.integers(1, 80),
    st.sampled_from([1.0, 0.1, 1e-2, 1e-5, 0.0]),
    st.booleans(),
)
def test_optimality_holds_with_ties_and_dependent_columns(seed, n, p, penalty, discrete):
    rng = np.random.default_rng(seed)
    z = rng.choice([-1.0, 1.0], (n, p)) if discrete else columns(rng, n, p, 3)
    z = np.asfortranarray(np.column_stack([z, z[:, 0], (z[:, 0] + z[:, -1]) / 2]))
    y = rng.integers(-3, 4, n).astype(float)
    state = solve(dense_regressors(z), y, penalty)
    coef = lasso.coefficients(state)
    grad = z.T @ (y - z @ coef) / n
    assert not state.failed[0]
    assert np.abs(grad).max() <= penalty + 1e-8
    assert_allclose(grad[coef != 0], penalty * np.sign(coef[coef != 0]), atol=1e-8)


def test_a_tied_column_counts_as_selected():
    z = columns(np.random.default_rng(2), 50, 5)
    z[:, 4] = z[:, 0]
    state = solve(dense_regressors(z), 3 * z[:, 0], 0.5)
    assert sorted(lasso.select(state, 0.5)) == [0, 4]


def test_scaled_lasso_is_the_fixed_point_of_plain_iteration():
    rng = np.random.default_rng(3)
    z = columns(rng, 70, 200, 1)
    y = z[:, :3] @ [1, -2, 1] + rng.normal(size=70)
    penalty = 1.0
    for _ in range(60):
        fit = Lasso(penalty, fit_intercept=False, tol=1e-12, max_iter=10**5).fit(z, y)
        penalty = 0.3 * np.linalg.norm(y - fit.predict(z)) / np.sqrt(65)
    _, found, raised = levels.scaled_lasso(dense_regressors(z), np.ones(200), y, 0.3, 65)
    assert found == pytest.approx(penalty, rel=1e-7)
    assert not raised


def test_a_level_that_saturates_is_raised():
    rng = np.random.default_rng(4)
    z = columns(rng, 40, 300)
    state, _, raised = levels.scaled_lasso(
        dense_regressors(z), np.ones(300), rng.normal(size=40), 0.05, 40
    )
    assert raised
    assert 0 < np.count_nonzero(lasso.coefficients(state)) <= 30


def test_quantile_level():
    assert_allclose(
        [levels.sun_zhang_quantile(p) for p in (1, 2, 3)], [0.400, 0.517, 0.594], atol=1e-3
    )
    level = levels.sun_zhang_quantile(500)
    assert level == pytest.approx(stats.norm.isf((level**4 + 2 * level**2) / 500))
