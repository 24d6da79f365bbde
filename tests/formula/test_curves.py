"""s() among the controls and as a target, and the search that ate makes unasked."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import classo_sm as classo
from classo_sm.cli import main
from classo_sm.core.curves.pieces import ABOVE, BELOW, STEP, knots_of, shaped
from classo_sm.core.curves.variables import Bins

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")


def table(n=700, seed=0):
    """The target has no effect. A square and a step confound it."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, 6)), columns=list("abcefh"))
    df["g"] = rng.choice(list("uvw"), n)
    curved = 0.7 * (df.a**2 - 1) + 1.5 * (df.b > 0.37)
    df["d"] = curved + rng.normal(size=n)
    df["y"] = curved + df.c + rng.normal(size=n)
    return df, curved, rng


DF = table()[0]


def note(res):
    (said,) = (x for x in res.summary().notes if "search" in x)
    return said


def covers(res, truth=0.0):
    return abs(res.params.iloc[0] - truth) < 3 * res.bse.iloc[0]


def test_the_sums_over_bins_are_those_of_the_columns():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=300), rng.poisson(2, 300), rng.lognormal(size=300)])
    bins, v = Bins(x, np.arange(3)), rng.normal(size=(300, 2))
    for at, (j, knot, above) in enumerate(
        zip(bins.variables, bins.knots, bins.is_above, strict=True)
    ):
        step = shaped(x[:, j], STEP, knot)
        columns = [step if above else 1 - step, shaped(x[:, j], ABOVE if above else BELOW, knot)]
        assert_allclose(abs(bins.products(v)[:, at]), abs(np.array(columns) @ v), atol=1e-9)
        assert_allclose(bins.squares(v)[:, at], np.array(columns) ** 2 @ v, atol=1e-9)


@pytest.mark.parametrize("n", [25, 128, 333, 5000])
def test_knots_lie_between_rows_and_ignore_the_sign(n):
    for x in np.random.default_rng(n).normal(size=n), np.arange(n) % 7.0:
        knots = knots_of(x, 8)
        assert knots.size and not np.isin(knots, x).any()
        assert min((x < knots[0]).sum(), (x > knots[-1]).sum()) >= 10
        assert_allclose(-knots_of(-x, 8)[::-1], knots)


@pytest.mark.parametrize("right", ["s(.)", "s(a) + s(b) + c", "s(. - h)", "s(.) - h", "s(.)^2"])
def test_curves_remove_the_bias_that_lines_leave(right):
    res = classo.ols(f"y ~ d | {right}", DF)
    assert covers(res) and not covers(classo.ols("y ~ d | .", DF))
    assert "curves in a, b" in note(res)
    assert ("h" in res.nuisance_params) == (right in ("s(.)", "s(.)^2"))


@pytest.mark.parametrize("right", ["s(.)^2", "s(e, f) + g", "(s(e) + s(f) + s(h))^2"])
def test_a_product_whose_factors_do_nothing_alone(right):
    df, _, rng = table()
    df = df.assign(d=df.e * df.f + rng.normal(size=700), y=df.e * df.f + rng.normal(size=700))
    res = classo.ols(f"y ~ d | {right}", df)
    assert covers(res) and "the products e:f" in note(res)
    assert not covers(classo.ols("y ~ d | s(.)", df))


@pytest.mark.parametrize("model", ["logit", "probit", "poisson", "cox", "iv"])
def test_every_model_takes_them_and_no_link_passes_for_a_curve(model):
    df, curved, rng = table(1500)

    def fit(eta, right):
        noise = rng.normal(size=1500)
        if model == "iv":
            some = df.assign(z=df.d, d=df.d + noise, y=eta + noise)
            return classo.iv(f"y ~ d | {right}", some, "z")
        outcomes = {"logit": rng.random(1500) < expit(eta), "probit": noise < eta}
        outcomes |= {"poisson": rng.poisson(np.exp(eta / 2)), "cox": rng.exponential(np.exp(-eta))}
        left = "Surv(y, y < 3)" if model == "cox" else "y"
        return getattr(classo, model)(f"{left} ~ d | {right}", df.assign(y=outcomes[model]))

    assert covers(fit(curved - 1, "s(.)")) and not covers(fit(curved - 1, "."))
    df["d"] = rng.normal(size=1500)
    assert "found no curve" in note(fit(1.5 * df.c - 1, "s(c)"))


