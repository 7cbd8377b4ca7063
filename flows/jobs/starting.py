"""Handing a job to Prefect, and noticing when Prefect has lost it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.exceptions import ObjectNotFound
from sqlalchemy import Engine, Row

from core.errors import SellthroughError
from db import jobs, locks
from db.engine import open_database
from flows.jobs.requests import JobRequest
from flows.orchestration.client import impatient_client

DEPLOYMENT = "job"


class PrefectUnreachable(SellthroughError):
    pass


def start_job(engine: Engine, request: JobRequest, actor: str) -> UUID:
    """The job's id. A request that is already under way, as after a double click, is not redone."""
    stored = request.model_dump(mode="json")
    with engine.begin() as connection:
        locks.take(connection, locks.Lock.JOB)
        for job in jobs.unfinished_jobs(connection):
            if job.request == stored:
                return UUID(str(job.job_id))
        job_id = jobs.add_job(connection, stored, actor)
    try:
        with _client() as client:
            deployment = client.read_deployment_by_name(f"workbench/{DEPLOYMENT}")
            run = client.create_flow_run_from_deployment(
                deployment.id, parameters={"job_id": str(job_id)}, name=request.title
            )
    except Exception as error:  # whatever it is, the job must not be left waiting
        cause = error if isinstance(error, PrefectUnreachable) else f"Prefect said {error!r}."
        advice = "Try again, and restart `sellthrough serve` if this lasts."
        with engine.begin() as connection:
            jobs.fail_job(connection, job_id, f"It could not be started. {cause} {advice}")
    else:
        with engine.begin() as connection:
            jobs.update_job(connection, job_id, flow_run_id=run.id)
    return job_id


def fail_if_lost(engine: Engine, job: Row[Any]) -> None:
    """A flow run that was cancelled, killed or deleted could not record its own end."""
    if job.finished_at or not job.flow_run_id:
        return
    try:
        with _client() as client:
            state = client.read_flow_run(job.flow_run_id).state
        if state is None or not state.is_final():
            return
        message = f"Prefect reports it as {(state.name or '').lower()}. {state.message or ''}"
    except ObjectNotFound:
        message = "Prefect no longer has a record of it."
    with engine.begin() as connection:
        jobs.fail_job(connection, job.job_id, message.strip())


def fail_interrupted_jobs(message: str) -> None:
    """For the start of `serve`. Work asked for before an outage must not begin days later."""
    with open_database().begin() as connection:
        for job in jobs.unfinished_jobs(connection):
            jobs.fail_job(connection, job.job_id, message)


@contextmanager
def _client() -> Iterator[SyncPrefectClient]:
    """Someone is waiting for a page, so this does not retry."""
    try:
        with impatient_client() as client:
            yield client
    except httpx.HTTPError as error:
        raise PrefectUnreachable("Prefect's server does not answer.") from error
