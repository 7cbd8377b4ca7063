"""Prefect's record of the weekly deployment, its recent runs and the blocks, from its API."""

import contextlib
import heapq
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

import httpx
from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BaseModel

from flows.monitoring.timetable import Timetable

WEEKLY = "weekly-markdown/weekly"
SCHEDULED_TAG = "auto-scheduled"  # Prefect's scheduler gives it to the runs that it makes
DUE_LABEL = "sellthrough.due"
MESSAGE_LABEL = "sellthrough.message."

# The names of the states in which a run ends well without publishing, and of one held back.
SKIPPED = "Skipped"
AWAITING_FEED = "AwaitingFeed"
ALREADY_PLANNED = "AlreadyPlanned"
HELD = "Held"

_RUNS_READ = 100  # two years of weeks, within one of Prefect's pages
_CLOCKS_DIFFER_BY = timedelta(minutes=1)

# The method `request` of an httpx client, or of Prefect's.
Request = Callable[..., httpx.Response]
# Prefect's client may give Pendulum's kind of datetime, whose arithmetic is not Python's.
Moment = Annotated[datetime, AfterValidator(lambda t: datetime.fromtimestamp(t.timestamp(), UTC))]


class Delivery(BaseModel):
    """How far one message has got. It is kept in a label of the run that the message is about."""

    owed: dict[str, str]
    """Each block that has yet to take it, and why it did not. The reason is empty during a try."""
    tries: int
    retry_at: Moment


class RunState(BaseModel):
    type: str
    name: str
    timestamp: Moment
    message: str | None = None


class WeeklyRun(BaseModel):
    id: UUID
    deployment_id: UUID | None
    expected_start_time: Moment
    start_time: Moment | None
    run_count: int
    state: RunState
    parameters: dict[str, Any]
    tags: list[str]
    labels: dict[str, Any]

    @property
    def is_on_schedule(self) -> bool:
        """Whether it is the first try for a time that the schedule names."""
        return SCHEDULED_TAG in self.tags

    @property
    def is_retry(self) -> bool:
        """Whether it is a later try at a late feed."""
        return DUE_LABEL in self.labels

    @property
    def due(self) -> datetime:
        if self.is_retry:
            return datetime.fromisoformat(self.labels[DUE_LABEL])
        return self.expected_start_time

    @property
    def has_ended(self) -> bool:
        return self.state.type in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")

    @property
    def deliveries(self) -> dict[str, Delivery]:
        return {
            label.removeprefix(MESSAGE_LABEL): Delivery.model_validate_json(value)
            for label, value in self.labels.items()
            if label.startswith(MESSAGE_LABEL)
        }

    def review(self, zone: ZoneInfo) -> date:
        with contextlib.suppress(ValueError):  # no date was asked for, or the run fails on it
            return date.fromisoformat(str(self.parameters.get("as_of")))
        return self.due.astimezone(zone).date()


class Schedule(BaseModel):
    active: bool
    updated: Moment
    schedule: dict[str, Any]


class Deployment(BaseModel):
    id: UUID
    created: Moment
    updated: Moment
    paused: bool
    status: str | None = None
    work_pool_name: str | None = None
    schedules: list[Schedule]
    runs: list[WeeklyRun] = []
    """Those that are due by now or were started early, the latest due first."""

    @property
    def is_active(self) -> bool:
        return not self.paused and any(schedule.active for schedule in self.schedules)

    @property
    def timetables(self) -> list[Timetable]:
        """Its active schedules, less any that are not cron lines of the usual kind."""
        found = []
        for each in (s.schedule for s in self.schedules if s.active and not self.paused):
            with contextlib.suppress(CronSimError):
                if len(fields := each.get("cron", "").split()) == 5:
                    CronSim(cron := " ".join(fields), datetime.min)
                    found.append(Timetable(cron, ZoneInfo(each.get("timezone") or "UTC")))
        return found

    def due_until(self, moment: datetime) -> Iterator[datetime]:
        """The times due up to this moment, the latest first."""
        return heapq.merge(*(each.due_until(moment) for each in self.timetables), reverse=True)

    def last_due(self, moment: datetime) -> datetime | None:
        return next(self.due_until(moment), None)


def read_deployment(
    request: Request, now: datetime, which: UUID | None = None
) -> Deployment | None:
    """The one named weekly-markdown/weekly, unless an id is given. None if there is no such."""
    found = _get(request, f"/deployments/{which}" if which else f"/deployments/name/{WEEKLY}")
    if found is None:
        return None
    body = {
        "deployments": {"id": {"any_": [found["id"]]}},
        "flow_runs": {
            "operator": "or_",
            "expected_start_time": {"before_": (now + _CLOCKS_DIFFER_BY).isoformat()},
            "start_time": {"is_null_": False},
        },
        "sort": "EXPECTED_START_TIME_DESC",
    }
    runs = request("POST", "/flow_runs/filter", json=body).raise_for_status().json()
    return Deployment.model_validate(found | {"runs": runs[:_RUNS_READ]})


def block_fault(request: Request, name: str) -> str | None:
    """Why there is no notification block of this name, or None. Its secrets are not fetched."""
    kind, _, own_name = name.partition("/")
    found = _get(request, f"/block_types/slug/{kind}/block_documents/name/{own_name}")
    if found is None:
        return "Prefect has no such block"
    is_for_messages = "notify" in found["block_schema"]["capabilities"]
    return None if is_for_messages else "it is not a notification block"


def _get(request: Request, path: str) -> Any:
    """None if there is nothing at this path."""
    try:
        return request("GET", path).raise_for_status().json()
    except httpx.HTTPStatusError as error:
        if error.response.status_code == httpx.codes.NOT_FOUND:
            return None
        raise
