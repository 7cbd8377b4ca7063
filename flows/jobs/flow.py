"""The `workbench` flow: one job, done by the flow that the command of the same purpose calls."""

import math
import time
from typing import Annotated, Any
from uuid import UUID

from prefect import State, flow, get_client
from prefect.runtime import flow_run
from prefect.states import Completed, Failed
from pydantic import Field
from sqlalchemy import Engine

from db import jobs
from db.engine import open_database
from flows.backtest.flow import backtest
from flows.config import parse_config, served_config
from flows.errors import message_for, plain_message
from flows.ingest.flow import ingest
from flows.jobs.requests import BacktestRequest, LoadRequest, RunRequest, parse_request
from flows.jobs.uploads import Upload
from flows.progress import Listener, reporting_to
from flows.weekly.flow import weekly_markdown
from flows.weekly.publication import PlanHeld

_SECONDS_BETWEEN_UPDATES = 1


@flow(name="workbench")
def workbench_job(
    job_id: Annotated[UUID, Field(title="Job", description="The workbench fills this in.")],
) -> State[Any]:
    """A load, run or backtest that was started from the workbench's pages."""
    engine = open_database()
    with engine.begin() as connection:
        job = jobs.begin_job(connection, job_id)
    if job is None:
        return Failed(message="No such job is waiting. Start it again from the workbench.")
    try:
        request = parse_request(job.request)
        with get_client(sync_client=True) as client:
            client.update_flow_run(UUID(flow_run.get_id()), name=request.title)
        with reporting_to(_recorder(engine, job_id)):
            outcome = _carry_out(request, job.actor)
        state: State[Any] = Completed(message=f"{request.title}, for {job.actor}.")
    except PlanHeld as held:
        outcome = {"run_id": held.summary.headlines.run_id}
        state = Failed(name="Held", message=str(held))
    except Exception as error:
        with engine.begin() as connection:
            jobs.fail_job(connection, job_id, message_for(error))
        if (plain := plain_message(error)) is None:
            raise
        return Failed(message=plain)
    with engine.begin() as connection:
        jobs.finish_job(connection, job_id, **outcome)
    return state


def _carry_out(request: LoadRequest | RunRequest | BacktestRequest, actor: str) -> dict[str, Any]:
    """The job's columns that say what came of it."""
    match request:
        case LoadRequest():
            upload = Upload(request.upload_id)
            loaded = ingest(
                str(upload.folder),
                served_config(),
                stock_date=request.stock_date,
                allow_removal=request.allow_removal,
                by=actor,
            )
            upload.discard()
            return {"message": str(loaded)}
        case RunRequest():
            config = parse_config(request.settings, "The run's settings")
            run = weekly_markdown(request.as_of, config, request.what_if, request.force)
            return {"run_id": run.headlines.run_id}
        case BacktestRequest():
            replay = backtest(request.start, request.end, category=request.category)
            return {"backtest_id": replay.headlines.backtest.backtest_id}


def _recorder(engine: Engine, job_id: UUID) -> Listener:
    last = -math.inf

    def record(step: str, share: float | None) -> None:
        nonlocal last
        if share in (0, 1) or time.monotonic() - last > _SECONDS_BETWEEN_UPDATES:
            last = time.monotonic()
            with engine.begin() as connection:
                jobs.update_job(connection, job_id, step=step, share_done=share)

    return record
