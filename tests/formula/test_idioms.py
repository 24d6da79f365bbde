"""Subscripts and other idioms of R, against the values that fixtures/r/idioms.R stored."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo

R = json.loads((Path(__file__).parents[1] / "fixtures/r/idioms.json").read_text())
DATA = pd.DataFrame(R["data"], dtype=float).assign(y=np.cos(np.arange(24)))


@pytest.mark.parametrize("term", R["terms"])
def test_a_term_has_rs_values_in_the_fit_and_in_new_rows(term, tmp_path):
    expected = np.array(R["terms"][term], float)
    known = ~np.isnan(expected).any(axis=1)
    res = classo.ols(f"y ~ {term}", DATA)
    assert_allclose(res.model.exog[:, 1:], expected[known], atol=1e-9)
    res.save(tmp_path / "fit", include_data=True)
    new = DATA[known][-4:]
    assert_allclose(classo.load(tmp_path / "fit").predict(new), res.fittedvalues[-4:])


@pytest.mark.parametrize(
    "place", ["0", "6", "1.5", "c(-1, 2)", "'25%'", ":2", "1:5:2", "2:4 - 1", "c(TRUE, FALSE)"]
)
def test_a_subscript_that_is_not_plainly_rs_is_refused(place):
    with pytest.raises(classo.FormulaError, match="counts? from 1, as in R"):
        classo.ols(f"y ~ I(x - mean(quantile(x)[{place}]))", DATA)


def test_pythons_values_count_from_0():
    from numpy import quantile  # noqa: F401

    cuts, data = [0.5, 9], DATA.dropna()  # noqa: F841
    for code in "cuts[0]", "quantile(cuts, [0, 1])[0]", "list(range(3))[1] / 2":
        assert_allclose(classo.ols(f"y ~ I(x - {code})", data).model.exog[:, 1], data.x - 0.5)


def test_a_reference_level_with_an_infinite_end():
    data, binned = DATA.dropna(), "cut(x, c(-Inf, 0, 1, Inf))"
    for term in f"relevel({binned}, ref='(1, Inf]')", f"i({binned}, ref='(1,inf]')":
        assert_allclose(classo.ols(f"y ~ {term}", data).params.iloc[0], data.y[data.x > 1].mean())


def test_a_difference_in_time_beside_one_of_a_range():
    data = DATA.dropna().assign(t=range(22))
    res = classo.ols("y ~ I(diff(x) / diff(range(x)))", data, time="t")
    assert_allclose(res.model.exog[:, 1], np.diff(data.x) / np.ptp(data.x))
    dated = data.assign(t=pd.Timestamp("2020") + pd.to_timedelta(data.t, "D"))
    res = classo.ols("y ~ I(x / as.numeric(diff(range(t))))", dated)
    assert_allclose(res.model.exog[:, 1], data.x / 21)
