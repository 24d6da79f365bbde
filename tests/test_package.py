"""The package as a whole: its public names, its layers, and where it can run."""

import ast
import graphlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import classo_sm as classo
from classo_sm.core.covariances import COVARIANCES
from classo_sm.core.families import FAMILIES
from classo_sm.core.methods import METHODS
from classo_sm.core.tunings import TUNINGS
from classo_sm.postestimation.effects.margins import Margins
from classo_sm.postestimation.prediction.intervals import Prediction
from classo_sm.postestimation.robustness.results import Robustness
from classo_sm.results.printing.summary import Summary
from classo_sm.results.printing.tables import PrintedFrame
from classo_sm.results.stored import KINDS

PACKAGE = Path(classo.__file__).parent

# A module may import only from its own layer and from earlier ones.
LAYERS = [
    *("_version", "_typing", "exceptions", "output", "docstrings", "core", "design", "parallel"),
    *("reader", "plots", "formula", "options", "storage", "results", "model", "postestimation"),
    *("regression", "iv", "cox", "ate", "scan", "network", "pool"),
    *("arrays", "regressor", "simulation", "cli", "__init__", "__main__"),
]

CORE_LAYERS = [
    "tolerances",
    "constants",
    "interrupts",
    "separate_process",
    "failure",
    "entry",
    "settings",
    "solver",
    "families",
    "problem",
    "curves",
    "tunings",
    "covariances",
    "trials",
    "methods",
    "inference",
]

# Released names are promised for good: this list only ever grows.
PUBLIC = [
    "CLasso",
    "CLassoRegressor",
    "ClassoError",
    "ClassoWarning",
    "ConvergenceWarning",
    "DataError",
    "FormulaError",
    "NetworkResults",
    "OptionError",
    "Results",
    "ScanResults",
    "__version__",
    "ate",
    "cox",
    "coverage_study",
    "iv",
    "load",
    "logit",
    "make_sparse_regression",
    "network",
    "ols",
    "poisson",
    "pool",
    "probit",
    "read_table",
    "scan",
]


