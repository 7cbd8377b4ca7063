"""Finding a folder's input files."""

import contextlib
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from flows.config.input import FileKind, InputSettings
from flows.config.starter import FILE_NAME
from flows.ingest import presets
from flows.ingest.formats.opening import first_bytes, open_sheet, read_titles
from flows.ingest.layouts import LAYOUTS, SALES
from flows.ingest.limits import InputError
from flows.ingest.presets.export import Export

ENDINGS = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".parquet")


@dataclass(frozen=True)
class InputFile:
    path: Path
    kind: FileKind
    export: Export | None = None  # of the configured preset
    secondary: bool = False  # the stock in a catalogue, which is listed as products too

    @cached_property
    def digest(self) -> str:
        first_bytes(self.path)
        with self.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


def find_files(
    folder: Path, settings: InputSettings | None = None
) -> tuple[list[InputFile], list[Path]]:
    """The input files in the order of loading, and the folder's other files."""
    try:
        paths = [folder] if folder.is_file() else [p for p in folder.iterdir() if not p.is_dir()]
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from None
    paths = [p for p in paths if not p.name.startswith((".", "~$")) and p.name != FILE_NAME]
    paths.sort(key=_name_order)
    files = [file for path in paths if (file := _input_file(path, settings))]
    if not any(file.kind == "inventory" for file in files):
        files += [
            InputFile(file.path, "inventory", file.export, secondary=True)
            for file in files
            if file.export and "inventory" in file.export.readers
        ]
    files.sort(key=lambda file: list(LAYOUTS).index(file.kind))
    taken = {file.path for file in files}
    return files, [path for path in paths if path not in taken]


def require_files(folder: Path, settings: InputSettings) -> None:
    """Refuse a folder with nothing to load, saying what each of its tables would still need."""
    files, others = find_files(folder, settings)
    if files:
        return
    lines = [
        f"{folder} has no input files. Their names begin with {', '.join(LAYOUTS)}, and end in "
        f"{', '.join(ENDINGS)}."
    ]
    if advice := suggest_presets(others, settings):
        raise InputError("\n".join([*lines, *advice]))
    for path in [path for path in others if path.name.lower().endswith(ENDINGS)][:3]:
        try:
            open_sheet(path, SALES, settings)
            lines.append(f"{path.name} has the columns of sales: name it sales_{path.name}.")
        except InputError as error:
            lines.append(str(error))
    raise InputError("\n\n".join(lines))


def suggest_presets(paths: Sequence[Path], settings: InputSettings) -> list[str]:
    """A sentence for each of the first few files that is a known system's export."""
    found = []
    for path in [path for path in paths if path.name.lower().endswith(ENDINGS)][:5]:
        with contextlib.suppress(InputError):  # it was not asked for, so it need not be readable
            found.append(presets.suggestion(path.name, read_titles(path, settings)))
    return [sentence for sentence in found if sentence]


def _input_file(path: Path, settings: InputSettings | None) -> InputFile | None:
    """The name gives the kind, but a preset's exports are known by their headers."""
    name = path.name.lower()
    if not name.endswith(ENDINGS):
        return None
    kind = next((kind for kind in LAYOUTS if name.startswith(kind)), None)
    if settings and settings.preset:
        export = presets.recognise(read_titles(path, settings), settings.preset)
        if export and (kind is None or kind in export.readers):
            return InputFile(path, kind or export.kind, export)
    return InputFile(path, kind) if kind else None


def _name_order(path: Path) -> tuple[str, str]:
    """sales.csv before sales-fixed.csv, and sales_9.csv before sales_10.csv."""
    stem = re.sub(r"(\.[a-z]+)+$", "", path.name.lower())
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), stem), path.name
