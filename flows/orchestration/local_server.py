"""A home's own Prefect server, kept between commands because it takes seconds to start."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import psutil
from filelock import FileLock
from pydantic import BaseModel, Field
from sqlalchemy import URL

from core.errors import SellthroughError
from db.embedded import EmbeddedServer
from db.home import LOOPBACK, Settings, free_port, write_private

PATIENCE_SECONDS = 180

QUIET = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}

log = logging.getLogger("sellthrough")


class Listening(BaseModel):
    """A started server, as its private state file records it."""

    folder: Path
    pid: int
    started_at: float  # release 0.1.0 cannot read the file without it
    host: str
    port: int
    auth: str | None = Field(repr=False)
    database_port: int | None

    @property
    def address(self) -> str:
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host)
        return f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"

    def client_environment(self) -> dict[str, str]:
        bypass = os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
        return {
            "PREFECT_API_URL": f"http://{self.address}/api",
            "PREFECT_HOME": str(self.folder),
            "no_proxy": f"{LOOPBACK},{self.host},{bypass}".rstrip(","),
            **({"PREFECT_API_AUTH_STRING": self.auth} if self.auth else {}),
        }

    def process(self) -> psutil.Process | None:
        """Its command and working folder tell the server from a later process with the same id.

        Its start time would not: the system reports another one once the clock has been set.
        """
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.pid)
            command = process.cmdline()  # empty for an instant, as a program is being loaded
            try:
                ours = _is_same_folder(Path(process.cwd()), self.folder)
                ours = ours and (not command or _APP in command)
            except psutil.AccessDenied:  # root in a container may not look into a user's process
                ours = _APP in command and str(self.port) in command
            if ours and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None

    def answers(self) -> bool:
        with contextlib.closing(HTTPConnection(self.address, timeout=10)) as connection:
            try:
                connection.request("GET", "/api/health")
                return connection.getresponse().status == 200
            except (OSError, HTTPException):
                return False


class LocalServer:
    def __init__(self, home: Path) -> None:
        self.home = home
        self.folder = home / "prefect"
        self._state_file = home / "prefect.json"
        self._lock = FileLock(home / "prefect.lock")

    def running(self) -> Listening | None:
        try:
            state = Listening.model_validate_json(self._state_file.read_text(encoding="utf-8"))
        except FileNotFoundError:
            return None
        return state if _is_same_folder(state.folder, self.folder) and state.process() else None

    def ensure_running(self) -> Listening:
        """The server that is running, or else a new one on a free port."""
        with self._lock:
            return self.wait_for(self.ensure_launched())

    def ensure_launched(self) -> Listening:
        """The same, but it may not answer yet."""
        with self._lock:
            state = self.running()
            if state is None:
                log.info("Starting Prefect's server. It stays up until `sellthrough stop`.")
                return self._launch(
                    LOOPBACK, free_port(), auth_from_environment(), **_NO_BLOCK_LIST
                )
            if state.database_port and state.database_port != self._postgres().port:
                return self._launch(state.host, state.port, state.auth)
            return state

    def start(self, host: str, port: int, auth: str | None) -> Listening:
        """Start a server at this address, in place of any that is running."""
        with self._lock:
            return self.wait_for(self._launch(host, port, auth))

    def _launch(self, host: str, port: int, auth: str | None, **settings: str) -> Listening:
        with self._lock:
            state = self.running()
            if state is None or state.port != port:
                _require_free(host, port)
            self.stop()
            self.folder.mkdir(mode=0o700, exist_ok=True)
            environment = {k: v for k, v in os.environ.items() if k not in _NOT_INHERITED}
            environment |= QUIET | {
                "PREFECT_HOME": str(self.folder),
                "PREFECT_UI_STATIC_DIRECTORY": str(self.folder / "ui"),
                "PREFECT_UI_API_URL": "/api",
                # A lease kept in memory dies with the server and leaves its slot taken for good.
                "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": _LEASES_ON_DISK,
                **settings,
            }
            if auth:
                environment["PREFECT_SERVER_API_AUTH_STRING"] = auth
            # Beside an outside database, Prefect keeps its own in SQLite: the login may be unable
            # to make a second one, and each needs its own `alembic_version`.
            database = None if Settings().database_url else self._postgres()
            if database:
                url = database.set("postgresql+asyncpg").render_as_string(hide_password=False)
                environment["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = url
            with (self.folder / "server.log").open("w") as output:
                process = psutil.Popen(
                    [*_COMMAND, "--host", host, "--port", str(port)],
                    cwd=self.folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            state = Listening(
                folder=self.folder,
                pid=process.pid,
                started_at=process.create_time(),
                host=host,
                port=port,
                auth=auth,
                database_port=database.port if database else None,
            )
            write_private(self._state_file, state.model_dump_json())
            return state

    def keep_running(self, wanted: Listening) -> bool:
        """Bring this server and its database back after a crash. False once it has been stopped."""
        with self._lock:
            if not self._state_file.exists():
                return False
            state = self.running()
            if state is None or state.port != wanted.port:
                log.warning("Prefect's server has ended unasked. Starting it again.")
                self.start(wanted.host, wanted.port, wanted.auth)
            else:
                self.ensure_running()
            return True

    def stop(self) -> bool:
        """End the server, and say whether it was running."""
        with self._lock:
            state = self.running()
            if state is None:
                return False
            for end in (psutil.Process.terminate, psutil.Process.kill):
                deadline = time.monotonic() + 10
                with contextlib.suppress(psutil.NoSuchProcess):
                    end(psutil.Process(state.pid))
                while state.process() and time.monotonic() < deadline:
                    time.sleep(0.05)
                if not state.process():
                    break
            self._state_file.unlink()
            return True

    def _postgres(self) -> URL:
        return EmbeddedServer(self.home).database("prefect")

    def wait_for(self, state: Listening) -> Listening:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while state.process() and time.monotonic() < deadline:
            if state.answers():
                return state
            time.sleep(0.1)
        server_log = self.folder / "server.log"
        said = server_log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise SellthroughError(
            f"Prefect's server does not answer at {state.address}: {said or 'it gave no reason'}. "
            f"Its log is {server_log}. Run `sellthrough stop` and try again."
        )


_APP = "flows.orchestration.guard:create_app"
# -P keeps the working folder, which may hold somebody else's `flows`, off the import path.
_COMMAND = (
    sys.executable,
    "-P",
    "-m",
    "uvicorn",
    "--factory",
    _APP,
    "--log-level",
    "warning",
    # Open WebSockets, such as a browser's, would otherwise hold up the shutdown.
    "--timeout-graceful-shutdown",
    "2",
)
_LEASES_ON_DISK = "prefect.server.concurrency.lease_storage.filesystem"
# Listing the kinds of block for the UI takes a sixth of the start, and `serve`'s server does it.
# Saving a block lists its kind.
_NO_BLOCK_LIST = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # or it would note the list as made
}
_NOT_INHERITED = {
    "PREFECT_API_URL",
    "PREFECT_API_DATABASE_CONNECTION_URL",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL",
    "PREFECT_SERVER_API_AUTH_STRING",
    "PYTHONPATH",
    "SELLTHROUGH_DATABASE_URL",
}


def auth_from_environment() -> str | None:
    return os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or None


def _is_same_folder(one: Path, other: Path) -> bool:
    """Through any link, and in either case where the file system ignores case."""
    try:
        return one.samefile(other)
    except OSError:
        return one == other


def _require_free(host: str, port: int) -> None:
    """Another Prefect server on the port would pass for ours by answering the health check."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise SellthroughError(
            f"Cannot listen on {host}, port {port}: {reason}. Choose another with --port or --host."
        ) from error
