import shutil
import stat
import zipfile
from pathlib import Path

import pytest

from core.errors import SellthroughError
from db.backup import Manifest, back_up, restore
from db.engine import open_database
from flows.review import Signature, override_price
from tests.db.servers import needs_older_postgres
from tests.db.test_outside_server import administer, select_new, server  # noqa: F401
from tests.planned_chain import execute, query, run, schedule, select_database

RELEASED = Path(__file__).parents[1] / "releases" / "0.1.0" / "backup.zip"


def contents(engine):
    """Every row of every table and view, as text."""
    with engine.begin() as connection:
        connection.exec_driver_sql("SET LOCAL DateStyle = ISO; SET LOCAL timezone = UTC")
        listing = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public'"
        return {
            name: sorted(connection.exec_driver_sql(f"SELECT t::text FROM {name} t").scalars())
            for name in connection.exec_driver_sql(listing).scalars().all()
        }


@pytest.fixture
def backup(planned, tmp_path):
    back_up(planned, tmp_path / "backup.zip")
    return tmp_path / "backup.zip"


def rewritten(backup, change):
    with zipfile.ZipFile(backup) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(backup, "w") as archive:
        for name, content in (members | change(members)).items():
            archive.writestr(name, content)


def with_an_unknown_column(members):
    return {"manifest.json": members["manifest.json"].replace(b'"list_price"', b'"price_list"')}


def test_a_restored_database_has_the_same_plan_and_makes_it_again(
    planned, new_database, cli, tmp_path, monkeypatch
):
    execute(planned, "UPDATE stores SET name = E'a \"b\",\\n\\\\.\\nMalmö', region = ''")
    override_price(planned, "AW-001", [], 9, Signature("analyst", "a test"))
    cli("db", "backup", file := tmp_path / "backup.zip")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    select_database(monkeypatch, restored := new_database())
    cli("db", "restore", file)
    assert contents(restored) == contents(planned)
    assert contents(restored)["current_schedule"]
    run()
    run_id = query(restored, "SELECT run_id FROM runs WHERE is_current")["run_id"].item()
    select_database(monkeypatch, planned)
    run()
    assert run_id == 3
    assert schedule(restored, 3).equals(schedule(planned, 3))


@needs_older_postgres
def test_a_backup_moves_to_an_older_postgres_and_back(planned, backup, select_new, new_database):  # noqa: F811
    select_new()
    restore(outside := open_database(), backup)
    back_up(outside, backup)
    restore(home := new_database(), backup)
    assert contents(home) == contents(planned)


def test_data_is_replaced_only_when_asked(planned, backup):
    saved = contents(planned)
    execute(planned, "DELETE FROM sales")
    with pytest.raises(SellthroughError, match="--replace"):
        restore(planned, backup)
    restore(planned, backup, replace=True)
    assert contents(planned) == saved


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:-100]), "damaged"),
        (lambda file: rewritten(file, lambda _: {"shipments.csv": b"x,y\n"}), "damaged"),
        (lambda file: rewritten(file, lambda _: {"sales.csv": b""}), "damaged"),
        (
            lambda file: rewritten(file, lambda old: {"stores.csv": 2 * old["stores.csv"]}),
            "damaged",
        ),
        (lambda file: rewritten(file, with_an_unknown_column), "damaged"),
        (
            lambda file: rewritten(
                file, lambda _: {"manifest.json": '{"revision": "9999", "parts": []}'}
            ),
            "newer",
        ),
    ],
)
def test_a_backup_that_cannot_be_restored_changes_nothing(planned, backup, damage, message):
    before = contents(planned)
    damage(backup)
    with pytest.raises(SellthroughError, match=message):
        restore(planned, backup, replace=True)
    assert contents(planned) == before


def test_a_backup_of_an_older_schema_is_migrated(new_database, tmp_path):
    """The first release's input tables are those of the first revision."""
    restore(whole := new_database(), backup := Path(shutil.copy(RELEASED, tmp_path)))

    def inputs_only(members):
        parts = Manifest.model_validate_json(members["manifest.json"]).parts
        inputs = [part for part in parts if part.table in ("stores", "products", "sales")]
        return {"manifest.json": Manifest(revision="0001", parts=inputs).model_dump_json()}

    rewritten(backup, inputs_only)
    restore(restored := new_database(), backup)
    found, original = contents(restored), contents(whole)
    assert found["sales"]
    assert (found["sales"], found["alembic_version"]) == (
        original["sales"],
        original["alembic_version"],
    )


def test_restoring_an_older_backup_keeps_the_rights_that_an_administrator_gave(engine):
    role = f"BI 100% {engine.url.database}"
    execute(engine, f'CREATE ROLE "{role}"; GRANT SELECT ON runs, run_checks TO "{role}"')
    restore(engine, RELEASED)
    may_read = "SELECT has_table_privilege(:role, :name, 'SELECT')"
    names = ("runs", "run_checks", "sales")
    found = [query(engine, may_read, role=role, name=name).iat[0, 0] for name in names]
    assert found == [True, True, False]


def test_a_users_view_that_blocks_a_restore_is_named(engine):
    execute(engine, "CREATE VIEW my_checks AS SELECT * FROM run_checks")
    with pytest.raises(SellthroughError, match="view my_checks depends on view run_checks"):
        restore(engine, RELEASED)
