"""Terms, the dot and coding, with patsy as the oracle."""

import itertools
import re
import time
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from classo_sm import DataError, FormulaError, OptionError
from classo_sm.formula import Source, build_design

N = 120


@pytest.fixture
def df():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(N, 4)), columns=["y", "d", "x", "z"])
    return frame.assign(
        g=rng.choice(["a", "b", "c"], N),
        h=rng.choice(["u", "v", "w"], N),
        b=rng.random(N) < 0.5,
        k=rng.integers(1, 4, N),
    )


def build(formula, data, **options):
    return build_design(Source(formula, data, patsy.EvalEnvironment.capture(1)), **options)[0]


def reported(design):
    names = [name for term in design.terms for name in term.names]
    blocks = [design.columns[:, term.basis] @ term.coding for term in design.terms]
    return pd.DataFrame(np.hstack(blocks), columns=names)


def controls(design):
    return list(design.column_names[sum(len(term.basis) for term in design.terms) :])


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "x + g + d:g + b",
        "0 + g + h",
        "g:h",
        "g:h - 1",
        "x:g + z + x",
        "g*h*b",
        "(x + g + h + z)**3 - x:z",
        "(x:z + g + h)**2",
        "(g + h)/x",
        "g/h",
        "-1 + x:g:h",
        "C(k) + C(g, Treatment('b')):x",
        "C(g, Sum)*C(h, Helmert) + C(k, Poly)",
        "0 + C(g, Sum) + C(k, Diff)",
        "C(g, levels=['c', 'a', 'b']) + C(k, [[1], [2], [4]])",
        "bs(x,df=4):g + cr(z, df=3) + cc(d, df=3)",
        "bs(x, df=4, include_intercept=True, lower_bound=-9) + patsy.bs(z, 3)",
        "I(g.str[:1] + h.map({'u': 'U', 'v': 'V', 'w': 'V'})) + I(k // 2 % 2 + k)",
        "np.where(~b, np.max([x, z], axis=0), 0x10 if N > 1_000 else 1.e-1) + cr(x, df=0 or 3)",
        "np.hypot(*(x, z), **{}) + I(sum([x, z]) * max(1, 2)) + I(k.isin({1, 2}))",
        "te(cr(x, df=3), cr(z, df=3), constraints='center')",
        "center(x)*standardize(z, ddof=1) + scale(center(d)**2, ddof=0)",
        "I(x>0) + np.log( k+1 ) + I(b | (x > 1)) + pd.cut(z, 3)",
    ],
)
def test_with_no_bar_the_columns_are_patsys(df, terms):
    expected = patsy.dmatrix(terms, df, return_type="dataframe")
    design = build(f"y ~ {terms}", df)
    assert list(reported(design)) == list(expected)
    assert_allclose(reported(design), expected, atol=1e-12)
    assert not design.has_bar and design.unpenalised.shape == (N, 0)


def test_every_pair_of_terms_is_coded_as_patsy_codes_it(df):
    pool = ["x", "g", "h", "x:g", "g:h", "h:x", "x:g:h", "b:g:h"]
    for start, (one, two) in itertools.product("01", itertools.permutations(pool, 2)):
        terms = f"{start} + {one} + {two}"
        expected = patsy.dmatrix(terms, df, return_type="dataframe")
        pd.testing.assert_frame_equal(reported(build(f"y ~ {terms}", df)), expected)


@pytest.mark.parametrize(
    ("formula", "targets", "others"),
    [
        ("z + d | x", "z d", "x"),
        ("d | g + b", "d", "g[a] g[b] g[c] b[T.True]"),
        ("d | 0 + b", "d", "b[False] b[True]"),
        ("d | d:g", "d", "d:g[T.b] d:g[T.c]"),
        ("d | x + x:b", "d", "x x:b[False] x:b[True]"),
        ("0 + g | h", "g[a] g[b] g[c]", "h[T.v] h[T.w]"),
        ("0 + g:b | h", " ".join(f"g[{g}]:b[{b}]" for b in (False, True) for g in "abc"), None),
        ("g:x | x", "g[T.b]:x g[T.c]:x", "x"),
        ("g:x | z", "g[a]:x g[b]:x g[c]:x", "z"),
        ("g:x | .:x - d:x - z:x - k:x - h:x + C(g)", "g[a]:x g[b]:x g[c]:x", None),
        ("d | . - g - h - b", "d", "x z k"),
        ("np.exp(d) | . - g - h - Q('b') - d", "np.exp(d)", "x z k"),
        ("d | . - g - h - b + C(k) + I(x**2)", "d", None),
        ("d | d:(. - g - h - k)", "d", "d:x d:z d:b[T.True]"),
        ("d | (. - g - h - b)**2 - x:k", "d", "x z k x:z z:k"),
        ("d | g + C(g) + x + Q('x')", "d", "g[a] g[b] g[c] x"),
        ("d | 1", "d", ""),
    ],
)
def test_targets_and_controls(df, formula, targets, others):
    design = build(f"y ~ {formula}", df)
    assert list(reported(design)) == targets.split()
    assert others is None or controls(design) == others.split()
    assert design.unpenalised_names == ([] if "0 +" in formula else ["Intercept"])
    assert design.columns.flags.f_contiguous and design.columns.flags.owndata


