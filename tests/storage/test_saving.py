import copy
import dataclasses
import io
import json
import os
import pickle
import stat
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import sparse

import classo_sm as classo
from classo_sm.arrays import CLasso
from classo_sm.storage import transforms

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
CONTROLS = "x2 + x3 + x4 + x5"
N = 150


def make_data():
    rng = np.random.default_rng(3)
    df = pd.DataFrame(rng.normal(size=(N, 6)), columns=["x1", "x2", "x3", "x4", "x5", "z"])
    df["x1"] += df["z"]
    df["arm"] = rng.choice(["a", "b", "c"], N)
    df["firm"], df["year"] = np.arange(N) % 25, np.arange(N) // 6
    df["w"] = rng.uniform(1, 3, N)
    df["y"] = df["x1"] + 2 * df["x2"] + rng.normal(size=N)
    df["sick"] = np.where(df["y"] + 3 * rng.logistic(size=N) > 0, "yes", "no")
    df["visits"] = rng.poisson(df["w"] * np.exp(0.3 * df["x1"]))
    df.loc[4, "x3"] = np.nan
    return df.set_axis([f"person-{i}" for i in range(N)])


DATA = make_data()
FITS = {
    "ols": lambda: classo.ols(
        f"y ~ x1 + arm | bs(w, df=4) + {CONTROLS}", DATA, absorb="firm", cluster="firm"
    ),
    "no bar": lambda: classo.ols("y ~ x1 + np.log(w)", DATA),
    "hac": lambda: classo.ols(
        "y ~ x1 | x2 + x3", DATA, always=["x4"], cov_type="HAC", cov_kwds={"maxlags": 2}
    ),
    "mcp": lambda: classo.ols(f"y ~ x1 | {CONTROLS}", DATA, penalty_type="mcp", weights="w"),
    "logit": lambda: classo.logit(f"sick ~ x1 | arm + {CONTROLS}", DATA, offset="z"),
    "poisson": lambda: classo.poisson(f"visits ~ x1 | {CONTROLS}", DATA, exposure="w"),
    # A target that is its own instrument has an infinite first stage.
    "iv": lambda: classo.iv("y ~ x1 + x2 | x3 + x4", DATA, instruments="z + x2"),
    "turn of a scan": lambda: classo.scan(f"y ~ x1 + {CONTROLS}", DATA).result("x2"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.classo"


@pytest.fixture(scope="module")
def fit():
    return FITS["ols"]()


def reloaded(results, path, include_data=False, **options):
    results.save(path, include_data=include_data)
    return classo.load(path, **options)


def assert_same(a, b):
    assert str(a.summary()) == str(b.summary())
    assert_frame_equal(a.summary_frame(), b.summary_frame(), check_exact=True)
    assert_frame_equal(a.conf_int(joint=True), b.conf_int(joint=True))
    assert_series_equal(a.adjust("romano-wolf"), b.adjust("romano-wolf"))


def assert_same_refit(a, b, **changes):
    changes = changes or {"penalty": 0.05}
    assert_frame_equal(a.fit(**changes).summary_frame(), b.fit(**changes).summary_frame())


def rewrite(path, change=lambda manifest: None, **members):
    with zipfile.ZipFile(path) as archive:
        content = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(content["manifest.json"])
    change(manifest)
    content |= {"manifest.json": json.dumps(manifest)}
    content |= {f"{name}.npy": value for name, value in members.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in content.items():
            archive.writestr(name, value)


@pytest.mark.parametrize("include_data", [False, True])
@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_answers_as_the_original(name, include_data, path):
    res = FITS[name]()
    loaded = reloaded(res, path, include_data)
    first = path.read_bytes()
    for other in loaded, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(loaded):
        assert_same(other, res)
        if include_data or not res.default_model_infos["Absorbed effects"](res):
            assert_series_equal(other.predict(DATA), res.predict(DATA))
        assert_series_equal(other.nuisance_params, res.nuisance_params)
        assert_frame_equal(other.diagnostics(), res.diagnostics())
        assert str(other.wald_test_terms()) == str(res.wald_test_terms())
        null = f"{res.params.index[-1]} = 1"
        assert str(other.t_test(null)) == str(res.t_test(null))
        if name in ("logit", "poisson"):
            assert_frame_equal(*(x.get_margeff().summary_frame() for x in (other, res)))
        if include_data:
            assert_series_equal(other.resid, res.resid, check_exact=True)
            assert_frame_equal(other.target_resid, res.target_resid, check_exact=True)
            assert_same_refit(other, res, use_t=False)
    assert_same(reloaded(loaded, path, include_data), res)
    assert include_data or path.read_bytes() == first


@pytest.mark.parametrize("include_data", [False, True])
def test_a_loaded_scan_answers_as_the_original(include_data, path):
    res = classo.scan(f"y ~ x1 + arm + {CONTROLS} + flat", DATA.assign(flat=1.0), cluster="firm")
    assert np.isnan(res.params["flat"])
    loaded = reloaded(res, path, include_data)
    for other in loaded, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(loaded):
        assert_same(other, res)
    assert_same(reloaded(loaded, path, include_data), res)
    if include_data:
        assert_same(classo.load(path).result("x1"), res.result("x1"))
        assert_same_refit(classo.load(path), res)
    else:
        with pytest.raises(classo.DataError, match="include_data=True"):
            loaded.result("x1")


@pytest.mark.parametrize(
    "options",
    [
        {"weights": DATA["w"].to_numpy(), "offset": (DATA["z"] / 9).tolist()},
        {"exposure": DATA["w"].iloc[::-1].iloc[3:], "always": pd.Index(["x4", "x5"])},
        {"cluster": ["firm", "year"]},
        {"cluster": DATA[["firm", "year"]]},
        {"cluster": DATA[["firm", "year"]].to_numpy()},
        {"cluster": ("firm", DATA["year"].astype("category"))},
        {"cluster": [None, *(f"g{i % 30}" for i in range(1, N))]},
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA["firm"], "df_correction": False}},
    ],
)
def test_options_with_a_value_for_each_row_are_kept(options, path):
    res = classo.poisson("visits ~ x1 | x2 + x3", DATA, **options)
    loaded = reloaded(res, path, include_data=True)
    assert str(loaded.fit(seed=1).summary()) == str(res.fit(seed=1).summary())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(N) // 2),
        pd.date_range("2020", periods=N, tz="UTC", name="day"),
        pd.MultiIndex.from_frame(DATA[["firm", "arm"]]),
    ],
)
def test_row_labels_are_kept(index, path):
    res = classo.ols("y ~ x1 | x2 + x3", DATA.set_axis(index), weights=DATA["w"].to_numpy())
    loaded = reloaded(res, path, include_data=True)
    assert list(loaded.resid.items()) == list(res.resid.items())
    assert_same_refit(loaded, res)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_fit_from_arrays(form, path):
    x, z = DATA[["x1"]].to_numpy(), form(DATA[["x2", "x4", "x5"]].clip(0).to_numpy())
    res = CLasso(DATA["y"].to_numpy(), x, z).fit()
    loaded = reloaded(res, path, include_data=True)
    assert_series_equal(loaded.predict((x, z)), res.predict((x, z)))
    assert_same_refit(loaded, res)


