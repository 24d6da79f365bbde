"""Delimited text files, clean and as people save them."""

import contextlib
import doctest
import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from classo_sm import ClassoWarning, DataError, OptionError, reader
from classo_sm.reader import read_table

HEAD = "wage,educ,region,score\n"
BODY = "1250.5,12,north,-0.5\n980.25,16,Zürich,\n2100.75,9,south east,1.5\n"
CSV = HEAD + BODY
GERMAN = CSV.replace(",", ";").replace(".", ",")
CLEAN = pd.DataFrame(
    {
        "wage": [1250.5, 980.25, 2100.75],
        "educ": [12, 16, 9],
        "region": ["north", "Zürich", "south east"],
        "score": [-0.5, np.nan, 1.5],
    }
)
SEEDED = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


SAME = {
    "clean": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1250", "1.250").replace("2100", "2.100"),
    "thousands spaces": GERMAN.replace("1250", "1\u202f250"),
    "thousands commas": CSV.replace("1250.5", '"1,250.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-32": CSV.encode("utf-32"),
    "windows lines": CSV.replace("\n", "\r\n") + "\x1a",
    "mac lines": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "blank rows": "\n" + CSV.replace("\n", "\n \n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "commas after data": HEAD + BODY.replace("\n", ",\n"),
    "spaces": CSV.replace(",", " , "),
    "no-break space": CSV.replace("h e", "h\xa0e"),
    "decomposed accent": CSV.replace("ü", "u\u0308"),
    "typographic minus": CSV.replace("-", "−"),
    "NA": CSV.replace("ich,", "ich,NA"),
    "padding": CSV.replace("north", "north\0\0"),
    "numpy header": "# " + CSV,
}


@pytest.mark.parametrize("name", SAME)
def test_same_frame_without_a_warning(read, name):
    assert_frame_equal(read(SAME[name]), CLEAN, check_exact=True)


REPORTED = [
    ("Wages\n\n" + CSV, r"line 1 \('Wages'\) above"),
    ("Wages, 2012\n" + CSV, "line 1 .* above"),
    ("Wages, by region, final\n" + CSV, "line 1 .* above"),
    ("Wages;;;\nRows:;3;;\n" + GERMAN, "line 1 .* line 2 .* above"),
    ("Pay,Person,Person,Test\n" + CSV, "line 1 .* above"),
    (HEAD + "(EUR),(years),,\n" + BODY, "line 2 .* units"),
    (HEAD + "-,-,,-\n" + BODY, "line 2 .* units"),
    (CSV + "\nSource: survey, 2012\nPreliminary", "line 6 .* line 7 .* notes"),
    (CSV + "Figures are rounded,,,\n", "line 5 .* notes"),
    (CSV + "Total,37,,1\n", "line 5 .* totals"),
    (CSV + "4331.5,37,Total,1\n", "line 5 .* totals"),
    (CSV.replace("980", HEAD + "980"), "line 3 .* repeated"),
    (CSV.replace("ich,", "ich"), "too few fields on line 3"),
    (CSV.replace("ich,", "ich,#DIV/0!"), "missing: '#DIV/0!' .column 'score', line 3"),
    (CSV.replace("-0.5", "(0.5)"), "read as numbers"),
    (CSV.replace("-0.5", "-50%").replace("1.5", "150%"), "read as numbers"),
    (CSV.replace("1250.5", '"$1,250.50"'), "read as numbers"),
    (CSV.encode("cp1252"), "Windows-1252. If 'Zürich'"),
]


@pytest.mark.parametrize(("content", "message"), REPORTED)
def test_same_frame_with_a_warning(read, content, message):
    with pytest.warns(ClassoWarning, match=message) as caught:
        assert_frame_equal(read(content), CLEAN, check_exact=True)
    assert [warning.filename for warning in caught] == [__file__]


REFUSED = [
    ("", "empty"),
    (" \n,,\n", "empty"),
    (HEAD, "no data rows"),
    (BODY, r"line 1 .* looks like data.*header=1 \(--header 1\)"),
    ("1,,3,4\n5,6,7,8\n9,10,11,12\n", "line 1 .* looks like data"),
    (HEAD + "EUR,years,,points\n" + BODY, "both look like headings"),
    ("y,x, y\n1,2,3\n", "more than one column is named 'y'"),
    ("y,,x\n1,2,3\n", "column 2 has no name"),
    ("y,,,x\n1,2,3,4\n5,6,7,8\n", "column 2 has no name"),
    (CSV.replace("south east", "south, east"), "line 4 .* 5 fields"),
    (CSV[:-12], "cut off: line 4"),
    (CSV.replace("north", '"north'), "line 2 is never closed"),
    (gzip.compress(CSV.encode(), mtime=0)[:-9], "cut off"),
    (CSV.encode("utf-16")[:-1], "damaged"),
    (CSV.encode("utf-16-le"), 'encoding="utf-16-le"'),
    ("y,g\n5,Total\n2,b\n7,Total\n", r'line 2 .* line 4 .* totals="keep"'),
    ("y,g\n5,a\n2,b\n3,Total\n", "line 4 .* may hold totals"),
    (bytes(range(256)), "not a CSV"),
    ('[{"y": 1}]', "JSON"),
    ("y;x\n1,234;1\n2,500;2\n", r"'1,234' \(column 'y', line 2\).*decimal=\",\" \(--decimal ,\)"),
    ("y;x\n1.234;1\n987;2\n", "decimals or thousands"),
    ("y;x\n1,5;1.5\n2,5;2.5\n", "decimal points, but '1,5'"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_refusals_name_the_cause_in_one_line(read, content, message):
    with pytest.raises(DataError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("y;x\n1,234;1\n", {"decimal": ","}, {"y": [1.234], "x": [1]}),
        ("y;x\n1,234;1\n", {"thousands": ","}, {"y": [1234], "x": [1]}),
        ("y;x\n1.234;1\n", {"thousands": "."}, {"y": [1234], "x": [1]}),
        ("y,x\n1.234,1\n", {}, {"y": [1.234], "x": [1]}),
        ("y\n1,5\n2,25\n", {}, {"y": [1.5, 2.25]}),
        ("log wage\n1.5\n2\n", {}, {"log wage": [1.5, 2]}),
        ("full name\nAl B\nCy D\n", {}, {"full name": ["Al B", "Cy D"]}),
        ("y   x\n 1.5  2\n10.5  3\n", {}, {"y": [1.5, 10.5], "x": [2, 3]}),
        ("y,x\n1,a;b\n2,c;d\n", {}, {"y": [1, 2], "x": ["a;b", "c;d"]}),
        ('y,x\n1,"a\nb"\n2,c\n', {}, {"y": [1, 2], "x": ["a\nb", "c"]}),
        ("y:x\n1:2\n", {"sep": ":"}, {"y": [1], "x": [2]}),
        ("y\tx\n1\t2\n", {"sep": "tab"}, {"y": [1], "x": [2]}),
        ('"Title\n2019,2020\n1,2\n', {"header": 2}, {"2019": [1], "2020": [2]}),
        ("y,g\n1,Łódź\n".encode("cp1250"), {"encoding": "cp1250"}, {"y": [1], "g": ["Łódź"]}),
        ('"y",g\n1,é\n'.encode("utf-8-sig"), {"encoding": "utf8"}, {"y": [1], "g": ["é"]}),
        ("y,g\n1,é\n".encode("mac_roman"), {"encoding": "macintosh"}, {"y": [1], "g": ["é"]}),
        ("y,g\n-99.0,?\n2,a\n", {"na_values": [-99, "?"]}, {"y": [np.nan, 2], "g": [np.nan, "a"]}),
        ("y,g\nNA,NA\n2,EU\n", {"na_values": []}, {"y": [np.nan, 2], "g": ["NA", "EU"]}),
        ("y,g\n1,None\n2,Some\n", {}, {"y": [1, 2], "g": ["None", "Some"]}),
        ("y,g\n1,Average\n2,Average\n", {}, {"y": [1, 2], "g": ["Average"] * 2}),
        ("y,g\n1,TRUE\n2,FALSE\n", {}, {"y": [1, 2], "g": [True, False]}),
        ("y,g\n1,\n2,NA\n", {}, {"y": [1, 2], "g": [np.nan, np.nan]}),
        ("y,g\nInf,1_0\n.,2_0\n", {}, {"y": [np.inf, np.nan], "g": ["1_0", "2_0"]}),
        ("y,g\n1,01.02.2024\n", {}, {"y": [1], "g": ["01.02.2024"]}),
        ("y,g\n9007199254740993,a\n", {}, {"y": [9007199254740993], "g": ["a"]}),
        ("g,y\na,1\nb,2\nc,\n", {}, {"g": ["a", "b", "c"], "y": [1, 2, np.nan]}),
    ],
)
def test_values(read, content, options, expected):
    assert_frame_equal(read(content, **options), pd.DataFrame(expected), check_exact=True)


@pytest.mark.parametrize(
    ("content", "message", "values"),
    [
        ("y,g\n1,007\n2,120\n", "identifier: '007'", ["007", "120"]),
        (f"y,g\n1,{'9' * 20}\n", "identifier", ["9" * 20]),
        ("y,g\n1,NA\n2,EU\n", r"real level, pass na_values=\[\]", [np.nan, "EU"]),
        ("y,g\n1,None\n2,3\n", "missing: 'None'", [np.nan, 3]),
        ("y,g\n1,2\n2,c. 3\n3,4\n", "'c. 3' .column 'g', line 3", ["2", "c. 3", "4"]),
        ("y;g\n1,5;1.234\n2,5;987\n", "read as thousands", [1234, 987]),
        ('y,g\n1,"a\n2,b"\n', "lines 2 to 3", ["a\n2,b"]),
    ],
)
def test_guesses_about_values_are_reported(read, content, message, values):
    with pytest.warns(ClassoWarning, match=message):
        frame = read(content)
    assert_frame_equal(frame[["g"]], pd.DataFrame({"g": values}))


def test_r_tells_the_level_na_from_a_missing_value(read):
    with pytest.warns(ClassoWarning, match="line 3"):
        frame = read('"g","y"\n"NA",1\nNA,2\n"EU",3\n')
    assert frame["g"].fillna("missing").tolist() == ["NA", "missing", "EU"]


def test_header_settles_a_row_of_units(read):
    with pytest.warns(ClassoWarning, match="line 2 .* units"):
        assert_frame_equal(read(HEAD + "EUR,years,,points\n" + BODY, header=1), CLEAN)


@pytest.mark.parametrize(
    ("content", "index"),
    [
        ('"","y","g"\n"a",1.5,"u v"\n"b",NA,"w"\n', ["a", "b"]),
        ('"y" "g"\n"1" 1.5 "u v"\n"2" NA "w"\n', [1, 2]),
        ('"y";"g"\n"1";1,5;"u v"\n"2";NA;"w"\n', [1, 2]),
        (",y,g\n0,1.5,u v\n7,,w\n", [0, 7]),
        ("Unnamed: 0,y,g\n0,1.5,u v\n7,,w\n", [0, 7]),
    ],
)
def test_row_names_become_the_index(read, content, index):
    expected = pd.DataFrame({"y": [1.5, np.nan], "g": ["u v", "w"]}, index=index)
    assert_frame_equal(read(content), expected)


def test_row_names_beside_one_column(read):
    assert_frame_equal(read(",y\n0,1.5\n1,2.5\n"), pd.DataFrame({"y": [1.5, 2.5]}))


@pytest.mark.parametrize("content", ["y,x\n1,1,2\n2,3,4\n", ",y,x\n0.5,1,2\n0.7,3,4\n"])
def test_doubtful_row_names_are_reported(read, content):
    with pytest.warns(ClassoWarning, match="row names"):
        assert read(content)["y"].tolist() == [1, 3]


def test_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, "a\0b"):
        with pytest.raises(DataError, match="cannot open"):
            read_table(path)
    with pytest.raises(DataError, match="only local files"):
        read_table((tmp_path / "data.csv").as_uri())
    with pytest.raises(OptionError, match="path must be"):
        read_table(3)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";;"},
        {"decimal": ";"},
        {"decimal": ",", "thousands": ","},
        {"encoding": "hex"},
        {"header": 0},
        {"header": True},
        {"sheet": "Data"},
        {"na_values": [None]},
    ],
)
def test_bad_options(read, options):
    with pytest.raises(OptionError, match=list(options)[-1]):
        read(CSV, **options)


