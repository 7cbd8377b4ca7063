"""The environment's settings, and the folder that holds an installation's state."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import platformdirs
from pydantic import SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

from core.errors import SellthroughError

LOOPBACK = "127.0.0.1"

_LEAST_FREE_BYTES = 17 * 2**20  # Postgres stops dead if it cannot begin a 16 MiB file of its log


class Settings(BaseSettings):
    """`SELLTHROUGH_HOME` and `SELLTHROUGH_DATABASE_URL`."""

    model_config = SettingsConfigDict(env_prefix="SELLTHROUGH_", env_ignore_empty=True)

    home: Path | None = None
    database_url: SecretStr | None = None


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def home() -> Path:
    """The state folder. One that does not exist yet is made, private to its owner."""
    default = Path("/var/lib/sellthrough") if is_root() else None
    folder = Settings().home or default or platformdirs.user_data_path("sellthrough")
    folder = folder.expanduser().resolve()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise SellthroughError(
            f"Cannot use {folder} as Sellthrough's home: {error.strerror}. "
            "Set SELLTHROUGH_HOME to a folder that you can write to."
        ) from error
    return folder


def require_space(folder: Path) -> None:
    if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
        raise SellthroughError(
            f"The disk is full under {folder}. Unfinished work was not stored. "
            "Free some space and try again."
        )


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes this one's place in one step, readable by its owner alone."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def write_private(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def free_port(preferred: int = 0) -> int:
    """`preferred` if nothing listens there on loopback, else any port that is free."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, preferred))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])