def test_what_needs_the_data_says_so(fit, path):
    loaded = reloaded(fit, path)
    for use in (
        lambda: loaded.fit(cov_type="HC3"),
        lambda: loaded.conf_int(method="score"),
        lambda: loaded.save(path, include_data=True),
        lambda: loaded.resid,
        loaded.compare,
        loaded.predict,
    ):
        with pytest.raises(classo.DataError, match="include_data=True"):
            use()
    assert not any(hasattr(loaded, name) for name in ("resid", "fittedvalues", "target_resid"))


@pytest.mark.parametrize("fitter", [classo.ols, classo.scan])
def test_rows_are_saved_only_on_request(fitter, path):
    weights = DATA["w"] ** 2
    res = fitter("y ~ x1 | center(x2) + cr(x4, df=3) + x5", DATA, weights=weights, cluster="firm")

    def traces(include_data):
        res.save(path, include_data=include_data)
        with zipfile.ZipFile(path) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
        values = np.concatenate([DATA[["y", "x1", "x2", "x5"]].to_numpy().ravel(), weights])
        with np.load(path) as members:
            shapes = [members[name].shape for name in members if name != "manifest.json"]
        return (
            any(x.tobytes() in content or str(x).encode() in content for x in values),
            b"person-" in content,
            any(N in shape for shape in shapes),
        )

    assert traces(include_data=True) == (True, True, True)
    assert traces(include_data=False) == (False, False, False)