def test_control_values_and_a_column_recoded_beside_the_dot(df):
    design = build("y ~ d | . - g - h - b + C(k) + x:g", df)
    expected = patsy.dmatrix("0 + C(k) + x:g + z", df, return_type="dataframe").assign(x=df.x)
    assert sorted(controls(design)) == sorted(expected)
    assert_array_equal(design.columns[:, 1:], expected[controls(design)])


def test_groups_and_levels(df):
    terms = build("y ~ d + x + d:g + h*b | g", df).terms
    assert [term.group for term in terms] == [0, 1, 0, 2, 2, 2]
    assert [term.levels for term in terms[2:5]] == [(), ("u", "v", "w"), ("False", "True")]


@pytest.mark.parametrize(
    ("formula", "kept"),
    [
        ("d + d:g | .", "g[a] g[b] g[c]"),
        ("d + d:g | g + .", "g[a] g[b] g[c]"),
        ("d + d:g | . - g", ""),
        ("d:x | .", "d x"),
        ("I(d * x) | .", "d x"),
        ("d + d:C(k) | .", "C(k)[1] C(k)[2] C(k)[3]"),
        ("d + d:center(x) | .", "center(x)"),
        ("d + d:exp(x) | .", "exp(x) x"),
        ("d * x | .", ""),
        ("g / x | .", ""),  # a slope for each level spans x
    ],
)
def test_the_dot_keeps_an_interactions_main_effects(df, formula, kept):
    used = ["y", "z", *(name for name in "dxgk" if re.search(rf"\b{name}\b", formula))]
    assert controls(build(f"y ~ {formula}", df[used])) == [*kept.split(), "z"]


def test_an_endogenous_part_of_an_interaction_is_no_control(df):
    design = build("y ~ d:x | .", df[["y", "d", "x", "z", "k"]], instruments="z:x")
    assert controls(design) == ["x", "k"]


