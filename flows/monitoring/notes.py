"""What a home remembers of its schedule, for when the file or the servers cannot be asked."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel, ValidationError

from core.errors import SellthroughError
from db.home import home, write_private
from flows.config import served_config
from flows.config.schedule import CONFIG_VARIABLE, ScheduleSettings


class Notes(BaseModel):
    config_file: Path | None = None
    """The file that the schedule runs under, which a monitor's folder may not have."""
    settings: ScheduleSettings = ScheduleSettings()
    """As they were when that file could last be read."""
    unusable_blocks: dict[str, str] = {}
    """Those that exist and could not be loaded, and why."""
    published_run_id: int | None = None
    """The last run that the schedule published."""


def read_notes() -> Notes:
    try:
        return Notes.model_validate_json(_file().read_bytes())
    except (OSError, ValidationError):
        return Notes()


@contextlib.contextmanager
def changing_notes() -> Iterator[Notes]:
    """Nothing depends on the notes, so a full disk loses the change and is no error."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(FileLock(home() / "schedule.lock"))
        notes = read_notes()
        before = notes.model_dump_json()
        yield notes
        if (after := notes.model_dump_json()) != before:
            with contextlib.suppress(OSError):
                write_private(_file(), after)


def served_settings() -> ScheduleSettings:
    """A mistake in the file fails the run. Those whom it last named must still hear of that."""
    with changing_notes() as notes:
        named = os.environ.get(CONFIG_VARIABLE)
        notes.config_file = Path(named).absolute() if named else None
        with contextlib.suppress(SellthroughError):
            notes.settings = served_config().schedule
    return notes.settings


def config_file_to_monitor(given: Path | None) -> Path | None:
    """The file given, or else the one that the schedule runs under."""
    if named := given or os.environ.get(CONFIG_VARIABLE):
        return Path(named)
    noted = read_notes().config_file
    return noted if noted and noted.exists() else None


def _file() -> Path:
    return home() / "schedule.json"
