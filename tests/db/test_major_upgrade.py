"""A home whose data another major version of Postgres made: here, the system's older one."""

import hashlib
import shutil
from pathlib import Path

import psutil
import psycopg
import pytest

from core.errors import SellthroughError
from db import binaries
from db.backup import restore
from db.data_folder import DataFolder
from db.embedded import EmbeddedServer
from db.engine import engine_for
from db.schema import upgrade
from db.urls import libpq_url
from tests.db.servers import OLDER, OLDER_PROGRAMS, needs_older_postgres
from tests.planned_chain import execute, query
from tests.waiting import eventually

pytestmark = [needs_older_postgres, pytest.mark.slow]

BACKUP = Path(__file__).parents[1] / "releases/0.1.0/backup.zip"
OWN_WORK = """
    CREATE ROLE reader LOGIN PASSWORD 'p';
    GRANT CONNECT ON DATABASE sellthrough TO reader;
    CREATE VIEW mine AS SELECT *, 'Łódź' AS place FROM current_schedule;
    GRANT SELECT ON mine TO reader
"""
READING = "SELECT * FROM mine ORDER BY product_id, store_id, review_date"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): hashlib.sha1(path.read_bytes()).digest() for path in files}


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def old_home(tmp_path_factory):
    """The home, the owner's URL there, and what a user's own view gave."""
    old = DataFolder(tmp_path_factory.mktemp("old"), OLDER_PROGRAMS)
    old.initialise()
    try:
        with old.connect() as connection:
            connection.execute("CREATE DATABASE sellthrough")
        upgrade(engine := engine_for(old.url("sellthrough")))
        restore(engine, BACKUP)
        execute(engine, OWN_WORK)
        return old.home, engine.url, query(engine, READING)
    finally:
        old.stop()


@pytest.fixture
def server(old_home, tmp_path):
    server = EmbeddedServer(shutil.copytree(old_home[0], tmp_path / "my hôme $1"))
    yield server
    server.stop()


def test_everything_is_carried_over_and_the_old_folder_is_kept_as_it_was(server, old_home):
    before, (_, old_url, rows) = contents(server.data), old_home
    # As after an earlier attempt that was killed, with its server still up.
    leftover = DataFolder(server.home / "postgres.upgrading/old", OLDER_PROGRAMS)
    shutil.copytree(old_home[0], leftover.home)
    leftover.connect().close()
    orphan = leftover.postmaster()

    url = server.database("sellthrough")

    eventually(lambda: has_ended(orphan))
    assert not server.needs_upgrade()
    assert server.major_version() > OLDER
    assert url.password == old_url.password
    assert len(rows)
    assert query(engine_for(url.set(username="reader", password="p")), READING).equals(rows)
    with pytest.raises(psycopg.OperationalError, match="permission denied for database"):
        psycopg.connect(libpq_url(url.set(username="reader", password="p", database="postgres")))
    assert contents(server.home / f"postgres-{OLDER}") == before
    assert not list(server.home.glob("postgres.upgrad*"))

    # As if it had been killed between moving the old folder out and the new one in.
    server.stop()
    server.data.rename(server.home / "postgres.upgraded")
    assert query(engine_for(server.database("sellthrough")), READING).equals(rows)


def test_without_the_old_programs_it_says_how_to_supply_them(server, monkeypatch):
    before = contents(server.data)
    monkeypatch.setattr(binaries, "_USUAL_PLACES", ())
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SellthroughError, match=f"programs of Postgres {OLDER}.*on PATH"):
        server.database("sellthrough")
    assert contents(server.data) == before
    monkeypatch.setenv("PATH", str(OLDER_PROGRAMS))
    assert binaries.find_programs(OLDER) == OLDER_PROGRAMS


def test_a_dump_that_does_not_load_changes_nothing(server):
    old = DataFolder(server.home, OLDER_PROGRAMS)
    with old.connect() as connection:  # a check that only holds on the old version
        version = "current_setting('server_version_num')::int / 10000"
        connection.execute(f"CREATE TABLE odd (x int CHECK (x = {version}))")
        connection.execute(f"INSERT INTO odd VALUES ({OLDER})")
    old.stop()
    before = contents(server.data)
    with pytest.raises(SellthroughError, match=r"nothing was changed.*odd_x_check"):
        server.database("sellthrough")
    assert contents(server.data) == before
    assert [path.name for path in server.home.iterdir() if path.is_dir()] == ["postgres"]


@pytest.mark.parametrize(
    ("version", "said"), [("99\n", "Postgres 99 made .* later Sellthrough"), ("", "is damaged")]
)
def test_a_newer_or_damaged_folder_is_refused_untouched(tmp_path, version, said):
    server = EmbeddedServer(tmp_path)
    server.data.mkdir()
    (server.data / "PG_VERSION").write_text(version)
    before = contents(server.data)
    with pytest.raises(SellthroughError, match=said):
        server.database("sellthrough")
    assert contents(server.data) == before


def test_todays_programs_are_kept_for_the_next_upgrade():
    binaries.keep_programs()
    kept = binaries.find_programs(binaries.major_version(binaries.server_programs()))
    assert any(folder.name.startswith("sellthrough-postgres-") for folder in kept.parents)
