"""Bringing a database's schema up to date with Alembic."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, inspect
from sqlalchemy.exc import DBAPIError

from core.errors import SellthroughError
from db import locks
from db.upkeep import bring_up_to_date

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


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    folder = Path(__file__).parent.parent / "migrations"
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def known_revisions() -> list[str]:
    """Newest first."""
    scripts = ScriptDirectory.from_config(alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


def require_known(connection: Connection) -> None:
    """Refuse a schema that no migration of this release made. An empty database passes."""
    found, known = revision(connection), known_revisions()
    if found is not None and found not in known:
        raise SellthroughError(
            f"The database's schema (revision {found}) is newer than this Sellthrough knows "
            f"(revision {known[0]}), or is another program's. Upgrade Sellthrough, or give it "
            "a database of its own."
        )


def upgrade(engine: Engine) -> None:
    """Apply the migrations that are missing, all or none of them."""
    with engine.begin() as connection:
        if revision(connection) == known_revisions()[0]:
            return
        require_known(connection)
        version = connection.dialect.server_version_info
        if version and version < (OLDEST_POSTGRES,):
            raise SellthroughError(
                f"The server is Postgres {version[0]}. It must be {OLDEST_POSTGRES} or later."
            )
        locks.take(connection, locks.Lock.MIGRATION)
        with migrating(connection):
            command.upgrade(alembic_config(connection), "head")
        bring_up_to_date(connection)


@contextmanager
def migrating(connection: Connection) -> Iterator[None]:
    """Migrations may drop views and make them again. This looks after users' grants and views."""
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