def test_docstring_example():
    assert tuple(doctest.testmod(reader))[0] == 0


@pytest.mark.parametrize("shape", [(5, 1500), (5000, 3)])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_floats_round_trip_exactly(read, shape, sep, decimal):
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, size=shape)
    frame = pd.DataFrame(values).add_prefix("x")
    result = read(frame.to_csv(index=False, sep=sep, decimal=decimal))
    np.testing.assert_array_equal(result.to_numpy(), values)


PIECES = [*',;\t" \n\r\0.-%($', "\n", "1", "0", "2.5", "1,234", "1e999", "x", "é", "NA", '"NA"']
PIECES += ["Total", "Note: ", "sep=;", "TRUE", "#N/A", "# ", "²", "٣", "9" * 30]


@SEEDED
@given(
    noise=st.lists(st.sampled_from(PIECES), max_size=25).map("".join).map(str.encode) | st.binary(),
    start=st.integers(0, len(CSV)),
    length=st.integers(0, len(CSV)),
)
def test_damage_ends_in_a_frame_or_a_data_error(read, noise, start, length):
    content = CSV.encode()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ClassoWarning)
        try:
            frame = read(content[:start] + noise + content[start + length :])
        except DataError as error:
            assert "\n" not in str(error)
        else:
            assert len(frame) and frame.columns.is_unique


