"""Fits in time, whose outcome holds the target's own future."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")


def series(seed, controls=60):
    """The controls are persistent. The outcome is tomorrow's shock, so today's has no effect."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(signal.lfilter([1], [1, -0.9], rng.normal(size=(150, controls)), axis=0))
    shock = rng.normal(size=151)
    y = shock[1:] + df.sum(axis=1) / 10
    return df.add_prefix("x").assign(d=shock[:-1], y=y, t=np.arange(150))


@pytest.mark.parametrize("method", ["classo", "dense"])
def test_the_bias_of_least_squares_is_gone(method):
    def mean(method):
        fits = (classo.ols("y ~ d | .", series(k), time="t", method=method) for k in range(30))
        return np.mean([res.params["d"] for res in fits])

    assert mean("ols") < -0.25
    assert abs(mean(method)) < 0.08


@pytest.mark.parametrize("options", [{}, {"method": "dense"}])
def test_neither_the_rows_order_nor_the_targets_coding_matters(options):
    df = series(0)
    res = classo.ols("y ~ d + x0 | .", df, time="t", **options)
    other = df.assign(d=1 + 3 * df.d).sample(frac=1, random_state=0)
    other = classo.ols("y ~ d + x0 | .", other, time="t", **options)
    assert_allclose([other.params * [3, 1], other.bse * [3, 1]], [res.params, res.bse], atol=1e-6)


def test_the_units_names_do_not_matter():
    df = series(0).assign(unit=np.arange(150) // 10, t=np.arange(150) % 10)
    a, b = (
        classo.ols("y ~ d | .", x, time="t", panel="unit") for x in (df, df.assign(unit=-df.unit))
    )
    assert_allclose(a.conf_int(), b.conf_int(), atol=1e-6)


def test_every_model_stays_near_its_fit_with_no_time_when_nothing_persists():
    df = classo.make_sparse_regression(400, 30, "independent", seed=0)
    df = df.assign(t=df.index // 8, unit=df.index % 8, d=df.x1 + df.x2, yes=df.y > df.y.median())
    df["count"] = np.random.default_rng(0).poisson(np.exp(df.x1 / 2))
    right = " + ".join(f"x{j}" for j in range(3, 31))
    for model, formula, options in [
        (classo.iv, "y ~ d", {"instruments": "x1"}),
        (classo.poisson, "count ~ x1", {}),
        (classo.logit, "yes ~ x1", {}),
        (classo.ols, "y ~ x1", {"absorb": "unit"}),
    ]:
        plain = model(f"{formula} | {right}", df, **options)
        timed = model(f"{formula} | {right}", df, time="t", panel="unit", **options)
        assert abs(timed.params - plain.params).item() < plain.bse.item() / 2
