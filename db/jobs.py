"""The record of jobs: what the workbench's users asked for, how far it is, and how it ended."""

from collections.abc import Sequence
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Connection, Row, Select, func, insert, select, update

from db.models.workbench import Job

_UNFINISHED = Job.status.in_(("waiting", "running"))


def add_job(connection: Connection, request: dict[str, Any], actor: str) -> UUID:
    job_id = uuid4()
    connection.execute(insert(Job).values(job_id=job_id, request=request, actor=actor))
    return job_id


def find_job(connection: Connection, job_id: UUID) -> Row[Any] | None:
    return connection.execute(select(Job).where(Job.job_id == job_id)).first()


def every_job() -> Select[Any]:
    return select(Job).order_by(Job.asked_at.desc())


def unfinished_jobs(connection: Connection) -> Sequence[Row[Any]]:
    return connection.execute(every_job().where(_UNFINISHED)).all()


def begin_job(connection: Connection, job_id: UUID) -> Row[Any] | None:
    """None unless it was waiting, so that no job is done twice in its user's name."""
    waiting = update(Job).where(Job.job_id == job_id, Job.status == "waiting")
    return connection.execute(waiting.values(status="running").returning(Job)).first()


def update_job(connection: Connection, job_id: UUID, **columns: Any) -> None:
    connection.execute(update(Job).where(Job.job_id == job_id).values(columns))


def finish_job(connection: Connection, job_id: UUID, **outcome: Any) -> None:
    update_job(connection, job_id, status="done", finished_at=func.now(), **outcome)


def fail_job(connection: Connection, job_id: UUID, message: str) -> None:
    """A job that has ended keeps its own outcome."""
    unfinished = update(Job).where(Job.job_id == job_id, _UNFINISHED)
    connection.execute(unfinished.values(status="failed", finished_at=func.now(), message=message))
