"""The summary's interval without sparsity, and the check of sparsity."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.cli import main
from classo_sm.fitting import second_opinion

HEADING = "Without assuming sparsity"


def notes(res):
    return " ".join(res.summary().notes)


def shown(summary):
    """Return the estimates and limits under the table."""
    lines = [line for line in str(summary).splitlines() if "% interval [" in line]
    return [[float(line.split()[at].strip("[],")) for at in (1, -2, -1)] for line in lines]


@pytest.mark.parametrize(
    ("model", "outcome", "options"),
    [
        (classo.ols, "y", {}),
        (classo.ols, "y", {"cluster": "firm", "weights": "w", "absorb": "year"}),
        (classo.ols, "y", {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}, "use_t": False}),
        (classo.ols, "y", {"method": "ds", "tuning": "cv"}),
        (classo.logit, "yes", {}),
        (classo.poisson, "count", {"exposure": "w"}),
        (classo.iv, "y", {"instruments": "d + e + I(d**3)"}),
    ],
)
def test_the_summary_shows_what_the_dense_method_gives(panel, model, outcome, options, tmp_path):
    res = model(f"{outcome} ~ d + e | (z1 + z2 + z3 + z4 + z5 + z6 + g)**2", panel, **options)
    other = res.fit(method="dense")
    expected = np.column_stack([other.params, other.conf_int(0.1)])
    assert_allclose(shown(res.summary(0.1)), expected, atol=6e-4)
    assert f"{other.cov_type} errors" in str(res.summary())
    assert HEADING not in str(other.summary())
    res.save(tmp_path / "a.classo")
    assert shown(classo.load(tmp_path / "a.classo").summary(0.1)) == shown(res.summary(0.1))


def test_the_tables_keep_their_places_and_every_format_has_the_lines(wide):
    summary = classo.ols("y ~ x3 + x7 | .", wide).summary()
    assert len(summary.tables) == 2 and len(summary.notes) == 2
    for text in summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv():
        assert text.index("std err") < text.index(HEADING) < text.index("Standard errors assume")
    assert HEADING not in str(classo.ols("y ~ x3 + x7", wide).summary())


def test_the_command_line_has_it_in_json(wide, tmp_path, capsys):
    wide.to_csv(tmp_path / "a.csv", index=False)
    found = []
    for extra in [], ["--method", "dense"]:
        assert main(["fit", str(tmp_path / "a.csv"), "y ~ x3 | .", "--format", "json", *extra]) == 0
        found.append(json.loads(capsys.readouterr().out))
    second, own = found[0]["dense"][0], found[1]["estimates"][0]
    assert second == pytest.approx({key: own[key] for key in second}) and len(second) == 5


@pytest.mark.parametrize("design", ["dense-50", "dense-50-tall", "dense-clusters"])
def test_the_note_says_which_to_report_and_that_one_covers(design):
    df = classo.make_sparse_regression(design=design)
    res = classo.ols("y ~ x1 | .", df, cluster="cluster" if "cluster" in df else None)
    assert "Sparsity is in doubt for 'x1'" in notes(res)
    assert "Report that of method='dense'." in notes(res)
    other = res.fit(method="dense")  # the truth is 0, and the bias is upwards
    assert other.params["x1"] < res.params["x1"] and other.pvalues["x1"] > 0.05


def test_the_note_names_the_controls_that_the_lasso_missed():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(500, 32))).add_prefix("x")
    df["year"] = rng.integers(1990, 2021, 500)
    trend = ((df.year - 2005) / 9) ** 2
    df["x1"] += trend
    df["x0"] += df.x1 + trend
    said = notes(classo.ols("x0 ~ x1 | . + I(year**2)", df))
    assert "disagree by more than chance" in said
    assert set(said.split("chiefly ")[1].split(". ")[0].split("'")[1::2]) == {
        "year",
        "I(year ** 2)",
    }


def test_where_it_would_be_slow_the_summary_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(second_opinion, "_LARGEST_SPECTRUM", 0)
    for design, doubted in (("dense-50-tall", True), ("independent", False)):
        res = classo.ols("y ~ x1 | .", classo.make_sparse_regression(design=design))
        assert res.diagnostics().sparsity_doubted["x1"] == doubted
        assert "For them, fit with method='dense'." in " ".join(str(res.summary()).split())
        assert not shown(res.summary()) and np.isfinite(res.fit(method="dense").bse).all()


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_where_there_is_none_the_summary_says_why():
    df = classo.make_sparse_regression(40, 60, "independent")
    res = classo.ols(f"y ~ {' + '.join(f'x{j}' for j in range(1, 15))} | .", df)
    assert "no interval without the assumption of sparsity. Too few rows" in " ".join(
        str(res.summary()).split()
    )
