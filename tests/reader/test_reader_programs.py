"""A file means what it means in its own program."""

import gzip
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from classo_sm import ClassoWarning, DataError, load, ols, read_table
from classo_sm.formula.r_language.r_functions import days, label

R = Path(__file__).parents[1] / "fixtures" / "r"
CODED = pd.DataFrame({"y": [1.5, 2.0, np.nan], "k": [1.0, 2.0, 9.0], "s": ["a", "", "c"]})


def test_an_r_data_frame_keeps_its_types():
    people = read_table(R / "people.rds")
    assert list(people.index) == ["ann", "bo", "cy"]
    assert people.isna().sum().tolist() == [1] * 7  # in R, an empty string is not missing
    assert list(people["size"].cat.categories) == ["small", "large"]
    assert people.loc["ann", ["kids", "married", "town"]].tolist() == [0, True, "Zürich"]
    assert people.born["cy"] == pd.Timestamp("1965-06-01")
    assert people.seen["ann"] == pd.Timestamp("2020-05-01 12:00", tz="Europe/Paris")
    assert read_table(R / "tibble.rds").dist.tolist() == [2, 10, 4]


def test_an_rdata_file_has_several_objects():
    with pytest.warns(ClassoWarning, match="read table 'people' and not 'cars'"):
        assert len(read_table(R / "several.RData")) == 3
    assert len(read_table(R / "several.RData", sheet="cars")) == 50
    with pytest.raises(DataError, match="no data frame"):
        read_table(R / "vector.rds")


@pytest.mark.parametrize("compress", [False, True])
def test_spss(tmp_path, compress):
    path, labels = tmp_path / "a.sav", {"k": {1: "low", 2: "high", 9: "refused"}}
    pyreadstat.write_sav(
        CODED, path, variable_value_labels=labels, missing_ranges={"k": [9]}, compress=compress
    )
    frame = read_table(path)
    assert list(frame.k.cat.categories) == ["low", "high"]
    assert frame.isna().sum().tolist() == [1, 1, 1]


def test_sas_and_files_that_are_cut_off(tmp_path):
    pyreadstat.write_xport(CODED, tmp_path / "a.xpt")
    pyreadstat.write_sav(CODED, tmp_path / "a.sav")
    frame = read_table(tmp_path / "a.xpt")
    assert frame.k.tolist() == [1, 2, 9] and frame.isna().sum().tolist() == [1, 0, 1]
    for path in tmp_path / "a.xpt", tmp_path / "a.sav", R / "people.rds", R / "tibble.rds":
        (tmp_path / "cut").write_bytes(path.read_bytes()[:-21])
        with pytest.raises(DataError, match="cut off"):
            read_table(tmp_path / "cut")


def test_stata(tmp_path):
    frame = CODED.assign(m=[1, 2, 3], k=[1, 2, 1], year=pd.to_datetime(["1999", "2005", "2010"]))
    labels = {"k": {1: "low", 2: "high"}, "m": {1: "same", 2: "same", 3: "other"}}
    frame.to_stata(
        tmp_path / "a.dta", write_index=False, value_labels=labels, convert_dates={"year": "ty"}
    )
    with pytest.warns(ClassoWarning, match="labels repeat in 'm'"):
        read = read_table(tmp_path / "a.dta")
    assert read.k.tolist() == ["low", "high", "low"] and read.m.tolist() == [1, 2, 3]
    assert read.year.tolist() == [1999, 2005, 2010] and read.s.isna().tolist() == [0, 1, 0]


def test_parquet(tmp_path):
    CODED.set_index(["s", "k"]).to_parquet(tmp_path / "a")
    assert list(read_table(tmp_path / "a")) == ["s", "k", "y"]
    CODED[::-1].dropna().to_parquet(tmp_path / "a")  # mere row numbers must not become a control
    assert list(read_table(tmp_path / "a")) == ["y", "k", "s"]
    pq.write_table(pa.table({"id": [2**60 + 1, 2**60 + 2, None]}), tmp_path / "a")
    assert read_table(tmp_path / "a").id.dropna().tolist() == [2**60 + 1, 2**60 + 2]


def test_a_hidden_sheet_is_not_preferred(tmp_path):
    book = openpyxl.Workbook()
    for sheet, name in (book.active, "old"), (book.create_sheet("shown"), "new"):
        for row in [name, "x"], [1, 2], [3, 4]:
            sheet.append(row)
    book.active = 1
    book.worksheets[0].sheet_state = "hidden"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(ClassoWarning, match="read sheet 'shown'"):
        assert list(read_table(tmp_path / "a.xlsx")) == ["new", "x"]


