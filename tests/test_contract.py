"""What every family, method, tuning and covariance owes: a new entry is tested here unasked."""

import inspect
import itertools
import json
import typing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.cli import main
from classo_sm.core.covariances import COVARIANCES
from classo_sm.core.families import FAMILIES
from classo_sm.core.methods import METHODS
from classo_sm.core.methods.method import METHOD_OPTIONS
from classo_sm.core.tunings import TUNINGS
from classo_sm.options.options import DEFAULTS, FAMILY_OPTIONS
from classo_sm.regression.results import RegressionResults

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")

FORMULA = "y ~ x1 + x2 | . - z - g"
# A Cox model's rows have no likelihood of their own. It is tested in core/test_cox.py.
BY_ROW = {name: family for name, family in FAMILIES.items() if family.separable}
MODELS = [*BY_ROW, "iv"]
N = 240
DEFAULT_AND_DENSE = "classo", "dense"


def data(model):
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(N, 12)), columns=[f"x{j + 1}" for j in range(12)])
    df["z"], df["g"] = rng.normal(size=N), np.arange(N) % 30
    df["x1"] += 0.5 * df.x3 + df.z
    eta = (0.4 * df.x1 - 0.5 * df.x3 + 0.4 * df.x4).to_numpy()
    family = FAMILIES["gaussian" if model == "iv" else model]
    return df.assign(y=family.draw(rng, eta, rng.normal(size=N)))


def fit(model, **options):
    if model == "iv":
        return classo.iv("y ~ x1 + x2 | . - g", data(model), "z + x2", **options)
    return getattr(classo, FAMILIES[model].function)(FORMULA, data(model), **options)


def errors(cov_type):
    """Return the options that a covariance needs."""
    covariance, options = COVARIANCES[cov_type], {"cov_type": cov_type}
    if covariance.clustered:
        options["cluster"] = "g"
    if "maxlags" in covariance.keywords:
        options["cov_kwds"] = {"maxlags": 2}
    return options


def must_be_refused(model, method, tuning, cov_type):
    method = METHODS[method]
    if tuning and not ("tuning" in method.options and TUNINGS[tuning].suits(method.name)):
        return True
    if tuning and TUNINGS[tuning].needs_clusters and not cov_type:
        return True
    if model == "iv" and cov_type and COVARIANCES[cov_type].instrument_refusal:
        return True
    return model == "iv" and not method.takes_instruments


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", MODELS)
def test_every_entry_fits_summarises_saves_and_loads_or_is_refused(model, method, tmp_path):
    reference = fit(model, method="ols")
    path, seen = tmp_path / "fit.classo", set()
    for tuning, cov_type in [*((x, None) for x in TUNINGS), *((None, x) for x in COVARIANCES)]:
        options = {"method": method, "tuning": tuning, **(errors(cov_type) if cov_type else {})}
        if must_be_refused(model, method, tuning, cov_type):
            with pytest.raises(classo.OptionError, match="does not apply.*[.]$"):
                fit(model, **options)
            continue
        res = fit(model, **options)
        assert (res.method, res.converged) == (method, True)
        assert (res.tuning, res.cov_type) == (tuning or res.tuning, cov_type or res.cov_type)
        assert (abs(res.params - reference.params) < 2 * reference.bse).all()
        assert_allclose(res.bse, reference.bse, rtol=0.45)
        if method in DEFAULT_AND_DENSE and not tuning:  # with these rows, it is all but that fit
            same = fit(
                model, method="ols", **errors(res.cov_type if cov_type is None else cov_type)
            )
            assert_allclose(res.bse, same.bse, rtol=0.15)
        text = str(res.summary())
        assert res.cov_type in text
        assert (METHODS[method].label in text) == METHODS[method].penalised
        res.save(path, include_data=True)
        loaded = classo.load(path)
        assert str(loaded.summary()) == text
        assert str(loaded.fit(seed=0).summary()) == text
        assert_allclose(loaded.predict(data(model)), res.fittedvalues, atol=1e-6)
        if cov_type:  # no covariance is another one under a new name
            assert tuple(res.bse) not in seen or cov_type == "plugin"
            seen.add(tuple(res.bse))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", MODELS)
