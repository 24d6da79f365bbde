"""What summaries show, how they round, and that names stay text in every format."""

import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import classo_sm as classo
from classo_sm.results.printing import rounding
from classo_sm.results.printing.summary import Cells, Summary

ODD = ["<b>", r"a_b & 50% $x$ #1 {\}", "[T.b]", "café β≥2 ---", "long_" * 16, "=1+1", "*~^|`\"'"]
HEADER = ["", "coef", "std err", "t", "P>|t|", "[0.025", "0.975]"]


@pytest.fixture(scope="module")
def data():
    return classo.make_sparse_regression(100, 60, seed=1)


@pytest.fixture(scope="module")
def res(data):
    return classo.ols("y ~ x3 + x7 | .", data.assign(x9=data["x9"].mask(data.index < 3)))


@pytest.fixture(scope="module")
def odd():
    rows = [[name, "-1.5000", "0.2500", "-6.000", "1.2e-09", "-1.990", "-1.010"] for name in ODD]
    facts = [("Dep. Variable", ODD[1]), ("No. Observations", "9")]
    return Summary(f"@{ODD[0]}", facts, [Cells(HEADER, rows)], ODD, caption=f"+{ODD[1]}")


def cells(summary):
    return list(csv.reader(io.StringIO(summary.as_csv())))


def facts(summary):
    """Return the left and right columns of the top block."""
    rows = [row for row in cells(summary) if len(row) == 4 and ":" in row[0] + row[2]]
    return [{row[at][:-1]: row[at + 1] for row in rows if row[at]} for at in (0, 2)]


def test_a_fit_shows_what_was_done(res):
    left, right = facts(res.summary())
    assert left == {
        "Dep. Variable": "y",
        "Model": "Linear",
        "Method": "Constrained Lasso",
        "Tuning": "auto",
        "Penalty": f"{res.penalty:.4f}",
        "Noise sd (sigma)": f"{res.sigma:.4f}",
        "Covariance Type": "HC3",
    }
    assert right == {
        "No. Observations": "97",
        "Rows dropped": "3",
        "Df Residuals": f"{res.df_resid:.0f}",
        "Df for t": f"{res.df_inference.min():.1f} to {res.df_inference.max():.1f}",
        "Controls offered": "58",
        "Controls fitted freely": str(res.diagnostics().n_explaining.iloc[0]),
        "Converged": "yes",
        "Iterations": str(res.n_iter),
    }
    summary = res.summary(alpha=0.1)
    for shown in summary.as_text(), summary.as_html(), summary.as_latex():
        assert "not assume sparsity" in shown and "heteroskedasticity" in shown
        assert "0.95" in shown and f"{res.bse['x3']:.4f}" in shown
    row = next(row for row in cells(summary) if row[0] == "x3")
    np.testing.assert_allclose(np.array(row[1:], float), res.summary_frame(0.1).iloc[0], atol=5e-4)


def test_a_fit_that_did_not_converge_says_so(res):
    with pytest.warns(classo.ConvergenceWarning):
        stopped = res.fit(solver="alternating", maxiter=1)
    assert facts(stopped.summary())[1]["Converged"] == "NO"
    assert "NOT converged" in repr(stopped)


def test_a_logit_keeps_its_counts_on_the_right():
    fit = classo.logit("y ~ x1 | .", classo.make_sparse_regression(200, 10, design="logit"))
    left, right = facts(fit.summary())
    assert list(left)[-1] == "Covariance Type" and next(iter(right)) == "No. Observations"
    assert ["x1", *(f"{value:.4f}" for value in fit.ratios().iloc[0, :3])] in cells(fit.summary())


def test_plain_least_squares_does_not_talk_of_the_lasso(data):
    fit = classo.ols("y ~ x1 + x2", data)
    for shown in str(fit.summary()), repr(fit):
        assert "Least Squares" in shown
        assert not re.search("tuning|penal|control|lasso|iterations", shown, re.IGNORECASE)


def test_a_scan_shows_its_strongest_rows(data):
    scan = classo.scan("y ~ .", data)
    summary = scan.summary(top=3)
    names = [row[0] for row in cells(summary) if len(row) == 8]
    assert names == ["", *scan.pvalues.nsmallest(3).index]
    assert facts(summary)[1]["Holm p < 0.05"] == str((scan.adjust("holm") < 0.05).sum())
    assert "The 3 smallest p-values" in str(summary)


def test_a_comparison_names_each_target_once_except_in_csv(res):
    summary = res.compare().summary()
    assert [row[:2] for row in cells(summary)[2:4]] == [
        ["x3", "Constrained Lasso"],
        ["x3", "De-sparsified Lasso"],
    ]
    assert str(summary).count("x3") == summary.as_latex().count("x3") == 1
    assert "auto (Constrained Lasso), quantile (De-sparsified Lasso)" in str(summary)
    assert list(res.compare().loc["x3"].index) == ["classo", "ds"]
    heads, *_, last, tunings = repr(res.compare()).splitlines()
    assert heads.endswith("ci_lower ci_upper") and "De-sparsified Lasso" in last
    assert tunings == "Tuning: auto (Constrained Lasso), quantile (De-sparsified Lasso)."