@pytest.mark.parametrize("name", ["a.dta", "a.sav"])
def test_a_labelled_columns_numbers_are_its_codes(tmp_path, name):
    codes, labels = np.resize([0, 8, 12, 16], 40), {0: "none", 8: "some", 12: "school", 16: "more"}
    frame, path = pd.DataFrame({"y": np.sin(np.arange(40)), "k": codes}), tmp_path / name
    if name == "a.dta":
        frame.to_stata(path, write_index=False, value_labels={"k": labels})
    else:
        pytest.importorskip("pyreadstat").write_sav(
            frame, path, variable_value_labels={"k": labels}
        )
    data = read_table(path).rename(columns={"k": "m"}).query("y > -0.9").merge(frame, on="y")
    res, expected = ols("y ~ as.numeric(m)", data), ols("y ~ k", data)
    res.save(tmp_path / "fit", include_data=True)
    for one in res, load(tmp_path / "fit").fit(seed=1):
        np.testing.assert_allclose(one.params, expected.params)
        np.testing.assert_allclose(one.predict({"m": "school"}), expected.predict({"k": 12}))


def test_each_r_column_is_read_by_its_class():
    with pytest.warns(ClassoWarning) as caught:
        read = read_table(R / "classes.RData")
    said = " ".join(str(x.message) for x in caught)
    for part in "'odd', whose class, roman", "'bytes', whose class, raw", "'lists'", "'day' (1)":
        assert part in said
    assert read.astype(object).where(read.notna(), None).to_dict("list") == {
        "down": [3, 2, 1],
        "text": ["1e+05", "0.1", None],
        "series": [3, 5, 4],
        "big": [9007199254740993, None, -3],
        "hours": [40, None, None],
        "answer": ["no", "yes", "no"],
        "span": [pd.Timedelta(days=7), pd.Timedelta(days=17.5), None],
        "day": [pd.Timestamp(0), None, pd.Timestamp(np.datetime64(-200_000, "D"))],
        "level": ["a", "NA", "b"],
        "z": [-1, 0, 1],
        "gene.p": [1, 2, 3],
        "gene.q": [4, 5, 6],
        "down.1": [4, 5, 6],
    }
    assert read_table(R / "classes.RData", sheet="genes").loc["s2"].to_dict() == {
        "g1": 1,
        "g2": 2,
        "g3": 3,
    }


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_every_data_frame_of_rs_own_packages(tmp_path):
    subprocess.run(["Rscript", R / "frames.R", tmp_path], check=True)
    assert len(paths := sorted(tmp_path.glob("*.rds"))) > 150
    for path in paths:
        frame, r = read_table(path), json.loads(path.with_suffix(".json").read_text())
        assert list(map(str, frame.index)) == r["rows"], path.name
        assert list(frame) == [name for name, *_ in r["columns"]], path.name
        for name, values, levels in r["columns"]:
            column, where = frame[name], f"{path.name}: {name}"
            if column.dtype.kind in "mM":
                column = days(column)
            if column.dtype.kind in "fi":
                expected = np.array(values, float)
                np.testing.assert_array_equal(column.astype(float), expected, where)
            else:
                assert [None if pd.isna(x) else label(x) for x in column] == values, where
                assert not levels or list(column.cat.categories) == levels, where


@pytest.mark.parametrize(
    ("name", "duration", "date", "origin", "unit"),
    [
        ("a.sav", "TIME8", "DATE11", "1582-10-14", "s"),
        ("a.xpt", "TIME8.", "YYMMDD10.", "1960-01-01", "D"),
    ],
)
def test_durations_and_impossible_dates(tmp_path, name, duration, date, origin, unit):
    day = float((np.datetime64("2020-03-01", unit) - np.datetime64(origin, unit)).astype(int))
    frame = pd.DataFrame({"v": [3600.0, 90_000, np.nan], "d": [day, 5.9e11, np.nan]})
    write = pyreadstat.write_sav if name == "a.sav" else pyreadstat.write_xport
    write(frame.assign(x=1.0), tmp_path / name, variable_format={"v": duration, "d": date})
    with pytest.warns(ClassoWarning, match=r"impossible dates: values of 'd' \(1\)"):
        read = read_table(tmp_path / name)
    assert read.v[:2].dt.total_seconds().tolist() == [3600, 90_000]
    assert read.d.dropna().tolist() == [pd.Timestamp("2020-03-01")]


