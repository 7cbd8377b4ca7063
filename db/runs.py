"""A run's life: begun, then published or held in one transaction, or failed and cleared away."""

import contextlib
import importlib.metadata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection, Engine, Row, delete, func, insert, select, text, update
from sqlalchemy.exc import DBAPIError

from core.errors import SellthroughError
from db import locks
from db.faults import explain
from db.models.drafts import PendingBatch
from db.models.inputs import Load, Sale
from db.models.plans import ProductFit, ReviewAction, Run

# The view `runs` looks for this lock, keyed by run, to tell a live run from a killed one.
_ALIVE = locks.NAMESPACE + 1


@dataclass
class Draft:
    """A run in the making, and how it will end if nothing goes wrong."""

    run_id: int
    status: str
    forced: bool = False


class RunInProgress(SellthroughError):
    """The plan cannot be changed just now, and the caller would rather not wait."""


@contextmanager
def sole_run(engine: Engine, *, wait: bool = True) -> Iterator[Connection]:
    """A transaction during which no other run is made, so runs publish in order of their ids.

    Without `wait`, it waits only as long as another review action might take, and never for a run.
    """
    with engine.begin() as connection:
        if wait:
            locks.take(connection, locks.Lock.RUN)
        else:
            _take_turn_soon(connection)
        yield connection


def _take_turn_soon(connection: Connection) -> None:
    advice = "Nothing was recorded. Try again when it has ended."
    if running := run_in_progress(connection):
        raise RunInProgress(f"Run {running.run_id}, for {running.as_of}, is in progress. {advice}")
    connection.execute(text("SET LOCAL lock_timeout = '5s'"))
    try:
        locks.take(connection, locks.Lock.RUN)
    except DBAPIError as error:
        if isinstance(error.orig, LockNotAvailable):
            raise RunInProgress(f"Another change to the plan is in progress. {advice}") from error
        raise
    connection.execute(text("SET LOCAL lock_timeout = 0"))


def run_in_progress(connection: Connection) -> Row[Any] | None:
    """Its `run_id`, `as_of` and `started_at`. A run that was killed does not count."""
    running = "SELECT run_id, as_of, started_at FROM runs WHERE status = 'running'"
    return connection.execute(text(running)).first()


@contextmanager
def drafting(guard: Connection, outcome: str, **record: Any) -> Iterator[Draft]:
    """Begin a run. It ends as its draft then says, when `guard`, a `sole_run`, commits.

    `outcome` is the draft's status to begin with, and `record` holds the run's other columns.
    """
    run_id = guard.scalars(select(func.nextval("plan_runs_run_id_seq"))).one()
    guard.execute(text(f"SELECT pg_advisory_xact_lock({_ALIVE}, {run_id:d})"))
    record = {
        "first_run_id": run_id,
        "version": importlib.metadata.version("sellthrough"),
        **record,
    }
    with guard.engine.begin() as connection:
        _fail(connection, Run.status == "running", error="The process ended before the run did.")
        connection.execute(insert(Run).values(run_id=run_id, status="running", **record))
    try:
        draft = Draft(run_id, outcome)
        yield draft
        finished = (
            update(Run).where(Run.run_id == run_id).values(finished_at=func.clock_timestamp())
        )
        guard.execute(finished.values(status=draft.status, forced=draft.forced))
    except BaseException as error:
        why = explain(error) or str(error) or type(error).__name__
        # If the database is what failed, the next run clears this one away.
        with contextlib.suppress(DBAPIError):
            guard.rollback()
            with guard.engine.begin() as connection:
                _fail(connection, Run.run_id == run_id, error=why, finished_at=func.now())
        raise


def _fail(connection: Connection, which: Any, **record: Any) -> None:
    failed = update(Run).where(which).values(status="failed", **record).returning(Run.run_id)
    run_ids = connection.scalars(failed).all()
    # This waits for any batch that is being stored, and keeps out all that come later.
    connection.execute(delete(PendingBatch).where(PendingBatch.run_id.in_(run_ids)))
    connection.execute(delete(ProductFit).where(ProductFit.run_id.in_(run_ids)))
    connection.execute(delete(ReviewAction).where(ReviewAction.first_run_id.in_(run_ids)))


def record_data_seen(reading: Connection, writing: Connection, run_id: int, as_of: date) -> None:
    """Note on the run what the snapshot `reading` holds."""
    seen = {
        "data_cutoff": last_day_of_sales(reading, as_of),
        "last_load_id": reading.scalar(select(func.max(Load.load_id))),
    }
    writing.execute(update(Run).where(Run.run_id == run_id).values(seen))


def last_day_of_sales(connection: Connection, as_of: date) -> date | None:
    """The last day of the sales that a run as of this day sees."""
    ended = (Sale.date < as_of) & (Sale.date + Sale.days <= as_of)
    newest = select(Sale.date, Sale.days).where(ended).order_by(Sale.date.desc()).limit(1)
    if (row := connection.execute(newest).first()) is None:
        return None
    last_start: date = row.date
    if row.days == 7:  # no period is longer
        return last_start + timedelta(days=6)
    # A week that began earlier can end later than the last day that began.
    in_last_week = Sale.date > last_start - timedelta(days=7)
    return connection.scalar(select(func.max(Sale.date + Sale.days - 1)).where(ended, in_last_week))


def latest_as_of(connection: Connection) -> date | None:
    """The latest review that a published run has planned from."""
    return connection.scalar(select(func.max(Run.as_of)).where(Run.status == "published"))


def run_record(connection: Connection, run_id: int) -> Row[Any]:
    return connection.execute(select(Run).where(Run.run_id == run_id)).one()


def current_run(connection: Connection) -> Row[Any] | None:
    return _newest(connection, "published")


def published_for(connection: Connection, as_of: date) -> Row[Any] | None:
    """The last plan that was published for this review."""
    return _newest(connection, "published", Run.as_of == as_of)


def current_before(connection: Connection, seconds: float) -> Row[Any] | None:
    """The plan that was current so long ago. One dated in the future had another clock."""
    now = func.clock_timestamp()
    since = Run.finished_at.between(now - timedelta(seconds=seconds), now)
    return _newest(connection, "published", ~since)


def held_since(connection: Connection, published: Row[Any]) -> Row[Any] | None:
    """The newest run that was held back, if it would have replaced this plan."""
    held = _newest(connection, "held")
    return held if held and held.run_id > published.first_run_id else None


def finished_run(connection: Connection, run_id: int | None = None) -> Row[Any]:
    """A published, what-if or held run; the current one by default."""
    if run_id is None:
        if current := current_run(connection):
            return current
        held = _newest(connection, "held")
        advice = (
            f"Run {held.run_id} was held back; `sellthrough export run_checks` says why."
            if held
            else "Run `sellthrough run` first."
        )
        raise SellthroughError(f"No plan has been published yet. {advice}")
    run = connection.execute(select(Run).where(Run.run_id == run_id)).first()
    if run is None or run.status not in ("published", "what-if", "held"):
        raise SellthroughError(
            f"There is no finished run {run_id}. `sellthrough export runs` lists the runs."
        )
    return run


def _newest(connection: Connection, status: str, *conditions: Any) -> Row[Any] | None:
    runs = select(Run).where(Run.status == status, *conditions).order_by(Run.run_id.desc())
    return connection.execute(runs.limit(1)).first()
