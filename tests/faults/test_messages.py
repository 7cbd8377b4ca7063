"""Circumstances that stop a command: each gets one message, and no password is in it."""

import socket

import pytest

from tests.planned_chain import execute

PASSWORD = "wrong-horse-battery"


def message(done):
    assert done.returncode == 1
    assert done.stdout == ""
    assert done.stderr.count("Error:") == 1
    assert PASSWORD not in done.stderr
    return done.stderr.partition("Error:")[2]


def selecting(url):
    return {"SELLTHROUGH_DATABASE_URL": url.render_as_string(hide_password=False)}


@pytest.fixture
def taken_port():
    """A port that is ours, and refuses connections until it is told to listen."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder


def test_an_unreachable_database(cli, engine, taken_port):
    url = engine.url.set(port=taken_port.getsockname()[1], password=PASSWORD)
    done = cli("export", "runs", env=selecting(url), check=False)
    assert "Cannot reach the database" in message(done)


def test_a_wrong_password(cli, engine, chain):
    done = cli("ingest", chain, env=selecting(engine.url.set(password=PASSWORD)), check=False)
    assert "refused the user name or password" in message(done)


@pytest.mark.parametrize("flags", [[], ["--check"]])
def test_a_schema_newer_than_the_code(cli, engine, chain, flags):
    execute(engine, "UPDATE alembic_version SET version_num = '9999'")
    assert "is newer than this Sellthrough" in message(cli("ingest", chain, *flags, check=False))


def test_a_port_in_use(cli, engine, taken_port, tmp_path):
    taken_port.listen()
    port = taken_port.getsockname()[1]
    home = {"SELLTHROUGH_HOME": tmp_path, "PREFECT_API_URL": None}
    done = cli("serve", "--port", port, env=home, check=False, timeout=120)
    assert f"port {port}: Address already in use" in message(done)
