"""Writing rows to a file that a spreadsheet will open, with users' text kept as text."""

import codecs
import csv
import json
import tempfile
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

import xlsxwriter

from core.errors import SellthroughError

ROWS_A_SHEET = 1_048_575  # Excel's limit, less the header
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def write_spreadsheet(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> int:
    """Write a .csv or .xlsx file, whole or not at all, and return the number of rows."""
    write = {".csv": _write_csv, ".xlsx": _write_workbook}.get(path.suffix.lower())
    if write is None:
        raise SellthroughError(f"Cannot write {path}: the name must end in .csv or .xlsx.")
    if not path.parent.is_dir():
        raise SellthroughError(f"Cannot write {path}: there is no folder {path.parent}.")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        count = write(draft, columns, ([_plain(cell) for cell in row] for row in rows))
        draft.replace(path)
    return count


def _plain(cell: Any) -> Any:
    if isinstance(cell, dict | list):
        return json.dumps(cell, ensure_ascii=False, default=str)
    if isinstance(cell, datetime):  # a spreadsheet's times have no zone
        return cell.isoformat(" ", "seconds")
    return cell


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> int:
    count, is_ascii = 0, True
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as body:
        csv.writer(body).writerow(columns)
        writer = csv.writer(body, quoting=csv.QUOTE_NONNUMERIC)
        for row in rows:
            writer.writerow([_never_a_formula(cell) for cell in row])
            is_ascii &= all(cell.isascii() for cell in row if isinstance(cell, str))
            count += 1
        body.seek(0)
        with path.open("wb") as file:
            # Without the mark, Excel reads anything beyond ASCII in a legacy code page.
            file.write(b"" if is_ascii else codecs.BOM_UTF8)
            file.writelines(line.encode() for line in body)
    return count


def _never_a_formula(cell: Any) -> Any:
    is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_SIGNS)
    return f"'{cell}" if is_risky else cell


def _write_workbook(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> int:
    options = {"constant_memory": True, "tmpdir": path.parent, "nan_inf_to_errors": True}
    count = 0
    with xlsxwriter.Workbook(path, options) as book:
        as_text = book.add_format({"num_format": "@"})
        as_date = book.add_format({"num_format": "yyyy-mm-dd"})
        sheet = _add_sheet(book, columns)
        for row in rows:
            if count and count % ROWS_A_SHEET == 0:
                sheet = _add_sheet(book, columns)
            line = count % ROWS_A_SHEET + 1
            for column, cell in enumerate(row):
                if isinstance(cell, str):
                    sheet.write_string(line, column, cell, as_text)
                elif isinstance(cell, date):
                    sheet.write_datetime(line, column, cell, as_date)
                elif cell is not None:
                    sheet.write_number(line, column, cell)
            count += 1
    return count


def _add_sheet(book: xlsxwriter.Workbook, columns: Sequence[str]) -> Any:
    sheet = book.add_worksheet()
    for index, name in enumerate(columns):
        sheet.set_column(index, index, 32 if name in ("name", "reason") else max(13, len(name) + 2))
    sheet.write_row(0, 0, columns, book.add_format({"bold": True}))
    sheet.freeze_panes(1, 0)
    return sheet
