"""Judging what `probes` saw: do the stores have the plan they should, and will they next week?"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import IntEnum
from typing import Any, NamedTuple

from db.standing import Standing
from flows.monitoring.events import Kind, outcome_of
from flows.monitoring.messages import one_line
from flows.monitoring.probes import Seen
from flows.monitoring.record import AWAITING_FEED, WeeklyRun
from flows.monitoring.timetable import Timetable, next_time_of_day, on_the_clock
from flows.wording import counted

_BETWEEN_REVIEWS = timedelta(weeks=1)
_MOST_QUOTED = 300  # characters of a run's message


class Level(IntEnum):
    """The exit codes, which are those of Nagios's plugins."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


class Line(NamedTuple):
    level: Level
    detail: str


_NOT_READ = Line(Level.UNKNOWN, "The database was not read.")


@dataclass(frozen=True)
class Status:
    level: Level
    reason: str
    lines: dict[str, Line]
    standing: Standing | None = None

    def as_json(self) -> dict[str, Any]:
        standing = self.standing or Standing()
        return {
            "status": self.level.name.lower(),
            "exit_code": self.level.value,
            "reason": self.reason,
            "plan_as_of": str(standing.plan.as_of) if standing.plan else None,
            "sales_until": str(standing.sales_until) if standing.sales_until else None,
            "checks": {
                name: {"status": line.level.name.lower(), "detail": line.detail}
                for name, line in self.lines.items()
            },
        }


class LastRun(NamedTuple):
    review: date
    words: str
    went_wrong: bool = False
    awaits_feed: bool = False


def judge(seen: Seen) -> Status:
    scheduled, last_run = _is_scheduled(seen), _last_run(seen)
    # Of several faults that are equally bad, the first is the reason. So causes come first.
    lines = {
        "database": _database(seen, scheduled),
        "schedule": _schedule(seen, scheduled),
        "prefect": _prefect(seen, scheduled),
        "plan": _plan(seen, scheduled, last_run),
        "last_run": _about_last_run(seen, last_run),
        "data": _data(seen),
        "messages": _messages(seen),
    }
    lines = {name: Line(line.level, one_line(line.detail)) for name, line in lines.items()}
    worst_first = itertools.product((Level.CRITICAL, Level.WARNING), lines.values())
    chief = next((line for level, line in worst_first if line.level is level), lines["plan"])
    return Status(chief.level, chief.detail, lines, seen.database.standing)


def _is_scheduled(seen: Seen) -> bool:
    """Whether plans are meant to come by themselves. Having once opened the workbench is not it."""
    deployment, standing = seen.prefect.deployment, seen.database.standing
    if deployment and not deployment.is_active:
        return False
    plan = standing.plan if standing else None
    return bool(
        seen.serving
        or seen.serve_killed
        or seen.settings.is_set
        or (deployment and seen.outside_prefect)
        or (plan and plan.run_id == seen.notes.published_run_id)
    )


def _database(seen: Seen, scheduled: bool) -> Line:
    if seen.database.fault:
        return Line(Level.CRITICAL, seen.database.fault)
    if not seen.database.stopped:
        return Line(Level.OK, "The database is up.")
    if not scheduled:
        return Line(Level.OK, "The embedded database is stopped. Commands start it.")
    too = "" if seen.serving else ", and so is `sellthrough serve`"
    return Line(Level.CRITICAL, f"The embedded database is stopped{too}.")


def _prefect(seen: Seen, scheduled: bool) -> Line:
    if seen.prefect.fault:
        is_needed = scheduled or seen.outside_prefect
        return Line(Level.CRITICAL if is_needed else Level.WARNING, seen.prefect.fault)
    if not seen.prefect.stopped:
        return Line(Level.OK, "Prefect's server is up.")
    if scheduled:
        return Line(Level.CRITICAL, "Prefect's server is not running.")
    return Line(Level.OK, "Prefect's server is not running. Commands start it.")


def _schedule(seen: Seen, scheduled: bool) -> Line:
    deployment = seen.prefect.deployment
    if not scheduled:
        if deployment and not deployment.is_active and seen.settings.is_set:
            return Line(Level.WARNING, "The schedule is paused in Prefect.")
        return Line(Level.OK, "No schedule is in force, so plans are taken to be made by hand.")
    in_pool = deployment and deployment.work_pool_name
    runner = f"A worker of the pool {in_pool}" if in_pool else "`sellthrough serve`"
    # Beside an outside server it may be on another machine, and the server knows who polls it.
    polled = seen.outside_prefect and deployment and deployment.status == "READY"
    if (seen.serving and not in_pool) or (polled and not seen.serve_killed):
        return Line(Level.OK, f"{runner} is running.")
    if seen.outside_prefect and seen.prefect.fault:
        return Line(Level.UNKNOWN, "Only Prefect can say whether anything takes its runs.")
    how = "was killed" if seen.serve_killed and not in_pool else "is not running"
    return Line(Level.CRITICAL, f"{runner} {how}, so no scheduled run will start.")