def doubled(x):
    return 2 * x


def test_own_functions_run_only_when_trusted(path):
    res = classo.ols("y ~ doubled(x1) | x2 + x4", DATA)
    loaded = reloaded(res, path, include_data=True)
    assert_same(loaded, res)
    for use in lambda: loaded.predict(DATA), loaded.compare:
        with pytest.raises(classo.FormulaError, match="trusted=True"):
            use()
    trusted = classo.load(path, trusted=True)
    assert_series_equal(trusted.predict(DATA), res.predict(DATA))
    assert_frame_equal(trusted.compare(), res.compare())


def test_code_in_a_saved_option_does_not_run(path, capsys):
    classo.ols("y ~ x1 | x2", DATA).save(path, include_data=True)
    rewrite(path, lambda manifest: manifest["data"]["options"].update(always="print(x4)"))
    with pytest.raises(classo.FormulaError, match="trusted=True"):
        classo.load(path).compare()
    assert not capsys.readouterr().out


def test_a_pickle_works_in_a_new_process(fit, path):
    scan = classo.scan("y ~ x1 + x2 + x4", DATA)
    new = DATA.dropna()
    path.write_bytes(pickle.dumps((fit, scan, new)))
    shown = "[str(x) for x in (fit.summary(), fit.t_test('x1'), fit.predict(new), scan)]"
    code = "import json, pickle, sys; fit, scan, new = pickle.load(sys.stdin.buffer)\n"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}print(json.dumps({shown}))"],
        input=path.read_bytes(),
        capture_output=True,
        check=True,
    )
    expected = fit.summary(), fit.t_test("x1"), fit.predict(new), scan
    assert json.loads(done.stdout) == list(map(str, expected))


def test_many_column_names_are_quick(fit, path):
    names = [f"gene {j}" for j in range(100_000)]
    record = dataclasses.replace(fit._record, column_names=names, coef=np.zeros(len(names)))
    wide = type(fit)(dataclasses.replace(fit._completed(), fit=record))
    start = time.process_time()
    assert reloaded(wide, path).nuisance_params.index[-1] == names[-1]
    assert time.process_time() - start < 3


def test_cut_off_files(path):
    whole = (FIXTURES / "v1-logit.classo").read_bytes()
    for size in [*range(0, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(classo.DataError, match="cut off"):
            classo.load(path)


def test_a_changed_byte_is_refused_or_harmless(path):
    whole, original = (
        (FIXTURES / "v1-scan.classo").read_bytes(),
        classo.load(FIXTURES / "v1-scan.classo").summary_frame(),
    )
    refused = 0
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            assert classo.load(path).summary_frame().equals(original)
        except classo.DataError:
            refused += 1
    assert refused > len(whole) // 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: manifest.update(version=99), "newer version"),
        (lambda manifest: manifest["encoder"].update(version=99), "newer version"),
        (lambda manifest: manifest.update(format="other"), "not a file written by"),
        (lambda manifest: manifest.update(version="1"), "damaged"),
        (lambda manifest: manifest.update(results="scan"), "damaged"),
        (lambda manifest: manifest.update(results="new"), "kind of results is 'new'"),
        (lambda manifest: manifest["fit"].update(column_names=["a"]), "size of 'basis'"),
        (lambda manifest: manifest["fit"].update(scale="1"), "'scale' is not as it was"),
        (lambda manifest: manifest["encoder"]["columns"].update(size=99), "number of columns"),
        (lambda manifest: manifest["setup"].update(method="new"), "method is 'new'"),
        (lambda manifest: manifest["setup"].update(family="new"), "model is 'new'"),
        (lambda manifest: manifest["fit"].pop("params"), "damaged"),
        (lambda manifest: manifest["fit"].update(names=["x1"]), "damaged"),
    ],
)
def test_bad_manifests(change, message, fit, path):
    fit.save(path)
    rewrite(path, change)
    with pytest.raises(classo.DataError, match=f"results.classo.*{message}"):
        classo.load(path)


