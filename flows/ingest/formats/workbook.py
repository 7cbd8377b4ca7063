"""Reading an Excel workbook."""

import datetime as dt
import itertools
import re
import warnings
import zipfile
from array import array
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.formats.header import Header, find_header, require_fields
from flows.ingest.formats.sheet import Cells, Sheet
from flows.ingest.layouts import Layout, squeezed
from flows.ingest.limits import InputError

Cell = tuple[str, bool]  # its text, and whether it was a number
_BLANK: Cell = ("", False)
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(path: Path, layout: Layout, settings: InputSettings) -> Sheet:
    _inspect_archive(path)
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            worksheet, header = _choose_sheet(path.name, book, layout, settings)
            rows = itertools.islice(_rows(path.name, worksheet), header.index + 1, None)
            columns, numbers = _columns(path.name, rows, header)
    return Sheet(path.name, f'Excel, sheet "{worksheet.title}"', header, columns, numbers)


def _inspect_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{path.name} is a zip file, but no Excel workbook. Unpack it, or save it as .xlsx."
            )
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        limits.enforce_unpacked(path.name, unpacked, path.stat().st_size, limits.WORKBOOK_BYTES)
        for part in parts:
            if "worksheets/" not in part.filename:
                limit = limits.WORKBOOK_PART_BYTES // limits.MIB
                what = "MiB unpacked of text and styles"
                limits.enforce(path.name, part.file_size / limits.MIB, limit, what, "Save as CSV.")
                continue
            with archive.open(part) as stream:
                tail = b""
                while block := stream.read(limits.MIB):
                    if b"<" not in block:  # all of it is one cell's text
                        limits.enforce_cell(path.name, len(block))
                    if b"<f" in block and (found := _UNCALCULATED.search(tail + block)):
                        raise InputError(
                            f"{path.name}, cell {found[1].decode()} is a formula that was never "
                            "calculated. Open the workbook in a spreadsheet and save it again."
                        )
                    tail = block[-1000:]


def _choose_sheet(
    file: str, book: Any, layout: Layout, settings: InputSettings
) -> tuple[Any, Header]:
    """The sheet that the settings or its own name choose, else the only one that fits."""
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    stated = [sheet for sheet in book.worksheets if sheet.title == settings.sheet]
    candidates = []
    for sheet in stated or sheets:
        top = itertools.islice(_rows(file, sheet), limits.ROWS_ABOVE_HEADER + 1)
        sample = [[text for text, _ in row] for row in top]
        candidates.append((sheet, find_header(sample, layout, settings), sample))
    fitting = [found for found in candidates if not found[1].lacks(layout)]
    named = [found for found in fitting if squeezed(found[0].title) == layout.kind]
    # "Sales" beside "Sales 2" may be the first half of the data, so its name settles nothing.
    if named and sum(layout.kind in squeezed(found[0].title) for found in fitting) == 1:
        fitting = named
    if len(fitting) > 1:
        titles = [f'"{sheet.title}"' for sheet, _, _ in fitting]
        raise InputError(
            f"{file}: the sheets {', '.join(titles)} could each hold {layout.kind}. Save each as "
            f"a file of its own, or choose one under [input]: sheet = {titles[0]}."
        )
    if not candidates:
        raise InputError(f"{file} has no visible sheet.")
    sheet, header, sample = max(fitting or candidates, key=lambda found: found[1].score)
    require_fields(file, header, layout, sample, settings)
    return sheet, header


def _rows(file: str, worksheet: Any) -> Iterator[list[Cell]]:
    worksheet.reset_dimensions()  # some writers state a size that cuts rows off
    for number, row in enumerate(worksheet.iter_rows(), 1):
        cells = [_cell(cell) for cell in row]
        while cells and cells[-1] == _BLANK:
            cells.pop()
        limits.enforce_shape(file, 1, len(cells))
        limits.enforce(file, number, limits.SHEET_ROWS, "rows in a sheet", "Save it as CSV.")
        yield cells


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return _BLANK
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat(), False
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip(), False
    # A format such as 0000 or 0.000 is all that is left of an identifier's zeros.
    if padded := re.fullmatch(r"0+(?:\.(0+))?", cell.number_format or ""):
        shown = f"{value:0{len(padded[0])}.{len(padded[1] or '')}f}"
        if float(shown) == value:
            return shown, True
    return (str(int(value)) if value == int(value) else repr(value)), True


def _columns(
    file: str, rows: Iterator[list[Cell]], header: Header
) -> tuple[list[Cells], np.ndarray[Any, Any]]:
    distinct: list[dict[Cell, int]] = [{} for _ in header.titles]
    codes = [array("i") for _ in header.titles]
    numbers = array("i")
    for number, row in enumerate(rows, header.index + 2):
        if not row:
            continue
        numbers.append(number)
        limits.enforce_shape(file, len(numbers), len(codes))
        padded = itertools.chain(row, itertools.repeat(_BLANK))
        for seen, column, cell in zip(distinct, codes, padded, strict=False):
            column.append(seen.setdefault(cell, len(seen)))
    columns = [
        Cells(
            pa.array([text for text, _ in seen], pa.string()),
            np.array(column, np.int32),
            np.array([typed for _, typed in seen], bool),
        )
        for seen, column in zip(distinct, codes, strict=True)
    ]
    return columns, np.array(numbers, np.int32)
