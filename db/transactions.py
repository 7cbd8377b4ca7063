"""How every transaction begins, so that it behaves alike on any server and through any pooler.

A pooler in transaction mode lends each transaction another server connection, and then lends that
to other programs. So nothing is set for a session: each transaction sets what it needs for itself.
"""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import psycopg
from psycopg import sql
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError, OperationalError

POOL_PATIENCE_SECONDS = 60.0

# What the embedded server does anyway. Another may write dates its own way, or round floats.
STANDARD = {
    "client_encoding": "UTF8",
    "datestyle": "ISO, YMD",
    "intervalstyle": "postgres",
    "timezone": "UTC",
    "extra_float_digits": "1",
    "standard_conforming_strings": "on",
    "jit": "off",  # compiling the views' queries takes longer than running them
    # Python works between a transaction's queries.
    "idle_in_transaction_session_timeout": "0",
    # Probes keep a firewall from dropping the silent connection that holds a run's lock, and free
    # that lock in minutes, not hours, if the run's machine vanishes.
    "tcp_keepalives_idle": "60",
    "tcp_keepalives_interval": "20",
}
NO_TIME_LIMITS = {"statement_timeout": "0", "lock_timeout": "0", "transaction_timeout": "0"}

_APPLY = "SELECT set_config(name, value, true) FROM unnest(%s::text[], %s::text[]) s (name, value)"


class PoolExhausted(psycopg.OperationalError):
    """The connection is open, but no server answers behind it."""


def begin(connection: Connection, settings: Mapping[str, str]) -> None:
    """Apply the settings until the transaction ends."""
    raw = connection.connection.driver_connection
    assert isinstance(raw, psycopg.Connection)
    known = dict(settings)
    if raw.info.server_version < 17_00_00:
        known.pop("transaction_timeout", None)
    with _unless_the_pool_is_exhausted(raw):
        if exported := connection.get_execution_options().get("exported_snapshot"):
            adopt = sql.SQL("SET TRANSACTION SNAPSHOT {}").format(exported)
            connection.exec_driver_sql(adopt.as_string())
        connection.exec_driver_sql(_APPLY, (list(known), list(known.values())))


def require_an_answer(raw: psycopg.Connection, _: object) -> None:
    """Ahead of SQLAlchemy's own first queries, which would wait for a pooler without limit."""
    with _unless_the_pool_is_exhausted(raw):
        raw.execute("SELECT")
        raw.rollback()


@contextmanager
def _unless_the_pool_is_exhausted(raw: psycopg.Connection) -> Iterator[None]:
    """A pooler keeps a first query waiting until it has a server connection to lend.

    That is for ever if this same job holds them all, so hang up after a while.
    """
    gave_up = threading.Event()

    def hang_up() -> None:
        gave_up.set()
        with (
            contextlib.suppress(OSError, psycopg.Error),  # it has just closed by itself
            socket.socket(fileno=os.dup(raw.fileno())) as line,
        ):
            line.shutdown(socket.SHUT_RDWR)

    timer = threading.Timer(POOL_PATIENCE_SECONDS, hang_up)
    timer.start()
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        if not gave_up.is_set():
            raise
        cause = PoolExhausted(f"no answer in {POOL_PATIENCE_SECONDS:g} seconds")
        raise OperationalError(None, None, cause) from error
    finally:
        timer.cancel()
        timer.join()
