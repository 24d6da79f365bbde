"""Untidy data, and the options that give a value for each row."""

import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from classo_sm import ClassoError, ClassoWarning, DataError, FormulaError
from classo_sm.formula import Source, build_design, table
from classo_sm.formula.parse.syntax import parse_formula
from classo_sm.storage.formulas import pack_encoder, pack_source, unpack_encoder, unpack_source

N = 40


@pytest.fixture
def df():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(N, 3)), columns=["y", "d", "x"])
    return frame.assign(g=rng.choice(list("abc"), N), k=rng.integers(1, 4, N), b=frame.y > 0)


def build(formula, data, **options):
    return build_design(Source(formula, data, None), **options)[0]


def assert_same(one, other):
    assert list(one.column_names) == list(other.column_names)
    assert_allclose(one.columns, other.columns, atol=1e-12)
    assert_array_equal(one.endog, other.endog)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "convert",
    [
        lambda df: df,
        lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
        lambda df: df.astype(object),
        lambda df: df.astype({"g": pd.CategoricalDtype(["a", "unused", "b", "c"])}),
        lambda df: df.set_axis([0, 1] * (N // 2)),
        lambda df: {name: df[name].to_numpy(dtype=object) for name in df},
        lambda df: pl.from_pandas(df),
        lambda df: pl.from_pandas(df).with_columns(pl.col("g").cast(pl.Categorical)),
        lambda df: pl.from_pandas(df).with_columns(pl.col("g").cast(pl.Enum(list("abcd")))),
    ],
)
def test_every_storage_gives_the_same_design(df, convert, gaps):
    data, lost = df.convert_dtypes(), []
    if gaps:
        lost = [0, 1, 2, 3]
        for row, name in zip(lost, "xgkb", strict=True):
            data.loc[row, name] = pd.NA
    formula = "y ~ center(d) + C(k) | . + cr(x, 4) + I(x > 0) + g:k"
    design = build(formula, convert(data))
    assert_same(design, build(formula, df.drop(lost)))
    assert np.flatnonzero(~design.kept).tolist() == lost


def test_levels_seen_only_in_dropped_rows_go(df):
    df.loc[0, ["g", "x"]] = "rare", np.nan
    assert build("y ~ g | x", df).terms[0].levels == ("a", "b", "c")


def test_integers_do_not_overflow(df):
    data = df.assign(small=np.int8(100), large=10**6)
    columns = build("y ~ I(small**2) + I(small + small) + I(large**4) | small:large", data).columns
    assert_allclose(columns[0], [1e4, 200, 1e24, 1e8])


def test_any_name_is_a_name(df):
    names = ["C", "I", "Q", "np", "a b", "a.b", "class", "1x", "1/0", "a|b", 7, ("t", 1)]
    data = pd.concat([df, pd.DataFrame(np.ones((N, 12)), columns=names)], axis=1)
    data["Intercept"] = df.x
    assert list(build("y ~ d | . - g - b", data).column_names) == [
        *["d", "x", "k", *map(str, names), 'Q("Intercept")']
    ]
    design = build("y ~ C(C) + I(I + Q) + np.exp(np) + a.b + Q('a|b') + Q(7)", data, scan=True)
    assert [term.name for term in design.terms][2:] == ["np.exp(np)", "a.b", "a|b", "7"]


def test_repeated_names_matter_only_if_used(df):
    data = pd.concat([df, df.x], axis=1)
    assert_same(build("y ~ d | . - x", data), build("y ~ d | . - x", df))
    with pytest.raises(DataError, match="Several columns are named 'x'"):
        build("y ~ d | .", data)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.date_range("2020", periods=N), "dates"),
        (pd.date_range("2020", periods=N, tz="UTC").date, "dates"),
        (pd.period_range("2020", periods=N, freq="M"), "dates"),
        (["2020-01-05", "2020-02-05"] * (N // 2), "dates"),
        ([f"id{i}" for i in range(N)], "identifier"),
        (pd.Categorical(range(N)), "identifier"),
        (["1,234", "5"] * (N // 2), "such as '1,234'"),
        ([1.5, 2.5] * (N // 2 - 1) + [3.0, "n/a"], "such as 'n/a'"),
    ],
)
def test_the_dot_refuses_the_absurd_and_its_advice_works(df, values, message):
    data = df.assign(**{"a b": values})
    with pytest.raises(DataError, match=message) as caught:
        build("y ~ d | .", data)
    assert "'. - Q('a b')'" in str(caught.value)
    assert_same(build("y ~ d | . - Q('a b')", data), build("y ~ d | .", df))
    assert "C(Q('a b'))" in build("y ~ d | . + C(Q('a b'))", data).column_names[-1]


def test_undefined_values_are_named(df):
    with pytest.raises(DataError, match=r"'np.log\(x\)' is infinite or undefined"):
        build("y ~ d | np.log(x)", df)
    with pytest.raises(DataError, match="'d:x' overflows"):
        build("y ~ k | d:x", df.assign(d=1e200, x=1e200))
    with pytest.raises(DataError, match="target 'g'"):
        build("y ~ g | x", df.assign(g="a"))
    df.loc[5, "x"] = np.inf
    with pytest.raises(DataError, match="infinite values in 'x'"):
        build("y ~ d | .", df)
    df.loc[5, "y"] = np.nan
    assert len(build("y ~ d | .", df).endog) == N - 1


def test_missing_values(df):
    df.loc[:9, "x"] = np.nan
    with pytest.raises(DataError, match=r"10 of 40 rows. The worst are 'x' \(10\)"):
        build("y ~ d | .", df)
    assert len(build("y ~ d | .", df, missing="drop").endog) == 30
    # A column costs only the rows that would otherwise be used.
    later = df.assign(y=df.y[8:], k=df.k.mask(df.index > 33))
    with pytest.raises(DataError, match=r"8 of 32 rows. The worst are 'k' \(6\), 'x' \(2\)"):
        build("y ~ d | .", later)
    for options in {"subset": df.index > 7}, {"weights": 1 * (df.index > 7)}:
        assert len(build("y ~ d | .", df, **options).endog) == 30
    assert build("y ~ d | x", df).notes == ()
    with pytest.raises(DataError, match="'x'"):
        build("y ~ d | x", df, missing="raise")
    with pytest.raises(DataError, match="No row is complete"):
        build("y ~ d | .", df.assign(x=None))


def test_weights_and_offsets_follow_the_rows(df):
    df.loc[0, "x"] = np.nan
    w = pd.Series(np.arange(-1.0, N - 1))  # the negative one is in the dropped row
    for weights in (
        "w",
        w.to_numpy(),
        w.tolist(),
        w.reindex(range(N, -1, -1)),
        pl.Series(w.to_numpy()),
    ):
        design = build("y ~ d | x", df.assign(w=w), weights=weights, offset="k", exposure=w)
        assert_array_equal(design.weights, w[2:])
        assert_allclose(design.offset, df.k[2:] + np.log(w[2:]))
        assert design.notes[0] == "Left out 1 row with zero weight."
    twice = df.set_axis([0, 1] * (N // 2))
    assert_array_equal(build("y ~ d", twice, weights=twice.k).weights, df.k)
    for weights, message in ((w, "negative"), (w[1:].to_numpy(), "shape"), ("g", "numbers")):
        with pytest.raises(DataError, match=message):
            build("y ~ d", df, weights=weights)
    with pytest.raises(DataError, match="index"):
        build("y ~ d", df, weights=twice.k)


def test_clusters(df):
    df.loc[0, "g"] = None
    pair = df[["g", "k"]]
    for cluster in (["g", "k"], pair, pair.to_numpy(), [df.g, df.k]):
        design = build("y ~ d | x", df, cluster=cluster)
        assert_array_equal(design.clusters[0].codes, pd.Categorical(df.g[1:]).codes)
        assert_array_equal(design.clusters[1].codes, df.k[1:] - 1)
    assert build("y ~ d | . - b", df, cluster="g", weights="k").column_names == ["d", "x"]


ROWS = 12
COLUMNS = [
    np.linspace(-1, 1, ROWS),
    np.arange(ROWS, dtype=np.float32) ** 2,
    np.arange(ROWS, dtype=np.int8) % 3,
    np.arange(ROWS, dtype=np.uint64) + np.uint64(2**63),
    np.arange(ROWS) % 2 == 0,
    np.arange(ROWS) * 1j,
    np.full(ROWS, 1e300),
    [np.nan, np.inf, *range(ROWS - 2)],
    [None] * ROWS,
    ["a", "b", None] * 4,
    ["a", 1, 2.5, (1, 2)] * 3,
    ["same"] * ROWS,
    [[1], [2]] * 6,
    [10**30, 1] * 6,
    pd.array([1, 2, None] * 4, dtype="Int8"),
    pd.array([True, False, None] * 4, dtype="boolean"),
    pd.array(["1", "x", None] * 4, dtype="string"),
    pd.arrays.SparseArray([0.0, 1.0, np.nan] * 4),
    pd.cut(np.arange(ROWS), 3),
    pd.date_range("2020", periods=ROWS, tz="Europe/Paris"),
    pd.to_timedelta(np.arange(ROWS) % 2, "D"),
]
ATOMS = [
    "a",
    "b",
    "c",
    ".",
    ".",
    "C(a)",
    "C(b,Sum)",
    "np.log(c)",
    "center(a)",
    "bs(b,4)",
    "I(c>0)",
    "I(a*b)",
    *("log(a)", "`b`", "I(c^2)", "I(a^b)", "scale(b, scale=TRUE)", "offset(c)", "pmax(a, c)"),
    *("factor(a)", "as.factor(b)", "relevel(c, ref=1)", "interaction(a, b)", "i(a, ref=1)"),
    *("i(b, d)", "poly(c, 2)", "poly(a, 2, raw=TRUE)", "ns(b, 2)", "cut(c, 2)", "as.numeric(a)"),
    *("is.na(b)", "ifelse(is.na(a), 0, a)", "ifelse(b > 0, a, c)", "I(c %in% c(1, 'a'))"),
    *("I(a > 0 & !b)", "I(c - mean(c))", "factor(b, labels=c('u', 'v'))"),
    "0",
    "1",
]
SIDES = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*"+++-*:/", "%in%"]), inner).map(" ".join),
        inner.map("({})**2".format),
        inner.map("({})^2".format),
    ),
    max_leaves=3,
)
OPTIONS = ["always", "absorb", "weights", "cluster", "instruments", "offset", "subset"]


def through_json(saved):
    state, arrays = saved
    assert all(array.dtype != object for array in arrays.values())
    return json.loads(json.dumps(state, allow_nan=False)), arrays


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(range(len(COLUMNS))), min_size=3, max_size=3),
    st.sampled_from(["y ~ d | {}", "y ~ {} | d", "y ~ {}", "a ~ d | {}"]),
    SIDES,
    st.dictionaries(st.sampled_from(OPTIONS), st.sampled_from("abc"), max_size=1),
    st.booleans(),
)
def test_any_formula_and_frame_give_a_finite_design_or_our_error(kinds, form, side, options, scan):
    data = pd.DataFrame({name: COLUMNS[kind] for name, kind in zip("abc", kinds, strict=True)})
    data = data.assign(y=np.sin(np.arange(ROWS)), d=np.cos(np.arange(ROWS)))
    before = data.copy()
    source = Source(form.format(side), data, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ClassoWarning)
        try:
            design, encoder = build_design(source, scan=scan, **options)
        except ClassoError:
            return
        finally:
            assert data.equals(before)
        saved = unpack_source(*through_json(pack_source(source, encoder.scope)), False)
        assert_same(build_design(saved, scan=scan, **options)[0], design)
    assert all(np.isfinite(x).all() for x in (design.columns, design.endog, design.unpenalised))
    encoder = unpack_encoder(*through_json(pack_encoder(encoder)), False)
    again = encoder.transform(data[design.kept], np.arange(len(design.column_names)))
    assert_allclose(again.columns, design.columns, atol=1e-12)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.text("xy~|+-*/:.()[]'\"\\ \n#01,", max_size=20))
