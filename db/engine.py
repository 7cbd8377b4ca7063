"""Opening the database: the embedded one, or the one that the environment names."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event, func, select

from db import transactions
from db.embedded import EmbeddedServer
from db.home import Settings, home
from db.urls import read_url, split_options


def database_url() -> URL:
    """The owner's URL. Without an outside server, this starts the embedded one."""
    outside = Settings().database_url
    if outside is None:
        return EmbeddedServer(home()).database("sellthrough")
    return read_url(outside.get_secret_value())


def open_database() -> Engine:
    """An engine on the database, with the schema brought up to date."""
    from db.schema import upgrade  # slow to import, and a mere look at the database needs none

    engine = engine_for(database_url())
    upgrade(engine)
    return engine


@functools.cache
def engine_for(url: URL) -> Engine:
    """For commands and jobs, which take as long as they need whatever the server's time limits."""
    # Without a pool no connection outlives its use: none goes stale when the server restarts,
    # none idles until the server ends it, and closing one always releases its locks.
    return _engine(url, transactions.NO_TIME_LIMITS, poolclass=NullPool)


@functools.lru_cache(maxsize=1)
def pooled_engine_for(url: URL) -> Engine:
    """For a web page's short reads, which take no locks and keep the server's time limits.

    A new connection must log in and read the catalogue, which takes longer than most queries.
    """
    return _engine(url, {}, pool_size=2, max_overflow=-1, pool_pre_ping=True)


def _engine(url: URL, settings: Mapping[str, str], **pool_options: Any) -> Engine:
    defaults = {"connect_timeout": 10, "keepalives_idle": 60}
    arguments: dict[str, Any] = {
        **{name: value for name, value in defaults.items() if name not in url.query},
        "application_name": "sellthrough",
        "client_encoding": "utf8",
        "prepare_threshold": None,  # a prepared statement would stay on a pooler's connection
    }
    # A pooler refuses or drops settings that are sent on connecting, so transactions apply them.
    asked_for, other_options = split_options(url)
    if asked_for:
        arguments["options"] = other_options
    engine = create_engine(
        url,
        connect_args=arguments,
        hide_parameters=True,
        # Whoever has waited for a lock must see what its last holder wrote.
        isolation_level="READ COMMITTED",
        use_native_hstore=False,
        **pool_options,
    )
    settings = {**asked_for, **transactions.STANDARD, **settings}
    event.listen(engine, "first_connect", transactions.require_an_answer)
    event.listen(engine, "begin", lambda connection: transactions.begin(connection, settings))
    return engine


@contextmanager
def snapshot(engine: Engine, exported: str | None = None) -> Iterator[Connection]:
    """A read-only connection that sees the data as it stands now, or as `exported` saw it."""
    with engine.connect() as connection:
        connection.execution_options(
            isolation_level="REPEATABLE READ", postgresql_readonly=True, exported_snapshot=exported
        )
        with connection.begin():
            yield connection


def export_snapshot(reading: Connection) -> str:
    """A name by which other processes can see what this `snapshot` sees, while it stays open."""
    return str(reading.scalar(select(func.pg_export_snapshot())))
