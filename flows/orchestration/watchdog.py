"""Watching a home's servers while a command runs.

Prefect keeps its tables in the embedded Postgres. With either server down, a flow cannot even
record that it failed, and retries for many minutes without a word.
"""

import logging
import os
import sys
import threading
import time
from pathlib import Path
from typing import NoReturn

import psycopg

from core.errors import SellthroughError
from db.embedded import EmbeddedServer
from db.home import require_space
from flows.errors import message_for
from flows.orchestration.local_server import Listening, LocalServer

_FAULTS = (SellthroughError, OSError, psycopg.Error)
_POLL_SECONDS = 0.5
_GRACE_SECONDS = 5  # time for temporary files to go, or for `serve` to restart Prefect's server
_TAKEN_AWAY = (
    "Prefect's server was stopped or moved, by `sellthrough stop` or `sellthrough serve`, while "
    "this command ran. Unfinished work was not stored. Give the command again."
)
_prefect_unwatched = threading.Event()


def watch_servers(home: Path) -> None:
    """From now on, restart a server that crashes, and end the command if it cannot go on."""
    postgres, prefect = EmbeddedServer(home), LocalServer(home)
    if postgres.postmaster():
        threading.Thread(target=_watch_postgres, args=[postgres], daemon=True).start()
    listening = prefect.running()
    if listening and f"//{listening.address}/" in os.environ.get("PREFECT_API_URL", ""):
        threading.Thread(target=_watch_prefect, args=[prefect, listening], daemon=True).start()


def stop_watching_prefect() -> None:
    """For a process that is about to stop the server itself, or keeps it running itself."""
    _prefect_unwatched.set()


def _watch_prefect(server: LocalServer, wanted: Listening) -> None:
    last_well = time.monotonic()
    try:
        while not _prefect_unwatched.wait(_POLL_SECONDS):
            state = server.running()
            if state and state.address == wanted.address:
                last_well = time.monotonic()
            elif time.monotonic() - last_well > _GRACE_SECONDS and (
                state or not server.keep_running(wanted)
            ):
                raise SellthroughError(_TAKEN_AWAY)
    except _FAULTS as error:
        _end_command(error)


def _watch_postgres(server: EmbeddedServer) -> None:
    last_well = time.monotonic()
    while server.data.exists():
        try:
            require_space(server.home)
            if server.has_crashed():
                logging.getLogger("sellthrough").warning(
                    "The embedded Postgres has ended unasked. Starting it again."
                )
                server.database("postgres")
            last_well = time.monotonic()
        except _FAULTS as error:
            if time.monotonic() - last_well > _GRACE_SECONDS:
                _end_command(error)
        time.sleep(_POLL_SECONDS)


def _end_command(error: Exception) -> NoReturn:
    print(f"Error: {message_for(error)}", file=sys.stderr, flush=True)
    os._exit(1)  # an exception would only start the retries; unfinished work rolls back
