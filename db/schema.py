"""Bringing a database's schema up to date with Alembic."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, func, inspect, select
from sqlalchemy.exc import DBAPIError

from core.errors import SellthroughError
from db import locks

OLDEST_POSTGRES = 15

# For each right to read a table or a view: its name, and the statement that gives the right again.
_READING_RIGHTS = """
    SELECT relname, concat(
        'GRANT SELECT ON ', oid::regclass,
        ' TO ', CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
        CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
    FROM pg_class, aclexplode(relacl)
    WHERE relnamespace::regnamespace::text = quote_ident(current_schema())
      AND relkind IN ('r', 'v') AND privilege_type = 'SELECT' AND grantee <> relowner
"""
_OWN_SCHEMA = """
    SELECT coalesce((SELECT nspname FROM pg_namespace n JOIN pg_class c ON relnamespace = n.oid
                     WHERE c.oid = to_regclass('alembic_version')), current_schema()),
           current_setting('search_path')
"""


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    folder = Path(__file__).parent.parent / "migrations"
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


@functools.cache
def known_revisions() -> tuple[str, ...]:
    """Newest first."""
    scripts = ScriptDirectory.from_config(alembic_config())
    return tuple(script.revision for script in scripts.walk_revisions())


def require_known(connection: Connection) -> None:
    """Refuse a schema that no migration of this release made. An empty database passes."""
    found, known = revision(connection), known_revisions()
    if found is not None and found not in known:
        raise SellthroughError(
            f"The database's schema (revision {found}) is newer than this Sellthrough knows "
            f"(revision {known[0]}), or is another program's. Upgrade Sellthrough, or give it "
            "a database or a schema of its own."
        )


def require_usable(connection: Connection) -> None:
    """Refuse a server, a database or a schema that this release cannot work in."""
    version = connection.dialect.server_version_info
    if version and version < (OLDEST_POSTGRES,):
        raise SellthroughError(
            f"The server is Postgres {version[0]}. It must be {OLDEST_POSTGRES} or later."
        )
    require_known(connection)
    encoding, owner = connection.exec_driver_sql(
        "SELECT current_setting('server_encoding'), quote_ident(current_user)"
    ).one()
    if encoding != "UTF8":
        moving = (
            " To take your data along, first run `sellthrough db backup FILE` on this database, "
            "and afterwards `sellthrough db restore FILE` on the new one."
        )
        raise SellthroughError(
            f"The database's encoding is {encoding}, and Sellthrough needs UTF8 to store every "
            f"name as written. Make another with `CREATE DATABASE name OWNER {owner} ENCODING "
            "'UTF8' LOCALE 'C' TEMPLATE template0`, and name it in SELLTHROUGH_DATABASE_URL."
            + (moving if revision(connection) else "")
        )


def own_schema(connection: Connection) -> str:
    """The schema that has our tables, or else the one in which they will be made."""
    name, search_path = connection.exec_driver_sql(_OWN_SCHEMA).one()
    if name is None:
        raise SellthroughError(
            f"No schema in the search_path ({search_path}) exists and is open to this login. "
            "Make one with `CREATE SCHEMA name AUTHORIZATION login`, and name it in "
            "SELLTHROUGH_DATABASE_URL, as ?options=-csearch_path%3Dname."
        )
    return str(name)


def upgrade(engine: Engine) -> None:
    """Apply the migrations that are missing, all or none of them."""
    with engine.begin() as connection:
        require_usable(connection)
        if revision(connection) == known_revisions()[0]:
            return
        from db.upkeep import bring_up_to_date  # slow to import

        locks.take(connection, locks.Lock.MIGRATION)
        with migrating(connection):
            command.upgrade(alembic_config(connection), "head")
        bring_up_to_date(connection)


@contextmanager
def migrating(connection: Connection) -> Iterator[None]:
    """Migrations may drop views and make them again. This looks after users' grants and views."""
    # New tables join the old ones, even if another schema has come before theirs in the path.
    path = func.quote_ident(own_schema(connection))
    connection.execute(select(func.set_config("search_path", path, True)))
    before = set(connection.exec_driver_sql(_READING_RIGHTS))
    try:
        yield
    except DBAPIError as error:
        if not isinstance(error.orig, psycopg.errors.DependentObjectsStillExist):
            raise
        found = "; ".join((error.orig.diag.message_detail or "").splitlines())
        raise SellthroughError(
            f"The schema cannot be changed while other objects are built on it: {found}. "
            "Nothing was changed. Save their definitions, drop them, run this again, and then "
            "create them again."
        ) from error
    inspector = inspect(connection)
    remaining = {*inspector.get_table_names(), *inspector.get_view_names()}
    for name, grant in before - set(connection.exec_driver_sql(_READING_RIGHTS)):
        if name in remaining:
            connection.exec_driver_sql(grant.replace("%", "%%"))