def arms(n=900, seed=1):
    df, curved, rng = table(n, seed)
    return df.assign(d=1 * (rng.random(n) < expit(0.7 * curved - 0.4)))


def test_ate_searches_plain_columns_and_leaves_the_rest_as_written():
    df = arms()
    res = classo.ate("y ~ d | .", df)
    assert covers(res) and "curves in a, b" in note(res)
    assert_allclose(res.conf_int(), classo.ate("y ~ d | s(.)^2", df).conf_int())
    written = "I(a) + I(b) + I(c) + I(e) + I(f) + I(h) + C(g)"
    straight = classo.ate("y ~ d | I(.)", df)
    assert not covers(straight)
    assert_allclose(straight.conf_int(), classo.ate(f"y ~ d | {written}", df).conf_int())
    for other in straight, classo.ate("y ~ d | .", df, penalty=0):
        assert "search" not in str(other.summary())
    assert "curves in b" in note(classo.ate("y ~ d | .", df, always="a"))


def test_where_nothing_is_found_the_fit_is_the_linear_one():
    df = arms().assign(d=lambda x: 1 * (x.index % 3 == 0), y=lambda x: x.y - table(900, 1)[1])
    res = classo.ate("y ~ d | .", df)
    assert "found no curve or product" in note(res)
    assert_allclose(res.conf_int(), classo.ate("y ~ d | I(.)", df).conf_int())


def test_ate_finds_a_curve_that_only_one_arm_has():
    df = arms()
    df["y"] = df.d * 2 * (np.abs(df.e) - 0.8) + np.random.default_rng(0).normal(size=900)
    assert (
        "e"
        in note(classo.ate("y ~ d | .", df)).partition("curves in")[2].replace("search", "")[:12]
    )


@pytest.mark.parametrize("fit", [classo.ols, classo.ate])
def test_nothing_depends_on_units_or_on_order(fit):
    df = arms()
    res = fit("y ~ d | s(.)^2", df)
    other = df.assign(a=1e6 - 3 * df.a, b=df.b / 1e4 + 5, y=10 * df.y)
    other = fit("y ~ d | s(.)^2", other.sample(frac=1, random_state=0).iloc[:, ::-1])
    assert_allclose(other.conf_int() / 10, res.conf_int(), atol=1e-4 * res.bse.item())


