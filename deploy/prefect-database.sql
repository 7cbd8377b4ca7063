-- Prefect needs a database of its own, since it has an alembic_version table too.
CREATE DATABASE prefect;
