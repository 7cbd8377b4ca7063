"""The weekly deployment of deploy/prefect.yaml, under Prefect's own process worker."""

import asyncio
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import yaml
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.workers.process import ProcessWorker

from db import locks
from tests.flows.monitoring.site import now
from tests.planned_chain import query
from tests.waiting import eventually

STATED = yaml.safe_load((Path(__file__).parents[3] / "deploy" / "prefect.yaml").read_text())


def test_a_run_that_is_killed_under_a_worker_is_told_once(planned, site, receiver, monkeypatch):
    monkeypatch.delenv("SELLTHROUGH_CONFIG")  # only the job's variables name it
    pool, template = uuid.uuid4().hex, ProcessWorker.get_default_base_job_template()
    site.client.create_work_pool(
        WorkPoolCreate(name=pool, type="process", base_job_template=template)
    )
    ((step,),) = STATED["pull"]
    site.deploy(
        entrypoint=STATED["deployments"][0]["entrypoint"],
        pull_steps=[{step: {"directory": str(site.file.parent)}}],
        work_pool_name=pool,
        job_variables={"env": {"SELLTHROUGH_CONFIG": str(site.file)}},
    )
    run = site.due(now(), as_of="2025-11-03")

    async def work():
        async with ProcessWorker(pool) as worker:
            await worker.sync_with_backend()
            await worker.get_and_submit_flow_runs()

    waiting = "SELECT client_port FROM pg_stat_activity WHERE datname = current_database() AND "
    waiting += "wait_event = 'advisory'"
    with ThreadPoolExecutor(1) as thread, planned.begin() as connection:
        locks.take(connection, locks.Lock.LOAD)  # keeps the run in its first step
        working = thread.submit(asyncio.run, work())
        (port,) = eventually(lambda: list(query(planned, waiting).client_port) or working.done())
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):  # another test's may end meanwhile
                if any(each.laddr.port == port for each in child.net_connections("tcp")):
                    child.kill()
                    break
    working.result()

    assert site.client.read_flow_run(run.id).state.is_crashed()
    assert receiver.subjects == ["the run for 2025-11-03 crashed"]
    assert "left with the earlier plan, as of 2025-10-27" in receiver.bodies[0]
    monkeypatch.setenv("SELLTHROUGH_CONFIG", str(site.file))
    assert site.send_owed() == []
