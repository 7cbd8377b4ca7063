"""Uploaded exports, which wait in the home until they are loaded, discarded or abandoned."""

import contextlib
import re
import shutil
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO
from uuid import UUID, uuid4

from pydantic import BaseModel

from core.errors import SellthroughError
from db.home import home, write_private
from flows.config import served_config
from flows.ingest.load import check_folder
from flows.ingest.summary import LoadSummary
from flows.progress import reporting_to

KEPT_FOR = timedelta(days=1)
_NAME_BYTES = 240  # a file system allows 255, and a kind may be put in front

_one_check_at_a_time = threading.Lock()  # a check holds its files' rows in memory


class Preview(BaseModel):
    """What loading the files would do with these options, or why it cannot be done."""

    by: str
    checked_at: datetime
    stock_date: str | None
    allow_removal: bool
    summary: LoadSummary | None = None
    error: str | None = None


@dataclass(frozen=True)
class Upload:
    id: UUID

    @classmethod
    def of(cls, files: Sequence[tuple[str, BinaryIO]]) -> "Upload":
        """Keep files under their own names, since a name tells a file's kind and may date it."""
        upload = cls(uuid4())
        upload.folder.mkdir(parents=True)
        try:
            for name, content in files:
                with upload._new_file(name).open("xb") as file:
                    shutil.copyfileobj(content, file)
        except BaseException:
            upload.discard()
            raise
        return upload

    @property
    def folder(self) -> Path:
        return _uploads() / str(self.id) / "files"

    def names(self) -> list[str]:
        return sorted(path.name for path in self.folder.iterdir())

    def name_as(self, name: str, kind: str) -> None:
        """Have one of the files read as this kind."""
        if name in self.names():
            (self.folder / name).rename(self._new_file(f"{kind}_{name}"))

    def check(self, by: str, stock_date: str | None = None, allow_removal: bool = False) -> None:
        """Read the files as `ingest --check` does, and keep what that finds."""
        preview = Preview(
            by=by, checked_at=datetime.now(UTC), stock_date=stock_date, allow_removal=allow_removal
        )
        try:
            with _one_check_at_a_time, reporting_to(lambda *_: None):
                preview.summary = check_folder(
                    self.folder,
                    served_config().input,
                    stock_date=stock_date,
                    allow_removal=allow_removal,
                )
        except SellthroughError as error:
            preview.error = str(error).replace(str(self.folder), "The upload")
        write_private(self._preview_file, preview.model_dump_json())

    def preview(self) -> Preview | None:
        try:
            return Preview.model_validate_json(self._preview_file.read_bytes())
        except FileNotFoundError:
            return None

    def discard(self) -> None:
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    @property
    def _preview_file(self) -> Path:
        return self.folder.with_name("preview.json")

    def _new_file(self, given: str) -> Path:
        """Some browsers send a whole path, of which only the last part counts."""
        name = re.split(r"[/\\]", given)[-1]
        if not name or name.startswith((".", "~$")):
            raise SellthroughError(f'"{given}" is named as a hidden or temporary file. Rename it.')
        if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", name) or len(name.encode()) > _NAME_BYTES:
            raise SellthroughError(
                f"The name {name[:60]!r} is too long or has control characters. Rename the file."
            )
        if (self.folder / name).exists():
            raise SellthroughError(f'Two files are named "{name}". Rename one of them.')
        return self.folder / name


def waiting_uploads() -> list[tuple[Upload, Preview]]:
    """The newest first."""
    found = [(upload, preview) for upload in _every_upload() if (preview := upload.preview())]
    return sorted(found, key=lambda pair: pair[1].checked_at, reverse=True)


def discard_abandoned_uploads() -> None:
    oldest = (datetime.now(UTC) - KEPT_FOR).timestamp()
    for upload in _every_upload():
        with contextlib.suppress(FileNotFoundError):  # it has just been loaded
            if upload.folder.parent.stat().st_mtime < oldest:
                upload.discard()


def _every_upload() -> Iterator[Upload]:
    for folder in _uploads().glob("*"):
        with contextlib.suppress(ValueError):
            yield Upload(UUID(folder.name))


def _uploads() -> Path:
    return home() / "uploads"
