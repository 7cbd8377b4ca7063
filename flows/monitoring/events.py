"""What is worth a message, read off Prefect's record of the runs."""

import itertools
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import StrEnum

from flows.config.schedule import ScheduleSettings
from flows.monitoring.record import (
    ALREADY_PLANNED,
    AWAITING_FEED,
    HELD,
    SKIPPED,
    Deployment,
    WeeklyRun,
)

_NEWS_FOR = timedelta(days=1)  # so that turning messages on does not replay the past


class Kind(StrEnum):
    PUBLISHED = "published"
    HELD = "held"
    FAILED = "failed"
    CRASHED = "crashed"
    CANCELLED = "cancelled"
    LATE = "late"
    """It has not started, it started late, or those before it never ran."""
    STUCK = "stuck"


@dataclass(frozen=True)
class Event:
    kind: Kind
    run: WeeklyRun
    at: datetime
    missed: tuple[date, ...] = ()

    @property
    def key(self) -> str:
        """It names the event among the run's. A run that is retried in the UI ends anew."""
        return str(self.kind) if self.kind is Kind.LATE else f"{self.kind}-{self.run.run_count}"


def outcome_of(run: WeeklyRun) -> Kind | None:
    """None if the run has not ended, or has left the week to another."""
    if not run.has_ended or run.state.name in (SKIPPED, AWAITING_FEED, ALREADY_PLANNED):
        return None
    if run.state.name == HELD:
        return Kind.HELD
    return Kind.PUBLISHED if run.state.type == "COMPLETED" else Kind(run.state.type.lower())


def events_to_tell(
    deployment: Deployment, settings: ScheduleSettings, now: datetime, served_since: datetime | None
) -> list[Event]:
    """The recent events and any whose message has been tried, the oldest first.

    Runs are given their grace afresh from `served_since`, when a runner came back.
    """

    def is_overdue(*since: datetime) -> bool:
        return now - max(*since, served_since or since[0]) > settings.grace

    events, outcomes = [], []
    for position, run in enumerate(deployment.runs):
        awaited = run.is_on_schedule and not run.start_time and not run.has_ended
        if run.is_on_schedule and run.state.name != SKIPPED:
            began = now if awaited else run.start_time or run.state.timestamp
            # Of several runs that are overdue, the latest speaks for all.
            if (deployment.last_due(began) or run.due) <= run.due:
                missed = _missed_before(position, deployment, settings)
                late = bool(missed) or began - run.due > settings.grace
                if is_overdue(run.due) if awaited else late:
                    events.append(Event(Kind.LATE, run, began, missed))
        if kind := outcome_of(run):
            outcomes.append(Event(kind, run, max(run.state.timestamp, run.expected_start_time)))
        under_way = not (run.has_ended or awaited)
        if under_way and is_overdue(run.state.timestamp, run.expected_start_time):
            events.append(Event(Kind.STUCK, run, now))

    return [
        event
        for event in sorted(events + outcomes, key=lambda event: event.at)
        if now - event.at < _NEWS_FOR or event in outcomes[:1] or event.key in event.run.deliveries
    ]


def _missed_before(
    position: int, deployment: Deployment, settings: ScheduleSettings
) -> tuple[date, ...]:
    """The dates due since the last run that ended or was reported, which no run has planned.

    Prefect has runs for only the first few of them. A paused schedule has none, and misses none.
    """
    run = deployment.runs[position]
    earlier = (r for r in deployment.runs[position + 1 :] if r.is_on_schedule or r.is_retry)
    unplanned = itertools.takewhile(
        lambda r: (r.state.name == SKIPPED or not r.has_ended) and Kind.LATE not in r.deliveries,
        earlier,
    )
    if not (times := [each.due for each in unplanned]):
        return ()
    first = min(times)
    times += itertools.takewhile(lambda due: due >= first, deployment.due_until(run.due))
    dates = {due.astimezone(settings.zone).date() for due in times}
    return tuple(sorted(dates - {run.review(settings.zone)}))
