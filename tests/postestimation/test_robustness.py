"""Unmeasured confounding: against sensemakr's figures, and against a confounder that is known."""

import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo

DARFUR = "female + age + farmer_dar + herder_dar + pastvoted + hhsize_darfur"


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (f"+ village + {DARFUR}", {}),
        (f"| {DARFUR}", {"absorb": "village", "penalty": 0, "node_penalty": 0}),
        ("| 1", {"absorb": "village", "always": DARFUR}),
    ],
)
def test_darfur(real_data, terms, options):
    formula, df = f"peacefactor ~ directlyharmed {terms}", real_data("darfur.csv.gz")
    res = classo.ols(formula, df, cov_type="nonrobust", **options)
    found = res.robustness(benchmark="female")
    expected = [0.0973, 0.0233, 0.02187, 0.13878, 0.07626]
    assert_allclose(found.summary_frame().loc["directlyharmed"], expected, atol=5e-5)
    expected = [0.0092, 0.1246, 0.0752, 0.0219, 0.0323, 0.1182]
    assert_allclose(found.bounds.loc["1x female"], expected, atol=5e-5)


def partial(fit, name):
    return fit.tvalues[name] ** 2 / (fit.tvalues[name] ** 2 + fit.df_resid)


def test_a_known_confounder_is_adjusted_for_exactly(panel):
    found = classo.ols(
        "y ~ d | z2 + g", panel, method="ols", weights="w", cov_type="nonrobust"
    ).robustness()
    full, first = (
        smf.wls(f"{x} z1 + z2 + g", panel, weights=panel.w).fit() for x in ("y ~ d +", "d ~")
    )
    adjusted = found._found.adjusted(partial(first, "z1"), partial(full, "z1"))
    assert_allclose(adjusted, [full.params["d"], full.bse["d"]])


@pytest.mark.parametrize(
    "options",
    [{}, {"tuning": "calibrated"}, {"cov_type": "nonrobust"}, {"cluster": "firm"}],
    ids=str,
)
def test_the_robustness_values_do_what_they_say(panel, options):
    res = classo.ols("y ~ d | z1 + z2 + z3 + z4 + g", panel, **options)
    found = res.robustness(benchmark=["z1", "z4", "g"], kd=[1, 50])
    assert found._found.adjusted(*[found.robustness_value] * 2)[0] == pytest.approx(0, abs=1e-12)
    coef, error = found._found.adjusted(*[found.robustness_value_alpha] * 2)
    assert coef / error == pytest.approx(found._found.critical(0.05))
    assert error == pytest.approx(res.bse["d"], rel=0.01)
    assert found.robustness_value == pytest.approx(
        res.fit(cluster=None, cov_type=None).robustness().robustness_value
    )
    assert found.bounds.coef["1x z1"] < found.bounds.coef["1x z4"] < res.params["d"]
    assert "No confounder can be as strong as 50x z1" in str(found)
    for kind in "estimate", "t":
        assert "1x z1" in " ".join(x.get_text() for x in found.plot(kind).axes[0].texts)


def test_refusals(panel):
    with pytest.raises(classo.FormulaError, match="'z11' is not a control. Did you mean 'z1'"):
        classo.ols("y ~ d | z1", panel).robustness(benchmark="z11")
    with pytest.raises(classo.OptionError, match="rests on least squares"):
        classo.logit("yes ~ d | z1", panel).robustness()


def test_with_rows_to_spare_the_default_is_weighed_as_least_squares_is(panel):
    formula = "y ~ d | z1 + z2 + z3 + z4 + z5 + g"
    ours, plain = (
        classo.ols(formula, panel, cov_type="nonrobust", **options).robustness(benchmark="z1")
        for options in ({}, {"method": "ols"})
    )
    assert_allclose(ours.summary_frame(), plain.summary_frame(), rtol=1e-6)
    assert_allclose(ours.bounds, plain.bounds, rtol=1e-6)