def _plan(seen: Seen, scheduled: bool, last_run: LastRun | None) -> Line:
    if (standing := seen.database.standing) is None:
        return _NOT_READ
    plan, zone = standing.plan, seen.settings.zone
    why = f" {last_run.words}" if last_run and (last_run.went_wrong or last_run.awaits_feed) else ""
    if plan is None:
        return Line(Level.CRITICAL, f"No plan has been published.{why}")
    current, today = f"as of {plan.as_of} (run {plan.run_id})", seen.now.astimezone(zone).date()

    def missing(review: date) -> Line:
        return Line(Level.CRITICAL, f"There is no plan for {review}, only one {current}.{why}")

    if last_run and last_run.went_wrong and plan.as_of < last_run.review <= today:
        return missing(last_run.review)
    if plan.as_of > today + _BETWEEN_REVIEWS:
        return Line(Level.WARNING, f"The current plan is {current}, which is over a week away.")
    times = list(itertools.islice(_times_due(seen), 2)) if scheduled else []
    if not times and today > plan.as_of + _BETWEEN_REVIEWS:
        return missing(today - (today - plan.as_of) % _BETWEEN_REVIEWS)
    unplanned = [due for due in times if due.astimezone(zone).date() > plan.as_of]
    if not unplanned:
        return Line(Level.OK, f"The current plan is {current}.")
    due = unplanned[0]
    review, until = due.astimezone(zone).date(), seen.settings.retry_until
    waited_until = next_time_of_day(due, until, zone) if until else due
    if unplanned[1:] or seen.now > waited_until + seen.settings.grace:
        return missing(review)
    on_time = seen.now <= due + seen.settings.grace and not why
    return Line(
        Level.OK if on_time else Level.WARNING,
        f"The plan for {review} is on its way. The current one is {current}.{why}",
    )


def _times_due(seen: Seen) -> Iterator[datetime]:
    """By Prefect's own schedule if it can be read, since the file's needs a restart to count."""
    if (deployment := seen.prefect.deployment) is None:
        return Timetable(seen.settings.cron, seen.settings.zone).due_until(seen.now)
    return itertools.takewhile(lambda due: due > deployment.created, deployment.due_until(seen.now))


def _last_run(seen: Seen) -> LastRun | None:
    """The later of Prefect's and the database's. A stale feed fails a run before it is stored."""
    standing, deployment = seen.database.standing or Standing(), seen.prefect.deployment
    runs = [run for run in deployment.runs if _tells_anything(run)] if deployment else []
    run, stored = max(runs, key=lambda run: run.state.timestamp, default=None), standing.last_run
    if run and not (stored and stored.started_at > run.state.timestamp):
        review, outcome = run.review(seen.settings.zone), outcome_of(run)
        if run.state.name == AWAITING_FEED:
            return LastRun(review, one_line(run.state.message, _MOST_QUOTED), awaits_feed=True)
        if outcome is None:
            return LastRun(review, f"The scheduled run for {review} is in progress.")
        if stored is None or outcome not in (Kind.PUBLISHED, Kind.HELD):
            ended = f"The scheduled run for {review} ended as {run.state.name}."
            words = f"{ended} {one_line(run.state.message, _MOST_QUOTED)}"
            return LastRun(review, words, went_wrong=outcome is not Kind.PUBLISHED)
    if stored is None:
        return None
    how = {
        "published": "was published.",
        "running": "is in progress.",
        "held": f"was held back by the checks {', '.join(standing.failed_checks)}.",
        "failed": f"failed. {one_line(stored.error, _MOST_QUOTED)}",
    }[stored.status]
    words = f"Run {stored.run_id}, for {stored.as_of}, {how}"
    return LastRun(stored.as_of, words, went_wrong=stored.status in ("held", "failed"))


def _tells_anything(run: WeeklyRun) -> bool:
    return bool(outcome_of(run)) or run.state.name == AWAITING_FEED or run.state.type == "RUNNING"


def _about_last_run(seen: Seen, last_run: LastRun | None) -> Line:
    if last_run:
        is_well = not (last_run.went_wrong or last_run.awaits_feed)
        return Line(Level.OK if is_well else Level.WARNING, last_run.words)
    if seen.database.standing is None:
        return _NOT_READ
    return Line(Level.OK, "There has been no run.")


def _data(seen: Seen) -> Line:
    """Sales are naturally a week old just before a run, so only the plan's own date can tell."""
    if (standing := seen.database.standing) is None:
        return _NOT_READ
    if standing.sales_until is None:
        return Line(Level.WARNING, "No sales have been loaded.")
    zone = seen.settings.zone
    age = (seen.now.astimezone(zone).date() - standing.sales_until).days
    detail = f"Sales run to {standing.sales_until}"
    detail += f", {counted(age, 'day')} ago." if age > 0 else "."
    if standing.loaded_at:
        detail += f" The last load was at {on_the_clock(standing.loaded_at, zone)}."
    missing = (standing.plan.as_of - standing.sales_until).days - 1 if standing.plan else 0
    if missing > seen.settings.max_missing_days:
        return Line(Level.WARNING, f"The {missing} days before the plan have no sales. {detail}")
    return Line(Level.OK, detail)


def _messages(seen: Seen) -> Line:
    names, deployment = seen.settings.blocks, seen.prefect.deployment
    if not names:
        return Line(Level.OK, "No notification block is set, so nobody gets messages.")
    if seen.prefect.stopped or seen.prefect.fault:
        return Line(Level.UNKNOWN, "The blocks are kept in Prefect, which was not read.")
    undelivered = {
        name: f"a message is still owed, since {fault}"
        for run in reversed(deployment.runs if deployment else [])
        for delivery in run.deliveries.values()
        for name, fault in delivery.owed.items()
        if fault
    }
    faults = undelivered | seen.notes.unusable_blocks | seen.prefect.block_faults
    if told := [f"{name} gets no messages: {faults[name]}." for name in names if name in faults]:
        return Line(Level.WARNING, " ".join(told))
    return Line(Level.OK, f"Messages go to {', '.join(names)}.")
