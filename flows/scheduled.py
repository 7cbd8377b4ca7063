"""The weekly run as the schedule starts it: load the inbox, check the feed, plan and publish."""

import os
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect import State, flow, get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Completed, Failed
from pydantic import Field

from core.errors import SellthroughError
from db.engine import open_database
from db.faults import explain, is_passing
from db.home import home
from db.runs import last_day_of_sales, latest_as_of
from flows.config import Config, served_config
from flows.config.schedule import CONFIG_VARIABLE
from flows.ingest.flow import ingest
from flows.weekly.flow import plan_week

RETRY_SECONDS = [5.0, 30.0, 120.0, 600.0]


@flow(name="weekly-markdown")
def weekly_markdown(
    as_of: Annotated[
        str,
        Field(
            title="As of",
            description="The review date, as YYYY-MM-DD. "
            "Left empty, it is the day for which this run was scheduled.",
            pattern=r"^(\d{4}-\d{2}-\d{2})?$",
        ),
    ] = "",
) -> State[Any]:
    """Load what is new in the inbox, fit demand, and publish the week's prices and transfers."""
    try:
        return _plan_if_due(_parse_date(as_of) if as_of else None, served_config())
    except Exception as error:
        message = str(error) if isinstance(error, SellthroughError) else explain(error)
        if message is None:
            raise
        return Failed(message=message)


def _plan_if_due(asked: date | None, config: Config) -> State[Any]:
    zone = ZoneInfo(config.schedule.timezone)
    review = asked or flow_run.get_scheduled_start_time().astimezone(zone).date()
    with get_client(sync_client=True) as client:
        client.update_flow_run(UUID(flow_run.get_id()), name=f"as of {review}")

    load_inbox(config)
    # Runs missed during an outage start in no set order, and an old one must not win.
    if not asked and review < (newest := newest_plan()) <= datetime.now(zone).date():
        return Completed(name="Skipped", message=f"The plan as of {newest} is already published.")
    if gap := gap_in_sales(review, config):
        return Failed(
            message=f"The sales feed is stale: {gap}. No plan was published. "
            f"Put the newest export in {inbox_of(config)} and retry this run."
        )
    return Completed(message=publish(review, config))


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise SellthroughError(f'"{text}" is not a date such as 2025-10-27.') from None


def inbox_of(config: Config) -> Path:
    if config.schedule.inbox is None:
        (home() / "inbox").mkdir(exist_ok=True)
        return home() / "inbox"
    return Path(os.environ.get(CONFIG_VARIABLE, "")).parent / config.schedule.inbox.expanduser()


def _fault_may_pass(_task: Any, _run: Any, state: State[Any]) -> bool:
    error = state.data if isinstance(state.data, BaseException) else None
    while error is not None and not is_passing(error):
        error = error.__cause__
    return error is not None


# Each step is one transaction or none, so repeating it is safe.
patient_task = task(
    cache_policy=NO_CACHE,
    retries=len(RETRY_SECONDS),
    retry_delay_seconds=RETRY_SECONDS,
    retry_condition_fn=_fault_may_pass,
)


@patient_task
def load_inbox(config: Config) -> None:
    loaded = ingest(str(inbox_of(config)), config, only_new=True)
    get_run_logger().info("%s", loaded if loaded.files else "There is nothing new in the inbox.")


@patient_task
def newest_plan() -> date:
    with open_database().connect() as connection:
        return latest_as_of(connection) or date.min


@patient_task
def gap_in_sales(review: date, config: Config) -> str | None:
    """In words, if the sales stop too long before the review for a plan to be trusted."""
    with open_database().connect() as connection:
        last_day = last_day_of_sales(connection, review)
    if last_day is None:
        return f"there are no sales before {review}"
    missing, allowed = (review - last_day).days - 1, config.schedule.max_missing_days
    if missing <= allowed:
        return None
    return (
        f"sales end on {last_day}, so the {missing} days before {review} are missing, "
        f"and schedule.max_missing_days allows {allowed}"
    )


@patient_task
def publish(review: date, config: Config) -> str:
    summary = plan_week(review, config)
    report = f" Its report is {summary.report}" if summary.report else ""
    return f"Published the plan as of {review}.{report}"
