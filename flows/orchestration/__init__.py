"""Connecting a command to Prefect: an outside server, or the home's own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from db.embedded import EmbeddedServer
from db.home import home, require_space
from flows.errors import keep_logged_errors
from flows.orchestration.local_server import QUIET, LocalServer
from flows.orchestration.watchdog import stop_watching_prefect, watch_servers


def connect_prefect() -> None:
    """Point Prefect at its server. Call it before importing Prefect, which reads these once."""
    with connecting_prefect():
        pass


@contextmanager
def connecting_prefect() -> Iterator[None]:
    """The same, and the block runs while the server starts. It may import flows, but run none."""
    os.environ.update(QUIET)
    # The command reports its own progress and errors; Prefect's log goes to the UI.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_EXTRA_LOGGERS", "sellthrough")
    if EmbeddedServer(home()).postmaster():
        require_space(home())  # Prefect's server would only answer that it is unavailable
    server = LocalServer(home())
    own = None if os.environ.get("PREFECT_API_URL") else server.ensure_launched()
    if own:
        os.environ.update(own.client_environment())

    from flows.orchestration.abandoned import claim_flow_runs, end_abandoned_flow_runs

    keep_logged_errors()  # only now, since Prefect sets logging up afresh as it is imported
    yield
    if own:
        server.wait_for(own)
    end_abandoned_flow_runs()
    watch_servers(home())
    claim_flow_runs()


def stop_own_servers(own_home: Path) -> None:
    """Stop the servers of a home that this process made for itself, and carry on."""
    stop_watching_prefect()
    LocalServer(own_home).stop()
    EmbeddedServer(own_home).stop()
