"""Finding a folder's input files."""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from flows.config.input import FileKind, InputSettings
from flows.ingest.formats.opening import first_bytes, open_sheet
from flows.ingest.layouts import LAYOUTS, SALES
from flows.ingest.limits import InputError

ENDINGS = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".parquet")


@dataclass(frozen=True)
class InputFile:
    path: Path
    kind: FileKind

    @cached_property
    def digest(self) -> str:
        first_bytes(self.path)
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


def _name_order(path: Path) -> tuple[str, str]:
    """sales.csv before sales-fixed.csv, and sales_9.csv before sales_10.csv."""
    stem = re.sub(r"(\.[a-z]+)+$", "", path.name.lower())
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), stem), path.name
