"""Run the examples in the README, the manual and the docstrings."""

import doctest
import importlib
import pkgutil
import re
import shlex
import subprocess
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.cli import main
from classo_sm.core.families import FAMILIES
from classo_sm.core.methods import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    module.name
    for module in pkgutil.walk_packages(classo.__path__, "classo_sm.")
    if "__" not in module.name
    and any(x.examples for x in doctest.DocTestFinder().find(importlib.import_module(module.name)))
]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def check_command(words):
    """Run one of our own commands. Of any other, check that what it names exists."""
    if words[:3] == ["python", "-m", "classo_sm"]:
        words = ["classo", *words[3:]]
    if words[0] == "classo":
        try:
            status = main(words[1:])
        except SystemExit as stop:
            status = stop.code
        assert not status, words
    elif words[0] == "make":
        subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
    for word in words:
        assert not word.startswith(("benchmarks/", ".ci/")) or (ROOT / word).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        printed = capsys.readouterr().out
        assert language != "text" or code == printed
        assert language in ("python", "sh", "text", "json")
        with warnings.catch_warnings():
            warnings.simplefilter("default", classo.ClassoWarning)
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
                if words := shlex.split(line, comments=True):
                    check_command(words)


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", *ROOT.glob("notebooks/*.ipynb")], ids=lambda x: x.name
)
def test_links_lead_to_a_file_and_a_heading(page):
    links = re.findall(r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        assert (target := page.parent / name if name else page).exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


def test_every_page_and_lesson_is_listed():
    lists = "".join(
        (ROOT / x).read_text(encoding="utf-8") for x in ("README.md", "docs/evidence.md")
    )
    assert [
        x.name for x in [*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")] if x.name not in lists
    ] == []


def table(page, head):
    """Return the table whose heading starts so, as a dict of cells for each row."""
    text = (ROOT / page).read_text(encoding="utf-8")
    lines = text[text.index(f"| {head} |") :].split("\n\n")[0].splitlines()
    names, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [dict(zip(names, row, strict=True)) for row in rows]


def test_the_readmes_figures_are_those_of_the_evidence():
    readme, evidence = (
        " ".join((ROOT / x).read_text(encoding="utf-8").split())
        for x in ("README.md", "docs/evidence.md")
    )
    assert table("README.md", "Method") == table("docs/evidence.md", "Method")
    real = {x["Table"]: x["Default"].split(", ") for x in table("docs/evidence.md", "Table")}
    worst = min(x["Default"] for x in table("docs/evidence.md", "Design"))
    entrants = {x["Method"]: x["RMSE"] for x in table("docs/model-evidence.md", "Method")[:6]}
    trees = sorted(x for name, x in entrants.items() if "BART" in name)
    trials = table("docs/trial-evidence.md", "Rows")
    (trial,) = (x for x in trials if (x["Rows"], x["Method"]) == ("200", "`ate`"))
    assert float(trial["Largest"]) <= 1
    for claim in (
        f"from {len(real)} large real tables",
        re.search(r"at least [\d.]+ in \d+ of \d+ settings", evidence).group(),
        re.search(r"can be [\d.]+ times as wide", evidence).group(),
        f"design it covers {worst}.",
        f"the estimate, it covers {min(real['caravans'])}.",
        f"error of {entrants['`ate`']} standard",
        f"have {trees[0]} to {trees[-1]}.",
        f"a median {1 - float(trial['Median width']):.0%} shorter",
    ):
        assert claim in readme


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstring_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(
        importlib.import_module(module), optionflags=doctest.NORMALIZE_WHITESPACE
    )
    plt.close("all")
    assert result.attempted and not result.failed


def test_the_architectures_new_family_and_method_need_only_their_entries(
    panel, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(ROOT / "docs" / "architecture.md"):
        if language == "python":
            exec(code, names)
    monkeypatch.setitem(FAMILIES, "cloglog", names["ComplementaryLogLog"]())
    monkeypatch.setitem(METHODS, "target_selection", names["TargetSelection"]())
    model = classo.CLasso(panel.yes, panel.d, panel[["z1", "z2", "z3"]], family="cloglog")
    family = sm.families.Binomial(sm.families.links.CLogLog())
    oracle = smf.glm("yes ~ d + z1 + z2 + z3", panel, family=family).fit(method="newton")
    assert_allclose(
        model.fit(method="ols", cov_type="nonrobust").conf_int(),
        oracle.conf_int().loc[["d"]],
        rtol=1e-6,
    )
    model.fit(method="target_selection").save(tmp_path / "new.classo")
    text = str(classo.load(tmp_path / "new.classo").summary())
    assert "Complementary log-log" in text and "Selection for the targets" in text
