"""Alembic's entry point. Sellthrough hands it a connection; `alembic` itself opens one."""

import importlib
import pkgutil

from alembic import context
from sqlalchemy import Connection

import db.models
from db.engine import database_url, engine_for
from db.models.base import Base


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=Base.metadata)
    with context.begin_transaction():
        context.run_migrations()


for module in pkgutil.iter_modules(db.models.__path__, "db.models."):
    importlib.import_module(module.name)

if (given := context.config.attributes.get("connection")) is not None:
    migrate(given)
else:
    with engine_for(database_url()).begin() as opened:
        migrate(opened)
