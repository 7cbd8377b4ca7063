"""Which unfinished runs are marked as crashed, on a real server."""

import socket
import subprocess
from uuid import uuid4

import pytest
from prefect import flow, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.states import Pending, Running

from db.served_runs import database_label, hold_run
from flows.orchestration import interrupted
from flows.orchestration.abandoned import end_abandoned_flow_runs
from flows.orchestration.interrupted import InterruptedRuns


@pytest.fixture
def client(prefect_server):
    with get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def small_pages(monkeypatch):
    """The server gives two runs at a time, as it would give 200."""
    read = SyncPrefectClient.read_flow_runs
    monkeypatch.setattr(SyncPrefectClient, "read_flow_runs", lambda *a, **k: read(*a, **k, limit=2))


@pytest.fixture
def new_deployment(client):
    return lambda: client.create_deployment(client.create_flow_from_name(str(uuid4())), "weekly")


def crashed(client, runs):
    return {name for name, run in runs.items() if client.read_flow_run(run.id).state.is_crashed()}


def test_on_the_homes_own_server_every_page_of_unfinished_runs_is_ended(
    client, new_deployment, small_pages
):
    ours, namesake = new_deployment(), new_deployment()
    start = client.create_flow_run_from_deployment
    runs = {number: start(ours, state=Running()) for number in range(4)}
    runs |= {"pending": start(ours, state=Pending()), "scheduled": start(ours)}
    runs["of another flow"] = start(namesake, state=Running())
    lost = InterruptedRuns(shared=False)
    lost.look_for([ours])
    runs["of the new runner"] = start(ours, state=Running())
    lost.end_the_dead()
    assert crashed(client, runs) == {0, 1, 2, 3, "pending"}


def test_on_a_shared_server_only_runs_that_prove_dead_are_ended(
    client, new_deployment, engine, monkeypatch
):
    ours, claim = new_deployment(), f"served on database {database_label(engine)}"
    runs = {
        name: client.create_flow_run_from_deployment(ours, state=state, tags=tags)
        for name, state, tags in [
            ("dead", Running(), [claim]),
            ("alive", Running(), [claim]),
            ("another chain's", Running(), ["served on database 00000000"]),
            ("unclaimed", Running(), []),
            ("being retried", Pending(), [claim]),
        ]
    }
    monkeypatch.setattr(interrupted, "SECONDS_TO_CLAIM", float("inf"))
    lost = InterruptedRuns(shared=True)
    with hold_run(engine, runs["alive"].id):
        lost.look_for([ours])
        lost.end_the_dead()
        assert crashed(client, runs) == {"dead"}
        monkeypatch.setattr(interrupted, "SECONDS_TO_CLAIM", 0)
        lost.end_the_dead()
        assert crashed(client, runs) == {"dead", "unclaimed", "being retried"}
    lost.end_the_dead()
    assert set(runs) - crashed(client, runs) == {"another chain's"}


def test_every_page_of_a_killed_commands_runs_is_ended(client, small_pages):
    with subprocess.Popen(["true"]) as ended:
        tag = f"command on {socket.gethostname()}, process {ended.pid}"
    work = flow(lambda: None, name="killed")
    runs = {n: client.create_flow_run(work, tags=[tag], state=Running()) for n in range(5)}
    end_abandoned_flow_runs()
    assert crashed(client, runs) == set(runs)
