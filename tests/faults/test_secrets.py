import contextlib
import json
import stat

import psycopg
import pytest

from db.credentials import credentials


@pytest.fixture(scope="module")
def analyst_url(installation):
    url = installation.finish(installation.start("db", "url")).strip()
    installation.printed.remove(url + "\n")  # the one place where a password is asked for
    return url


@pytest.mark.parametrize(
    "statement",
    [
        "INSERT INTO stores (store_id) VALUES ('new')",
        "UPDATE plan_runs SET status = 'failed'",
        "DELETE FROM rejected_rows",
        "TRUNCATE sales",
        "DROP VIEW weekly_sales",
        "CREATE TABLE notes (note text)",
        "CREATE SCHEMA mine",
        "SELECT nextval('plan_runs_run_id_seq')",
    ],
)
def test_the_analysts_login_cannot_write_even_with_read_only_switched_off(analyst_url, statement):
    with psycopg.connect(analyst_url, autocommit=True) as analyst:
        assert analyst.execute("SELECT count(*) > 0 FROM current_schedule").fetchone() == (True,)
        analyst.execute("SET default_transaction_read_only = off")
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            analyst.execute(statement)


def test_passwords_are_in_private_files_and_nowhere_else(installation, analyst_url):
    login = credentials(installation.home)
    passwords = [login.owner_password, login.analyst_password]
    assert passwords[1] in analyst_url

    records = {kind: installation.ask_prefect(kind) for kind in ("flow_runs", "logs", "artifacts")}
    assert all(records.values())
    command_lines = [installation.prefect.running().process(), installation.postgres.postmaster()]
    shown = json.dumps([records, installation.printed, [p.cmdline() for p in command_lines]])
    assert [password for password in passwords if password in shown] == []

    files = [path for path in installation.home.rglob("*") if path.is_file()]
    assert any(path.suffix == ".html" for path in files)
    holders = [path for path in files if holds_any(path, passwords)]
    assert holders == [installation.home / "credentials.json"]
    for private in (installation.home, *holders, installation.home / "prefect.json"):
        assert not private.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def holds_any(path, passwords):
    with contextlib.suppress(FileNotFoundError):  # the servers are running
        content = path.read_bytes()
        return any(password.encode() in content for password in passwords)
    return False
