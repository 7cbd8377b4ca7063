"""A home's one `sellthrough serve`, and ending it from another command."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from core.errors import SellthroughError
from db.home import write_private

_LOCK_FILE = "serve.lock"
_PATIENCE_SECONDS = 60


class ServeLock:
    def __init__(self, home: Path) -> None:
        self._home = home
        self._lock = FileLock(home / _LOCK_FILE)
        self._pid_file = home / "serve.pid"

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        if not self._acquire(0):
            raise SellthroughError(
                f"`sellthrough serve` is already running for {self._home}. End that one first, "
                "or give this one its own SELLTHROUGH_HOME."
            )
        try:
            write_private(self._pid_file, str(os.getpid()))
            yield
        finally:
            self._pid_file.unlink(missing_ok=True)
            self._lock.release()

    def is_held(self) -> bool:
        """By the id on file, since trying the lock could make a starting `serve` give up.

        After a power cut that id may be any process's, but only `serve` has the lock open.
        """
        try:
            holder = psutil.Process(int(self._pid_file.read_text(encoding="utf-8")))
            return any(Path(file.path).name == _LOCK_FILE for file in holder.open_files())
        except (FileNotFoundError, psutil.NoSuchProcess):
            return False
        except psutil.AccessDenied:  # another user's process, which may be `serve`
            return True

    def was_killed(self) -> bool:
        """One that ends in good order takes its id off file."""
        return not self.is_held() and self._pid_file.exists()

    def stop(self) -> bool:
        """End it, and say whether it was running."""
        if self._acquire(0):  # so any id on file is stale
            self._pid_file.unlink(missing_ok=True)
            self._lock.release()
            return False
        with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):
            psutil.Process(int(self._pid_file.read_text(encoding="utf-8"))).terminate()
        if self._acquire(_PATIENCE_SECONDS):
            self._lock.release()
        return True

    def _acquire(self, seconds: float) -> bool:
        try:
            self._lock.acquire(seconds)
        except Timeout:
            return False
        return True
