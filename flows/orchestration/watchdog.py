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

import psycopg

from core.errors import SellthroughError
from db.embedded import EmbeddedServer
from db.faults import explain
from db.home import require_space

_POLL_SECONDS = 0.5
_FULL_SECONDS = 5  # a failed statement's temporary files are gone well before this


def watch_database(home: Path) -> None:
    """From now on, restart the embedded Postgres if it crashes, or end the command if it cannot."""
    server = EmbeddedServer(home)
    if server.postmaster():
        require_space(home)
        threading.Thread(target=_watch, args=[server], daemon=True).start()


def _watch(server: EmbeddedServer) -> None:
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
        except (SellthroughError, OSError, psycopg.Error) as error:
            if time.monotonic() - last_well > _FULL_SECONDS:
                print(f"Error: {explain(error) or error}", file=sys.stderr, flush=True)
                os._exit(1)  # an exception would only start the retries; unfinished work rolls back
        time.sleep(_POLL_SECONDS)
