import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.cli import commands, main

FORMULA = "y ~ x1 | x2 + x3 + x4"
FIT = ("fit", "d.csv", FORMULA)
SCAN = ("scan", "d.csv", "y ~ x1 + x2 + x3 + x4 + flat")


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    rng, n = np.random.default_rng(5), 120
    df = pd.DataFrame(rng.normal(size=(n, 5)), columns=["x1", "x2", "x3", "x4", "z"])
    df["x1"] += df["z"]
    df["y"] = df["x1"] + 2 * df["x2"] + rng.normal(size=n)
    df["firm"], df["year"], df["flat"] = np.arange(n) % 24, np.arange(n) // 5, 1.0
    df["w"], df["land area"] = rng.uniform(1, 3, (2, n))
    df["sick"] = np.where(df["y"] + 3 * rng.logistic(size=n) > 0, "yes", "no")
    df["visits"] = rng.poisson(df["w"] * np.exp(0.3 * df["x1"]))
    monkeypatch.chdir(tmp_path)
    df.to_csv("d.csv", index=False)
    return df


@pytest.fixture
def run(capsys):
    def run(*argv, status=0):
        found = main(argv)
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def table(text):
    return pd.read_csv(io.StringIO(text))


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_text_is_the_summary(run, data):
    formula = "y ~ np.log(w) | x1 + x2"
    assert run("fit", "d.csv", formula) == (f"{classo.ols(formula, data).summary()}\n", "")


