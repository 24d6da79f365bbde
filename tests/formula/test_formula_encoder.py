"""Prediction for new rows, saving, and what an untrusted file may run."""

import copy
import gc
import json
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from classo_sm import DataError, FormulaError, OptionError
from classo_sm.formula import Encoder, Source, build_design
from classo_sm.storage.formulas import pack_encoder, pack_source, unpack_encoder, unpack_source

N = 61
RICH = "y ~ d + C(g, Sum) | bs(x, knots=knots):h + cr(z, df=3) + scale(np.abs(z)) + center(x):z"


@pytest.fixture
def df():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.normal(size=(N, 4)), columns=["y", "d", "x", "z"])
    return frame.assign(
        g=pd.Categorical(rng.choice(list("abc"), N)),
        h=rng.choice(list("uv"), N),
        k=rng.integers(1, 4, N),
    )


def fit(formula, data, names=None, **options):
    env = patsy.EvalEnvironment([{"knots": [0.0, 0.5], "np": np, **(names or {})}])
    source = Source(formula, data, env)
    design, encoder = build_design(source, **options)
    return source, design, encoder, np.arange(len(design.column_names))


def reloaded(item, trusted=False):
    if isinstance(item, Encoder):
        (state, arrays), unpack = pack_encoder(item), unpack_encoder
    else:
        (state, arrays), unpack = pack_source(item, item._scope), unpack_source
    return unpack(json.loads(json.dumps(state)), arrays, trusted)


@pytest.mark.parametrize(
    "keep", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x)), reloaded]
)
def test_copies_repeat_the_fit(df, keep):
    options = {"always": "I(k**2)", "absorb": "k + k:h", "exposure": "k"}
    source, design, encoder, every = fit(RICH, df, **options)
    for data, rows in ((df, slice(None)), (df[7:8], [7]), (df.loc[7], [7])):
        new = keep(encoder).transform(data, every[::-1])
        assert_allclose(new.columns, design.columns[rows, ::-1], atol=1e-12)
        assert_array_equal(new.unpenalised, design.unpenalised[rows])
        assert_array_equal(new.absorbed, [x.codes[rows] for x in design.absorbed])
        assert_array_equal(new.offset, design.offset[rows])
    assert_array_equal(build_design(keep(source), **options)[0].columns, design.columns)


def test_only_what_is_requested_is_needed_and_gaps_stay_in_place(df):
    _, _, encoder, every = fit("y ~ d | .", df)
    new = encoder.transform(pd.DataFrame({"x": [1, None, 3]}, index=list("pqr")), [1])
    assert new.columns.tolist() == [[1], [0], [3]] and list(new.index) == list("pqr")
    assert new.complete.tolist() == [True, False, True]
    assert not encoder.transform({"g": None}, [3]).complete.any()
    with pytest.raises(DataError, match="lack columns.*'z'"):
        encoder.transform(df.drop(columns="z"), every)


def test_bad_new_rows(df):
    _, _, encoder, every = fit(RICH, df[(df.k != 1) | (df.h != "u")], absorb="k:h")
    for change, message in [
        ({"g": "new"}, "never saw: 'new'"),
        ({"k": 9}, "never saw: 9"),
        ({"k": 1, "h": "u"}, r"never saw: \(1, 'u'\)"),
        ({"x": 99.0}, "outside the range"),
        ({"d": "text"}, "'d' held numbers"),
        ({"d": np.inf}, "infinite"),
    ]:
        with pytest.raises(DataError, match=message):
            encoder.transform(df.assign(**{"x": 0.1, "k": 2, **change}), every)


def test_an_offset_given_as_an_array_must_be_given_again(df):
    encoder = fit("y ~ d | x", df, offset=np.ones(N))[2]
    assert encoder.transform(df[:2], [0], offset=[3, 4]).offset.tolist() == [3, 4]
    with pytest.raises(OptionError, match="offset"):
        encoder.transform(df, [0])
    with pytest.raises(OptionError, match="exposure"):
        encoder.transform(df, [0], offset=0, exposure=1)


class Keeper:
    def memorize_chunk(self, x):
        self.rows = np.asarray(x)

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.rows.min()


def test_the_state_holds_no_rows(df):
    names = {"keeper": patsy.stateful_transform(Keeper)}
    _, design, encoder, every = fit(RICH + " + keeper(z)", df, names)
    assert_allclose(encoder.transform(df[:2], every).columns, design.columns[:2])
    assert max(array.size for array in pack_encoder(encoder)[1].values()) < N / 2
    with pytest.raises(FormulaError, match="was not saved"):
        reloaded(encoder, True).transform(df, every, env=patsy.EvalEnvironment([names]))