def test_the_display_is_short_with_thousands_of_controls():
    fit = classo.ols("y ~ x3 | .", classo.make_sparse_regression(60, 3000, seed=1))
    assert len(fit._repr_html_()) < 3000 and fit._repr_html_().count("<tr") == 2
    assert len(repr(fit).splitlines()) == 8 and "Notes" not in repr(fit)
    assert "of 2,999 controls fitted freely, sparsity assumed" in repr(fit)


def test_the_display_is_short_with_many_targets(data):
    fit = classo.ols("y ~ .", data)
    assert fit._repr_html_().count("<tr") == 21 and "first 20 of 61 targets" in repr(fit)


@pytest.mark.parametrize(
    "values, errors, shown",
    [
        ([2.5, 0.00004, np.nan], [0.3, 0.2, np.nan], ["2.5000", "0.0000", "-"]),
        ([2.5, 0.00123], [0.3, 0.00045], ["2.50000", "0.00123"]),
        ([2.5, 3e-9], [0.3, 1e-9], ["2.5000", "3.000e-09"]),
        ([123456.78, np.inf], [2000.0, np.inf], ["123456.8", "inf"]),
        ([2.0, 3e12], [0.0, 0.0], ["2.0000", "3.000e+12"]),
    ],
)
def test_a_column_shares_its_decimals_where_it_can(values, errors, shown):
    assert rounding.rounded(pd.Series(values), pd.Series(errors)) == shown


def test_text_lines_up_whatever_the_names(odd):
    rows = [line for line in odd.as_text().splitlines() if line.endswith("-1.010")]
    assert len(rows) == len(ODD) and len(set(map(len, rows))) == 1 and len(rows[0]) < 90
    assert all(name in odd.as_text() for name in ODD)
    table = Cells(["", "coef"], [["收入", "1"], ["a\nb", "2"]])
    wide, broken = Summary("", [], [table], []).as_text().splitlines()[-3:-1]
    assert len(wide) == 76 and len(broken) == 78 and broken.startswith(r"a\nb")


def test_html_holds_names_as_text(odd):
    root = ElementTree.fromstring(odd.as_html().replace("<br>", "<br/>"))
    assert ["".join(row[0].itertext()) for row in root.findall("table")[1]] == ["", *ODD]
    assert len(list(root.iter("b"))) == 1  # the title's
    assert "$x$" not in odd.as_html()


def test_a_data_frame_of_results_holds_names_as_text(data):
    fit = classo.ols("y ~ Q('<b>$x$') | .", data.rename(columns={"x3": "<b>$x$"}))
    shown = fit.compare()._repr_html_()
    assert "&lt;b&gt;" in shown and "<b>" not in shown and "$x$" not in shown
    assert f"{fit.params.iloc[0]:.4f}" in shown


def test_csv_holds_no_formula(odd):
    rows = cells(odd)
    assert not any(row[0].startswith(("=", "+", "-", "@")) for row in rows)
    assert [row[0] for row in rows if row[1:2] == ["-1.5000"]] == [*ODD[:5], "'=1+1", ODD[6]]


def test_latex_is_escaped(odd):
    latex = odd.as_latex()
    assert r"a\_b \& 50\% \$x\$ \#1 \{\textbackslash{}\} & $-$1.5000" in latex
    assert r"\textless{}b\textgreater{}" in latex and "{[}T.b{]}" in latex
    assert r"café $\beta$$\geq$2 -{}-{}-" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_keeps_to_the_page(odd, res, tmp_path):
    tall = Summary("Tall", [], [Cells(["", "coef"], [["x", "1.0"]] * 150)], [])
    body = "\n".join(s.as_latex() for s in (odd, res.summary(), res.compare().summary(), tall))
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "s.tex").write_text(start + body + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "s.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    if "booktabs.sty' not found" in done.stdout:
        pytest.skip("needs booktabs")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_statsmodels_own_tables_keep_text_as_text(data):
    odd = r"<i>&\input{a_b}$"
    frame = data.assign(
        g=pd.Categorical(np.resize(["a", odd], 100), ["a", odd]), **{odd: data.y, odd + "w": 1.0}
    )
    res = classo.ols(f"`{odd}` ~ g | x1", frame, weights=odd + "w")
    second, (facts, estimates) = res.summary2(title=odd), res.summary(title=odd).tables
    spelt = r"\textless{}i\textgreater{}\&\textbackslash{}input\{a\_b\}\$"
    for markup, count in (second.as_html(), 3), (facts.as_html(), 2), (estimates._repr_html_(), 1):
        page = ElementTree.fromstring(f"<div>{markup}</div>")
        assert "".join(page.itertext()).count(odd) == count and page.find(".//i") is None
    assert second.as_latex().count(spelt) == 4  # the title, the outcome, the target and a note
    assert facts.as_latex_tabular().count(spelt) == 2
    assert estimates.as_latex_tabular().count(spelt) == 1
    assert second.tables[1].index[0] == f"g[T.{odd}]"
    assert f"{res.params.iloc[0]:.4f}" in second.as_latex() and odd in second.as_text()
