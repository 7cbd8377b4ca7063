"""The deployments, and the runner that starts their runs."""

import asyncio
import importlib.metadata
import signal
from collections.abc import Callable
from typing import Any

from prefect import Flow, State, get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from core.errors import SellthroughError
from flows.backtest.flow import backtest
from flows.config import Config
from flows.config.schedule import ScheduleSettings
from flows.jobs.flow import workbench_job
from flows.jobs.starting import DEPLOYMENT, fail_interrupted_jobs
from flows.progress import console
from flows.scheduled import weekly_markdown
from flows.weekly.scheduled_steps import inbox_of

_POLL_SECONDS = 2
_WATCH_SECONDS = 5
_KILLED = "`sellthrough serve` was killed before the run ended."


async def run_deployments(
    config: Config, server_is_up: Callable[[], bool], announce: Callable[[str], None]
) -> None:
    """Run until a signal comes or the server is stopped. Runs in progress are then cancelled."""
    # Left to itself the runner would pause the schedule on its way out.
    runner = Runner(
        "sellthrough", query_seconds=_POLL_SECONDS, prefetch_seconds=0, pause_on_shutdown=False
    )
    schedule = config.schedule
    common: dict[str, Any] = {
        "version": importlib.metadata.version("sellthrough"),
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    await runner.aadd_flow(
        _telling_outcomes(weekly_markdown),
        name="weekly",
        schedule=_cron(schedule),
        concurrency_limit=1,
        **common,
    )
    await runner.aadd_flow(_telling_outcomes(backtest), name="backtest", **common)
    await runner.aadd_flow(_telling_outcomes(workbench_job), name=DEPLOYMENT, **common)
    fail_interrupted_jobs("`sellthrough serve` stopped before this ended.")

    running = asyncio.create_task(runner.start())
    while not (runner.started or running.done()):
        await asyncio.sleep(0.05)
    asked_to_end = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, asked_to_end.set)
    running.add_done_callback(lambda _: asked_to_end.set())
    try:
        if not running.done():
            announce(
                f"Prefect's UI is at {get_current_settings().ui_url}\n"
                f'weekly-markdown/weekly runs at "{schedule.cron}" ({schedule.timezone}), '
                f"loading what is new in {inbox_of(config)}\n"
                "backtest/backtest is under Deployments, with its form under Custom run."
            )
        await _watch(server_is_up, asked_to_end)
    finally:
        if runner.started:
            await runner.astop()
        await running


def end_interrupted_runs() -> None:
    """For a server that has no other runner. A power cut leaves runs that block the next ones."""
    unfinished = FlowRunFilter.model_validate(
        {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    )
    ours = DeploymentFilter.model_validate({"name": {"any_": ["weekly", "backtest", DEPLOYMENT]}})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=unfinished, deployment_filter=ours):
            client.set_flow_run_state(run.id, Crashed(message=_KILLED), force=True)


def _cron(schedule: ScheduleSettings) -> Schedule:
    try:
        return Cron(schedule.cron, timezone=schedule.timezone, slug="weekly")
    except ValueError as error:  # its dialect is narrower than the one the configuration checks
        raise SellthroughError(f"Prefect cannot use the [schedule]: {error}") from error


def _telling_outcomes(flow: Flow[..., Any]) -> Flow[..., Any]:
    return flow.with_options(on_completion=[_tell_outcome], on_failure=[_tell_outcome])


def _tell_outcome(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A line for the service's own log. The rest of a run's log is in the UI."""
    when = f"{state.timestamp:%Y-%m-%d %H:%M:%S} UTC"
    console.print(f"{when} {flow.name}: {state.name}. {state.message or ''}".rstrip())


async def _watch(server_is_up: Callable[[], bool], asked_to_end: asyncio.Event) -> None:
    while not asked_to_end.is_set():
        try:
            await asyncio.wait_for(asked_to_end.wait(), _WATCH_SECONDS)
        except TimeoutError:
            if not await asyncio.to_thread(server_is_up):
                return
