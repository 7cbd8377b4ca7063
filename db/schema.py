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
        command.upgrade(alembic_config(connection), "head")
