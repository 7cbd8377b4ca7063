"""Postgres: models, queries, bulk loads and the embedded server."""
