"""`serve` with a Prefect server that is not its own."""

import re
from contextlib import closing
from urllib.parse import urlsplit

import httpx
import psutil
import pytest
from prefect import get_client

from db import locks
from flows.orchestration.interrupted import InterruptedRuns
from tests.flows.orchestration.relay import Relay
from tests.flows.service import Service
from tests.planned_chain import query
from tests.waiting import eventually, is_alive
from tests.workbench.test_data import load, upload

DEPLOYMENTS = ("weekly-markdown/weekly", "backtest/backtest", "workbench/job")
WAITING_FOR_A_LOCK = """
SELECT pid FROM pg_stat_activity WHERE wait_event = 'advisory' AND datname = current_database()
"""


@pytest.fixture
def relay(prefect_server):
    with Relay(urlsplit(prefect_server).port) as relay:
        yield relay


@pytest.fixture
def temp_folder(tmp_path):
    """As if another user had served first: nobody, not even root, can write under this name."""
    (tmp_path / "temp").mkdir()
    (tmp_path / "temp" / "runner_storage").touch()
    return tmp_path / "temp"


@pytest.fixture
def service(engine, prefect_server, relay, temp_folder, tmp_path):
    (tmp_path / "sellthrough.toml").write_text('[schedule]\ncron = "0 0 29 2 *"')
    service = Service(
        tmp_path,
        tmp_path / "sellthrough.toml",
        SELLTHROUGH_DATABASE_URL=engine.url.render_as_string(hide_password=False),
        PREFECT_API_URL=f"http://127.0.0.1:{relay.port}/api",
        PREFECT_HOME=str(tmp_path / "prefect"),
        TMPDIR=str(temp_folder),
    )
    service.api.base_url = prefect_server
    yield service.start()
    service.close()
    with get_client(sync_client=True) as client:
        for name in DEPLOYMENTS:
            client.delete_deployment(client.read_deployment_by_name(name).id)


def test_serve_outlasts_outages_and_its_runs_end_when_it_is_killed(
    service, engine, relay, temp_folder
):
    address = eventually(lambda: re.search(r"workbench is at (\S+)\n", service.said()))[1]
    workbench = httpx.Client(base_url=address, trust_env=False, timeout=120, follow_redirects=True)

    def wait_to_be_told(words, times_before):
        eventually(lambda: service.said().count(words) > times_before, service.process)

    def outage():
        returns, outages = (service.said().count(words) for words in ("is back", "No run can"))
        relay.is_cut = True
        wait_to_be_told("No run can", outages)
        assert workbench.get("/").status_code == 200
        relay.is_cut = False
        wait_to_be_told("is back", returns)

    outage()
    assert f"Cannot reach Prefect at 127.0.0.1:{relay.port}." in service.said()

    with closing(workbench), engine.begin() as connection:
        locks.take(connection, locks.Lock.LOAD)  # keeps the job from ending
        load(workbench, upload(workbench, {"stores.csv": "store_id\nLyon\n"}))
        eventually(lambda: len(query(engine, WAITING_FOR_A_LOCK)), service.process)
        (job,) = service.runs("job", "Running")
        called = {"flow_runs": {"parent_flow_run_id": {"any_": [job["id"]]}}}
        (ingest,) = service.call("POST", "/flow_runs/filter", called)
        outage()

        # Another machine's `serve` starts, and must leave the run alone while it lives.
        seen_from_elsewhere = InterruptedRuns(shared=True)
        seen_from_elsewhere.look_for([job["deployment_id"]])

        def states():
            seen_from_elsewhere.end_the_dead()
            return [service.state(run["id"])["type"] for run in (job, ingest)]

        assert states() == ["RUNNING", "RUNNING"]
        children = psutil.Process(service.process.pid).children(recursive=True)
        service.process.kill()
        eventually(lambda: not any(map(is_alive, children)))
        eventually(lambda: states() == ["CRASHED", "CRASHED"])

    assert "Traceback" not in service.said()
    assert [path.name for path in temp_folder.iterdir()] == ["runner_storage"]
