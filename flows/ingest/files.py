"""Finding a folder's input files, and opening each by what it holds."""

import gzip
import hashlib
import re
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import ParseError

import pyarrow as pa
import pyarrow.compute as pc

from flows.config.input import FileKind, InputSettings
from flows.ingest import limits
from flows.ingest.delimited import read_delimited
from flows.ingest.layouts import LAYOUTS, SALES, Layout
from flows.ingest.limits import InputError
from flows.ingest.parquet import read_parquet
from flows.ingest.sheet import Sheet
from flows.ingest.workbook import read_workbook

ENDINGS = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".parquet")
_DAMAGE = (EOFError, gzip.BadGzipFile, zlib.error, zipfile.BadZipFile, ParseError, pa.ArrowInvalid)


@dataclass(frozen=True)
class InputFile:
    path: Path
    kind: FileKind

    @cached_property
    def digest(self) -> str:
        _inspect(self.path)
        with self.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


def find_files(folder: Path) -> tuple[list[InputFile], list[Path]]:
    """The input files in the order of loading, and the folder's other files."""
    try:
        paths = [folder] if folder.is_file() else [p for p in folder.iterdir() if not p.is_dir()]
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from None
    paths = sorted((p for p in paths if not p.name.startswith((".", "~$"))), key=_name_order)
    files = [
        InputFile(path, kind)
        for kind in LAYOUTS
        for path in paths
        if path.name.lower().startswith(kind) and path.name.lower().endswith(ENDINGS)
    ]
    taken = {file.path for file in files}
    return files, [path for path in paths if path not in taken]


def require_files(folder: Path, settings: InputSettings) -> None:
    """Refuse a folder with nothing to load, saying what each of its tables would still need."""
    files, others = find_files(folder)
    if files:
        return
    lines = [
        f"{folder} has no input files. Their names begin with {', '.join(LAYOUTS)}, and end in "
        f"{', '.join(ENDINGS)}."
    ]
    for path in [path for path in others if path.name.lower().endswith(ENDINGS)][:3]:
        try:
            open_sheet(path, SALES, settings)
            lines.append(f"{path.name} has the columns of sales: name it sales_{path.name}.")
        except InputError as error:
            lines.append(str(error))
    raise InputError("\n\n".join(lines))


def open_sheet(path: Path, layout: Layout, settings: InputSettings) -> Sheet:
    """A file's cells. Its first bytes decide the format, since names often mislead."""
    start = _inspect(path)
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


def _inspect(path: Path) -> bytes:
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


def _name_order(path: Path) -> tuple[str, str]:
    """sales.csv before sales-fixed.csv, and sales_9.csv before sales_10.csv."""
    stem = re.sub(r"(\.[a-z]+)+$", "", path.name.lower())
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), stem), path.name