@SEEDED
@example(rows=[("a", x, 0) for x in (1e308, 1e308, 1.0, 2.0, 3.0)], sep=",", index=False)
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["a", "b c", "d,e", "f;g", 'h"i', "None", "j 1 2"]),
            st.floats(),
            st.integers(-(10**15), 10**15),
        ),
        min_size=1,
        max_size=8,
    ),
    sep=st.sampled_from(",;\t"),
    index=st.booleans(),
)
def test_what_pandas_writes_comes_back(read, rows, sep, index):
    frame = pd.DataFrame(rows, columns=["g", "log y", "n"])
    result = read(frame.to_csv(sep=sep, index=index), decimal=".")
    assert_frame_equal(result, frame, check_exact=True)


@pytest.mark.parametrize("other", ["North", "north.", "ｎｏｒｔｈ"])
def test_levels_spelled_nearly_alike_are_reported(read, other):
    with pytest.warns(ClassoWarning, match=f"'north' and '{other}' .column 'region', line 4"):
        frame = read(CSV.replace("south east", other))
    assert frame["region"].nunique() == 3
    assert read("y,gene\n1,AA\n2,Aa\n3,aa\n")["gene"].nunique() == 3


def test_a_file_that_unpacks_large_is_refused(read):
    with pytest.raises(DataError, match="unpacks to over 100 MB"):
        read(gzip.compress(b"y,x\n" * 250_000) * 101)


