"""Writing rows to a file that a spreadsheet will open, with users' text kept as text."""

import codecs
import csv
import functools
import json
import tempfile
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter

from core.errors import SellthroughError

ROWS_A_SHEET = 1_048_575  # Excel's limit, less the header
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


class Sheet(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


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
    count = 0
    with _Workbook(path) as book:
        sheet = book.add_sheet(columns)
        for row in rows:
            if count and count % ROWS_A_SHEET == 0:
                sheet = book.add_sheet(columns)
            book.write_line(sheet, count % ROWS_A_SHEET + 1, row)
            count += 1
    return count


def write_for_print(path: Path, sheets: Sequence[Sheet], heading: str, currency: str) -> None:
    """A workbook whose sheets print one page wide, under `heading`.

    A `Decimal` is money. It is shown after `currency`, with as many decimals as it has.
    """
    with _Workbook(path, currency) as book:
        for title, columns, rows in sheets:
            sheet = book.add_sheet(columns, title)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.repeat_rows(0)
            sheet.hide_gridlines(0)
            sheet.set_header(f"&L&A: {heading[:120].replace('&', '&&')}&R&P / &N")
            for line, row in enumerate(rows, start=1):
                book.write_line(sheet, line, row)


class _Workbook(xlsxwriter.Workbook):  # type: ignore[misc]
    def __init__(self, path: Path, currency: str | None = None) -> None:
        options = {"constant_memory": True, "tmpdir": path.parent, "nan_inf_to_errors": True}
        super().__init__(path, options)
        self._currency = currency
        self._shown_as = functools.cache(lambda code: self.add_format({"num_format": code}))

    def add_sheet(self, columns: Sequence[str], title: str | None = None) -> Any:
        sheet = self.add_worksheet(title)
        for index, name in enumerate(columns):
            is_long = name.endswith("name") or name == "reason"
            sheet.set_column(index, index, 32 if is_long else max(13, len(name) + 2))
        sheet.write_row(0, 0, columns, self.add_format({"bold": True}))
        sheet.freeze_panes(1, 0)
        return sheet

    def write_line(self, sheet: Any, line: int, row: Sequence[Any]) -> None:
        for column, cell in enumerate(row):
            if isinstance(cell, str):
                sheet.write_string(line, column, cell, self._shown_as("@"))
            elif isinstance(cell, date):
                sheet.write_datetime(line, column, cell, self._shown_as("yyyy-mm-dd"))
            elif isinstance(cell, Decimal) and self._currency is not None:
                decimals = "0" * -int(cell.as_tuple().exponent)
                sign = "".join(f"\\{letter}" for letter in self._currency)
                code = f"{sign}#,##0.{decimals}".rstrip(".")
                sheet.write_number(line, column, cell, self._shown_as(code))
            elif cell is not None:
                sheet.write_number(line, column, cell)
