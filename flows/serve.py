"""`sellthrough serve`: Prefect's server and UI, and a runner for the deployments."""

import asyncio
import contextlib
import functools
import os
import signal
from collections.abc import Callable, Iterator
from pathlib import Path

from core.errors import SellthroughError
from db.engine import open_database
from db.home import home
from flows.config import Config, load_config
from flows.config.schedule import CONFIG_VARIABLE
from flows.orchestration import connect_prefect
from flows.orchestration.chores import Chore
from flows.orchestration.guard import is_loopback
from flows.orchestration.local_server import LocalServer, auth_from_environment
from flows.orchestration.serve_lock import ServeLock
from flows.orchestration.watchdog import stop_watching_prefect


def serve(
    host: str,
    port: int,
    config_file: Path | None,
    announce: Callable[[str], None],
    beside: contextlib.AbstractContextManager[object] | None = None,
) -> None:
    """Run until SIGTERM or Ctrl-C. `announce` is told where things are, once they are ready.

    `beside` is entered before any server starts, and left when they have ended.
    """
    outside = bool(os.environ.get("PREFECT_API_URL"))
    auth = auth_from_environment()
    if not (outside or auth or is_loopback(host)):
        raise SellthroughError(
            f"Refusing to listen on {host} without a password: anyone who can reach it could run "
            "flows. Set PREFECT_SERVER_API_AUTH_STRING to user:password, or leave out --host."
        )
    config = load_config(config_file)
    if config_file:
        os.environ[CONFIG_VARIABLE] = str(config_file.absolute())
    os.environ["SELLTHROUGH_HOME"] = str(home())
    # Prefect reads settings files from the working folder, and its subprocesses import from it.
    os.chdir(home())
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    with (
        contextlib.suppress(KeyboardInterrupt),
        ServeLock(home()).held(),
        beside or contextlib.nullcontext(),
    ):
        open_database()
        with contextlib.nullcontext() if outside else _own(host, port, auth) as keep_server_up:
            connect_prefect()
            if not outside:
                stop_watching_prefect()
            _run_deployments(config, keep_server_up, announce)


def _run_deployments(
    config: Config, keep_server_up: Callable[[], bool] | None, announce: Callable[[str], None]
) -> None:
    # Prefect reads its settings as it is imported.
    from flows import deployments
    from flows.jobs.starting import fail_interrupted_jobs
    from flows.monitoring.watch import WATCH_SECONDS, ScheduleWatch
    from flows.orchestration.runner import LastingRunner

    chores = [Chore("Watching the schedule", ScheduleWatch(), WATCH_SECONDS)]

    def ready() -> None:
        announce(deployments.describe(config))
        for chore in chores:
            chore.start()

    fail_interrupted_jobs("`sellthrough serve` stopped before this ended.")
    register = functools.partial(deployments.register, config, shared_server=not keep_server_up)
    asyncio.run(LastingRunner(register, keep_server_up).run(ready))


@contextlib.contextmanager
def _own(host: str, port: int, auth: str | None) -> Iterator[Callable[[], bool]]:
    """Move the home's server to this address, so that every command's runs show in its UI."""
    server = LocalServer(home())
    try:
        listening = server.start(host, port, auth)
        os.environ.update(listening.client_environment())
        yield lambda: server.keep_running(listening)
    finally:
        state = server.running()
        if state and state.port == port:
            server.stop()