@pytest.mark.parametrize(
    "options", [{}, {"missing": "indicator"}, {"cluster": "k", "weights": "w"}]
)
def test_predictions_and_files(options, tmp_path):
    df = DF.assign(k=np.arange(700) // 7, w=1 + np.arange(700) % 3)
    df["y"] += 2 * df.e * (df.g == "v")
    if "missing" in options:
        df["a"] = df.a.mask(df.index % 11 == 0)
    res = classo.ols("y ~ d | s(. - k - w)^2", df, **options)
    assert "e:g" in note(res)
    assert_allclose(res.predict(df), res.fittedvalues, atol=1e-8)
    for include_data in True, False:
        res.save(tmp_path / "fit", include_data=include_data)
        loaded = classo.load(tmp_path / "fit")
        assert str(loaded.summary()) == str(res.summary())
        assert_allclose(loaded.predict(df), res.fittedvalues, atol=1e-8)
        if include_data:
            assert_allclose(loaded.fit(cov_type="HC1").params, res.params)
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        text = archive.read("manifest.json").decode()
        arrays = [np.load(io.BytesIO(archive.read(x))) for x in archive.namelist() if ".npy" in x]
    own = df[["a", "b", "c", "e"]].stack().dropna().to_numpy()
    assert not any(repr(x)[:12] in text for x in own.tolist())
    assert not any(np.isin(x, own).any() for x in arrays if x.dtype.kind == "f")


def test_new_rows_are_predicted_better_and_covered():
    new = table(2000, 5)[0]
    fits = [classo.ols(f"y ~ d | {right}", DF) for right in ("s(.)", ".")]
    curved, straight = ((x.predict(new) - new.y).std() for x in fits)
    assert curved < 1.1 < straight
    low, high = fits[0].get_prediction(new).conf_int(obs=True).T
    assert 0.92 < new.y.between(low, high).mean() < 0.98


def test_a_margin_follows_a_found_curve():
    res = classo.ols("y ~ d:a | s(a) + s(b) + d", DF)
    moved = [res.predict(DF.assign(a=DF.a + step)).mean() for step in (-1e-7, 1e-7)]
    found = res.get_margeff().summary_frame().loc["a"].iloc[0]
    assert found == pytest.approx((moved[1] - moved[0]) / 2e-7, abs=1e-5)


def test_each_outcome_and_each_imputation_has_its_own_search():
    df = DF.assign(v=np.abs(DF.h) * 3 + np.random.default_rng(0).normal(size=700))
    both = classo.ols("c(y, v) ~ d | s(.)", df)
    for name, other in ("y", "v"), ("v", "y"):
        alone = classo.ols(f"{name} ~ d | s(.) - {other}", df)
        assert_allclose(both[name].conf_int(), alone.conf_int())
    fits = [classo.ols("y ~ d | s(.)", x) for x in (DF, DF.assign(y=DF.y + np.abs(DF.h) * 2))]
    assert classo.pool(fits).params.item() == pytest.approx(np.mean([x.params for x in fits]))


def test_noise_that_clusters_share_is_no_curve():
    rng, unit = np.random.default_rng(3), np.arange(1500) // 25
    df = pd.DataFrame(rng.normal(size=(60, 6))[unit], columns=list("abcedy")).assign(unit=unit)
    df[["d", "y"]] += rng.normal(size=(1500, 2)) / 2
    sizes = [
        classo.ols("y ~ d | s(. - unit)", df, cluster=x).nuisance_params.size
        for x in ("unit", None)
    ]
    assert sizes[0] < sizes[1] / 2


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ d | s(a, k=5)", "no options"),
        ("y ~ d | s(a):g", "crossed only as a whole"),
        ("y ~ d | (s(a) + b)^2", "crossed only as a whole"),
        ("y ~ d | s(.)^3", "crossed only as a whole"),
        ("y ~ d | s(g)", "needs a number"),
        ("y ~ s(.)", "only among the controls"),
        ("y ~ s(a, b) | c", "only among the controls"),
        ("y ~ s(I(a > 0)) | c", "three or more"),
    ],
)
def test_what_s_cannot_mean_is_refused(formula, words):
    with pytest.raises(classo.ClassoError, match=words):
        classo.ols(formula, DF)


def test_scans_studies_and_huge_searches_are_refused():
    with pytest.raises(classo.FormulaError, match="A scan takes no s"):
        classo.scan("y ~ d + c | s(a)", DF)
    with pytest.raises(classo.OptionError, match="needs a truth"):
        classo.coverage_study(DF, formula="y ~ d | s(a)", n=100)
    wide = classo.make_sparse_regression(40, 5100, "independent").assign(d=np.arange(40) % 2)
    with pytest.raises(classo.FormulaError, match=r"too large.*I\(\.\)"):
        classo.ate("y ~ d | .", wide)


def test_a_function_of_the_users_named_s_is_theirs():
    def s(x):
        return x**2

    assert_allclose(classo.ols("y ~ d | s(a)", DF).params, classo.ols("y ~ d | I(a**2)", DF).params)


# As a target


