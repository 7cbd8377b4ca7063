import zipfile

import pytest
from sqlalchemy import make_url
from sqlalchemy.exc import DBAPIError
from typer.testing import CliRunner

from core.errors import SellthroughError
from db import demo, users
from db.analyst import analyst_url
from db.backup import back_up, restore
from db.engine import engine_for
from db.export import view_names
from db.roles import Role
from flows.config import Config
from flows.ingest.files import find_files
from flows.ingest.load import load_folder
from sellthrough.cli import build_app
from tests.faults.test_backup import RELEASED
from tests.planned_chain import query

PASSWORD = "correct horse"


def command(*arguments, stdin=None):
    return CliRunner().invoke(build_app(), ["user", *arguments], stdin, catch_exceptions=False)


def add(engine, name):
    """The token of the new user's session."""
    with engine.begin() as connection:
        users.add_user(connection, name, Role.VIEWER, PASSWORD)
        return users.start_session(connection, users.require_user(connection, name))


def accepts(engine, name, password):
    with engine.begin() as connection:
        hashed = users.password_hash(connection, users.require_user(connection, name))
    return users.matches(hashed, password)


def names(engine):
    return sorted(query(engine, "SELECT name FROM workbench_users").name)


def test_an_administrator_adds_changes_lists_and_removes_users(engine):
    added = command("add", "Zoë", "--role", "viewer", "--password-stdin", stdin=" café noir \r\n")
    assert added.stdout == "Added Zoë as viewer. Every page now needs a login.\n"
    assert accepts(engine, "zoë", " cafe\N{COMBINING ACUTE ACCENT} noir ")
    command("role", "Zoë", "--role", "approver")
    assert command("list").stdout == "approver  Zoë\n"
    command("password", "Zoë", "--password-stdin", stdin=PASSWORD)
    assert [accepts(engine, "Zoë", word) for word in (PASSWORD, " café noir ")] == [True, False]
    assert "No user is left" in command("remove", "Zoë").stdout
    assert command("add", "ann", "--role", "viewer").exit_code == 2
    assert names(engine) == []


def test_bad_names_and_passwords_are_refused(engine):
    add(engine, "ann")
    for name, password, said in [
        ("ANN", PASSWORD, 'already a user "ann"'),
        ("", PASSWORD, "1 to 64"),
        ("bo ", PASSWORD, "no space"),
        ("b\no", PASSWORD, "printable"),
        ("bo", "short", "8 to 1,024"),
    ]:
        with pytest.raises(SellthroughError, match=said):
            command("add", name, "--role", "viewer", "--password-stdin", stdin=password)
    with pytest.raises(SellthroughError, match='no user "bo"'):
        command("remove", "bo")
    assert names(engine) == ["ann"]


def test_the_read_only_login_and_export_see_no_hash_or_session(engine):
    add(engine, "ann")
    analyst = engine_for(make_url(analyst_url(engine)).set(drivername="postgresql+psycopg"))
    for table in ("workbench_users", "workbench_sessions"):
        assert [len(query(e, f"SELECT * FROM {table}")) for e in (engine, analyst)] == [1, 0]
    with analyst.connect() as connection:
        assert not [name for name in view_names(connection) if name.startswith("workbench")]
        with pytest.raises(DBAPIError, match="row-level security"):
            users.any_users(connection)


def test_a_restore_brings_users_only_to_a_database_that_has_none(engine, new_database, tmp_path):
    add(engine, "ann")
    back_up(engine, backup := tmp_path / "backup.zip")
    assert "workbench_sessions.csv" not in zipfile.ZipFile(backup).namelist()
    restore(other := new_database(), backup)
    assert accepts(other, "ann", PASSWORD)

    command("remove", "ann")
    add(engine, "bo")
    for older in (backup, RELEASED):
        restore(engine, older)
        assert names(engine) == ["bo"]
    assert accepts(engine, "bo", PASSWORD)


def test_users_stay_signed_in_when_their_data_replaces_the_demo(engine, tmp_path):
    stores = tmp_path / "stores.csv"
    stores.write_text("store_id\nS001\n")
    load_folder(engine, tmp_path, Config().input)
    with engine.begin() as connection:
        demo.mark_as_simulated(connection, [file.digest for file in find_files(tmp_path)[0]])
    token = add(engine, "ann")
    stores.write_text("store_id\nLyon\n")
    load_folder(engine, tmp_path, Config().input)
    assert list(query(engine, "SELECT store_id FROM stores").store_id) == ["Lyon"]
    with engine.connect() as connection:
        assert users.session_user(connection, token).name == "ann"
