"""The workbench, served in this process on loopback, and Prefect carrying out its jobs.

A test asks for a database (`engine` or `planned`) and for `workbench`, whose pages show it.
"""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from argon2 import PasswordHasher, profiles

from db import jobs, users
from db.engine import open_database
from db.roles import Role

PASSWORD = "correct horse"


class Workbench:
    def __init__(self, url, closing):
        self.url, self._closing = url, closing

    def client(self, **options):
        """An HTTP client with cookies of its own. It follows redirects."""
        options = {"follow_redirects": True, "timeout": 120, **options}
        # It speaks no TLS, and loading certificates would take longer than most tests do.
        client = httpx.Client(base_url=self.url, trust_env=False, verify=False, **options)
        return self._closing.enter_context(client)

    def add_user(self, name, role):
        with open_database().begin() as connection:
            users.add_user(connection, name, Role(role), PASSWORD)

    def signed_in(self, role, name=None):
        """A new user's client. The user is named after the role unless given a name."""
        self.add_user(name or role, role)
        client = self.client()
        client.post("/login", data={"username": name or role, "password": PASSWORD})
        return client

    def sign_in(self, page, name):
        """In Chromium, as a user that has been added."""
        page.goto(f"{self.url}/login")
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Sign in").click()
        page.get_by_role("button", name="Sign out").wait_for()


@pytest.fixture
def workbench(monkeypatch):
    from sellthrough.workbench.server import WorkbenchServer

    monkeypatch.setattr(users, "_hasher", PasswordHasher.from_parameters(profiles.CHEAPEST))
    with WorkbenchServer("127.0.0.1", 0) as server, contextlib.ExitStack() as closing:
        server.start()
        yield Workbench(server.url, closing)


@pytest.fixture
def run_jobs(prefect_server):
    """Call it to carry out the waiting jobs. It gives their flow runs' final states.

    Pages create real flow runs of the real deployment. Only the runner is left out, which would
    start a process for each: this runs them on a thread, so it can be called beside Playwright.
    """
    from prefect import get_client
    from prefect.flow_engine import run_flow

    from flows.jobs.flow import workbench_job
    from flows.jobs.starting import DEPLOYMENT

    def run(job):
        with get_client(sync_client=True) as client:
            flow_run = client.read_flow_run(job.flow_run_id)
        return run_flow(workbench_job, flow_run, flow_run.parameters, return_type="state")

    def run_all():
        with open_database().connect() as connection:
            waiting = jobs.unfinished_jobs(connection)
        with ThreadPoolExecutor(1) as thread:
            return list(thread.map(run, reversed(waiting)))

    with get_client(sync_client=True) as client:
        client.create_deployment(client.create_flow(workbench_job), DEPLOYMENT)
    return run_all
