"""Bringing a database's schema up to date with Alembic."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine

from core.errors import SellthroughError
from db import locks

OLDEST_POSTGRES = 15


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    folder = Path(__file__).parent.parent / "migrations"
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def upgrade(engine: Engine) -> None:
    """Apply the migrations that are missing, all or none of them."""
    known = [
        script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions()
    ]
    with engine.begin() as connection:
        found = revision(connection)
        if found == known[0]:
            return
        if found is not None and found not in known:
            raise SellthroughError(
                f"The database's schema (revision {found}) is newer than this Sellthrough knows "
                f"(revision {known[0]}), or is another program's. Upgrade Sellthrough, or give it "
                "a database of its own."
            )
        version = connection.dialect.server_version_info
        if version and version < (OLDEST_POSTGRES,):
            raise SellthroughError(
                f"The server is Postgres {version[0]}. It must be {OLDEST_POSTGRES} or later."
            )
        locks.take(connection, locks.Lock.MIGRATION)
        command.upgrade(alembic_config(connection), "head")
