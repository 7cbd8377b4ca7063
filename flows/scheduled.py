"""The weekly run as the schedule starts it: load the inbox, check the feed, plan and publish."""

from datetime import date, datetime
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect import State, flow, get_client
from prefect.runtime import flow_run
from prefect.states import Completed, Failed
from pydantic import Field

from core.errors import SellthroughError
from db.faults import explain
from flows.config import Config, served_config
from flows.weekly.publication import PlanHeld
from flows.weekly.scheduled_steps import gap_in_sales, inbox_of, load_inbox, newest_plan, publish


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
        return Failed(name="Held", message=f"{held}{report}")
    except Exception as error:
        message = str(error) if isinstance(error, SellthroughError) else explain(error)
        if message is None:
            raise
        return Failed(message=message)


def _plan_if_due(asked: date | None, config: Config, force: bool) -> State[Any]:
    zone = ZoneInfo(config.schedule.timezone)
    review = asked or flow_run.get_scheduled_start_time().astimezone(zone).date()
    with get_client(sync_client=True) as client:
        client.update_flow_run(UUID(flow_run.get_id()), name=f"as of {review}")

    load_inbox(config)
    # Runs missed during an outage start in no set order, and an old one must not win.
    if not asked and review < (newest := newest_plan()) <= datetime.now(zone).date():
        return Completed(name="Skipped", message=f"The plan as of {newest} is already published.")
    if not force and (gap := gap_in_sales(review, config)):
        return Failed(
            message=f"The sales feed is stale: {gap}. No plan was published. "
            f"Put the newest export in {inbox_of(config)} and retry this run."
        )
    return Completed(message=publish(review, config, force))


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise SellthroughError(f'"{text}" is not a date such as 2025-10-27.') from None