def test_pickled_arrays_are_not_opened(fit, path):
    fit.save(path)
    np.save(buffer := io.BytesIO(), np.array([{}], dtype=object))
    rewrite(path, extra=buffer.getvalue())
    with pytest.raises(classo.DataError, match="allow_pickle"):
        classo.load(path)


def test_foreign_and_missing_files(tmp_path):
    (tmp_path / "a.csv").write_text("y,x\n1,2\n")
    (tmp_path / "a.pkl").write_bytes(pickle.dumps([1]))
    np.savez(tmp_path / "a.npz", x=[1])
    for name, message in [
        ("a.csv", "not a file written by"),
        ("a.npz", "not a file written by"),
        ("a.pkl", "pickle"),
        ("absent", "cannot be read"),
        ("", "cannot be read"),
    ]:
        with pytest.raises(classo.DataError, match=message):
            classo.load(tmp_path / name)
    with pytest.raises(classo.OptionError, match="file name"):
        classo.load(3)
    with pytest.raises(classo.OptionError, match="trusted"):
        classo.load(FIXTURES / "v1-fit.classo", trusted="no")


def test_unwritable_paths(fit, tmp_path):
    for target in tmp_path / "absent" / "fit.classo", tmp_path, f"{tmp_path}/new/":
        with pytest.raises(classo.DataError, match="Cannot write"):
            fit.save(target)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(failure, fit, path, monkeypatch):
    def fail(*args, **kwargs):
        raise failure

    fit.save(path, include_data=True)
    old = path.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(classo.DataError if isinstance(failure, OSError) else KeyboardInterrupt):
        fit.save(path)
    assert (os.listdir(path.parent), path.read_bytes()) == ([path.name], old)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_as_for_any_file(fit, path):
    plain, link = path.with_name("plain"), path.with_name("link")
    plain.touch()
    fit.save(path)
    assert path.stat().st_mode == plain.stat().st_mode
    plain.chmod(0o600)
    link.symlink_to(plain)
    fit.save(link)
    assert link.is_symlink() and plain.read_bytes() == path.read_bytes()
    assert stat.S_IMODE(plain.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    "term",
    [
        "bs(w, df=3)",
        "bs(firm, df=5, degree=1, include_intercept=True)",
        "bs(w, knots=[1.5, 2, 2], degree=0, lower_bound=0, upper_bound=4)",
        "cr(firm, knots=[5, 11], upper_bound=20)",
        "cc(w, df=4, constraints='center')",
        "te(cr(w, df=3), cc(x2, df=3))",
        "center(bs(w, df=4))",
        "scale(firm, ddof=1)",
    ],
)
def test_transforms_are_stored_under_our_own_keys(term, path):
    res = classo.ols(f"y ~ x1 | {term}", DATA, method="ols")
    loaded = reloaded(res, path, include_data=True)
    assert_allclose(loaded.predict(DATA[5:9]), res.fittedvalues[5:9], rtol=1e-12)
    with zipfile.ZipFile(path) as archive:
        manifest = archive.read("manifest.json").decode()
    assert '"transform"' in manifest
    assert '["_' not in manifest and "current_" not in manifest


def test_a_transform_in_an_unknown_form_is_not_saved_wrongly():
    with pytest.raises(classo.DataError, match="unknown form, with _knot_vector"):
        transforms.describe({"_knot_vector": np.ones(3)})
