"""Opening a file by what it holds."""

import gzip
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import ParseError

import pyarrow as pa
import pyarrow.compute as pc

from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.formats.delimited import read_delimited
from flows.ingest.formats.header import HeaderError
from flows.ingest.formats.parquet import read_parquet
from flows.ingest.formats.sheet import Sheet
from flows.ingest.formats.workbook import read_workbook
from flows.ingest.layouts import Field, Layout
from flows.ingest.limits import InputError

_DAMAGE = (EOFError, gzip.BadGzipFile, zlib.error, zipfile.BadZipFile, ParseError, pa.ArrowInvalid)


def open_sheet(path: Path, layout: Layout, settings: InputSettings) -> Sheet:
    """A file's cells. Its first bytes decide the format, since names often mislead."""
    start = first_bytes(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an old .xls workbook, or has a password. Save it as plain .xlsx."
        )
    try:
        if start.startswith(b"PK\x03\x04"):
            sheet = read_workbook(path, layout, settings)
        elif start.startswith(b"PAR1"):
            sheet = read_parquet(path, layout, settings)
        elif path.suffix.lower() in (".xlsx", ".parquet"):
            raise InputError(f"{path.name} is not the {path.suffix} file that its name says.")
        else:
            sheet = read_delimited(path, start.startswith(b"\x1f\x8b"), layout, settings)
    # openpyxl and Arrow report a broken file through the general errors too.
    except (*_DAMAGE, OSError, KeyError, ValueError, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Export or copy it again."
        ) from error
    _inspect_cells(sheet)
    return sheet


def read_titles(path: Path, settings: InputSettings) -> Sequence[str]:
    """A file's likeliest header. Its rows are not parsed."""
    unmatchable = Layout("sales", (Field("no such column", "text", needed=True),))
    try:
        return open_sheet(path, unmatchable, settings).header.titles
    except HeaderError as error:
        return error.titles


def first_bytes(path: Path) -> bytes:
    """The first bytes of a file that can be read and is not too large."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file.")
        size, limit = path.stat().st_size / limits.MIB, limits.FILE_BYTES // limits.MIB
        limits.enforce(path.name, size, limit, "MiB in a file", "Split it by period.")
        with path.open("rb") as stream:
            return stream.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _inspect_cells(sheet: Sheet) -> None:
    limits.enforce_cell(f"{sheet.file}, header", max(map(len, sheet.header.titles)))
    for cells in sheet.columns:
        lengths = pc.utf8_length(cells.texts).to_numpy()
        if (longest := lengths.max(initial=0)) > limits.CELL_CHARACTERS:
            limits.enforce_cell(sheet.place(int(cells.where(lengths == longest).argmax())), longest)
        if pc.any(nul := pc.match_substring(cells.texts, "\x00")).as_py():
            place = sheet.place(int(cells.where(nul).argmax()))
            raise InputError(f"{place} holds a NUL character. Remove it.")
