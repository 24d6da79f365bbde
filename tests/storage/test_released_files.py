"""Files that earlier releases wrote, which every release must open. Never write them again."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo

FIXTURES = Path(__file__).parents[1] / "fixtures"
NEW = pd.DataFrame(
    {f"x{i}": [0.5, -1.0] for i in range(1, 7)}
    | {"arm": ["b", "c"], "age": [30, 55], "firm": [3, 20]}
)


def fixture(name, version=1):
    return classo.load(FIXTURES / f"v{version}-{name}.classo")


def test_version_1_fit():
    res = fixture("fit")
    assert list(res.params.index) == ["x1", "arm[T.b]", "arm[T.c]"]
    assert (res.nobs, res.cov_type) == (119, "cluster-crv3")
    assert_allclose(res.params, [1.08288806, 0.96786245, -0.20925731], atol=1e-7)
    assert_allclose(res.bse, [0.09441221, 0.22121781, 0.30948547], atol=1e-7)
    assert_allclose(res.pvalues, [0, 0.00022101, 0.50569093], atol=1e-7)
    assert_allclose(res.predict(NEW), [3.21928046, -2.00399127], atol=1e-7)
    assert_allclose(res.resid.iloc[:2], [-0.81348618, -1.81490561], atol=1e-7)
    assert "Absorbed: firm (24 levels)." in res.summary().notes
    assert len(res.t_test_pairwise("arm").result_frame) == 3
    refit = res.fit(cov_type="HC1")
    assert refit.nobs == 119 and (abs(refit.params - res.params) < res.bse).all()


def test_version_1_logit():
    res = fixture("logit")
    assert_allclose([res.params["x1"], res.bse["x1"]], [0.92656169, 0.26613701], atol=1e-7)
    assert_allclose(res.get_margeff().margeff, [0.17883819], atol=1e-7)
    assert_allclose(res.predict(NEW), [0.78220046, 0.13066434], atol=1e-7)
    assert "sick is 1 for 'yes', and 0 for 'no'." in res.summary().notes


def test_version_1_scan():
    res = fixture("scan")
    assert_allclose(res.params, [1.105087, 2.03369803, 0.07798173, -0.06255329], atol=1e-7)
    assert_allclose(res.bse, [0.16659282, 0.16648164, 0.15559513, 0.14846047], atol=1e-7)
    assert_allclose(res.adjust("holm"), [3.2033985e-09, 5.0550629e-22, 1, 1], rtol=1e-6)
    assert_allclose(res.conf_int(joint=True)[0], [0.682, 1.611, -0.317, -0.439], atol=0.02)
    assert "x2" in str(res.summary(top=1))


@pytest.mark.parametrize("version", [1, 2])
def test_an_instrumented_fit_with_every_transform(version, tmp_path):
    res = fixture("transforms", version)
    res.save(tmp_path / "again.classo")
    for one in res, classo.load(tmp_path / "again.classo"):
        assert_allclose(one.predict(NEW), [2.1084064581598, -1.9820796584334], atol=1e-10)
        assert_allclose([*one.params, *one.first_stage], [1.18539250381, 91.8257646982])
        assert "Two-stage Least Squares" in str(one.summary())


def test_version_2_dense():
    res = fixture("dense", 2)
    assert (res.method, res.cov_type) == ("dense", "HC3")
    assert_allclose([*res.params, *res.bse], [0.82944106, 0.2227094], atol=1e-7)
    assert_allclose(res.predict(NEW), [1.50943467, -2.47688089], atol=1e-7)
    assert (
        not res.assumes_sparsity
        and abs(res.fit(use_t=False).params - res.params).item() < res.bse.item()
    )
    assert "x1: 0.8294, with 95% interval [0.375, 1.284]" in str(
        fixture("both-intervals", 2).summary()
    )
    assert fixture("fit").assumes_sparsity and "95% interval" not in str(fixture("fit").summary())


@pytest.mark.parametrize(("name", "version"), [("fit", 1), ("cox", 2), ("r-formula", 2)])
def test_the_data_in_an_older_file_keep_its_options(name, version):
    res = fixture(name, version)
    again = res.fit(seed=0)
    assert (again.tuning, again.cov_type) == (res.tuning, res.cov_type)
    assert (abs(again.params - res.params) < res.bse).all()


def test_version_2_probit():
    res = fixture("probit", 2)
    assert_allclose([*res.params, *res.bse], [0.93269772, 0.24490514], atol=1e-7)
    assert_allclose(res.get_margeff().margeff, [0.16086609], atol=1e-7)
    assert_allclose(res.predict(NEW), [0.82578883, 0.01541907], atol=1e-7)
    assert "Probit" in str(res.summary())


def test_version_2_with_rs_functions_and_effective_degrees_of_freedom():
    res = fixture("r-formula", 2)
    assert_allclose(res.predict(NEW), [1.30436758, 1.77095003])
    assert_allclose(res.df_inference, [22.0, 5.9024693])
    assert_allclose(res.params, [0.27266444, 0.40160981], atol=1e-7)


def test_version_2_average_effect():
    res = fixture("average", 2)
    assert res.estimand == "late" and "Local Average Treatment Effect" in str(res.summary())
    assert_allclose([*res.params, *res.bse], [0.25531978, 0.11578875], atol=1e-7)
    assert_allclose(res.ratios().iloc[0, :3], [1.7127582, 1.0214867, 2.8718345], rtol=1e-6)
    assert res.balance().shape == (6, 2) and res.fit(estimand="att").estimand == "latt"


def test_version_2_cox():
    res = fixture("cox", 2)
    assert "Breslow's rule" in " ".join(res.summary().notes)
    assert_allclose([*res.params, *res.bse], [0.37554693, 0.12595332], atol=1e-7)
    new = pd.DataFrame({"d": [1.0], "x": [0.0], "z": [0.0], "k": [1]})
    curve = res.predict_survival(new, [0.5, 1]).iloc[:, 0]
    assert_allclose(curve, [0.56690157, 0.31794758], atol=1e-7)


def test_version_2_network():
    res = fixture("network", 2)
    assert res.nobs == 60 and list(res.adjacency().columns) == ["a", "b", "c"]
    assert_allclose(
        res.summary_frame().loc["a", "b"],
        [0.54738184, 4.2348556e-06, 0.33878928, 0.70468504],
        rtol=1e-6,
    )


def test_version_2_with_no_instrument_selected():
    res = fixture("no-instrument", 2)
    assert res.selected_instruments == [] and res.params.isna().all()
    assert_allclose(res.conf_int().loc["d"], [-54.5216285, 1.1431421], rtol=1e-4)


def test_version_3_with_the_choice_of_weights():
    res = fixture("fit", 3)
    assert (res.tuning, res.assumes_sparsity) == ("auto", False)
    assert_allclose(res.params, [2.38635795, -0.42128685, 0.01686154], atol=1e-7)
    assert_allclose(res.bse, [0.71250309, 0.57199231, 0.11947224], atol=1e-7)
    assert_allclose(res.predict(NEW), [3.90418171, -0.9832904], atol=1e-7)
    assert res.summary().notes[0].startswith("Inference does not assume sparsity")
    scan = fixture("scan", 3)
    assert scan.assumes_sparsity.tolist() == [True, True, True, False, False, False]
    assert_allclose(scan.params[:3], [2.36478349, -0.43570497, -3.02399528], atol=1e-7)


def test_version_4_tests_a_contrast_on_its_own_degrees_of_freedom():
    res = fixture("thin-level", 4)
    assert_allclose(res.pvalues, [0, 0.37005051, float("nan")], atol=1e-7)
    assert_allclose(res.t_test("x1 = arm[T.b]").df_denom, 25.9414793)
    with pytest.warns(classo.ClassoWarning, match="leaves out 'arm.T.c.'"):
        assert_allclose(res.f_test("x1, arm[T.b], arm[T.c]").pvalue, 6.3378077e-13, rtol=1e-5)


def test_version_4_instruments_overlap_and_matched_sets():
    assert_allclose(fixture("instruments", 4).conf_int(0.2), [[-0.14745494, 0.69559363]])
    res = fixture("overlap", 4)
    assert_allclose(res.means(), [[0.34742079, 0.05643834], [0.48533878, 0.05242473]], atol=1e-7)
    assert res.estimand == "overlap" and "risk" in str(res.summary())
    res = fixture("matched", 4)
    assert_allclose(res.conf_int(), [[0.56939747, 1.33173963]])
    assert "Conditional Logit" in str(res.summary())


def test_version_4_cox():
    with pytest.warns(classo.ClassoWarning, match="followed past 123"):
        curves = fixture("cox", 4).predict_survival(NEW, [123, 124])
    assert curves.isna().any(axis=1).tolist() == [False, True]


def test_version_2_keeps_what_its_formula_meant(tmp_path):
    """It has scale(x1), I(a ^ b), a sum of conditions, bs(), and terms that are now refused."""
    res, new = fixture("python-operators", 2), NEW.assign(a=1, b=[1, 0], id=[3, 4])
    res.save(tmp_path / "again", include_data=True)
    for one in res, classo.load(tmp_path / "again"):
        refit = one.fit(cov_type="HC3")
        pd.testing.assert_series_equal(refit.params, res.params)
        for fit in one, refit:
            assert_allclose(fit.predict(new), [2.4704724578, -1.0239804395])
    assert "only counts the rows" in " ".join(refit.summary().notes)


def test_version_6_keeps_its_marks_of_gaps_as_0_and_1(tmp_path):
    res, new = fixture("filled", 6), NEW.assign(b=1, x1=[0.5, None])
    wanted = [[1.85869883, -1.11546927, 4.80450178], [4.65945798, 1.81201964, 7.48012362]]
    res.save(tmp_path / "full", include_data=True)
    for one in res, classo.load(tmp_path / "full"):
        assert_allclose(one.get_prediction(new).summary_frame(), wanted, atol=0.1)
    res.save(tmp_path / "default")
    assert_allclose(classo.load(tmp_path / "default").predict(new), res.predict(new), atol=0.01)


def test_version_5_without_rare_levels():
    res = fixture("rare-level", 5)
    assert list(res.params.index) == [
        "I(x1 - x1.mean())",
        "arm[T.b]",
        "arm[T.c]",
        "arm[T.<rare 1>]",
    ]
    res = classo.load(FIXTURES / "v5-rare-level.classo", trusted=True)
    assert_allclose(res.predict(NEW), [1.6001388, -3.26938803], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("subscripts", [0.36401637, -0.23057222, -0.48261987, 0.04666415, -1.04074894, 0.02531261]),
        ("subscripts-by", [0.06686801, 0.26579909]),
    ],
)
def test_version_6_keeps_pythons_subscripts(name, params, tmp_path):
    """They have quantile(x)[2], poly(z, 2)[:, 1] and range(), in terms, a lag, subset= and by=."""
    res = classo.load(FIXTURES / f"v6-{name}.classo", trusted=True)
    res.save(tmp_path / "again", include_data=True)
    for one in res, classo.load(tmp_path / "again", trusted=True):
        assert_allclose(one.fit(use_t=False).params, params, atol=1e-7)


def test_version_7_curves():
    """It has s(age) as a target, and steps, hinges and products among its controls."""
    res = fixture("curves", 7)
    assert "s(age): non-linearity" in str(res.summary())
    assert_allclose(res.predict(NEW), [4.97785249, 2.44475313], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "params", "unadjusted"),
    [
        ("linear-trial", [4.11379652], [3.83121357]),
        ("trial", [0.24059115], [0.24191919]),
        ("trial-outcomes", [4.11199387, 0.24059115], [3.83150455, 0.24191919]),
    ],
)
def test_version_7_trials(name, params, unadjusted):
    res = fixture(name, 7)
    assert_allclose(res.params, params, atol=1e-7)
    assert_allclose(res.unadjusted()["coef"], unadjusted, atol=1e-7)
    assert list(res.balance().index[:2]) == ["x1", "x2"]
    assert "assigned at random within 4 strata" in " ".join(res.summary().notes)
    assert res.randomization_test(99).iloc[0] < 0.1


@pytest.mark.parametrize(
    ("name", "params", "first_mean", "shown"),
    [
        ("survival", [-0.06109002, -0.12376978], 0.17844756, "cumulative incidence of relapse"),
        ("ordered", [-0.1783173, -0.31232861, -0.17685727], 0.53923128, "of a higher level"),
        ("quantiles", [0.20584461, 0.9366755], -1.05127799, "d[0.25]: d = 0"),
        ("pooled-arms", [-0.18204782, -0.3144739, -0.17109465], 0.54181014, "of a higher level"),
    ],
)
def test_version_7_measures(name, params, first_mean, shown):
    res = fixture(name, 7)
    assert_allclose([*res.params, res.means().iloc[0, 0]], [*params, first_mean], atol=1e-7)
    assert shown in " ".join(str(res.summary()).split())


def test_version_7_two_endogenous_targets():
    wanted = [[-0.25196714, 0.29789213], [-0.33690844, 1.08057529]]
    assert_allclose(fixture("two-endogenous", 7).conf_int(), wanted, atol=1e-7)


def test_new_code_in_a_refit_of_an_older_file_counts_from_1():
    res = fixture("fit")
    assert res.fit(subset="x1 > quantile(x1)[1]").nobs >= res.nobs - 1