@pytest.mark.parametrize(
    "count",
    [np.arange(N), 1001.0 + np.arange(N)[::-1], np.arange(N) * 7 % N, np.arange(N) * 3 // 2],
)
def test_the_dot_refuses_a_count_of_the_rows(df, count):
    with pytest.raises(FormulaError, match=r"only counts the rows.*'\. - id'.*'\. \+ id'"):
        build("y ~ d | .", df.assign(id=count))
    assert "id" in controls(build("y ~ d | . + id", df.assign(id=count)))
    assert "id" not in controls(build("y ~ d | . - id", df.assign(id=count)))


def test_other_whole_numbers_are_no_count_of_the_rows(df):
    data = df.assign(
        year=np.arange(N) // 2, income=np.sort(10**5 * df.x).round(), t=np.arange(N) / N
    )
    assert {"year", "income", "t"} <= set(controls(build("y ~ d | .", data)))
    assert len(controls(build("y ~ x0 | .", wide(N, 9).rank()))) == 8


def test_scan(df):
    design = build("y ~ .", df.assign(one="only"), scan=True)
    single = build("y ~ x | .", df.assign(one="only"))
    assert set(design.column_names) ^ set(single.column_names) == {
        "b[False]",
        "b[True]",
        "b[T.True]",
    }
    assert design.unpenalised_names == ["Intercept"]
    assert len({term.group for term in design.terms}) == len(design.terms) == 8
    assert (reported(design)["one[only]"] == 1).all()
    split = build("y ~ . | g + np.exp(x)", df, scan=True)
    assert [term.name for term in split.terms] == ["d", "z", "h", "b", "k"]


def test_always_and_instruments(df):
    design = build("y ~ d + g | .", df, always="x + C(k)", instruments="z + h + g")
    assert design.unpenalised_names == ["Intercept", "x", "C(k)[T.2]", "C(k)[T.3]"]
    assert design.instrument_names == ["z", "h[T.v]", "h[T.w]", "g[T.b]", "g[T.c]"]
    assert_array_equal(design.instruments[:, 1], df.h == "v")
    assert controls(design) == ["b[T.True]"]
    assert build("y ~ d | .", df, always=["x", "z"]).unpenalised_names == ["Intercept", "x", "z"]


def test_absorb(df):
    design = build("y ~ d + h | .", df, absorb="C(k) + g:b")
    assert [(x.name, x.size) for x in design.absorbed] == [("C(k)", 3), ("g:b", 6)]
    assert_array_equal(design.absorbed[1].codes, df.groupby(["g", "b"]).ngroup())
    assert design.unpenalised_names == [] and controls(design) == ["x", "z"]
    assert list(reported(design)) == ["d", "h[T.v]", "h[T.w]"]
    assert list(reported(build("y ~ d", df, absorb=["k"]))) == ["d"]


def test_outcomes(df):
    assert_array_equal(build("b ~ d | x", df).endog, df.b)
    design = build("s ~ d | x", df.assign(s=np.where(df.b, "yes", "no")), binary=True)
    assert design.endog_levels == ("no", "yes")
    assert_array_equal(design.endog, df.b)
    for binary, message in ((False, "be a number"), (True, "two levels")):
        with pytest.raises(DataError, match=message):
            build("g ~ d | x", df, binary=binary)


def test_the_callers_names(df):
    def double(x):
        x *= 2  # writes to its argument
        return x

    shift, C, w = 3, 1.0, np.ones(N)  # noqa: F841
    before = df.copy()
    design = build("y ~ double(x) + I(d + shift) | C(k)", df)
    assert_array_equal(design.columns[:, :2], np.c_[2 * df.x, df.d + 3])
    pd.testing.assert_frame_equal(df, before)
    for term in ("w", "np.log(w)", "I(x * w)"):
        with pytest.raises(FormulaError, match="'w'"):
            build(f"y ~ d | {term}", df)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ dd | .", {}, "Did you mean 'd'"),
        ("y ~ d | . - xx", {}, "no column 'xx'"),
        ("y ~ d | Q('no')", {}, "no column 'no'"),
        ("y ~ d | x - z", {}, "removes nothing"),
        ("y ~ d | . - C(k)", {}, r"'\. - k'"),
        ("y ~ d | x | g", {}, "more than one"),
        ("y ~ (d | x)", {}, "in brackets"),
        ("y ~ d | d + x", {}, "both sides"),
        ("y ~ g:x | Q('x'):C(g, Sum)", {}, "both sides"),
        ("y ~ . | .", {}, "both sides"),
        ("y ~ d | y", {}, "the outcome"),
        ("y ~ d | x", {"always": "x"}, "always"),
        ("y ~ d | x", {"instruments": "x"}, "instruments"),
        ("y ~ d | x", {"always": "."}, "always= takes"),
        ("y ~ g | x", {"absorb": "g"}, "absorbed"),
        ("y ~ 1 | x", {}, "no targets"),
        ("y ~ d |", {}, "nothing right of"),
        ("d | x", {}, "one '~'"),
        ("y + z ~ d", {}, "one outcome"),
        ("bs(y, 4) ~ d", {}, "several columns"),
        ("y ~ d + + x", {}, "Expected a term"),
        ("y ~ d x", {}, "Cannot read"),
        ("y ~ I(d", {}, "never closed"),
        ("y ~ (d + x)^z", {}, "positive whole number"),
        ("y ~ d#x", {}, "Cannot read"),
        ("y ~ offset(x):d", {}, "cannot be crossed"),
        ("y ~ poly(k, 3)", {}, "less than the number of different values"),
        ("y ~ poly(x, 999999999)", {}, "from 1 to 30"),
        ("y ~ ns(x, 999999999)", {}, "from 1 to 5,000"),
        ("y ~ cut(x, 999999999)", {}, "2 to 5,000 intervals"),
        ("y ~ I(x %in% 1:999999999)", {}, "1,000,000 values"),
        ("y ~ d", {"subset": "x"}, "not true or false"),
        ("y ~ 2*d", {}, "not a term"),
        ("y ~ tanh(k)", {}, "np.tanh"),
        ("y ~ d.mean()", {}, "for each row"),
        ("y ~ d.sort_values()", {}, "same order"),
        ("y ~ C(g, Treatment('q'))", {}, "contrast"),
        ("y ~ " + "(" * 51 + "d" + ")" * 51, {}, "nested"),
        pytest.param("y ~ d" + " " * 10**6, {}, "characters", id="too long"),
    ],
)
def test_bad_formulas(df, formula, options, message):
    with pytest.raises(FormulaError, match=message):
        build(formula, df, **options)


@pytest.mark.parametrize("options", [{"always": 3}, {"weights": 2.0}])
def test_bad_options(df, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        build("y ~ d | x", df, **options)


def wide(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns + 1))
    return pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(columns))], copy=False)


def test_five_thousand_terms_written_out():
    data = wide(20, 5000)
    design = build("y ~ x0 | " + " + ".join(data.columns[2:]), data)
    assert_array_equal(design.columns, build("y ~ x0 | .", data).columns)


def test_a_huge_design_is_refused_at_once_with_its_size():
    start = time.process_time()
    with pytest.raises(FormulaError, match=r"11,3[\d,]+ columns.* 6,4[\d.]+ GB"):
        build("y ~ x0 | .**3", wide(71, 4088))
    assert time.process_time() - start < 2
    labels = pd.DataFrame(dict.fromkeys("ydab", np.arange(3000)))
    with pytest.raises(FormulaError, match="9,000,002 columns"):
        build("y ~ d | C(a):C(b)", labels)


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("layout", ["C", "F", "pieces"])
def test_the_data_are_copied_once(layout, gap):
    data = wide(4000, 600)
    data.iloc[7, 9] = np.nan if gap else 0.0
    if layout == "F":
        data = pd.DataFrame(np.asfortranarray(data), columns=data.columns, copy=False)
    elif layout == "pieces":
        data = {name: data[name].to_numpy().copy() for name in data}
    tracemalloc.start()
    design = build("y ~ x5 | .", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * design.columns.nbytes
    assert_array_equal(design.columns, pd.DataFrame(data).dropna()[design.column_names])