def imports(path):
    """Yield the top-level name of each import, and whether it is the package's own."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split(".")[0], False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from ((name.split(".")[0], node.level > 0) for name in names)


def test_imports_run_one_way_and_the_core_knows_only_arrays():
    for path in PACKAGE.rglob("*.py"):
        layer = Path(path.relative_to(PACKAGE).parts[0]).stem
        for name, own in imports(path):
            assert not own or LAYERS.index(name) <= LAYERS.index(layer), f"{path} imports {name}"
            assert layer != "core" or name not in ("pandas", "patsy", "statsmodels")


def test_imports_run_one_way_within_the_core():
    for path in (PACKAGE / "core").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                theirs = CORE_LAYERS.index((node.module or node.names[0].name).split(".")[0])
                assert theirs < CORE_LAYERS.index(path.parent.name), f"{path}: {node.module}"


def test_no_import_runs_in_a_circle_even_for_types():
    def module(path):
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    needs = {}
    for path in PACKAGE.rglob("*.py"):
        needs[path] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                named = (module(source / alias.name) for alias in node.names)
                needs[path] |= {x if x.exists() else module(source) for x in named}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(needs)


def test_no_folder_is_crowded():
    for folder in {path.parent for path in PACKAGE.rglob("*.py")}:
        assert len(list(folder.glob("[!_]*.py"))) <= 15, folder


def test_importing_leaves_the_import_system_alone():
    assert not [x for x in sys.meta_path if type(x).__module__.startswith("classo_sm")]


def test_no_code_branches_on_the_name_of_an_entry():
    names = {*FAMILIES, *METHODS, *TUNINGS, *COVARIANCES, "iv"} - {"cluster"}  # also an option
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            parts = ast.walk(node) if isinstance(node, ast.Compare | ast.MatchValue) else ()
            found = {x.value for x in parts if isinstance(x, ast.Constant)} & names
            assert not found, f"{path}:{node.lineno} compares with {found}"


def test_every_tolerance_of_the_core_has_a_name():
    for path in (PACKAGE / "core").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for function in (x for x in ast.walk(tree) if isinstance(x, ast.FunctionDef)):
            for node in ast.walk(function):
                if isinstance(node, ast.Constant) and isinstance(node.value, float):
                    assert not 0 < node.value < 0.01, f"{path}:{node.lineno}"


def test_the_public_names_are_the_promised_ones():
    assert sorted(classo.__all__) == sorted(PUBLIC)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "__version__"])
def test_everything_public_is_documented(name):
    public = getattr(classo, name)
    assert public.__doc__
    assert name in (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for owner in getattr(public, "__mro__", ()):
        for attribute in vars(owner) if owner.__module__.startswith("classo_sm") else ():
            assert attribute.startswith("_") or inspect.getdoc(getattr(public, attribute)), (
                attribute
            )


def public_callables():
    """Every function, and every method of a result or of what a result returns."""

    def family(kind):
        return [kind, *(x for child in kind.__subclasses__() for x in family(child))]

    found = [x for name in PUBLIC if inspect.isfunction(x := getattr(classo, name))]
    kinds = [*KINDS.values(), *family(PrintedFrame), classo.CLasso, classo.CLassoRegressor]
    for kind in (*kinds, Margins, Prediction, Robustness, Summary):
        found += [x for name, x in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"]
    return list(dict.fromkeys(x for x in found if x.__module__.startswith("classo_sm")))


@pytest.mark.parametrize("public", public_callables(), ids=lambda x: x.__qualname__)
def test_help_has_every_parameter_what_is_returned_and_an_example(public):
    text, signature = inspect.getdoc(public), inspect.signature(public)
    listed = re.findall(r"^\**(\w+(?:, \w+)*)(?: :.*)?\n    \S", text, re.MULTILINE)
    assert set(signature.parameters) - {"self"} <= set(", ".join(listed).split(", "))
    assert signature.return_annotation == "None" or "\nReturns\n" in text
    assert re.search(rf"^(>>>|\.\.\.) .*\b{public.__name__}\(", text, re.MULTILINE)
    if "data" in signature.parameters:
        assert "\nNotes\n" in text and "\nReferences\n" in text


def test_every_member_of_every_kind_of_result_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for kind in KINDS.values():
        for name in {x for x in dir(kind) if not x.startswith("_")} - {"load"}:
            assert inspect.getdoc(getattr(kind, name)) and f"`{name}" in manual, (kind, name)


def test_fits_run_in_several_threads_at_once(wide):
    def fit(j):
        res = classo.ols(f"y ~ center(x{j}) + x20 | .", wide, cov_type="HC3")
        return res.conf_int().to_numpy()

    with ThreadPoolExecutor(4) as threads:
        assert_array_equal(list(threads.map(fit, range(1, 17))), [fit(j) for j in range(1, 17)])


def test_a_fit_needs_no_writable_cache_no_private_numba_flag_and_no_heavy_import(tmp_path):
    copy = tmp_path / "classo_sm"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where each cache folder should be stops even the superuser.
    blocked = copy / "core" / "solver" / "__pycache__"
    blocked.touch()
    (copy / "core" / "methods" / "__pycache__").touch()
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env.update(
        dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked)), NUMBA_OPT="0"
    )
    code = (
        # A numba without this flag refuses to compile a function that is given it.
        "from numba.core.cpu import CPUTargetOptions as Flags\n"
        "delattr(next(x for x in Flags.__mro__ if '_nrt' in vars(x)), '_nrt')\n"
        "import classo_sm as c, sys; c.core.solver.compiling.PATIENCE = 0; "
        "print(c.ols('y ~ x3 | .', c.make_sparse_regression(50, 20)).params['x3']); "
        "print(c.__file__); print({'sklearn', 'matplotlib', 'scipy.stats'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    estimate, where, heavy = done.stdout.splitlines()
    expected = classo.ols("y ~ x3 | .", classo.make_sparse_regression(50, 20)).params["x3"]
    assert float(estimate) == pytest.approx(expected)
    assert Path(where).resolve().parent == copy.resolve()
    assert heavy == "set()"
    assert not list(tmp_path.rglob("*.nbi"))
