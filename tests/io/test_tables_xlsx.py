"""Workbooks give the values that their users see."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from altmodels.exceptions import ALTWarning
from altmodels.io import decoding
from altmodels.io.tables import read_data, read_table

ROWS = [["hours", "celsius"], [10.5, 80], [20, 80], [30, 60]]
EXPECTED = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def workbook(**sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book, old=b"", new=b""):
    """The workbook as an open file, with one replacement in its XML."""
    original, edited = io.BytesIO(), io.BytesIO()
    book.save(original)
    with zipfile.ZipFile(original) as a, zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as b:
        for name in a.namelist():
            b.writestr(name, a.read(name).replace(b"<v />", b"<v></v>").replace(old, new))
    return io.BytesIO(edited.getvalue())


def test_title_merged_cells_and_numbers_as_text():
    rows = [["Oven test"], [], [None, "hours", "celsius"], [None, "10,5", 80], [None, " 20 "]]
    book = workbook(Data=[*rows, [], [None, 30, "60"]])
    book["Data"].merge_cells("A1:C1")
    book["Data"].merge_cells("C4:C5")
    book["Data"]["XFD5000"].number_format = "0.0"
    assert_frame_equal(read_data(saved(book)), EXPECTED)
    table = read_table(saved(book))
    assert (table.index.name, list(table.index)) == ("row", [4, 5, 7])


def test_only_text_can_be_ambiguous():
    assert list(read_data(saved(workbook(A=[["t"], [1.234], [2]])))["t"]) == [1.234, 2]
    book = workbook(A=[["t"], [1.5], ["1.234"]])
    with pytest.raises(ValueError, match="'1.234' in row 3.*--decimal"):
        read_data(saved(book))
    assert list(read_data(saved(book), decimal=",")["t"]) == [1.5, 1234]


def test_choice_of_sheet():
    book = workbook(Notes=[["Run by Ann"], ["Units", 3]], Data=ROWS, Old=[["x"], [1], [2]])
    with pytest.raises(ValueError, match=r"several sheets.*\['Data', 'Old'\].*--sheet Data"):
        read_data(saved(book))
    with pytest.raises(ValueError, match="no sheet 'Lost'"):
        read_data(saved(book), sheet="Lost")
    book["Old"].sheet_state = "hidden"
    for sheet in (None, "data", 2):
        assert_frame_equal(read_data(saved(book), sheet=sheet), EXPECTED)


def test_several_sheets_are_stacked():
    hot = [["Oven 2"], [], ["Celsius", "Hours"], [100, 4], [100, ">9"]]
    file = saved(workbook(Cool=ROWS, Hot=hot, Notes=[["hours", "by"], [1, "Ann"]]))
    table = read_data(file, sheet=[1, "hot"])
    assert table.to_dict("list") == {
        "hours": ["10.5", "20.0", "30.0", "4", ">9"],
        "celsius": [80, 80, 60, 100, 100],
        "sheet": ["Cool"] * 3 + ["Hot"] * 2,
    }
    assert list(table.index) == list(range(5))
    file.seek(0)
    with pytest.warns(ALTWarning, match="Sheet '(Cool|Notes)' lacks the columns"):
        assert read_data(file, sheet=["Cool", "Notes"])["celsius"].isna().sum() == 1


@pytest.mark.parametrize(
    ("sheet", "message"),
    [(["A", 1], "listed twice"), (["A", 0], "in sheet 'Sheet'.*empty"), ([], "sheet must be")],
)
def test_a_bad_list_of_sheets(sheet, message):
    with pytest.raises(ValueError, match=message):
        read_data(saved(workbook(A=ROWS)), sheet=sheet)


def test_headings_that_are_numbers_below_a_merged_title():
    rows = [["celsius", "n", "Hours"], [None, None, 168, 500], [125, 9, 0, 1], [150, 9, 2, 5]]
    book = workbook(A=rows)
    for area in ("A1:A2", "B1:B2", "C1:D1"):
        book["A"].merge_cells(area)
    expected = pd.DataFrame(rows[2:], columns=["celsius", "n", "168", "500"])
    assert_frame_equal(read_data(saved(book)), expected)


def test_formulas_give_their_stored_results():
    book = workbook(A=[["lower", "upper"], [1, 2], [3, "=A3*2"]])
    assert list(read_data(saved(book, b"<v></v>", b"<v>6</v>"))["upper"]) == [2, 6]
    blank = read_data(saved(book, b'<c r="B3"', b'<c r="B3" t="str"'))
    assert np.isnan(blank["upper"][1])
    for result in (b"<v></v>", b"<v>0</v>"):
        with pytest.raises(ValueError, match="row 3 has a formula with no stored result"):
            read_data(saved(book, b"<v></v>", result))


def test_total_row_needs_no_result():
    with pytest.warns(ALTWarning, match="totals.*row 5"):
        table = read_data(saved(workbook(A=[*ROWS, ["Total", "=SUM(B2:B4)"]])))
    assert_frame_equal(table, EXPECTED)


def test_durations_dates_percentages_and_truth():
    row = [datetime.timedelta(days=2, minutes=30), datetime.date(2024, 3, 1), 0.57, 85, True]
    book = workbook(A=[["t", "day", "rh", "label", "failed"], row])
    book["A"]["C2"].number_format = "0%"
    book["A"]["D2"].number_format = '0"%"'
    with pytest.warns(ALTWarning, match="cell A2.*hours"):
        assert list(read_data(saved(book)).iloc[0]) == [48.5, "2024-03-01", 57, 85, "TRUE"]


@pytest.mark.parametrize("stray", [datetime.date(2024, 5, 1), "#VALUE!", True])
def test_stray_cell_is_not_a_number(stray):
    with pytest.warns(ALTWarning, match="'hours' is left as text.*row 5"):
        read_data(saved(workbook(A=[*ROWS, [stray, 60]])))


def test_damaged_workbooks():
    cut = io.BytesIO(saved(workbook(A=ROWS)).read(900))
    for file in (cut, saved(workbook(A=ROWS), b"</row>", b"")):
        with pytest.raises(ValueError, match="damaged workbook"):
            read_data(file)


def test_size_counts_unpacked(monkeypatch):
    file = saved(workbook(A=ROWS))
    monkeypatch.setattr(decoding, "MAX_BYTES", len(file.getvalue()))
    with pytest.raises(ValueError, match="the unpacked workbook is larger"):
        read_data(file)
