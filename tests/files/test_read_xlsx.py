import sys
from datetime import date

import pytest
import xlsxwriter

from fastfair._files import read_scores, read_table
from tests.files.reading import labels

ROWS = [["id", "sex", "score"], ["00123", 1.0, 1.5], ["007", 2, "2,5"]]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": ROWS},
        {"Data": [["Title"], [], *ROWS[:2], [], ROWS[2]]},
        {"Data": [[], *([None, *row] for row in ROWS)]},
        {"Notes": [["Made", "today"]], "Data": ROWS},
    ],
)
def test_every_layout_gives_the_same_table(read_workbook, sheets):
    table = read_workbook(sheets, wanted=["Score"])
    assert table.frame.columns == ROWS[0]
    assert table.column("id").to_list() == ["00123", "007"]
    assert labels(table, "sex").to_list() == ["1", "2"]
    assert read_scores(table, "score").values.tolist() == [1.5, 2.5]


def test_choosing_a_sheet(read_workbook):
    sheets = {"One": ROWS, "Two": ROWS[:2]}
    assert "--sheet" in read_workbook(sheets).notes[0]
    assert read_workbook(sheets, sheet="two").frame.height == 1
    with pytest.raises(ValueError, match="The sheets are 'One', 'Two'"):
        read_workbook(sheets, sheet="Three")


def test_cells_are_read_as_shown(read_workbook):
    def edit(sheet):
        sheet["A2"].number_format = sheet["A3"].number_format = "00000"
        sheet.merge_cells("B2:B3")

    day = date(2024, 2, 1)
    table = read_workbook({"Data": [["a", "b", "c"], [123, "x", day], [7]]}, edit)
    assert table.frame.rows() == [("00123", "x", day), ("00007", "x", None)]


def test_formulas_need_saved_results(read_workbook, tmp_path):
    with pytest.raises(ValueError, match="formula in B2 has no saved result"):
        read_workbook({"Data": [["a", "b"], [1, "=A2*2"]]})

    def with_result(result):
        with xlsxwriter.Workbook(tmp_path / "formula.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write("A1", "a")
            sheet.write_formula("A2", "=1+1", value=result)
        return read_table(tmp_path / "formula.xlsx")

    assert with_result(2).frame.rows() == [(2,)]
    with pytest.raises(ValueError, match="no saved result"):
        with_result(0)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\.\[xlsx\]"):
        read(b"PK\x03\x04")
