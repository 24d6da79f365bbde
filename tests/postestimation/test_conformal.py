"""The CV+ limits against their definition, and the order of the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.postestimation.prediction import conformal


@pytest.mark.parametrize("seed", range(6))
def test_limits_are_the_order_statistics(seed, monkeypatch):
    monkeypatch.setattr(conformal, "_BLOCK", 2000)
    rng = np.random.default_rng(seed)
    predicted = rng.normal(size=(50, 10)) * rng.lognormal(-3, 2, (50, 1))
    fold, errors = rng.integers(0, 10, 199), rng.exponential(size=199).round(seed)
    spread = rng.uniform(0.5, 2, 50)
    centre, reach = predicted[:, fold], np.outer(spread, errors)
    wanted = np.column_stack([np.sort(centre - reach)[:, 19], np.sort(centre + reach)[:, -20]])
    assert_allclose(conformal.limits(predicted, fold, errors, spread, 0.1), wanted)


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"absorb": "year", "weights": "w"}])
@pytest.mark.parametrize(("model", "y"), [(classo.ols, "y"), (classo.poisson, "count")])
def test_the_rows_order_does_not_matter(model, y, options, panel):
    first, second = (
        model(f"{y} ~ d | z1 + z2 + z3 + g", df, **options).get_prediction(panel[:9])
        for df in (panel, panel.sample(frac=1, random_state=0))
    )
    assert_allclose(first.summary_frame(), second.summary_frame(), rtol=1e-5)