def test_any_text_is_split_or_refused(text):
    try:
        parsed = parse_formula("y ~" + text)
    except FormulaError as error:
        assert str(error)
    else:
        assert parsed.response == "y" and (parsed.controls is None or "|" in text)


def test_a_pandas_without_its_private_blocks_gives_the_same_design(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 5)), columns=list("ydabc"))
    data = data.assign(
        single=data.a.astype("float32") ** 2,
        whole=rng.integers(0, 9, 40),
        nullable=pd.array([None, *rng.integers(0, 9, 39)], "Int64"),
        text=rng.choice(list("uvw"), 40),
        flag=data.b > 0,
        level=pd.Categorical(rng.choice([1, 2, 3], 40)),
    )
    data.loc[5, "c"] = np.nan
    source = Source("y ~ d | . + a:whole", data)
    expected = build_design(source)[0]
    monkeypatch.setattr(table, "_stored_blocks", lambda frame: frame._renamed_manager)
    assert_same(build_design(source)[0], expected)
    assert len(expected.columns) == 38


PIECES = [
    *"xg~|+-*/:.()[]'`^%&!=,# 012",
    "%in%",
    "I(",
    "c(",
    "is.na(",
    "poly(",
    "factor(",
    "T",
    ">",
]


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join), st.sampled_from(range(4)))
@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning", "ignore::SyntaxWarning")
def test_any_text_gives_a_design_or_our_error(text, place):
    data = pd.DataFrame({"y": np.sin(range(ROWS)), "x": range(ROWS), "g": ["a", "b", None] * 4})
    formula = [f"y ~ {text}", f"{text} ~ x", "y ~ x", "y ~ x"][place]
    options = [{}, {}, {"subset": text}, {"cluster": text}][place]
    try:
        design = build(formula, data, **options)
    except ClassoError as error:
        assert str(error)
    else:
        assert np.isfinite(design.columns).all() and np.isfinite(design.endog).all()


@pytest.mark.parametrize("option", ["weights", "offset", "cluster", "subset"])
def test_a_series_with_two_readings_is_refused(df, option):
    values = df.b if option == "subset" else df.k
    with pytest.raises(DataError, match="by their index.*or by position"):
        build("y ~ d", df[::-1], **{option: values})
    assert build("y ~ d", df[:20], **{option: values}).kept.any()
