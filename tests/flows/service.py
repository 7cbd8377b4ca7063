"""A real `sellthrough serve`, in a home of its own, and its API."""

import os
import subprocess
import sys
from pathlib import Path

import httpx

from db.embedded import EmbeddedServer
from db.engine import engine_for
from db.home import free_port
from flows.orchestration.local_server import LocalServer
from tests.waiting import PATIENCE_SECONDS, eventually


class Service:
    def __init__(self, folder, config, **env):
        self.home, self.log, self.port = folder / "home", folder / "serve.log", free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.config = config
        self.env = {
            "SELLTHROUGH_HOME": str(self.home),
            "SELLTHROUGH_DATABASE_URL": None,
            "PREFECT_API_URL": None,
            "PREFECT_HOME": None,
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": None,
            **env,
        }
        self.api = httpx.Client(base_url=f"{self.url}/api", trust_env=False, timeout=60)
        self.process = self.password = None

    def start(self, password=None):
        """Have it running with this auth string, which may take a restart."""
        if self.process and self.process.poll() is None:
            if password == self.password:
                return self
            self.end()
        self.password = password
        self.api.auth = tuple(password.split(":")) if password else None
        env = os.environ | self.env | {"PREFECT_SERVER_API_AUTH_STRING": password}
        program = Path(sys.executable).with_name("sellthrough")
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [program, "serve", "--port", str(self.port), "--config", self.config],
                env={name: value for name, value in env.items() if value is not None},
                stdout=log,
                stderr=log,
            )
        eventually(lambda: "UI is at" in self.said() or self.process.poll() is not None)
        assert self.process.poll() is None, self.said()
        return self

    def end(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_SECONDS)

    def close(self):
        try:
            if self.process:
                self.end()
        finally:
            self.api.close()
            if self.home.exists():
                LocalServer(self.home).stop()
                EmbeddedServer(self.home).stop()

    def said(self):
        return self.log.read_text()

    def engine(self):
        return engine_for(EmbeddedServer(self.home).database("sellthrough"))

    def call(self, method, path, body=None):
        response = self.api.request(method, path, json=body).raise_for_status()
        return response.json() if response.content else None

    def deployment(self, name):
        return self.call("GET", f"/deployments/name/{name}")

    def runs(self, deployment, *state_names):
        wanted = {
            "deployments": {"name": {"any_": [deployment]}},
            "flow_runs": {"state": {"name": {"any_": state_names}}},
            "sort": "EXPECTED_START_TIME_ASC",
        }
        return self.call("POST", "/flow_runs/filter", wanted)

    def trigger(self, name, **parameters):
        path = f"/deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.call("POST", path, {"parameters": parameters})["id"]

    def bring_forward(self, run_id):
        """Make a scheduled run due now, in place of waiting for its time."""
        details = {"scheduled_time": "2020-01-01T00:00:00Z"}
        state = {"type": "SCHEDULED", "state_details": details}
        self.call("POST", f"/flow_runs/{run_id}/set_state", {"state": state, "force": True})

    def ended(self, run_id):
        """The run's last state."""
        final = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
        eventually(lambda: self.state(run_id)["type"] in final, self.process)
        return self.state(run_id)

    def state(self, run_id):
        return self.call("GET", f"/flow_runs/{run_id}")["state"]
