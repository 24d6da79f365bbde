import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo

Z = [f"z{j}" for j in range(150)]


def sample(pull, seed=0, n=120):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, 160)), columns=[*Z, *(f"x{j}" for j in range(10))])
    noise = rng.normal(size=n)
    df["d"] = pull * (df.z3 + df.z9) + df.x0 + 0.6 * noise + 0.8 * rng.normal(size=n)
    return df.assign(y=df.d + df.x0 + noise)


def selecting(df, formula="y ~ d | .", instruments=Z, **options):
    return classo.iv(formula, df, instruments, select_instruments=True, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "ols"}, {"cluster": np.arange(120) // 2}],
    ids=["classo", "ols", "clusters"],
)
def test_it_is_the_usual_fit_on_those_selected(options, tmp_path):
    df = sample(1.0)
    res = selecting(df, **options)
    assert res.selected_instruments == ["z3", "z9"]
    plain = classo.iv("y ~ d | .", df.drop(columns=set(Z) - {"z3", "z9"}), "z3 + z9", **options)
    assert_allclose(res.summary_frame(), plain.summary_frame())
    low, high = res.conf_int(method="score").loc["d"]
    assert low < 1 < high and res.score_test(high)["d"] == pytest.approx(0.05)
    res.save(tmp_path / "fit", include_data=True)
    assert str(classo.load(tmp_path / "fit").fit(seed=0).summary()) == str(res.summary())


def test_exogenous_targets_and_an_intercept_are_kept():
    res = selecting(sample(1.0), "y ~ d + x0", [*Z, "x0"])
    assert res.selected_instruments == ["z3", "z9"]
    assert_allclose(res.params, classo.iv("y ~ d + x0", sample(1.0), "z3 + z9 + x0").params)


@pytest.mark.filterwarnings("ignore:The confidence set")
def test_with_none_selected_there_is_only_the_set(tmp_path):
    with pytest.warns(classo.ClassoWarning, match="No instrument was selected"):
        res = selecting(sample(0.0))
    res.save(tmp_path / "fit")
    for one in res, classo.load(tmp_path / "fit"):
        assert one.selected_instruments == [] and one.params.isna().all()
        assert_allclose(one.pvalues, res.score_test())
        assert_allclose(one.conf_int(0.2), res.conf_int(0.2, method="score"))
        assert_allclose(one.conf_int(), res.conf_int(method="score"))
        assert "sup-score" in " ".join(one.summary().notes)
        for work in (
            lambda x: x.t_test("d"),
            lambda x: x.predict(sample(0.0)),
            lambda x: x.get_margeff(),
        ):
            with pytest.raises(classo.ClassoError, match="No instrument was selected"):
                work(one)
    assert np.isinf(res.conf_int(0.01)).all(axis=None)
    with pytest.raises(classo.DataError, match="Fewer instruments were selected"):
        selecting(sample(1.0).assign(z9=0.0), "y ~ d + x1 | .")


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_the_sup_score_set_holds_when_selection_misleads():
    assert sum(selecting(sample(0.3, seed)).score_test(1.0)["d"] < 0.05 for seed in range(40)) <= 4


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_eminent_domain(real_data):
    df = real_data("eminent_gdp.csv.gz")
    x, z = (list(df.filter(regex=f"^{k}").loc[:, lambda f: f.mean() > 0.05]) for k in "xz")
    res = selecting(df, f"y ~ d | {' + '.join(x)}", z, cov_type="HC1", tuning="calibrated")
    assert abs(res.params["d"] + 0.0238) < 0.1285 / 2  # hdm, selecting both
    # With every control hdm prints 0.4146, which comes from the cut-off of a generalised inverse.
    first = np.c_[np.ones(312), df[["x1", "x2", *res.selected_instruments]]]
    fitted = np.c_[first @ np.linalg.lstsq(first, df.d, rcond=None)[0], df[x]]
    cut, exact = (
        (np.linalg.pinv(fitted.T @ df[["d", *x]].to_numpy(), least) @ fitted.T @ df.y)[0]
        for least in (np.finfo(float).eps ** 0.5, 1e-15)
    )
    assert_allclose([cut, exact], [0.4146, -0.0175], atol=1e-4)
    assert res.fit(method="ols").params["d"] == pytest.approx(exact, abs=0.01)


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
@pytest.mark.parametrize("strength", [1.0, 0.2])
def test_many_small_controls_may_move_an_instrument(strength):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(15):
        df = pd.DataFrame(rng.normal(size=(500, 100))).add_prefix("x")
        z = pd.DataFrame(rng.normal(size=(500, 4))).add_prefix("z")
        small, noise = 0.08 * df.sum(axis=1), rng.normal(size=500)
        z["z0"] += small
        d = strength * z.z0 + 0.6 * noise + 0.8 * rng.normal(size=500)
        df = df.join(z).assign(d=d, y=d / 2 + small + noise)
        res = classo.iv("y ~ d | .", df, list(z), select_instruments=True)
        low, high = res.conf_int().loc["d"]
        covered += low <= 0.5 <= high
    assert covered >= 13
