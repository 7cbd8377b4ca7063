import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from core.errors import SellthroughError
from db import demo
from db.embedded import EmbeddedServer
from flows.config import Config
from flows.ingest.files import find_files
from flows.ingest.load import load_folder
from flows.orchestration.local_server import LocalServer
from sellthrough.demo import write_demo_chain
from tests.planned_chain import query

OWN = {
    "stores": "store_id\nS001\n",
    "products": "product_id,list_price\nAW-001,20\n",
    "sales": "date,store_id,product_id,units,price\n2024-01-01,S001,AW-001,3,20\n",
}
DEMO = """
import sys
from functools import partial
from sellthrough.own_packages import claim_package_names
claim_package_names()
from sellthrough.cli import main
from sellthrough.demo import job
job.write_demo_chain, job._STYLES = partial(job.write_demo_chain, stores={stores}), {styles}
job._BACKTEST_WEEKS, job._BACKTEST_SEASONS = 1, 2
sys.argv[1:] = ["demo"]
main()
"""


def run_demo(home, stores=12, styles="job._STYLES"):
    """The command, with the shortest backtest. Gives the lines that it printed."""
    command = [sys.executable, "-c", DEMO.format(stores=stores, styles=styles)]
    env = os.environ | {"SELLTHROUGH_HOME": str(home)}
    done = subprocess.run(command, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout.splitlines()


def load_own(engine, folder, *kinds):
    """A user's files, whose identifiers happen to be the demo's too."""
    folder.mkdir()
    for kind in kinds:
        (folder / f"{kind}.csv").write_text(OWN[kind])
    load_folder(engine, folder, Config().input)


def counts(engine):
    tables = "stores", "products", "sales", "runs", "backtests"
    return [len(query(engine, f"SELECT 1 FROM {table}")) for table in tables]


def test_the_demo_gives_way_to_a_users_data_and_then_runs_apart_from_it(
    engine, prefect_server, tmp_path
):
    first = run_demo(tmp_path / "home")
    pages = [Path(line.partition(": ")[2]) for line in first[-5:-3]]
    assert [page.name for page in pages] == ["run-1.html", "backtest-1.html"]
    home, program, *arguments = shlex.split(first[-1])
    assert home == f"SELLTHROUGH_HOME={tmp_path / 'home'}"
    assert shutil.which(program)
    assert arguments[:3] == ["serve", "--config", f"{tmp_path}/home/demo-input/sellthrough.toml"]
    assert all("Demo on a simulated chain" in page.read_text() for page in pages)
    assert len(query(engine, "SELECT 1 FROM current_schedule WHERE is_decision")) == 12 * 30 * 5
    changes = query(engine, "SELECT price FROM current_schedule WHERE price <> previous_price")
    assert set((100 * changes.price.astype(float)).round() % 100) == {99}
    parcels = query(engine, "SELECT units FROM current_shipments")
    assert 0 < len(parcels) <= 12 * 3
    assert parcels.units.min() > 2
    assert len(find_files(tmp_path / "home" / "demo-input")[0]) == 5

    load_own(engine, tmp_path / "own", *OWN)
    assert counts(engine) == [1, 1, 1, 0, 0]

    second = run_demo(tmp_path / "home", stores=2, styles=2)
    assert f"SELLTHROUGH_HOME={tmp_path / 'home' / 'demo'}" in shlex.split(second[-1])
    assert counts(engine) == [1, 1, 1, 0, 0]
    assert (tmp_path / "home" / "demo" / "reports" / "run-1.html").exists()
    assert LocalServer(tmp_path / "home" / "demo").running() is None
    assert EmbeddedServer(tmp_path / "home" / "demo").postmaster() is None


@pytest.fixture
def load_demo(engine, tmp_path):
    def load():
        write_demo_chain(tmp_path / "demo", stores=2, products=2)
        load_folder(engine, tmp_path / "demo", Config().input)
        with engine.begin() as connection:
            demo.mark_as_simulated(connection, [f.digest for f in find_files(tmp_path / "demo")[0]])

    load()
    return load


def test_the_demo_stays_the_demo_when_loaded_again_or_edited(engine, load_demo, tmp_path):
    before = counts(engine)
    load_demo()
    load_folder(engine, tmp_path / "demo", Config().input)
    assert counts(engine) == before
    load_own(engine, tmp_path / "edits", "products", "sales")
    assert counts(engine) == [2, 4, before[2] + 1, 0, 0]
    load_own(engine, tmp_path / "own", *OWN)
    assert counts(engine) == [1, 1, 1, 0, 0]


def test_a_list_of_other_stores_replaces_the_demo_and_is_never_replaced_itself(
    engine, load_demo, tmp_path
):
    (tmp_path / "stores").mkdir()
    (tmp_path / "stores" / "stores.csv").write_text("store_id\nS001\nLyon\nNice\n")
    load_folder(engine, tmp_path / "stores", Config().input)
    assert counts(engine) == [3, 0, 0, 0, 0]
    load_own(engine, tmp_path / "own", *OWN)
    assert counts(engine) == [3, 1, 1, 0, 0]


def test_a_refused_load_leaves_the_demo_in_place(engine, load_demo, tmp_path):
    before = counts(engine)
    (tmp_path / "own").mkdir()
    for kind in ("stores", "sales"):
        (tmp_path / "own" / f"{kind}.csv").write_text(OWN[kind].replace("S001", "Lyon"))
    with pytest.raises(SellthroughError, match="No products are loaded"):
        load_folder(engine, tmp_path / "own", Config().input)
    assert counts(engine) == before
