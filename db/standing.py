"""Where things stand: the current plan, the last run and the newest data.

Monitors read this without migrating the database, so the queries suit every released schema.
"""

from dataclasses import dataclass
from datetime import date, datetime

from sqlalchemy import Connection, func, inspect, select, text

from db.models.inputs import Load
from db.runs import last_day_of_sales

# An override publishes a revision of a run, which is no new attempt at planning the week.
_NEWEST_RUN = """
SELECT run_id, r.as_of, r.status, r.started_at, r.error FROM runs r JOIN plan_runs p USING (run_id)
WHERE p.first_run_id = run_id AND r.status = ANY(:statuses) ORDER BY run_id DESC LIMIT 1
"""
_FAILED_CHECKS = (
    "SELECT name FROM check_results WHERE run_id = :run AND NOT passed ORDER BY position"
)


@dataclass(frozen=True)
class StoredRun:
    run_id: int
    as_of: date
    status: str
    started_at: datetime
    error: str | None


@dataclass(frozen=True)
class Standing:
    plan: StoredRun | None = None
    last_run: StoredRun | None = None
    """What-ifs do not count."""
    failed_checks: tuple[str, ...] = ()
    """Of the last run, if it was held back."""
    sales_until: date | None = None
    loaded_at: datetime | None = None


def read_standing(connection: Connection, seconds: float) -> Standing:
    """The server gives up after `seconds`, so that a monitor's queries never pile up on a lock."""
    connection.execute(text(f"SET LOCAL statement_timeout = {max(1, round(1000 * seconds))}"))
    if not inspect(connection).has_table("plan_runs"):
        return Standing()
    last_run = _newest(connection, "published", "held", "failed", "running")
    held = last_run if last_run and last_run.status == "held" else None
    return Standing(
        plan=_newest(connection, "published"),
        last_run=last_run,
        failed_checks=failed_checks(connection, held.run_id) if held else (),
        sales_until=last_day_of_sales(connection, date.max),
        loaded_at=connection.scalar(select(func.max(Load.loaded_at))),
    )


def failed_checks(connection: Connection, run_id: int) -> tuple[str, ...]:
    return tuple(connection.scalars(text(_FAILED_CHECKS), {"run": run_id}))


def _newest(connection: Connection, *statuses: str) -> StoredRun | None:
    found = connection.execute(text(_NEWEST_RUN), {"statuses": list(statuses)}).first()
    return StoredRun(*found) if found else None
