"""Ctrl-C, progress, and living beside other people's code."""

import io
import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import numba
import numpy as np
import pandas as pd
import pytest

import classo_sm as classo
from classo_sm import parallel
from classo_sm.core import interrupts
from classo_sm.core.solver import compiling

with_timers = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="no interval timer")


class Alarm(Exception):
    pass


@pytest.fixture
def alarm():
    """Set a timer whose handler raises, as that of Ctrl-C does."""

    def ring(*_):
        raise Alarm

    before = signal.signal(signal.SIGALRM, ring)
    yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)


@with_timers
def test_a_signal_at_any_moment_of_a_fit_is_raised_as_itself():
    code = """
import signal, numpy as np, classo_sm as classo
classo.core.solver.compiling.PATIENCE = 0
signal.signal(signal.SIGALRM, signal.default_int_handler)
df = classo.make_sparse_regression(100, 400, "logit")
calls = [
    lambda: classo.ols("y ~ x1 | .", df),
    lambda: classo.logit("y ~ x1 + x2 | .", df, cov_type="HC3"),
    lambda: classo.scan("y ~ .", df, n_jobs=2),
]
before = [call().bse for call in calls]
for k, wait in enumerate(np.random.default_rng(0).uniform(0.001, 0.03, 150)):
    try:
        signal.setitimer(signal.ITIMER_REAL, wait, 1.0)
        while True:
            calls[k % 3]()
    except KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, 0)
print(all(call().bse.equals(old) for call, old in zip(calls, before)))
"""
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "True\n"), done.stderr


def test_no_kernel_returns_an_array_to_python(wide):
    classo.scan("y ~ .", wide), classo.ols("y ~ x1 | .", wide).summary()
    called = (x.dispatcher for x in compiling._SOURCES.values() if "nogil" in x.flags)
    returned = {sign.return_type for x in called for sign in x.nopython_signatures}
    parts = {part for x in returned for part in getattr(x, "types", [x])}
    assert numba.int64 in parts
    assert parts <= {numba.none, numba.int64, numba.float64, numba.boolean}


@with_timers
def test_work_that_cannot_be_broken_off_is_left_and_ends_at_its_next_kernel(alarm, wide):
    released, ended = threading.Event(), []

    def work():
        released.wait()
        try:
            classo.ols("y ~ x1 | .", wide)
        except interrupts.GivenUp:
            ended.append(True)

    with pytest.raises(Alarm):
        alarm(0.05)
        interrupts.aside(work, "Fitting")
    released.set()
    interrupts._let_finish()
    assert ended


def test_the_solver_stops_inside_its_loop_when_given_up(wide):
    from classo_sm.core.solver import lasso, working_set
    from classo_sm.core.solver.regressors import dense_regressors

    z = dense_regressors(np.asfortranarray(wide.iloc[:, 1:]))
    for stop in (True, False):
        state = lasso.restart(z, np.ones(z.width), np.arange(z.width))
        arguments = wide.y.to_numpy(copy=True), state.resid, 0.1, 0.0, np.array([stop])
        assert working_set.solve_within(z, state.ws, *arguments)[1] != stop
        assert (state.ws.rank == 0) == stop


def test_a_large_fit_runs_aside_and_a_small_one_does_not(monkeypatch, wide):
    large, threads, solve = (
        classo.make_sparse_regression(600, 600),
        [],
        classo.core.solver.lasso.solve,
    )
    monkeypatch.setattr(
        classo.core.solver.lasso,
        "solve",
        lambda *args: threads.append(threading.get_ident()) or solve(*args),
    )
    classo.ols("y ~ x1 | .", large).summary()
    assert threads and threading.get_ident() not in threads
    threads.clear()
    classo.ols("y ~ x1 | .", wide)
    assert set(threads) == {threading.get_ident()}
    with pytest.raises(classo.DataError, match="reproduce 'x1'"):
        classo.ols("y ~ x1 | .", large.assign(x2=large.x1))


class Screen(io.StringIO):
    terminal = False

    def isatty(self):
        return self.terminal


@pytest.mark.parametrize("where", ["terminal", "notebook", "file"])
def test_a_person_who_waits_sees_progress(where, monkeypatch):
    screen = Screen()
    screen.terminal = where == "terminal"
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(interrupts, "_DELAY", 0.01)
    monkeypatch.setattr(compiling.Compiled, "_told", False)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if where == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    interrupts.aside(lambda: time.sleep(0.8), "Fitting")
    interrupts.each(time.sleep, [0.15, 0.15], "targets")
    scope = {}
    exec("def twice(x): return 2 * x", scope)
    assert compiling.kernel(scope["twice"])(2.0) == 4.0
    for words in ("Fitting: 00:0", "1/2", "compiling its solver"):
        assert (words in screen.getvalue()) == (where != "file")


def test_other_numba_code_compiles_after_ours(wide):
    classo.ols("y ~ x1 | .", wide)
    scope = {}
    exec("def double(x): return 2 * x", scope)
    assert numba.njit(scope["double"])(2.0) == 4.0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_same_scan(backend, wide):
    expected = classo.scan("y ~ .", wide).summary_frame()
    with joblib.parallel_config(backend=backend, n_jobs=2):
        pd.testing.assert_frame_equal(classo.scan("y ~ .", wide).summary_frame(), expected)


def test_an_error_in_one_thread_is_raised():
    def invert(_, numbers):
        return [1 / x for x in numbers]

    options = {"chunk": 2, "unit": "", "prefer": "threads", "n_jobs": 3, "progress": None}
    assert parallel.run(invert, None, range(1, 30), **options) == [1 / x for x in range(1, 30)]
    with pytest.raises(ZeroDivisionError):
        parallel.run(invert, None, range(-9, 30), **options)


def test_a_long_call_to_lapack_gives_the_same_in_a_process_of_its_own(wide, monkeypatch):
    from classo_sm.core import separate_process

    here = classo.ols("y ~ x1 | .", wide)
    monkeypatch.setattr(separate_process, "LONG_WORK", 0)
    assert separate_process.stoppable(1, os.getpid) != os.getpid()
    np.testing.assert_allclose(classo.ols("y ~ x1 | .", wide).conf_int(), here.conf_int())
    with pytest.raises(np.linalg.LinAlgError):
        separate_process.stoppable(1, np.linalg.cholesky, -np.eye(2))


def test_and_that_process_ends_when_its_work_is_given_up(monkeypatch):
    from classo_sm.core import interrupts, separate_process

    children, start = [], subprocess.Popen
    stop = np.zeros(1, np.bool_)

    def given_up_at_once(*args, **options):
        stop[0] = True
        children.append(start(*args, **options))
        return children[0]

    monkeypatch.setattr(subprocess, "Popen", given_up_at_once)
    with pytest.raises(interrupts.GivenUp):
        interrupts.under(stop, lambda: separate_process.stoppable(np.inf, time.sleep, 600))
    assert children[0].poll() is not None
