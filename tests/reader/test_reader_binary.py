"""Excel, Parquet and Stata files."""

import sys
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from classo_sm import ClassoWarning, DataError, OptionError
from classo_sm.reader import read_table

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")

ROWS = [["y", "n", "g"], [1.125, 1, "a"], [None, 2, "None"], [2.375, 3, "b"]]
CLEAN = pd.DataFrame({"y": [1.125, np.nan, 2.375], "n": [1, 2, 3], "g": ["a", "None", "b"]})
WRITERS = {
    "a.xlsx": lambda path: CLEAN.to_excel(path, index=False),
    "a.parquet": CLEAN.to_parquet,
    "old.dta": lambda path: CLEAN.to_stata(path, write_index=False, version=114),
    "new.dta": lambda path: CLEAN.to_stata(path, write_index=False, version=118),
}


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize("name", WRITERS)
def test_whole_and_cut_off(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    assert_frame_equal(read_table(path), CLEAN, check_dtype=False, check_exact=True)
    with pytest.raises(OptionError, match="sep .* does not apply"):
        read_table(path, sep=";")
    content = path.read_bytes()
    for size in (12, len(content) // 2, len(content) - 13):
        path.write_bytes(content[:size])
        with pytest.raises(DataError, match="cut off"):
            read_table(path)


@pytest.mark.parametrize(
    ("start", "library"),
    [(b"PK\3\4", "openpyxl"), (b"\xd0\xcf\x11\xe0", "xlrd"), (b"PAR1\x15", "pyarrow")],
)
def test_missing_library(tmp_path, monkeypatch, start, library):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / "a").write_bytes(start)
    with pytest.raises(DataError, match=f"pip install {library}"):
        read_table(tmp_path / "a")


def test_numbers_stored_as_text_beside_real_ones(workbook):
    rows = [ROWS[0], [1.125, "1", " a "], ["NA", 2, "None"], ["2,375", "3", "b"]]
    with pytest.raises(DataError, match="'2,375' .column 'y', row 4"):
        read_table(workbook(Data=rows))
    assert_frame_equal(read_table(workbook(Data=rows), decimal=","), CLEAN)


def test_title_and_offset(workbook):
    path = workbook(Data=[[], ["Wages"], [], *([None, *row] for row in ROWS)])
    with pytest.warns(ClassoWarning, match=r"row 2 \('Wages'\)"):
        assert_frame_equal(read_table(path), CLEAN)
    assert_frame_equal(read_table(path, header=4), CLEAN)


@pytest.mark.parametrize(("cell", "message"), [("#DIV/0!", "'y', row 3"), ("=1+1", "formulas")])
def test_cells_without_a_value(workbook, cell, message):
    with pytest.warns(ClassoWarning, match=message):
        frame = read_table(workbook(Data=[*ROWS[:2], [cell, 2, "None"], ROWS[3]]))
    assert_frame_equal(frame, CLEAN)


def test_dates_flags_and_codes(workbook):
    day = datetime(2024, 2, 1)
    with pytest.warns(ClassoWarning, match="identifier"):
        frame = read_table(workbook(Data=[["d", "f", "id"], [day, True, "01"], [None, None, 2]]))
    assert frame["d"][0] == day and frame["d"][1] is pd.NaT
    assert frame["f"].dtype == "boolean" and frame["f"][0]
    assert frame["id"].tolist() == ["01", "2"]


def test_sheets(workbook):
    path = workbook(Notes=[["About"], ["A survey"]], Data=ROWS, Blank=[])
    with pytest.warns(ClassoWarning, match=r"'Data' and not 'Notes'\. .*--sheet Notes"):
        assert_frame_equal(read_table(path), CLEAN)
    for sheet in ("Data", 2, "2"):
        assert_frame_equal(read_table(path, sheet=sheet), CLEAN)
    with pytest.raises(DataError, match="Did you mean 'Data'"):
        read_table(path, sheet="data")
    with pytest.raises(DataError, match="sheet is empty"):
        read_table(path, sheet="Blank")


def test_stata_labels(tmp_path):
    labels = {"sex": {1: "male", 2: "female"}, "age": {99: "refused"}}
    frame = pd.DataFrame({"sex": [1, 2], "age": [30, 99]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    with pytest.warns(ClassoWarning, match="only some values of 'age'"):
        frame = read_table(tmp_path / "a.dta")
    assert frame.to_dict("list") == {"sex": ["male", "female"], "age": [30, 99]}


def test_durations_stay_durations(workbook):
    frame = read_table(workbook(Data=[["t", "x"], [timedelta(hours=30), 1], [time(1, 30), 2]]))
    assert frame.t.dt.total_seconds().tolist() == [108_000, 5400]


def test_merged_cells_fill_their_range(workbook):
    rows = [
        ["Title"],
        ["g", "y", "z"],
        ["a", 1, 5],
        [None, 2],
        [None, 3, 7],
        ["b", 4, 9],
        ["Note: all"],
    ]
    book = openpyxl.load_workbook(path := workbook(Data=rows))
    for cells in "A1:C1", "A3:A5", "B4:C4":
        book.active.merge_cells(cells)
    book.active.merge_cells("A7:C7")
    book.save(path)
    with pytest.warns(ClassoWarning, match="skipped row [17]"):
        frame = read_table(path)
    assert frame.to_dict("list") == {"g": list("aaab"), "y": [1, 2, 3, 4], "z": [5, 2, 7, 9]}


@pytest.mark.parametrize("cells", ["A9:C9", "A8:C8", "A8:B8", "B9:C9", "A9:E11", "A5:C5", "A2:C2"])
def test_a_text_merged_across_the_table_is_no_row_of_it(workbook, cells):
    table = pd.DataFrame({"town": list("abcdef"), "rent": np.arange(6) + 0.5, "rooms": range(6)})
    book = openpyxl.load_workbook(path := workbook(Data=[list(table), *table.to_numpy().tolist()]))
    book.active.insert_rows(int(cells[1]))
    book.active[cells[:2]] = "Prepared by the housing office"
    book.active.merge_cells(cells)
    book.save(path)
    with pytest.warns(ClassoWarning, match=f"skipped row {cells[1]} .*merged across"):
        assert_frame_equal(read_table(path), table)
