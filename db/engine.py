"""Opening the database: the embedded one, or the one that the environment names."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from core.errors import SellthroughError
from db.embedded import EmbeddedServer
from db.home import Settings, home
from db.schema import upgrade


def database_url() -> URL:
    """The owner's URL. Without an outside server, this starts the embedded one."""
    outside = Settings().database_url
    if outside is None:
        return EmbeddedServer(home()).database("sellthrough")
    try:
        url = make_url(outside.get_secret_value())
    except (ArgumentError, ValueError):
        url = None
    # An @ in the host is the tail of a password, which no later message may repeat.
    if url is None or not url.drivername.startswith("postgres") or "@" in (url.host or ""):
        raise SellthroughError(
            "SELLTHROUGH_DATABASE_URL is not a Postgres URL. Write it as "
            "postgresql://user:password@host:5432/database, with an @ in the password as %40."
        )
    return url.set(drivername="postgresql+psycopg")


def open_database() -> Engine:
    """An engine on the database, with the schema brought up to date."""
    engine = engine_for(database_url())
    upgrade(engine)
    return engine


@functools.cache
def engine_for(url: URL) -> Engine:
    # Without a pool no connection outlives its use: none goes stale when the server restarts,
    # and closing one always releases its locks.
    return _engine(url, {}, poolclass=NullPool)


@functools.lru_cache(maxsize=1)
def pooled_engine_for(url: URL) -> Engine:
    """For a server's short reads, which take no locks. A new connection must log in and read the
    catalogue, which takes longer than most queries.
    """
    unprepared = {"prepare_threshold": None}  # each run's queries want a plan of their own
    return _engine(url, unprepared, pool_size=2, max_overflow=-1, pool_pre_ping=True)


def _engine(url: URL, driver_options: dict[str, Any], **pool_options: Any) -> Engine:
    patience = {} if "connect_timeout" in url.query else {"connect_timeout": 10}
    identity = {"application_name": "sellthrough", "client_encoding": "utf8"}
    arguments = {**identity, **patience, **driver_options}
    engine = create_engine(url, hide_parameters=True, connect_args=arguments, **pool_options)
    event.listen(engine, "connect", _standardise)
    return engine


def _standardise(connection: psycopg.Connection[Any], _: object) -> None:
    """An outside server may be set to write dates another way, or floats with fewer digits."""
    connection.execute("SET DateStyle = ISO, YMD; SET extra_float_digits = 1")
    connection.commit()


@contextmanager
def snapshot(engine: Engine) -> Iterator[Connection]:
    """A read-only connection that sees the data as it stood at its first query."""
    with engine.connect() as connection:
        connection.execution_options(isolation_level="REPEATABLE READ", postgresql_readonly=True)
        with connection.begin():
            yield connection
