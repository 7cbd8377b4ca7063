"""Keeping a Prefect runner going through outages of Prefect's server.

A runner does not outlast one: within seconds it stops hearing of cancellations, and within minutes
it gives up. So it is retired as soon as the server is missed, and a new one starts when the server
is back. The runs of a retired runner carry on, but can no longer be cancelled.
"""

import asyncio
import contextlib
import logging
import multiprocessing
import shutil
import signal
import tempfile
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner

from db.home import home
from flows.errors import explain_prefect, message_for, record_if_unforeseen
from flows.orchestration.client import without_retries
from flows.orchestration.interrupted import InterruptedRuns

_POLL_SECONDS = 2  # for runs that are due
# Two missed answers take less time than the three failed polls that make a runner give up.
_PROBE_SECONDS = 1
_MISSES_IN_AN_OUTAGE = 2
_ANSWER_SECONDS = 30
_WATCH_SECONDS = 5

log = logging.getLogger("sellthrough")


class LastingRunner:
    """`register` adds the deployments to a new runner, and gives their ids.

    `keep_server_up` is given for the home's own server, and says whether that is still wanted.
    """

    def __init__(
        self,
        register: Callable[[Runner], Awaitable[Sequence[UUID]]],
        keep_server_up: Callable[[], bool] | None,
    ) -> None:
        self._register = register
        self._keep_server_up = keep_server_up
        self._interrupted = InterruptedRuns(shared=keep_server_up is None)
        self._asked_to_end = asyncio.Event()
        self._runner: Runner | None = None
        self._deployments: Sequence[UUID] = ()
        self._running: asyncio.Task[None] | None = None
        self._retired: set[asyncio.Task[None]] = set()

    async def run(self, ready: Callable[[], None]) -> None:
        """Until a signal comes or the server is stopped. Runs in progress are then cancelled.

        A fault before `ready` is called is raised, since it is most likely a wrong setting.
        """
        try:
            await self._start()
            ready()
            # A runner prints the tracebacks of its failed polls.
            with contextlib.redirect_stdout(None):
                await _first_of(self._asked_to_end.wait(), self._last(), self._while_wanted())
        finally:
            await self._stop()

    async def _last(self) -> None:
        while True:
            told = await _first_of(self._outage(), self._end_interrupted_runs())
            self._retire()
            log.warning("%s No run can start. Trying again every %d s.", told, _WATCH_SECONDS)
            while not self._runner:
                await asyncio.sleep(_WATCH_SECONDS)
                try:
                    await self._start()
                except Exception as error:
                    self._retire()
                    if (reason := message_for(error)) != told:
                        log.warning("%s", told := reason)
            log.warning("Prefect is back, and runs can start again.")

    async def _while_wanted(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if self._keep_server_up and not await asyncio.to_thread(self._keep_server_up):
                return

    async def _start(self) -> None:
        runner = _new_runner()
        with without_retries():
            self._deployments = await self._register(runner)
        await asyncio.to_thread(self._interrupted.look_for, self._deployments)
        if not self._retired:
            await asyncio.to_thread(self._interrupted.end_the_dead)
        self._runner, self._running = runner, asyncio.create_task(runner.start())
        await asyncio.sleep(0)  # its first step is to take SIGTERM for itself
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._asked_to_end.set)
        while not runner.started:
            if self._running.done():
                self._running.result()
            await asyncio.sleep(0.05)

    async def _outage(self) -> str:
        """Wait until the server is missed or the runner has given up, and say why."""
        misses = 0
        with without_retries():
            async with get_client(httpx_settings={"timeout": _ANSWER_SECONDS}) as client:
                while self._runner and (self._runner.started or self._runner.stopping):
                    try:
                        await client.read_deployment(self._deployments[0])
                        misses = 0
                    except ObjectNotFound:
                        return "Prefect no longer has the deployments."
                    except Exception as error:  # a proxy in front of it may answer anything
                        if (misses := misses + 1) == _MISSES_IN_AN_OUTAGE:
                            return explain_prefect(error) or "Prefect does not answer as it should."
                    await asyncio.sleep(_PROBE_SECONDS)
        return "Prefect's runner has given up."

    async def _end_interrupted_runs(self) -> str:
        """Never returns. Its own faults pass, or show as an outage."""
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if not self._retired:  # or some of those runs are alive
                try:
                    await asyncio.to_thread(self._interrupted.end_the_dead)
                except Exception as error:
                    record_if_unforeseen(error)

    def _retire(self) -> None:
        """Cancelled, a runner starts nothing more, and ends when its runs' processes have."""
        if running := self._running:
            self._retired.add(running)
            running.add_done_callback(self._forget)
            running.cancel()
        self._runner = self._running = None

    def _forget(self, retired: asyncio.Task[None]) -> None:
        self._retired.discard(retired)
        if not retired.cancelled() and (error := retired.exception()):
            record_if_unforeseen(error)

    async def _stop(self) -> None:
        if self._runner and self._runner.started:
            await _first_of(self._runner.astop(), self._outage())
        self._retire()
        while self._retired:
            # What could not be cancelled is marked as crashed at the next start.
            for process in multiprocessing.active_children():
                process.kill()
            await asyncio.wait(self._retired, timeout=_PROBE_SECONDS)
        shutil.rmtree(home() / "runner_storage", ignore_errors=True)


def _new_runner() -> Runner:
    """It would keep its files in a temporary folder that only its first user can write to."""
    usual, tempfile.tempdir = tempfile.tempdir, str(home())
    try:
        # Left to itself it would also pause the schedule on its way out.
        return Runner(
            "sellthrough", query_seconds=_POLL_SECONDS, prefetch_seconds=0, pause_on_shutdown=False
        )
    finally:
        tempfile.tempdir = usual


async def _first_of(*steps: Coroutine[Any, Any, Any]) -> Any:
    """The result of the step that ends first. The others are cancelled."""
    tasks = [asyncio.create_task(step) for step in steps]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
