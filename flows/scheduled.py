"""The weekly run as the schedule starts it: load the inbox, check the feed, plan and publish."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any
from uuid import UUID

from prefect import State, flow, get_client
from prefect.runtime import flow_run
from prefect.states import Completed, Failed
from pydantic import Field

from core.errors import SellthroughError
from flows.config import Config, served_config
from flows.config.schedule import ScheduleSettings
from flows.errors import message_for
from flows.monitoring.notifying import notify_of_change
from flows.monitoring.queueing import ensure_run, try_again
from flows.monitoring.record import (
    ALREADY_PLANNED,
    AWAITING_FEED,
    HELD,
    SKIPPED,
    WeeklyRun,
    read_deployment,
)
from flows.monitoring.timetable import next_time_of_day, next_try, on_the_clock
from flows.weekly.late_feed import FeedLate, require_settled, why_late
from flows.weekly.publication import PlanHeld
from flows.weekly.scheduled_steps import (
    gap_in_sales,
    inbox_of,
    load_inbox,
    newest_plan,
    planned_since,
    publish,
    refuse_same_data,
)


@flow(
    name="weekly-markdown",
    on_running=[notify_of_change],
    on_completion=[notify_of_change],
    on_failure=[notify_of_change],
    on_crashed=[notify_of_change],
)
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
    force: Annotated[
        bool,
        Field(title="Force", description="Publish even if the feed is stale or a check fails."),
    ] = False,
) -> State[Any]:
    """Load what is new in the inbox, fit demand, and publish the week's prices and transfers."""
    try:
        return _plan_if_due(_parse_date(as_of) if as_of else None, served_config(), force)
    except PlanHeld as held:
        report = f" Its report is {held.summary.report}" if held.summary.report else ""
        return Failed(name=HELD, message=f"{held}{report}")
    except Exception as error:
        return Failed(message=message_for(error))


def _plan_if_due(asked: date | None, config: Config, force: bool) -> State[Any]:
    settings = config.schedule
    with get_client(sync_client=True) as client:
        run = WeeklyRun.model_validate(client.read_flow_run(UUID(flow_run.get_id())).model_dump())
        review = asked or run.due.astimezone(settings.zone).date()
        client.update_flow_run(run.id, name=f"as of {review}")
    # A worker starts a run a moment early, or has a slower clock.
    now = max(datetime.now(UTC), run.expected_start_time)

    if not asked and (latest := _give_way_to_latest(run, review, settings, now)):
        return Completed(name=SKIPPED, message=f"The run for {latest} is due, and takes its place.")
    if run.is_retry and planned_since(review, run.due):
        return Completed(name=ALREADY_PLANNED, message="A plan was published while this waited.")
    deadline = _feed_deadline(run, settings, now)
    try:
        return _load_and_plan(review, config, bool(asked), force, may_wait=bool(deadline))
    except SellthroughError as error:
        if deadline and (why := why_late(error)):
            return _await_feed(run, why, deadline, settings)
        raise


def _load_and_plan(
    review: date, config: Config, asked: bool, force: bool, may_wait: bool
) -> State[Any]:
    if may_wait:
        require_settled(inbox_of(config))
    load_inbox(config)
    today = datetime.now(config.schedule.zone).date()
    if not asked and review < (newest := newest_plan()) <= today:
        return Completed(name=SKIPPED, message=f"The plan as of {newest} is already published.")
    if not force and (gap := gap_in_sales(review, config)):
        then = "" if may_wait else " and retry this run"
        raise FeedLate(
            f"The sales feed is stale: {gap}. No plan was published. "
            f"Put the newest export in {inbox_of(config)}{then}."
        )
    if may_wait:
        refuse_same_data(review, config)
    return Completed(message=publish(review, config, force))


def _give_way_to_latest(
    run: WeeklyRun, review: date, settings: ScheduleSettings, now: datetime
) -> date | None:
    """If a later date is due, see that it has a run, and return it."""
    if run.deployment_id is None:
        return None
    with get_client(sync_client=True) as client:
        deployment = read_deployment(client.request, now, run.deployment_id)
    if deployment is None or (due := deployment.last_due(now)) is None:
        return None
    if (latest := due.astimezone(settings.zone).date()) <= review:
        return None
    ensure_run(deployment, due)
    return latest


def _feed_deadline(run: WeeklyRun, settings: ScheduleSettings, now: datetime) -> datetime | None:
    """None if this is the last try. Whoever starts a run by hand wants its answer at once."""
    if settings.retry_until is None or not (run.is_on_schedule or run.is_retry):
        return None
    deadline = next_time_of_day(run.due, settings.retry_until, settings.zone)
    return deadline if now < deadline else None


def _await_feed(
    run: WeeklyRun, why: str, deadline: datetime, settings: ScheduleSettings
) -> State[Any]:
    now = max(datetime.now(UTC), run.expected_start_time)
    try_again(run, next_try(run.due, now, timedelta(minutes=settings.retry_minutes), deadline))
    until = on_the_clock(deadline, settings.zone)
    return Completed(name=AWAITING_FEED, message=f"The feed is awaited until {until}. {why}")


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise SellthroughError(f'"{text}" is not a date such as 2025-10-27.') from None
