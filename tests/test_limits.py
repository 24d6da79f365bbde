"""What is too large is refused, and a fit shares its process with others."""

import os
import subprocess
import sys
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import classo_sm as classo

posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")


@pytest.mark.parametrize(
    "term",
    [
        *("bs(x1, df=30000)", "patsy.bs(x1, 30000)", "cr(x1, df=30000)", "cc(x1, 30000)"),
        *("cr(x1, knots=1:30000)", "te(bs(x1, df=99), bs(x2, df=99))"),
    ],
)
def test_a_huge_spline(wide, term):
    with pytest.raises(classo.FormulaError, match="5,000"):
        classo.ols(f"y ~ x3 | {term}", wide)


def test_a_huge_network():
    with pytest.raises(classo.DataError, match="20,000 columns"):
        classo.network(pd.DataFrame(np.zeros((5, 40_000))))


@pytest.mark.parametrize("read", [classo.load, classo.read_table])
def test_an_archive_that_unpacks_large(tmp_path, read):
    with zipfile.ZipFile(tmp_path / "a", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("extra.npy", bytes(110_000_000))
    with pytest.raises(classo.DataError, match="unpacks to over 100 MB"):
        read(tmp_path / "a")


def test_threads_leave_the_warnings_as_they_were():
    def work(k):
        classo.read_table(Path(__file__).parent / "fixtures/r/people.rds")
        classo.coverage_study(n=40, p=20, reps=3, n_jobs=1, seed=k)

    work(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(12)))
    assert warnings.filters == before


ONE_KERNEL = """
import os, resource, threading, time
from classo_sm.core.solver import compiling
compiling.PATIENCE = 0.0
@compiling.kernel
def twice(x):
    return 2 * x
@compiling.kernel
def thrice(x):
    return 3 * x
"""


def run(code, folder):
    (folder / "script.py").write_text(ONE_KERNEL + code)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    subprocess.run([sys.executable, folder / "script.py"], env=env, check=True, timeout=120)


@posix
def test_a_cache_that_cannot_be_written(tmp_path):
    run("resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); assert twice(2) == 4", tmp_path)


@posix
def test_a_child_forked_while_a_thread_compiles(tmp_path):
    code = """
threading.Thread(target=twice, args=(1,)).start()
while not (compiling.Compiled._one_at_a_time.locked() or twice.compiled):
    time.sleep(0.001)
if not (child := os.fork()):
    import signal; signal.alarm(60)
    os._exit(thrice(1) - 3)
assert os.waitpid(child, 0)[1] == 0
"""
    run(code, tmp_path)
