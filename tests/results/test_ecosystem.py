"""Arrays, scikit-learn, and other packages' tables."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.iolib.summary2 import summary_col

import classo_sm as classo


@pytest.fixture
def fits(panel):
    return [smf.ols("y ~ d + z1", panel).fit(), classo.ols("y ~ d | z1 + z2 + g", panel)]


def test_summary_col(fits):
    table = summary_col(fits, stars=True, info_dict={"N": lambda res: int(res.nobs)}).tables[0]
    assert table.loc["d"].iloc[1] == f"{fits[1].params['d']:.4f}***"
    assert f"({fits[1].bse['d']:.4f})" in table.iloc[:, 1].to_list()


def test_stargazer(fits):
    table = pytest.importorskip("stargazer.stargazer").Stargazer(fits)
    for text in (table.render_html(), table.render_latex()):
        assert f"({fits[1].bse['d']:.3f})" in text


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("intercept", [True, False])
def test_arrays_equal_a_formula(form, family, intercept):
    df = classo.make_sparse_regression(120, 60, "poisson")
    df.iloc[:, 3:] *= df.iloc[:, 3:] > 0.3
    df = df.assign(zero=0.0, twin=2 * df.x3)
    options = {"weights": np.linspace(1, 2, 120), "cluster": np.arange(120) % 30}
    fit = classo.ols if family == "gaussian" else classo.poisson
    expected = fit(f"y ~ {int(intercept)} + x1 + x2 | .", df, **options)
    y, x, z = df.y.to_numpy(), df.to_numpy()[:, 1:3], form(df.to_numpy()[:, 3:])
    res = classo.CLasso(y, x, z, intercept=intercept, family=family).fit(**options)
    assert_allclose(res.conf_int(), expected.conf_int(), rtol=1e-6)
    assert_allclose(res.nuisance_params, expected.nuisance_params, atol=1e-7)
    assert_allclose(res.diagnostics().sparsity_pvalue, expected.diagnostics().sparsity_pvalue, 1e-5)
    for new in ((x, z), form(df.to_numpy()[:, 1:])):
        assert_allclose(res.predict(new), expected.fittedvalues, rtol=1e-6)


def test_sparse_controls_stay_sparse():
    rng = np.random.default_rng(0)
    z = sparse.csc_matrix((rng.normal(size=60_000), rng.integers(0, 4000, (2, 60_000))))
    x = rng.normal(size=4000)
    model = classo.CLasso(x + 5 * z[:, 0].toarray()[:, 0] + rng.normal(size=4000), x, z)
    model.fit(tuning="calibrated").summary()
    tracemalloc.start()
    res = model.fit(tuning="calibrated")
    res.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 4000 * 8 / 5
    assert "z1" in res.selected


def test_arrays_keep_their_names_and_values(wide):
    controls = np.asfortranarray(wide.iloc[:, 2:])
    before = controls.copy()
    assert classo.CLasso(wide.y, wide.x1, controls).fit().params.index[0] == "x1"
    assert (controls == before).all()
    assert "x5" in classo.CLasso(wide.y, wide.x1, wide.iloc[:, 2:]).fit().selected


def test_bad_arrays_are_refused(wide):
    y, x, z = wide.y, wide.x1, wide.iloc[:, 2:]
    for arguments, message in [
        ((y, x, z.assign(x9=np.nan)), "missing or infinite values in x9"),
        ((y[1:], x, z), "79, 80 and 80 rows"),
        ((y[::-1], x, z), "different indexes"),
        ((y, x, wide), "occur twice"),
        ((y, x, z.assign(x9="a")), "real numbers"),
    ]:
        with pytest.raises(classo.DataError, match=message):
            classo.CLasso(*arguments)


@parametrize_with_checks([classo.CLassoRegressor()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline(wide):
    x, expected = wide.drop(columns="y"), classo.ols("y ~ x3 + x7 | .", wide)
    steps = StandardScaler().set_output(transform="pandas"), classo.CLassoRegressor(["x3", 6])
    pipeline = make_pipeline(*steps).fit(x, wide.y)
    assert_allclose(pipeline[-1].results_.pvalues, expected.pvalues)
    assert_allclose(pipeline.predict(x), expected.fittedvalues)
    assert cross_val_score(pipeline, x, wide.y, cv=3).min() > 0.5
