"""A home's own Postgres server: password-protected, on loopback, started when needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from filelock import FileLock
from psycopg import sql
from sqlalchemy import URL

from db.binaries import keep_programs
from db.data_folder import DataFolder
from db.major_upgrade import MajorUpgrade


class EmbeddedServer(DataFolder):
    """Commands take turns to start and stop it."""

    def __init__(self, home: Path) -> None:
        super().__init__(home)
        self._lock = FileLock(home / "postgres.lock")
        self._upgrade = MajorUpgrade(home)

    def database(self, name: str) -> URL:
        """The owner's URL for a database, with the server running and the database made."""
        with self._lock:
            if self.postmaster() is None:
                self._upgrade.tidy_up()
                if not self.data.exists():
                    self.initialise()
                elif self.needs_upgrade():
                    self._upgrade.carry_out()
                keep_programs()
            with self.connect() as connection:
                _ensure_database(connection, name)
            return self.url(name)

    def needs_upgrade(self) -> bool:
        """Whether another major version of Postgres made the data."""
        return self.data.exists() and self._upgrade.is_needed()

    def stop(self) -> bool:
        with self._lock:
            self._upgrade.tidy_up()
            return super().stop()

    @contextmanager
    def left_as_found(self) -> Iterator[None]:
        """A server that the block starts is stopped again. No other command gets it meanwhile."""
        with self._lock:
            was_running = self.postmaster() is not None
            try:
                yield
            finally:
                if not was_running:
                    self.stop()


def _ensure_database(connection: psycopg.Connection, name: str) -> None:
    if connection.execute("SELECT FROM pg_database WHERE datname = %s", [name]).rowcount == 0:
        connection.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
        connection.execute(
            sql.SQL("REVOKE ALL ON DATABASE {}, postgres, template1 FROM PUBLIC").format(
                sql.Identifier(name)
            )
        )
