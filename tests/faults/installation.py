"""A home with its own servers, and ways to catch its commands at a chosen moment."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from db.embedded import EmbeddedServer
from db.engine import engine_for
from flows.config.input import InputSettings
from flows.ingest.load import load_folder
from flows.orchestration.local_server import LocalServer
from tests.planned_chain import AS_OF, query
from tests.waiting import eventually

COMMAND = Path(sys.executable).with_name("sellthrough")
PATIENCE_SECONDS = 120


class Installation:
    def __init__(self, home):
        self.home = home
        self.postgres = EmbeddedServer(home)
        self.prefect = LocalServer(home)
        self.printed = []
        self._started = []

    @property
    def engine(self):
        return engine_for(self.postgres.database("sellthrough"))

    def start(self, *arguments):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT", "SELL"))}
        command = subprocess.Popen(
            [COMMAND, *map(str, arguments)],
            env=inherited | {"SELLTHROUGH_HOME": str(self.home)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._started.append(command)
        return command

    def load(self, folder):
        """In this process, which spares the seconds that a command takes to start."""
        load_folder(self.engine, folder, InputSettings())

    def start_run(self):
        return self.start("run", "--as-of", AS_OF)

    def finish(self, command, status=0):
        """What the command printed: its result, or its messages if it is meant to fail."""
        result, messages = command.communicate(timeout=PATIENCE_SECONDS)
        self.printed += [result, messages]
        assert "Traceback" not in messages, messages
        assert command.returncode == status, messages
        return messages if status else result

    def value(self, statement):
        return query(self.engine, statement).iloc[:, 0].tolist()[0]

    def ask_prefect(self, records):
        url = f"http://{self.prefect.running().address}/api/{records}/filter"
        return httpx.post(url, json={}, timeout=60, trust_env=False).raise_for_status().json()

    def wait_for_blocked(self, statement, *commands):
        """Until a statement that starts so is waiting for a lock."""
        blocked = (
            "SELECT count(*) FROM pg_stat_activity "
            f"WHERE wait_event_type = 'Lock' AND query ILIKE '{statement}%'"
        )
        eventually(lambda: self.value(blocked), *commands, seconds=PATIENCE_SECONDS)

    @contextmanager
    def holding(self, lock):
        connection = self.engine.connect()
        try:
            connection.exec_driver_sql(lock)
            yield
        finally:
            connection.invalidate()  # the server may be gone, so there is no rolling back

    def kill_postgres(self):
        postmaster = self.postgres.postmaster()
        postmaster.suspend()  # so that it starts no child after they are listed
        processes = [postmaster, *postmaster.children()]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        eventually(lambda: self.postgres.postmaster() != postmaster, seconds=PATIENCE_SECONDS)

    def close(self):
        for command in self._started:
            command.kill()
            command.communicate()
        self.prefect.stop()
        self.postgres.stop()
