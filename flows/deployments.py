"""The deployments that `serve` offers."""

import importlib.metadata
from typing import Any
from uuid import UUID

from prefect import Flow, State
from prefect.client.schemas.objects import FlowRun
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from core.errors import SellthroughError
from flows.backtest.flow import backtest
from flows.batches import follow_parent
from flows.config import Config
from flows.config.schedule import ScheduleSettings
from flows.errors import keep_logged_errors, message_for, tell_of_background_errors
from flows.jobs.flow import workbench_job
from flows.jobs.starting import DEPLOYMENT
from flows.orchestration.interrupted import claim_run, crash_subflows
from flows.progress import console
from flows.scheduled import weekly_markdown
from flows.weekly.scheduled_steps import inbox_of


async def register(config: Config, runner: Runner, *, shared_server: bool) -> list[UUID]:
    async def add(flow: Flow[..., Any], name: str, **options: Any) -> UUID:
        return await runner.aadd_flow(
            _as_served(flow, shared_server),
            name=name,
            version=importlib.metadata.version("sellthrough"),
            entrypoint_type=EntrypointType.MODULE_PATH,
            **options,
        )

    return [
        await add(weekly_markdown, "weekly", schedule=_cron(config.schedule), concurrency_limit=1),
        await add(backtest, "backtest"),
        await add(workbench_job, DEPLOYMENT),
    ]


def describe(config: Config) -> str:
    schedule = config.schedule
    return (
        f"Prefect's UI is at {get_current_settings().ui_url}\n"
        f'weekly-markdown/weekly runs at "{schedule.cron}" ({schedule.timezone}), '
        f"loading what is new in {inbox_of(config)}\n"
        "backtest/backtest is under Deployments, with its form under Custom run."
    )


def _cron(schedule: ScheduleSettings) -> Schedule:
    try:
        return Cron(schedule.cron, timezone=schedule.timezone, slug="weekly")
    except ValueError as error:  # its dialect is narrower than the one the configuration checks
        raise SellthroughError(f"Prefect cannot use the [schedule]: {error}") from error


def _as_served(flow: Flow[..., Any], shared_server: bool) -> Flow[..., Any]:
    """With these hooks beside its own."""
    claims = [claim_run] if shared_server else []
    return flow.with_options(
        on_running=[_join_the_service, *claims, *flow.on_running_hooks],
        on_completion=[*flow.on_completion_hooks, _tell_outcome],
        on_failure=[*flow.on_failure_hooks, _tell_outcome],
        on_crashed=[*flow.on_crashed_hooks, _tell_outcome, crash_subflows],
    )


def _join_the_service(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """The run's process ends with `serve`, so that none goes on where nothing can cancel it."""
    follow_parent()
    tell_of_background_errors()
    keep_logged_errors()


def _tell_outcome(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A line for the service's own log. The rest of a run's log is in the UI."""
    raised = getattr(state.data, "result", state.data)
    said = message_for(raised) if isinstance(raised, Exception) else state.message or ""
    when = f"{state.timestamp:%Y-%m-%d %H:%M:%S} UTC"
    console.print(f"{when} {flow.name}: {state.name}. {said}".rstrip())