@pytest.mark.parametrize("term", ["own(x)", "center(x)", "x.clip(0)", "np.cumsum(x)", "I(x[:])"])
def test_untrusted_code_is_refused_and_trusted_code_runs(df, term):
    names = {"own": lambda x: x + 1, "center": lambda x: x + 2}
    env = patsy.EvalEnvironment([names])
    source, design, encoder, every = fit(f"y ~ d | {term}", df, names)
    assert_array_equal(reloaded(encoder).transform(df, [0]).columns[:, 0], df.d)
    with pytest.raises(FormulaError, match="trusted=True"):
        reloaded(encoder).transform(df, every, env=env)
    with pytest.raises(FormulaError, match="trusted=True"):
        build_design(reloaded(source).with_env(env))
    new = reloaded(encoder, True).transform(df, every, env=env)
    assert_array_equal(new.columns, design.columns)
    rebuilt = build_design(reloaded(source, True).with_env(env))[0]
    assert_array_equal(rebuilt.columns, design.columns)


@pytest.mark.parametrize("code", ["I(x + open(PATH, 'w').write(''))", "x.to_csv(PATH)"])
def test_an_edited_file_runs_nothing(df, tmp_path, code):
    state, arrays = pack_encoder(fit("y ~ d | I(x)", df)[2])
    state["factors"][0]["text"] = code.replace("PATH", repr(str(tmp_path / "made")))
    with pytest.raises(FormulaError, match="trusted=True"):
        unpack_encoder(state, arrays, False).transform(df, [1])
    assert not list(tmp_path.iterdir())
    with pytest.raises(DataError, match="newer version"):
        unpack_encoder({**state, "version": 99}, arrays, False)
    with pytest.raises(DataError, match="damaged"):
        unpack_encoder(state, {}, False)


def test_a_local_function_is_missed_only_when_needed(df):
    source, _, encoder, every = fit("y ~ d | own(x)", df, {"own": lambda x: x})
    assert_array_equal(copy.deepcopy(encoder).transform(df, every).columns[:, 1], df.x)
    source, encoder = pickle.loads(pickle.dumps((source, encoder)))
    assert encoder.transform(df, [0]).complete.all()
    for call in (lambda: encoder.transform(df, every), lambda: build_design(source)):
        with pytest.raises(FormulaError, match="'own', which could not be saved"):
            call()


def test_a_source_keeps_only_the_locals_it_needs(df):
    def make():
        unrelated, power = np.ones(3), 2  # noqa: F841
        source = Source("y ~ d | x", df, patsy.EvalEnvironment.capture())
        build_design(source, always="I(z**power)")
        return source, weakref.ref(unrelated)

    source, unrelated = make()
    gc.collect()
    assert unrelated() is None
    df["x"] = 0.0
    design = build_design(source, always="I(k**power)")[0]
    assert_array_equal(design.unpenalised[:, 1], df.k**2)
    assert design.columns[:, 1].any()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{i}" for i in range(N)], name="row"),
        pd.date_range("2020-03-01", periods=N, tz="Europe/Paris"),
        pd.period_range("2020", periods=N, freq="M"),
        pd.MultiIndex.from_arrays([np.arange(N) // 2, ["a"] * N], names=["firm", None]),
    ],
)
def test_a_saved_source_keeps_its_index_and_unused_columns(df, index):
    data = df.assign(lists=[[1]] * N, n=pd.array([None, *range(N - 1)], dtype="Int64"))
    saved = reloaded(Source("y ~ d | . - lists", data.set_axis(index), None))
    assert saved.frame.index.equals(index) and saved.frame.index.names == index.names
    assert (
        saved.frame.drop(columns="lists").values.tolist()[1:]
        == (data.drop(columns="lists").values.tolist()[1:])
    )
    assert len(build_design(saved)[0].endog) == N - 1


def test_a_pickled_encoder_works_in_a_new_process(df):
    _, design, encoder, every = fit(RICH, df)
    code = "import sys, pickle; e, *a = pickle.load(sys.stdin.buffer)\n"
    code += "print(e.transform(*a).columns.sum())"
    given = pickle.dumps((encoder, df, every))
    done = subprocess.run([sys.executable, "-c", code], input=given, capture_output=True)
    assert float(done.stdout) == pytest.approx(design.columns.sum())


def test_threads_share_a_source_and_an_encoder(df):
    source, design, encoder, every = fit(RICH, df)

    def work(_):
        return build_design(source)[0].columns, encoder.transform(df, every).columns

    with ThreadPoolExecutor(4) as pool:
        for built, repeated in pool.map(work, range(12)):
            assert_array_equal(built, design.columns)
            assert_array_equal(repeated, design.columns)