@pytest.mark.parametrize(
    ("kind", "outcome", "flags", "options"),
    [
        (
            "ols",
            "y",
            "--method ds --tuning cv --seed 3",
            {"method": "ds", "tuning": "cv", "seed": 3},
        ),
        ("ols", "y", "--penalty .3 --node-penalty 0", {"penalty": 0.3, "node_penalty": 0}),
        ("ols", "y", "--solver alternating --tol .01", {"solver": "alternating", "tol": 0.01}),
        ("ols", "y", "--penalty-type mcp --maxiter 99", {"penalty_type": "mcp", "maxiter": 99}),
        ("ols", "y", "--cov-type hc3 --weights w", {"cov_type": "HC3", "weights": "w"}),
        ("ols", "y", "--maxlags 2", {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
        ("ols", "y", "--cluster firm --absorb firm", {"cluster": "firm", "absorb": "firm"}),
        ("ols", "y", "--cluster firm --cluster year", {"cluster": ["firm", "year"]}),
        ("ols", "y", "--always z+w --always sick", {"always": "z + w + sick"}),
        ("logit", "sick", "--family logit --offset z", {"offset": "z"}),
        ("poisson", "visits", "--family poisson --exposure w", {"exposure": "w"}),
        ("iv", "y", "--instruments z", {"instruments": "z"}),
    ],
)
def test_flags_are_the_options(kind, outcome, flags, options, run, data):
    formula = outcome + FORMULA[1:]
    res = getattr(classo, kind)(formula, data, **options)
    argv = "fit", "d.csv", formula, *flags.split(), "--alpha", "0.1", "--format"
    out, err = run(*argv, "csv")
    expected = res.summary_frame(0.1)
    assert list(table(out)) == ["target", *expected]
    assert_allclose(table(out).set_index("target"), expected, rtol=1e-10)
    assert err.splitlines() == [f"classo: note: {note}" for note in res.summary().notes]
    found = strict_json(run(*argv, "json").out)
    (row,) = found["estimates"]
    assert list(map(str, row.values())) == list(csv.reader(io.StringIO(out)))[1]
    assert (found["model"], found["notes"]) == (kind, res.summary().notes)
    assert ("ratios" in found, "first_stage" in found) == (outcome != "y", kind == "iv")


def test_a_flag_takes_a_name_with_spaces(run):
    assert "land area" in run(*FIT, "--always", "land area", "--always", "z").out


@pytest.mark.parametrize(
    ("argv", "methods"),
    [
        ((*FIT, "--compare"), ["classo", "ds"]),
        (("fit", "--compare", "d.csv", FORMULA), ["classo", "ds"]),
        (("fit", "d.csv", "--compare", FORMULA), ["classo", "ds"]),
        (("fit", "--compare", "ols,classo", "d.csv", FORMULA), ["ols", "classo"]),
        ((*FIT, "--compare", "post_lasso"), ["classo", "post_lasso"]),
        ((*FIT, "--compare=ds"), ["classo", "ds"]),
        ((*FIT, "--compare", "--method", "ols"), ["ols", "classo", "ds"]),
    ],
)
def test_compare(argv, methods, run):
    assert list(table(run(*argv, "--format", "csv").out)["method"]) == methods


@pytest.mark.parametrize("name", ["=1+1", "@SUM(A1)", "-2+3", "a;=1+1", "<b>&50%_x"])
def test_names_stay_text(name, run, data):
    data.rename(columns={"x1": name}).to_csv("odd.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    argv = "fit", "odd.csv", f"y ~ Q({name!r}) | x2", "--compare", "--format"
    assert run(*argv, "text").out.count(name) >= 2
    assert strict_json(run(*argv, "json").out)["comparison"][0]["target"].count(name) == 1
    if name.startswith("<"):
        html, latex = run(*argv, "html").out, run(*argv, "latex").out
        assert name not in html and html.count("&lt;b&gt;&amp;50%_x") >= 2
        assert name not in latex and latex.count(r"\textgreater{}\&50\%\_x") >= 2
    out = run("scan", "odd.csv", "y ~ . - sick", "--format", "csv").out
    mark = "'" if name[0] in "=@-" else ""
    assert out.splitlines()[1].startswith(f'"{mark}{name}",')


def test_scan(run, data):
    with pytest.warns(classo.ClassoWarning, match="could not be tested"):
        res = classo.scan(SCAN[2], data)
    out, err = run(*SCAN, "--top", "2", "--jobs", "2")
    assert out == f"{res.summary(top=2)}\n"
    assert err.startswith("classo: warning: ") and err.count("\n") == 1
    out, err = run(*SCAN, "--adjust", "fdr_bh", "--format", "csv")
    assert_allclose(table(out)["pvalue_adjusted"], res.adjust("fdr_bh"))
    assert err.count("could not be tested") == 1
    assert list(table(run(*SCAN, "--top", "1", "--format", "csv").out)["target"]) == ["x2"]
    assert "fdr_by" in run(*SCAN, "--adjust", "fdr_by").out
    last = strict_json(run(*SCAN, "--format", "json").out)["estimates"][-1]
    assert last["coef"] is None and last["reason"]
    logit = run("scan", "d.csv", "sick ~ x1 + x2", "--family", "logit", "--format", "json")
    assert strict_json(logit.out)["model"] == "logit"


def test_json_has_no_infinity(run):
    argv = "fit", "d.csv", "y ~ x1 + x2 | x3", "--instruments", "z + x2", "--format", "json"
    assert strict_json(run(*argv).out)["first_stage"][1] == {"target": "x2", "f": None}


@pytest.mark.parametrize(
    ("name", "kind"), [("o.txt", "text"), ("o.CSV", "csv"), ("o.tex", "latex"), ("o.html", "html")]
)
def test_out_takes_its_format_from_its_name(name, kind, run):
    assert run(*FIT, "--out", name).out == ""
    assert Path(name).read_text("utf-8") == run(*FIT, "--format", kind).out
    run(*FIT, "--out", name, "--format", "json")
    assert strict_json(Path(name).read_text())["nobs"] == 120


def test_save(run):
    assert run(*FIT, "--save", "a").out == f"{classo.load('a').summary()}\n"
    assert not hasattr(classo.load("a"), "resid")
    run(*SCAN, "--save", "a", "--include-data")
    assert len(classo.load("a").result("x1").resid) == 120


def test_reader_flags(run, data):
    data["w"] = np.where(data.index % 3, "EU", "NA")
    data.loc[1, "x2"], data["é"] = -99, data.pop("x1")
    text = data.to_csv(sep=";", decimal=",", index=False)
    Path("e.csv").write_bytes(f"Survey\n{text}".encode("cp850"))
    argv = "fit", "e.csv", "y ~ é | x2 + w", "--format", "json", "--encoding", "cp850"
    argv += "--sep", ";", "--decimal", ",", "--thousands", ".", "--header", "2"
    for flags, nobs in [((), 80), (("--na", ""), 120), (("--na", "-99", "--na", "NA"), 79)]:
        assert strict_json(run(*argv, *flags).out)["nobs"] == nobs


def test_sheet(run, data):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter("w.xlsx") as book:
        data[:50].to_excel(book, sheet_name="old", index=False)
        data.to_excel(book, sheet_name="2024", index=False)
    for sheet in "2", "2024":
        assert run("fit", "w.xlsx", FORMULA, "--sheet", sheet) == run(*FIT)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ((), "required: command"),
        (("fti",), "invalid choice"),
        (("fit", "d.csv"), "required: FORMULA"),
        (("fit", "d.csv", "y", "~", "x1"), "needs quotes"),
        (("fit", "absent.csv", FORMULA), "absent.csv"),
        (("fit", "d.csv", "y ~ x11 | x2"), "Did you mean 'x1'"),
        (("fit", "d.csv", "y ~ I(x1 * data) | x2"), "not a column"),
        (("fit", "d.csv", "y ~ x1 |\n x2 | x3"), "|"),
        ((*FIT, "--clus", "firm"), "Did you mean '--cluster'"),
        ((*FIT, "--top", "3"), "no flag --top"),
        ((*FIT, "--penalty", "big"), "--penalty"),
        ((*FIT, "--alpha", "5"), "--alpha"),
        ((*FIT, "--format", "pdf"), "--format"),
        ((*FIT, "--family", "tobit"), "'logit'"),
        ((*FIT, "--missing", "fill"), "'drop'"),
        ((*FIT, "--compare", "dss"), "Did you mean 'ds'"),
        ((*FIT, "--cov-type", "HC1", "--maxlags", "2"), "--maxlags"),
        ((*FIT, "--cov-type", "cluster"), "--cluster"),
        ((*FIT, "--family", "logit", "--instruments", "z"), "linear"),
        ((*FIT, "--include-data"), "--save"),
        ((*FIT, "--out", "./d.csv"), "input file"),
        ((*FIT, "--save", "d.csv"), "input file"),
        ((*FIT, "--out", "a", "--save", "a"), "file of --out"),
        ((*FIT, "--out", "absent/a"), "does not exist"),
        ((*FIT, "--out", "."), "folder"),
        ((*FIT, "--out", ""), "file name"),
        ((*SCAN, "--top", "0"), "--top"),
        ((*SCAN, "--adjust", "bh"), "fdr_bh"),
    ],
)
def test_bad_input_gets_one_line(argv, message, run):
    before = Path("d.csv").read_bytes()
    out, err = run(*argv, status=2)
    assert out == "" and err.count("\n") == 1
    assert err.startswith("classo: error: ") and message in err
    assert (os.listdir(), Path("d.csv").read_bytes()) == (["d.csv"], before)


@pytest.mark.parametrize("argv", [["--help"], ["fit", "-h"], ["scan", "-h"], ["--version"]])
def test_help_and_version(argv, capsys):
    with pytest.raises(SystemExit) as stop:
        main(argv)
    wanted = f"classo {classo.__version__}" if "--version" in argv else "examples:\n  classo "
    assert stop.value.code == 0 and wanted in capsys.readouterr().out


def test_ctrl_c_is_quiet(run, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "read_table", interrupt)
    assert run(*FIT, status=130) == ("", "")


def test_a_console_that_cannot_encode_a_name(data, monkeypatch):
    data.rename(columns={"x1": "β"}).to_csv("d.csv", index=False)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["fit", "d.csv", "y ~ β | x2"]) == 0
    assert rb"\u03b2" in console.buffer.getvalue()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_the_module_ends_quietly_on_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    env = {**os.environ, "PYTHONPATH": str(Path(classo.__file__).parents[1])}
    with open(writing, "wb") as pipe:
        command = [sys.executable, "-m", "classo_sm", "demo"]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, env=env)
    assert (done.returncode, done.stderr) == (141, b"")


def test_demo(run):
    out, err = run("demo")
    assert out.count("Regression Results") == out.count("Comparison of Methods") == 2
    assert all(text in out for text in ("Efron", "bmi", "x3 (true -2)", "x7 (true 0)"))
    assert max(map(len, out.splitlines())) <= 80 and err == ""


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [("--out", "table.xlsx", ".csv"), ("--save", "notes.txt", "not replaced")],
)
def test_no_file_gets_content_of_another_kind(flag, name, message, data, capsys):
    Path("notes.txt").write_text("mine")
    assert main(["fit", "d.csv", "y ~ x1 | x2", flag, name]) and message in capsys.readouterr().err
    assert Path("notes.txt").read_text() == "mine" and not Path("table.xlsx").exists()
