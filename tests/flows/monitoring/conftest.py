import contextlib

import pytest
from prefect import get_client

from flows.weekly import flow, publication, scheduled_steps
from tests.flows.monitoring.site import Site
from tests.receiver import Receiver


@pytest.fixture
def own_home(tmp_path, monkeypatch):
    """A home remembers its schedule, which must not reach another test."""
    monkeypatch.setenv("SELLTHROUGH_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def receiver():
    with contextlib.closing(Receiver()) as receiver:
        yield receiver


@pytest.fixture
def site(prefect_server, own_home, receiver, tmp_path, monkeypatch):
    monkeypatch.setenv("SELLTHROUGH_CONFIG", str(tmp_path / "sellthrough.toml"))
    # The plan's own subflows and its report are tested elsewhere, and take most of a run's time.
    for name in ("estimate", "plan"):
        monkeypatch.setattr(flow, name, getattr(flow, name).fn)
    monkeypatch.setattr(scheduled_steps, "ingest", scheduled_steps.ingest.fn)
    monkeypatch.setattr(publication, "write_run_report", lambda *_: None)
    with get_client(sync_client=True) as client:
        site = Site(client, tmp_path, receiver.block())
        yield site
        client.delete_deployment(site.deployment_id)
