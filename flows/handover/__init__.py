"""The files that go to the stores: in a folder, or in one zip file."""

import io
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Engine

from db.runs import finished_run
from flows.handover.files import Handover, write_files
from flows.handover.folder import replace_files

__all__ = ["Handover", "handover_zip", "write_handover"]


def write_handover(engine: Engine, folder: Path, *, approved_only: bool = False) -> Handover:
    """Write the current plan's files, in place of those of an earlier handover."""
    with engine.connect() as connection:
        finished_run(connection)  # without a plan, make no folder
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".draft-") as draft:
        handover = write_files(engine, Path(draft), approved_only)
        moved = replace_files(Path(draft), folder)
    notes = [f"{name} was not as a handover left it, and is now {new}." for name, new in moved]
    return replace(handover, warnings=handover.warnings + notes)


def handover_zip(engine: Engine, *, approved_only: bool = False) -> tuple[bytes, Handover]:
    """The same files, as the content of a zip file."""
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as draft:
        handover = write_files(engine, Path(draft), approved_only)
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(Path(draft).rglob("*")):
                if path.is_file():
                    archive.write(path, path.relative_to(draft))
    return content.getvalue(), handover
