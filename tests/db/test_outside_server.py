"""The whole job on the system's own Postgres, which may be as old as 15, as an ordinary owner."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import psycopg
import pytest

from core.errors import SellthroughError
from db.analyst import analyst_url
from db.binaries import hand_to_server
from db.engine import open_database
from db.home import free_port
from flows.config import Config
from flows.ingest.load import load_folder
from flows.review import Signature, override_price
from sellthrough.demo import write_demo_chain
from tests.planned_chain import AS_OF, run, schedule

PROGRAMS = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
pytestmark = pytest.mark.skipif(not PROGRAMS, reason="needs Debian's postgresql package")


@pytest.fixture(scope="module")
def administrator():
    data, port = Path(tempfile.mkdtemp()), free_port()
    hand_to_server(data)

    def call(program, *arguments):
        user = "nobody" if os.geteuid() == 0 else None
        command = [PROGRAMS[0] / program, "-D", data, *arguments]
        subprocess.run(command, user=user, cwd=data, check=True, capture_output=True)

    call("initdb", "-U", "admin", "--encoding=UTF8", "--locale=C", "--no-sync")
    call("pg_ctl", "start", "-l", "log", "-o", f"-p {port} -h 127.0.0.1 -k '' -c datestyle=German")
    with psycopg.connect(f"postgresql://admin@127.0.0.1:{port}/postgres", autocommit=True) as admin:
        yield admin
    call("pg_ctl", "stop", "-m", "immediate")
    shutil.rmtree(data)


@pytest.fixture
def outside(administrator, monkeypatch):
    administrator.execute("DROP DATABASE IF EXISTS shop")
    administrator.execute("DROP ROLE IF EXISTS owner; CREATE ROLE owner LOGIN")
    administrator.execute("CREATE DATABASE shop OWNER owner")
    url = f"postgres://owner@127.0.0.1:{administrator.info.port}/shop"
    monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", url)
    return open_database()


def test_it_gives_the_same_plan_as_the_embedded_server(outside, planned_template, tmp_path):
    write_demo_chain(tmp_path, stores=5, products=6, as_of=AS_OF)
    load_folder(outside, tmp_path, Config().input)
    run()
    pd.testing.assert_frame_equal(schedule(outside, 1), schedule(planned_template, 1))
    assert override_price(outside, "AW-001", [], 9, Signature("analyst", "a test")).run_id == 2


def test_the_analysts_login_needs_the_right_to_make_roles(outside, administrator):
    with pytest.raises(SellthroughError, match="CREATEROLE"):
        analyst_url(outside)
    administrator.execute("ALTER ROLE owner CREATEROLE")
    with psycopg.connect(analyst_url(outside)) as analyst:
        assert analyst.execute("SELECT count(*) FROM current_schedule").fetchone() == (0,)
