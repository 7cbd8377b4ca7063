"""Alembic's entry point. Sellthrough hands it a connection; `alembic` itself opens one."""

from alembic import context
from sqlalchemy import Connection

from db.engine import database_url, engine_for
from db.models import every_table


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=every_table())
    with context.begin_transaction():
        context.run_migrations()


if (given := context.config.attributes.get("connection")) is not None:
    migrate(given)
else:
    with engine_for(database_url()).begin() as opened:
        migrate(opened)
