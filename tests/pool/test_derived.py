"""What follows from a pool, against Rubin's rules by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.exceptions import NotAvailable


@pytest.fixture
def tables(panel):
    rng = np.random.default_rng(0)
    df = panel.assign(b=1 * (panel.d > 0), grade=pd.qcut(panel.y, 3, labels=list("lmh")))
    return [df.assign(z1=df.z1.where(df.index > 90, rng.normal(size=360))) for _ in range(4)]


def by_hand(estimates, errors):
    whole = np.mean(np.square(errors), axis=0) + 1.25 * np.var(estimates, axis=0, ddof=1)
    return np.mean(estimates, axis=0), np.sqrt(whole)


@pytest.mark.parametrize("outcome", ["yes", "grade"])
def test_the_arms_means(outcome, tables, tmp_path):
    fits = [classo.ate(f"{outcome} ~ b | z1 + z2", df) for df in tables]
    classo.pool(fits).save(tmp_path / "pool")
    pooled, each = classo.load(tmp_path / "pool"), [x.means() for x in fits]
    wanted = by_hand([x["mean"] for x in each], [x.std_err for x in each])
    assert_allclose(pooled.means().T, wanted)
    assert pooled.means().index.equals(each[0].index) and "b = 1" in str(pooled.summary())
    if outcome == "grade":
        each = [x.superiority() for x in fits]
        wanted = by_hand([x.coef for x in each], [x.std_err for x in each])
        assert_allclose(pooled.superiority()[["coef", "std_err"]].T, wanted)


def test_marginal_effects_and_curves(tables, tmp_path):
    fits = [classo.logit("yes ~ d + z1 | z2", df) for df in tables]
    pooled, each = classo.pool(fits), [x.get_margeff() for x in fits]
    found = pooled.get_margeff()
    assert_allclose(
        [found.params, found.bse], by_hand(*zip(*((x.params, x.bse) for x in each), strict=True))
    )
    step = pooled.effect("z1", at=[1.0], ref=0.0)
    columns = ["coef", "std_err", "ci_lower"]
    assert_allclose(step[columns].iloc[0], pooled.summary_frame().loc["z1", columns], rtol=1e-3)
    curve = pooled.effect("z1")  # whose quantiles differ between the tables
    assert curve.index.equals(fits[0].effect("z1").index) and curve.plot().axes
    pooled.save(tmp_path / "pool")
    with pytest.raises(NotAvailable, match="needs the fits"):
        classo.load(tmp_path / "pool").get_margeff()
    with pytest.raises(NotAvailable, match="average effects"):
        pooled.means()


def test_other_times_are_another_question(tables):
    fits = [classo.ate("Surv(w, yes) ~ b | z1", tables[k], at=2 + k) for k in (0, 1)]
    with pytest.raises(classo.DataError, match="differ in their times"):
        classo.pool(fits)
