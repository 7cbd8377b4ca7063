"""The folder `postgres` in a home: making it, and starting and stopping a server on it."""

import contextlib
import logging
import shutil
import subprocess
import time
from pathlib import Path

import psutil
import psycopg
from sqlalchemy import URL

from core.errors import SellthroughError
from db.binaries import hand_to_server, run_as_server, server_programs
from db.credentials import credentials
from db.home import LOOPBACK, free_port, require_space, write_private
from db.urls import libpq_url

OWNER = "sellthrough"
PATIENCE_SECONDS = 300  # replaying the log after a crash in a large load takes minutes

_CONFIGURATION = f"""
listen_addresses = '{LOOPBACK}'
unix_socket_directories = ''
shared_buffers = 256MB
work_mem = 32MB
maintenance_work_mem = 256MB
max_wal_size = 4GB
random_page_cost = 1.1
jit = off
timezone = 'UTC'
log_checkpoints = off
client_connection_check_interval = 2s
"""

log = logging.getLogger("sellthrough")


class DataFolder:
    """`programs` is a folder of another version's programs, to use in place of our own."""

    def __init__(self, home: Path, programs: Path | None = None) -> None:
        self.home = home
        self.data = home / "postgres"
        self._programs = programs
        self._port_file = home / "postgres.port"

    def major_version(self) -> int:
        """Of the Postgres that made the folder. No other can open it."""
        file = self.data / "PG_VERSION"
        try:
            return int(file.read_text().partition(".")[0])
        except (FileNotFoundError, ValueError) as error:
            raise SellthroughError(
                f"The embedded database is damaged: {file} is missing or holds no version. Move "
                f"{self.data} aside, and restore a backup with `sellthrough db restore`."
            ) from error

    def stop(self) -> bool:
        """End the server, and say whether it was running."""
        if self.postmaster() is None:
            return False
        ended = self._run("pg_ctl", self.data, "stop", "--mode=fast", "--timeout=120")
        if ended.returncode and self.postmaster():
            raise SellthroughError(f"The embedded Postgres did not stop: {ended.stderr}")
        return True

    def has_crashed(self) -> bool:
        """A server that was stopped takes its lock file with it."""
        return self.postmaster() is None and (self.data / "postmaster.pid").exists()

    def postmaster(self) -> psutil.Process | None:
        """The server's main process. An id left from before a reboot may be anybody's now."""
        with contextlib.suppress(FileNotFoundError, ValueError, psutil.Error):
            process = psutil.Process(int((self.data / "postmaster.pid").read_text().split("\n")[0]))
            if process.name() == "postgres" and self._is_ours(process):
                return process
        return None

    def _is_ours(self, process: psutil.Process) -> bool:
        try:
            return self.data.samefile(process.cwd())  # a Mac's paths have several spellings
        except psutil.AccessDenied:  # root in a container may not look into another user's process
            return process.status() != psutil.STATUS_ZOMBIE

    def _port(self) -> int:
        return int(self._port_file.read_text()) if self._port_file.exists() else 0

    def _run(
        self, name: str, data: Path, *arguments: str, stdin: str = ""
    ) -> subprocess.CompletedProcess[str]:
        path = (self._programs or server_programs()) / name
        return run_as_server(path, data, *arguments, stdin=stdin)

    def url(self, database: str) -> URL:
        password = credentials(self.home).owner_password
        return URL.create("postgresql+psycopg", OWNER, password, LOOPBACK, self._port(), database)

    def initialise(self) -> None:
        """Build the data folder aside, so that an interrupted start leaves nothing half made."""
        draft = self.home / "postgres.new"
        shutil.rmtree(draft, ignore_errors=True)
        require_space(self.home)
        draft.mkdir(mode=0o700)
        hand_to_server(draft)
        made = self._run(
            "initdb", draft, f"--username={OWNER}", "--auth=reject", "--encoding=UTF8", "--locale=C"
        )
        if made.returncode == 0:
            # initdb wants an empty folder and the server's user may be able to read no other,
            # so the password is set afterwards, before the server has ever listened.
            statement = f"ALTER ROLE {OWNER} PASSWORD '{credentials(self.home).owner_password}'"
            made = self._run(
                "postgres", draft, "--single", "--exit_on_error=on", "postgres", stdin=statement
            )
        if made.returncode:
            shutil.rmtree(draft, ignore_errors=True)
            raise SellthroughError(
                f"Could not create the embedded database in {self.home}: {last_fault(made.stderr)}"
            )
        (draft / "pg_hba.conf").write_text(f"host all all {LOOPBACK}/32 scram-sha-256\n")
        with (draft / "postgresql.conf").open("a") as file:
            file.write(_CONFIGURATION)
        draft.rename(self.data)

    def connect(self) -> psycopg.Connection:
        """Connect, starting the server or waiting out its recovery first."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            if self.postmaster() is None:
                self._launch()
            try:
                url = libpq_url(self.url("postgres"))
                return psycopg.connect(url, autocommit=True, connect_timeout=10)
            except psycopg.OperationalError as error:
                refused = any(sign in str(error) for sign in ("password", "does not exist"))
                if refused or time.monotonic() > deadline:
                    raise
                require_space(self.home)
                time.sleep(0.1)

    def _launch(self) -> None:
        previous = self._port()
        hand_to_server(self.data)
        # After a crash the old server's children hold its memory for a moment.
        for pause in (0.0, 0.2, 0.5, 1.0, 2.0, 4.0, 8.0):
            require_space(self.home)
            time.sleep(pause)
            port = free_port(previous)
            write_private(self._port_file, str(port))
            self._disown_lock_file()
            started = self._run(
                "pg_ctl",
                self.data,
                "start",
                "--log=$PGDATA/server.log",  # pg_ctl hands this to a shell
                f"--options=-p {port} -h {LOOPBACK} -k ''",
                f"--timeout={PATIENCE_SECONDS}",
            )
            if started.returncode == 0:
                if previous and port != previous:
                    log.warning("Port %d is in use, so Postgres moved to %d.", previous, port)
                return
        server_log = self.data / "server.log"
        said = server_log.read_text(errors="replace") if server_log.exists() else ""
        raise SellthroughError(
            f"The embedded Postgres did not start: {last_fault(said or started.stderr)} "
            f"Its log is {server_log}."
        )

    def _disown_lock_file(self) -> None:
        """Strike a dead server's id, which Postgres takes for alive if unreaped or reused.

        The other lines stay: by them Postgres checks that none of the old children remain.
        """
        lock_file = self.data / "postmaster.pid"
        if lock_file.exists() and self.postmaster() is None:
            rest = lock_file.read_text().partition("\n")[2]
            lock_file.write_text(f"{2**31 - 1}\n{rest}")


def last_fault(output: str) -> str:
    lines = output.strip().splitlines() or ["it gave no reason"]
    faults = [
        line for line in lines if any(w in line for w in ("FATAL", "PANIC", "ERROR", "error"))
    ]
    return (faults or lines)[-1].strip().rstrip(".") + "."