def test_a_dose_response_curve_is_a_natural_spline_with_two_tests():
    res = classo.ols("y ~ s(a) + c", DF, cov_type="nonrobust")
    knots = np.quantile(DF.a, [0.05, 0.275, 0.5, 0.725, 0.95])
    inner, ends = list(knots[1:-1]), list(knots[[0, -1]])  # noqa: F841
    same = classo.ols("y ~ ns(a, knots=inner, Boundary.knots=ends) + c", DF)
    assert_allclose(res.fittedvalues, same.fittedvalues)

    x = sm.add_constant(DF[["a", "c"]]).assign(bends=res.fittedvalues)
    rows = {row[0]: row[1:] for row in res.summary().tables[2].data}
    for label, smaller, df in (
        ("any effect", ["const", "c"], 4),
        ("non-linearity", x.columns[:3], 3),
    ):
        f = (sm.OLS(DF.y, x[smaller]).fit().ssr - res.ssr) / df / (res.ssr / res.df_resid)
        assert rows[f"s(a): {label}"][:2] == [f"{f:.3f}", str(df)]
    assert "s(a)[" not in f"{res.summary()}{res!r}" and res.params.size == 6


def test_its_figure_has_a_rug_and_ratios_where_there_are_data(tmp_path, capsys):
    rng = np.random.default_rng(0)
    df = DF.assign(dose=np.exp(DF.e), yes=rng.random(700) < expit(DF.e + DF.c))
    res = classo.logit("yes ~ s(dose) | c + s(a)", df)
    curve = res.effect()
    assert_allclose(curve.index[[0, -1]], df.dose.quantile([0.01, 0.99]))
    assert_allclose(curve.ratio, np.exp(curve.coef))
    assert (curve.joint_lower < np.log(curve.index / df.dose.median())).mean() > 0.9
    (ax,) = curve.plot().axes
    assert ax.get_yscale() == "log" and "Odds ratio" in ax.get_ylabel()
    assert len(ax.collections[-1].get_segments()) > 450

    res.save(tmp_path / "fit")
    assert str(classo.load(tmp_path / "fit").summary()) == str(res.summary())
    df.to_csv(tmp_path / "a.csv", index=False)
    words = ["fit", str(tmp_path / "a.csv"), "yes ~ s(dose) | c + s(a)", "--family", "logit"]
    assert main([*words, "--format", "json"]) == 0
    any_effect, _ = json.loads(capsys.readouterr().out)["curves"]
    assert any_effect["pvalue"] == pytest.approx(res.wald_test_terms().table.pvalue.item())


def test_a_thin_level_does_not_hide_a_strong_one():
    rng = np.random.default_rng(0)
    g = np.repeat(list("abcd"), [200, 200, 200, 2])
    df = pd.DataFrame({"g": g, "y": (g == "b") + rng.normal(size=602)})
    pvalues = [
        classo.ols(f"y ~ C(g, Treatment({first!r}))", df).wald_test_terms().table.pvalue.iloc[1]
        for first in "ad"
    ]
    assert pvalues[0] < 1e-18 and pvalues[0] == pytest.approx(pvalues[1], rel=1e-4)


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_an_effect_that_varies_with_many_small_controls(estimand):
    grid = np.random.default_rng(0).normal(size=10**5)
    truth, errors = np.average(grid, weights=expit(grid - 1)) * (estimand == "att"), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        df = pd.DataFrame(rng.normal(size=(1000, 100))).add_prefix("x")
        u = df.sum(axis=1) / 10
        d = 1 * (rng.random(1000) < expit(u - 1))
        res = classo.ate(
            "y ~ d | I(.)", df.assign(d=d, y=u + d * u + rng.normal(size=1000)), estimand=estimand
        )
        errors.append((res.params.item() - truth) / res.bse.item())
    assert abs(np.mean(errors)) < 1  # balancing the arms alone leaves about 2


def test_more_rows_bring_no_refusal():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000)
    df = pd.DataFrame(
        {"x": x, "d": 1 * (rng.random(x.size) < expit(1.7 * x)), "y": x + rng.normal(size=x.size)}
    )
    assert all(covers(classo.ate("y ~ d | x", df[:n])) for n in (2000, 60_000))
