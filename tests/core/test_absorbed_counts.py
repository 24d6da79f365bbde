"""Absorbed effects in models that are not linear, against dummies."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo

ZERO = {"penalty": 0, "node_penalty": 0}
pytestmark = pytest.mark.filterwarnings("ignore:.*repaired")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "HC3", "weights": "w"},
        {"cluster": "year", "exposure": "w"},
        {"method": "dense"},
        {"method": "double_selection", "cov_type": "HC1"},
        {"firth": True},
    ],
    ids=str,
)
def test_poisson_equals_its_dummies(panel, options):
    formula = "count ~ d + h | z1 + z2 + z3 + z4"
    options = {"cov_type": "cluster-crv3" if "cluster" in options else "HC3"} | options
    ours = classo.poisson(formula, panel, absorb="firm + g", always="e", **options)
    dummies = classo.poisson(formula, panel, always="e + C(firm) + g", **options)
    assert_allclose(ours.summary_frame(), dummies.summary_frame(), rtol=1e-4)
    assert_allclose(ours.predict(panel), dummies.fittedvalues, rtol=1e-5)
    for how in {}, {"dummy": True}:
        assert_allclose(*(x.get_margeff(**how).summary_frame() for x in (ours, dummies)), 1e-4)


def test_separated_levels_are_dropped_and_counted(panel):
    panel.loc[panel.firm < 2, "count"] = 0
    res = classo.poisson("count ~ d | z1", panel, absorb="firm + g", cov_type="nonrobust", **ZERO)
    kept = panel[panel.firm >= 2]
    expected = smf.poisson("count ~ d + z1 + C(firm) + g", kept).fit(disp=0, maxiter=100)
    assert_allclose(
        [res.params["d"], res.bse["d"]], [expected.params["d"], expected.bse["d"]], 1e-6
    )
    assert res.nobs == len(kept) and res.resid.index.equals(kept.index)
    assert f"Dropped {360 - len(kept)} row(s) whose absorbed" in " ".join(res.summary().notes)
    with pytest.raises(classo.DataError, match="Separation"):
        classo.poisson("count ~ r | z1", panel.assign(r=panel["count"] == 0), absorb="g")


@pytest.mark.parametrize("name", ["logit", "probit"])
def test_a_binary_model_absorbs_large_levels_alone(panel, name):
    res = getattr(classo, name)("yes ~ d | z1", panel, absorb="g", cov_type="nonrobust", **ZERO)
    expected = getattr(smf, name)("yes ~ d + z1 + g", panel).fit(disp=0)
    assert_allclose(
        [res.params["d"], res.bse["d"]], [expected.params["d"], expected.bse["d"]], 1e-6
    )
    with pytest.raises(classo.OptionError, match="levels this small"):
        res.fit(absorb="firm")


def test_gravity_is_pyfixests(real_data):
    formula = "flow ~ rta | log(distw) + contig + comlang_off + comcur"
    data = real_data("gravity.csv.gz")
    res = classo.poisson(formula, data, absorb="iso_o + iso_d", cov_type="HC1", **ZERO)
    assert_allclose(np.r_[res.params, res.bse], [0.43272, 0.07755], atol=5e-6)
