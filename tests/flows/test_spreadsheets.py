import csv
from datetime import date
from decimal import Decimal

import openpyxl
import pytest

from core.errors import SellthroughError
from flows import spreadsheets
from flows.spreadsheets import write_spreadsheet

RISKY = ["=1+1", "+44", "-5", "@SUM(A1)", " =A1", "\t=A1"]
HARMLESS = ["0017", "90.750", "1E5", "NA", 'a,"b"\nc', "https://example.com"]


def test_a_workbook_keeps_text_as_text_and_figures_as_figures(tmp_path):
    rows = [(word, Decimal("-2.50"), date(2025, 1, 6), None) for word in RISKY + HARMLESS]
    write_spreadsheet(tmp_path / "a.xlsx", ["word", "cost", "day", "gap"], rows)
    cells = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.iter_rows(min_row=2))
    assert [(row[0].value, row[0].data_type) for row in cells] == [
        (w, "s") for w in RISKY + HARMLESS
    ]
    assert (cells[0][1].value, cells[0][2].value.date(), cells[0][3].value) == (
        -2.5,
        date(2025, 1, 6),
        None,
    )


def test_a_csv_file_disarms_formulas_and_leaves_the_rest(tmp_path):
    write_spreadsheet(
        tmp_path / "a.csv", ["word", "cost"], [(w, Decimal("-2.5")) for w in RISKY + HARMLESS]
    )
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["word"] for row in rows] == [f"'{word}" for word in RISKY] + HARMLESS
    assert {row["cost"] for row in rows} == {"-2.5"}


def test_text_beyond_ascii_is_marked_as_utf8(tmp_path):
    write_spreadsheet(tmp_path / "a.csv", ["store"], [("Malmö",)])
    assert (tmp_path / "a.csv").read_bytes() == '\ufeffstore\r\n"Malmö"\r\n'.encode()


def test_rows_past_a_sheet_s_limit_go_on_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "ROWS_A_SHEET", 2)
    write_spreadsheet(tmp_path / "a.xlsx", ["n"], [(n,) for n in range(4)])
    sheets = [
        [row[0] for row in sheet.values] for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx")
    ]
    assert sheets == [["n", 0, 1], ["n", 2, 3]]


def test_a_failure_part_way_leaves_the_old_file(tmp_path):
    def rows():
        yield ("new",)
        raise ConnectionError

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(ConnectionError):
        write_spreadsheet(tmp_path / "a.csv", ["word"], rows())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


@pytest.mark.parametrize(
    ("name", "message"), [("a.pdf", "csv or .xlsx"), ("no/a.csv", "no folder")]
)
def test_an_unusable_name_is_refused(tmp_path, name, message):
    with pytest.raises(SellthroughError, match=message):
        write_spreadsheet(tmp_path / name, ["n"], [])