def test_every_entry_finds_the_truth_in_wide_data(model, method, tmp_path):
    """Here the default is not least squares, so the reference is the fit on the true controls."""
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(N, 300))).add_prefix("noise")
    df = data(model).join(noise).drop(columns="g")
    if model == "iv":
        function, options = classo.iv, {"instruments": "z"}
    else:
        function, options = getattr(classo, FAMILIES[model].function), {}
    if must_be_refused(model, method, None, None) or not METHODS[method].penalised:
        with pytest.raises(classo.ClassoError, match="does not apply|Too few rows"):
            function("y ~ x1 | .", df, method=method, **options)
        return
    true = "x3 + x4" if model == "iv" else "x3 + x4 + z"
    oracle = function(f"y ~ x1 | {true}", df, method="ols", cov_type="HC3", **options)
    res = function("y ~ x1 | .", df, method=method, **options)
    assert res.converged and abs(res.params - oracle.params).item() < 2.5 * oracle.bse.item()
    if method in DEFAULT_AND_DENSE:  # the rivals' standard errors run low here
        assert abs(res.params - oracle.params).item() < 2 * res.bse.item()
        assert 0.9 < (res.bse / oracle.bse).item() < (2.5 if model != "poisson" else 3.6)
    for cov_type in COVARIANCES if method == "classo" else ():
        if not must_be_refused(model, method, None, cov_type):
            wanted = (
                errors(cov_type) | {"cluster": np.arange(N) // 2}
                if COVARIANCES[cov_type].clustered
                else errors(cov_type)
            )
            assert_allclose(res.fit(**wanted).bse, res.bse, rtol=0.3)
    res.save(tmp_path / "fit.classo", include_data=True)
    assert str(classo.load(tmp_path / "fit.classo").fit(seed=0).summary()) == str(res.summary())


@pytest.mark.parametrize("model", MODELS)
def test_compare_takes_every_method_that_applies(model):
    methods = [name for name in METHODS if not must_be_refused(model, name, None, None)]
    table = fit(model).compare(methods).loc["x1"]
    assert list(table.index) == methods
    assert_allclose(table.coef, [fit(model, method=name).params["x1"] for name in methods])


@pytest.mark.parametrize(("family", "method"), list(itertools.product(BY_ROW, METHODS)))
def test_scans_and_arrays_agree_with_the_formula(family, method):
    if must_be_refused(family, method, None, None):
        with pytest.raises(classo.OptionError, match="does not apply"):
            classo.scan("y ~ . - z - g", data(family), family=family, method=method)
        return
    df = data(family).drop(columns=["z", "g"])
    one = getattr(classo, FAMILIES[family].function)("y ~ x1 | .", df, method=method)
    scan = classo.scan("y ~ .", df, family=family, method=method)
    arrays = classo.CLasso(df.y, df.x1, df.drop(columns=["y", "x1"]), family=family)
    assert_allclose([scan.params["x1"], scan.bse["x1"]], [*one.params, *one.bse], rtol=1e-5)
    # With nothing penalised, a single fit keeps statsmodels' normal, and a scan its effective df.
    for other in [arrays.fit(method=method), scan][: 1 + METHODS[method].penalised]:
        assert_allclose(other.conf_int().loc[["x1"]], one.conf_int(), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_method_has_a_score_interval_or_says_why_not(method):
    res = fit("gaussian", method=method.name)
    assert set(method.options) <= set(METHOD_OPTIONS)
    if method.score_refusal:
        with pytest.raises(classo.OptionError, match=method.score_refusal):
            res.conf_int(method="score")
    else:
        assert_allclose(res.conf_int(method="score"), res.conf_int(), atol=0.5 * res.bse.min())


@pytest.mark.parametrize("family", BY_ROW.values(), ids=BY_ROW)
def test_a_familys_functions_are_each_others_derivatives(family):
    rng, eta, step = np.random.default_rng(0), np.linspace(-3, 3, 41), 1e-5
    y = family.draw(rng, eta, rng.normal(size=41))

    def slope(function):
        return (function(eta + step) - function(eta - step)) / (2 * step)

    first, second = family.mean_derivatives(eta)
    assert_allclose(family.link(family.mean(eta)), eta, atol=1e-10)
    assert_allclose(first, slope(family.mean), atol=1e-7)
    assert_allclose(second, slope(lambda x: family.mean_derivatives(x)[0]), atol=1e-7)
    assert_allclose(family.information(y, eta), -slope(lambda x: family.score(y, x)), atol=1e-7)


@pytest.mark.parametrize("family", BY_ROW.values(), ids=BY_ROW)
def test_the_command_line_offers_every_entry(family, tmp_path, capsys):
    data(family.name).to_csv(tmp_path / "a.csv", index=False)
    words = ["fit", str(tmp_path / "a.csv"), FORMULA, "--family", family.name, "--format", "json"]
    assert main(words) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["model"], "ratios" in found) == (family.function, bool(family.ratio_label))
    assert found["estimates"][0]["coef"] == pytest.approx(fit(family.name).params["x1"])
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    shown = "".join(capsys.readouterr().out.split())
    assert all(name in shown for name in [*FAMILIES, *METHODS, *TUNINGS, *COVARIANCES])


def signatures():
    """Yield each function that takes options, and those that it must leave out."""
    for family in FAMILIES.values():
        refused = {*FAMILY_OPTIONS} - {*family.options} | {"instruments", "select_instruments"}
        yield getattr(classo, family.function), refused
    yield classo.iv, {"offset", "exposure", "firth", "strata", "ties", "randomized"}
    yield classo.scan, {"instruments", "select_instruments", "randomized"}
    named = {"always", "absorb", "strata", "time", "panel"}  # these name a table's columns
    yield classo.CLasso.fit, named | {"ties", "instruments", "select_instruments", "randomized"}
    yield RegressionResults.fit, set()
    yield classo.ScanResults.fit, {"instruments", "select_instruments", "randomized"}


@pytest.mark.parametrize(("function", "refused"), list(signatures()))
def test_signatures_spell_out_the_options_that_apply(function, refused):
    parameters, hints = inspect.signature(function).parameters, typing.get_type_hints(function)
    assert not any(x.kind in (x.VAR_KEYWORD, x.VAR_POSITIONAL) for x in parameters.values())
    assert parameters.keys() & DEFAULTS.keys() == DEFAULTS.keys() - refused
    for name in DEFAULTS.keys() - refused:
        assert hints[name] is not typing.Any
        if function not in (RegressionResults.fit, classo.ScanResults.fit):  # as the fit had it
            assert parameters[name].default == (None if name == "cov_kwds" else DEFAULTS[name])


def test_a_wrong_keyword_is_explained_and_an_idle_one_passes():
    df = data("gaussian")
    arrays, scan = classo.CLasso(df.y, df.x1, df[["x2", "x3"]]), classo.scan("y ~ x1 + x2", df)
    for call in (
        lambda **x: classo.ols(FORMULA, df, **x),
        lambda **x: classo.scan("y ~ x1 + x2", df, **x),
        fit("gaussian").fit,
        arrays.fit,
        scan.fit,
    ):
        with pytest.raises(
            classo.OptionError, match="no option 'clusters'. Did you mean 'cluster'"
        ):
            call(clusters="g")
        with pytest.raises(classo.OptionError, match="Use classo.iv"):
            call(instruments="z")
        assert call(instruments=None, offset=None, absorb=None).params.equals(call().params)


def test_formulas_see_the_callers_names_through_every_way_in():
    def halved(x):
        return x / 2

    df = data("gaussian")
    expected = classo.ols("y ~ x1 | x2", df, always="x3").params
    for res in (
        classo.ols("y ~ x1 | x2", df, always="halved(x3)"),
        classo.ols("y ~ x1 | x2", df).fit(always="halved(x3)"),
        classo.scan("y ~ x1 | x2", df, always="halved(x3)"),
        classo.scan("y ~ x1 | x2", df).fit(always="halved(x3)"),
    ):
        assert_allclose(res.params, expected)
