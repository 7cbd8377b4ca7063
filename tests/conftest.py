"""Real servers for the tests: one Postgres and one Prefect for each test process."""

import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from db.embedded import EmbeddedServer
from db.engine import engine_for
from db.home import free_port
from db.schema import upgrade
from flows.orchestration.local_server import QUIET, LocalServer

pytest_plugins = [
    "tests.planned_chain",
    "tests.quick",
    "tests.flows.review.fixtures",
    "tests.workbench.fixtures",
]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Prefect reads its settings when it is imported, which collecting the tests does. Replacing the
# environment here also keeps the tests away from a developer's own servers.
HOME = Path(tempfile.mkdtemp(prefix="sellthrough-tests-")).resolve()
PREFECT_PORT = free_port()
for name in [name for name in os.environ if name.startswith(("PREFECT_", "SELLTHROUGH_"))]:
    del os.environ[name]
os.environ.update(
    QUIET,
    SELLTHROUGH_HOME=str(HOME),
    PREFECT_HOME=str(HOME / "prefect"),
    PREFECT_API_URL=f"http://127.0.0.1:{PREFECT_PORT}/api",
    PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL",
    OMP_NUM_THREADS="1",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a file at a time, but all the fault tests that share a home.

    The longest go first. The mathematics goes last: its many short files let the workers finish
    together.
    """

    def group(item):
        return "faults" if "first_loads" in item.fixturenames else item.nodeid.split("::")[0]

    longest = {"faults", "tests/flows/test_serve.py", "tests/sellthrough/demo/test_job.py"}
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
    items.sort(key=lambda item: (group(item) not in longest, item.nodeid.startswith("tests/core/")))


def pytest_unconfigure():
    LocalServer(HOME).stop()
    EmbeddedServer(HOME).stop()
    shutil.rmtree(HOME)


@pytest.fixture(scope="session")
def prefect_server():
    """The URL of a running Prefect API, which flows and commands in the tests use."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("SELLTHROUGH_DATABASE_URL", raising=False)
        LocalServer(HOME).start("127.0.0.1", PREFECT_PORT, auth=None)
    yield os.environ["PREFECT_API_URL"]
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all()


@pytest.fixture(scope="session")
def new_database():
    """Makes an engine on a new database: a migrated one, or a copy of the engine given."""
    server = EmbeddedServer(HOME)
    migrated = engine_for(server.database("migrated"))
    upgrade(migrated)
    admin = engine_for(server.database("postgres")).execution_options(isolation_level="AUTOCOMMIT")
    # Its hundreds of databases last seconds. The tests of crashes have servers of their own.
    with admin.connect() as connection:
        for setting in ("fsync", "autovacuum"):
            connection.exec_driver_sql(f"ALTER SYSTEM SET {setting} = off")
        connection.exec_driver_sql("SELECT pg_reload_conf()")

    def make(template=migrated):
        name = f"test_{uuid.uuid4().hex}"
        with admin.connect() as connection:
            connection.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template.url.database}")
        return engine_for(admin.url.set(database=name))

    return make


@pytest.fixture
def engine(new_database, monkeypatch):
    """An empty, migrated database, which `open_database()` and commands select too."""
    engine = new_database()
    monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", engine.url.render_as_string(hide_password=False))
    return engine


@pytest.fixture(scope="session")
def cli():
    """Runs the installed command. In `env`, None removes a variable."""

    def run(*arguments, env=None, check=True, **options):
        merged = {k: str(v) for k, v in (os.environ | (env or {})).items() if v is not None}
        command = [Path(sys.executable).with_name("sellthrough"), *map(str, arguments)]
        done = subprocess.run(command, env=merged, capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert not check or done.returncode == 0, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values beside the checkout, where there is one."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the public data, which is not distributed with the project")
    return folder
