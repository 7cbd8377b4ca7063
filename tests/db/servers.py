"""Other people's servers, for tests to start on loopback: an older Postgres, and PgBouncer."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from psycopg import sql

from db.binaries import find_programs, hand_to_server, program
from db.bulk import driver
from db.home import LOOPBACK, free_port
from db.schema import OLDEST_POSTGRES
from tests.waiting import eventually

OLDER, OLDER_PROGRAMS = next(
    ((major, found) for major in range(OLDEST_POSTGRES, 18) if (found := find_programs(major))),
    (None, None),
)
PGBOUNCER = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
needs_older_postgres = pytest.mark.skipif(not OLDER, reason="needs a Postgres from 15 to 17")
needs_pgbouncer = pytest.mark.skipif(not PGBOUNCER, reason="needs pgbouncer")

# All unlike the embedded server's. The limits are long, so that no slow machine meets them.
UNUSUAL_SETTINGS = {
    "datestyle": "German",
    "intervalstyle": "iso_8601",
    "timezone": "Pacific/Kiritimati",
    "extra_float_digits": "-5",
    "standard_conforming_strings": "off",
    "client_encoding": "LATIN1",
    "bytea_output": "escape",
    "default_transaction_isolation": "serializable",
    "statement_timeout": "1h",
    "lock_timeout": "1h",
    "idle_in_transaction_session_timeout": "1h",
    "idle_session_timeout": "1h",
}
ODD_SCHEMA = 'Mark down: "é" 5%'
IN_ODD_SCHEMA = {"options": r'-c search_path="Mark\ down:\ ""é""\ 5%"'}


def make_unusual(engine, **more):
    """Give the database those settings, and that schema."""
    with engine.begin() as connection:
        raw, database = driver(connection), sql.Identifier(engine.url.database)
        for name, value in (UNUSUAL_SETTINGS | more).items():
            change = sql.SQL("ALTER DATABASE {} SET {} = {}")
            raw.execute(change.format(database, sql.Identifier(name), value))
        raw.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(ODD_SCHEMA)))


def psql(url, statement):
    command = [program("psql"), "-XAtw", url, "-c", statement]
    done = subprocess.run(command, capture_output=True, text=True, env={})
    return (done.stdout + done.stderr).strip()


@contextmanager
def pgbouncer(url, *, entry="", **settings):
    """In transaction mode, in front of the URL's database. Gives the URL through it."""
    port = free_port()
    settings = {
        "listen_addr": LOOPBACK,
        "listen_port": port,
        "unix_socket_dir": "",
        "pool_mode": "transaction",
        "server_round_robin": 1,
        "auth_type": "scram-sha-256",
        "auth_file": "users.txt",
        **settings,
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "users.txt").write_text(f'"{url.username}" "{url.password}"\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\npooled = host={url.host} port={url.port} dbname={url.database} {entry}\n"
            "[pgbouncer]\n" + "".join(f"{name} = {value}\n" for name, value in settings.items())
        )
        hand_to_server(folder)
        as_user = ["--user=nobody"] if os.geteuid() == 0 else []
        process = subprocess.Popen([PGBOUNCER, "--quiet", *as_user, "pgbouncer.ini"], cwd=folder)
        try:
            eventually(lambda: _listens(port), process)
            yield url.set(port=port, database="pooled")
        finally:
            process.kill()
            process.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