@pytest.mark.parametrize("form", ["tc", "td", "tw", "tm", "tq", "th"])
def test_statas_dates_are_those_that_pandas_reads(tmp_path, form):
    frame = pd.DataFrame({"t": pd.to_datetime(["1955-08-17", None, "2021-11-30"]), "x": 1.0})
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, convert_dates={"t": form})
    assert read_table(path).t.tolist() == pd.read_stata(path).t.tolist()


@pytest.mark.parametrize(
    ("kind", "formats"),
    [
        ("f", "DTHF. HOURSF. DATEGRP. DATE2F. TIMEPT. TODAY. YYMMX. DTYPE8. BEST12."),
        ("M", "DATE9. MMDDYYS10. YYQR. WORDDATX. E8601DA. DATETIME20.3 DTDATE9. NLDATMAP."),
        ("m", "TIME8.2 TIMEAMPM. HOUR2. E8601TM."),
    ],
)
def test_only_the_formats_of_sas_itself_make_times(tmp_path, kind, formats):
    named = {f"x{j}": form for j, form in enumerate(formats.split())}
    frame = pd.DataFrame(dict.fromkeys(named, [0.0, 1.0]))
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", variable_format=named)
    assert [x.kind for x in read_table(tmp_path / "a.xpt").dtypes] == [kind] * len(named)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("latin-1", "Köln"), ("mac_roman", "Köln"), ("iso8859_2", "Łódź"), ("euc_jp", "東京")],
)
def test_pythons_names_for_encodings(tmp_path, encoding, word):
    frame = pd.DataFrame({"g": ["QQQQ", "b"], "QQQQ": [1.0, 2.0]})
    pyreadstat.write_xport(frame, tmp_path / "sas")
    pyreadstat.write_sav(
        frame, tmp_path / "spss", variable_value_labels={"QQQQ": {1: "QQQQ", 2: "b"}}
    )
    frame.to_csv(tmp_path / "text", index=False)
    for name, values in ("sas", [1, 2]), ("spss", [word, "b"]), ("text", [1, 2]):
        path = tmp_path / name
        path.write_bytes(path.read_bytes().replace(b"QQQQ", word.encode(encoding)))
        assert read_table(path, encoding=encoding).to_dict("list") == {
            "g": [word, "b"],
            word: values,
        }
        with pytest.raises(DataError, match="not utf-8 text.* name its encoding"):
            read_table(path, encoding="utf-8")
    with pytest.raises(DataError, match="name its encoding"):
        read_table(tmp_path / "sas")


def people_saved_under(native, town, path):
    """Write people.rds as an R with another native encoding would: its town declares none."""

    def counted(text):
        return len(text).to_bytes(4, "big") + text

    data = gzip.decompress((R / "people.rds").read_bytes())
    data = data.replace(counted(b"UTF-8"), counted(native.encode()), 1)
    declared = b"\0\0\x80\t" + counted("Zürich".encode())
    assert declared in data
    path.write_bytes(data.replace(declared, b"\0\0\0\t" + counted(town)))
    return path


@pytest.mark.parametrize(
    ("native", "encoding", "town"),
    [
        ("CP1252", "cp1252", "Köln"),
        ("CP1250", "cp1250", "Łódź"),
        ("ANSI_X3.4-1968", "utf-8", "Köln"),
    ],
)
def test_an_r_file_names_its_encoding(tmp_path, native, encoding, town):
    path = people_saved_under(native, town.encode(encoding), tmp_path / "a.rds")
    assert read_table(path).town["ann"] == town


def test_an_r_files_encoding_can_be_given(tmp_path):
    path = people_saved_under("CP99", "Łódź".encode("cp1250"), tmp_path / "a.rds")
    with pytest.raises(DataError, match="'CP99', is not known.*encoding="):
        read_table(path)
    assert read_table(path, encoding="cp1250").town["ann"] == "Łódź"
    assert read_table(R / "people.rds", encoding="cp1251").town["ann"] == "Zürich"  # declared


def test_zstd(tmp_path):
    pd.testing.assert_frame_equal(read_table(R / "zstd.rds"), read_table(R / "people.rds"))
    (tmp_path / "cut").write_bytes((R / "zstd.rds").read_bytes()[:-21])
    with pytest.raises(DataError, match="as zstd; it may be cut off"):
        read_table(tmp_path / "cut")
