"""Alembic migrations, the only way a table or a view is made."""
