"""Firth's correction, and the fit for few events."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import classo_sm as classo
from classo_sm.cli import main


@pytest.fixture
def separated():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(120, 4)), columns=["d", "z1", "z2", "z3"])
    df["y"] = 1 * (rng.random(120) < expit(df.d + df.z1))
    df["rare"] = 1 * (np.arange(120) < 4)
    return df.assign(y=df.y * (1 - df.rare), count=rng.poisson(2, 120) * (1 - df.rare))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("outcome", ["y", "count"])
def test_it_maximises_the_likelihood_times_jeffreys_prior(separated, outcome, weighted):
    x = np.column_stack([np.ones(120), separated[["rare", "d", "z1"]]])
    y, w = separated[outcome], 1.0 + weighted * (np.arange(120) % 3)
    unit = w / w.mean()  # the prior counts against weights of mean 1

    def loss(coef):
        mean = expit(x @ coef) if outcome == "y" else np.exp(x @ coef)
        law = stats.bernoulli(mean) if outcome == "y" else stats.poisson(mean)
        return -unit @ law.logpmf(y) - 0.5 * np.linalg.slogdet(x.T * (w * law.var()) @ x)[1]

    best = optimize.minimize(loss, np.zeros(4), method="BFGS", jac="3-point", tol=1e-9).x
    model = classo.logit if outcome == "y" else classo.poisson
    options = {"firth": True, "weights": w if weighted else None, "cov_type": "nonrobust"}
    assert_allclose(
        model(f"{outcome} ~ rare + d + z1", separated, **options).params, best, atol=1e-5
    )
    res = model(f"{outcome} ~ rare + d | z1", separated, penalty=0, node_penalty=0, **options)
    assert_allclose(res.params, best[1:3], atol=1e-5)


def test_a_two_by_two_table_gains_a_half_in_each_cell():
    df = pd.DataFrame({"x": [0] * 12 + [1] * 1, "y": [0] * 7 + [1] * 5 + [1]})
    res = classo.logit("y ~ x", df, firth=True, cov_type="nonrobust")
    assert_allclose(res.params["x"], np.log(1.5 / 0.5) - np.log(5.5 / 7.5), atol=1e-6)


@pytest.mark.parametrize("model", [classo.logit, classo.probit, classo.poisson])
@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(400) // 2}], ids=["rows", "pairs"])
def test_an_arm_with_no_event_is_no_finding_under_robust_errors(model, options):
    """0 of 40 against 22 of 360: Fisher's p is 0.15. An empty cell's half has a variance of 2."""
    df = pd.DataFrame({"x": 1 * (np.arange(400) < 40), "y": 1 * (np.arange(400) >= 378)})
    res = model("y ~ x", df, firth=True, **options)
    assert res.pvalues["x"] > 0.1
    assert model is classo.probit or res.bse["x"] == pytest.approx(np.sqrt(2 + 1 / 22), rel=0.03)


@pytest.mark.parametrize("model", [classo.logit, classo.probit])
@pytest.mark.parametrize("method", ["classo", "dense", "double_selection", "ols"])
def test_the_error_for_separation_names_a_remedy_that_works(separated, model, method, tmp_path):
    formula = "y ~ rare | d + z1 + z2 + z3"
    with pytest.raises(classo.DataError, match="pass firth=True"):
        model(formula, separated, method=method)
    res = model(formula, separated, method=method, firth=True)
    assert res.converged and -6 < res.params["rare"] < 0 < res.bse["rare"] < 3
    assert "Firth's correction" in " ".join(res.summary().notes)
    assert_allclose(res.predict(separated), res.fittedvalues, atol=1e-6)
    res.save(tmp_path / "a.classo", include_data=True)
    assert_allclose(classo.load(tmp_path / "a.classo").fit(seed=1).params, res.params)


def test_scans_and_the_command_line_take_it(separated, tmp_path, capsys):
    df = separated.drop(columns="count")
    expected = classo.logit("y ~ rare | .", df, firth=True).params["rare"]
    scan = classo.scan("y ~ .", df, family="logit", firth=True)
    assert_allclose(scan.params["rare"], expected)
    assert "5 estimate(s) have Firth's correction." in scan.summary().notes
    df.to_csv(tmp_path / "a.csv", index=False)
    words = [
        "fit",
        str(tmp_path / "a.csv"),
        "y ~ rare | .",
        "--family",
        "logit",
        "--format",
        "json",
    ]
    assert main([*words, "--firth"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["estimates"][0]["coef"], expected)


def test_it_is_refused_where_it_cannot_apply(separated):
    with pytest.raises(classo.OptionError, match="firth= does not apply to a gaussian"):
        classo.ols("y ~ d | z1", separated, firth=True)
    for method in "ds", "up":
        with pytest.raises(classo.OptionError, match="firth= does not apply to method"):
            classo.logit("y ~ d | z1", separated, firth=True, method=method)


def test_one_far_row_does_not_hold_the_estimate_at_zero(panel):
    plain = classo.logit("yes ~ d | z1", panel[1:], firth=True, method="ols")
    panel.loc[0, ["d", "yes"]] = 500, 1
    res = classo.logit("yes ~ d | z1", panel, firth=True, method="ols")
    assert_allclose(res.params, plain.params, rtol=1e-6)


def test_it_is_the_default_of_every_binary_refit():
    ample = classo.probit("y ~ x1 | .", classo.make_sparse_regression(design="probit"))
    assert ample.params.equals(ample.fit(firth=True).params)
    assert "Firth" not in str(ample.fit(penalty=0, node_penalty=0).summary())
    few = classo.logit("y ~ x1 | .", classo.make_sparse_regression(70, 200, "logit", seed=2))
    assert few.params.equals(few.fit(firth=True).params)
    assert "Firth" in str(few.summary())
    assert not few.params.equals(few.fit(firth=False).params)
    assert_allclose(few.conf_int(method="score"), few.conf_int(), atol=0.25 * few.bse["x1"])


def test_it_comes_back_from_a_tail_that_the_plain_fit_separates():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=500)})
    df["y"] = 1 * (4 * df.x + rng.logistic(size=500) > 0) | (df.x > 0.8)
    res = classo.logit("y ~ x + pmax(x - 0.8, 0)", df, firth=True)
    assert res.converged and res.params.abs().max() < 20


def test_genes_planted_in_real_data(real_data):
    genes = real_data("prostate.csv.gz").drop(columns="y").to_numpy()
    genes, covered = (genes - genes.mean(axis=0)) / genes.std(axis=0), 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x = rng.permutation(genes, axis=1)
        y = 1.0 * (rng.random(102) < expit(x[:, :3] @ [2, -1, 1]))
        low, high = classo.CLasso(y, x[:, 0], x[:, 1:], family="logit").fit().conf_int().iloc[0]
        covered += low < 2 < high
    assert covered >= 21


def test_a_probit_with_rows_far_on_the_wrong_side_settles_at_firths_equations():
    rng = np.random.default_rng(1)
    common = rng.normal(size=(70, 8)) @ rng.normal(size=(8, 150))
    x = pd.DataFrame(common + rng.normal(size=(70, 150)) * rng.uniform(0.2, 2, 150)).add_prefix("x")
    y = rng.integers(2, size=70)
    res = classo.probit("y ~ x11 | .", x.assign(y=y))
    assert res.converged
    eta, sign = res.predict(which="linear").to_numpy(), 2 * y - 1
    controls, normal = np.column_stack([np.ones(70), x[list(res.selected)]]), stats.norm
    root = normal.pdf(eta) / np.sqrt(normal.cdf(eta) * normal.sf(eta))
    leverage = (np.linalg.qr(root[:, None] * controls)[0] ** 2).sum(axis=1)
    score = sign * normal.pdf(eta) / normal.cdf(sign * eta) - leverage * eta / 2
    assert_allclose(controls.T @ score, 0, atol=1e-4)
