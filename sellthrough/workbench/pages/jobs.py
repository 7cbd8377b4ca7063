"""A job's progress and outcome, and the list of who started what."""

from typing import Any
from uuid import UUID

from fastapi import HTTPException, Response
from sqlalchemy import Row

from db import jobs
from db.roles import Role
from flows.jobs.requests import JobRequest
from flows.jobs.starting import PrefectUnreachable, fail_if_lost, start_job
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.routing import Pages, Visiting
from sellthrough.workbench.visit import Visit

pages = Pages()


def start(visit: Visit, request: JobRequest) -> Response:
    """Start a job in the visitor's name, and show its progress."""
    return visit.redirect(f"/jobs/{start_job(visit.engine, request, visit.actor)}")


def under_way(visit: Visit, kind: str | None = None) -> list[Row[Any]]:
    """The unfinished jobs of a kind, less any that Prefect has lost."""

    def unfinished() -> list[Row[Any]]:
        with visit.reading() as connection:
            found = jobs.unfinished_jobs(connection)
        return [job for job in found if kind in (None, job.request["kind"])]

    found = unfinished()
    _notice_losses(visit, found)
    return found and unfinished()


@pages.get("/jobs", Role.VIEWER)
def job_list(visit: Visiting, page: int = 1) -> Response:
    under_way(visit)
    with visit.reading() as connection:
        return visit.render("jobs.html", jobs=Paged.of_query(connection, jobs.every_job(), page))


@pages.get("/jobs/{job_id}", Role.VIEWER)
def job_page(visit: Visiting, job_id: UUID) -> Response:
    prefect_answers = _notice_losses(visit, [_job(visit, job_id)])
    job = _job(visit, job_id)
    if job.run_id:
        return visit.redirect(f"/runs/{job.run_id}")
    return visit.render("job.html", job=job, prefect_answers=prefect_answers)


def _job(visit: Visit, job_id: UUID) -> Row[Any]:
    with visit.reading() as connection:
        if job := jobs.find_job(connection, job_id):
            return job
    raise HTTPException(404)


def _notice_losses(visit: Visit, found: list[Row[Any]]) -> bool:
    """False if Prefect could not be asked."""
    try:
        for job in found:
            fail_if_lost(visit.engine, job)
    except PrefectUnreachable:
        return False
    return True