GROUPS = "g,y,x\na,1,2\nb,2,3\n{}c,4,1\nd,5,7\ne,1,1\n{}"


@pytest.mark.parametrize(
    ("middle", "end"),
    [
        ("Subtotal,3,5\n", "Subtotal,10,9\nGrand Total,13,14\n"),
        ("North Total,3,5\n", "South Total,10,9\n"),
        ("Sub-total north,3,\n", ""),
        ("", ",13,14\n"),
        ("", "Mean,2.6,2.8\nSD,1.8,2.5\nN,5,5\n"),
    ],
)
def test_totals_are_no_data(read, middle, end):
    with pytest.warns(ClassoWarning, match="as totals"):
        assert_frame_equal(read(GROUPS.format(middle, end)), read(GROUPS.format("", "")))


def test_what_is_only_labelled_like_a_total(read):
    assert len(read(GROUPS.format("Total knee replacement,7,7\nAverage,1,1\n", "Max,2,2\n"))) == 8
    assert len(read(doubtful := GROUPS.format("Total,7,7\n", ""), totals="keep")) == 6
    with pytest.warns(ClassoWarning, match="line 4 .* as totals"):
        assert len(read(doubtful, totals="skip")) == 5


@pytest.mark.parametrize(
    ("cell", "value", "said"),
    [
        ("007", "007", "identifier: '007' .column 'k', line 403"),
        ("9007199254740993", 9007199254740993, None),
        ("2.5", 2.5, None),
        ('"1,234"', 1234, "thousands.*'1,234' .column 'k', line 403"),
        ("$5", 5, "read as numbers"),
        ("c. 3", "c. 3", "'c. 3' .column 'k', line 403"),
    ],
)
def test_the_rules_hold_far_from_both_ends(read, cell, value, said):
    rows = [f"{k / 7},{cell if k == 400 else k},a" for k in range(900)]
    content = "\n".join(["y,k,g", rows[0][:-1] + '"two\nlines"', *rows[1:], ""])
    with pytest.warns(ClassoWarning, match=said) if said else contextlib.nullcontext():
        frame = read(content)
    assert frame.k[400] == value and frame.y.tolist() == [k / 7 for k in range(900)]
