"""Saying in one plain message what went wrong with the database."""

import psycopg
from sqlalchemy.exc import DBAPIError

from db.home import Settings
from db.transactions import PoolExhausted

_BAD_LOGIN = ("password authentication failed", "no password supplied", "SASL authentication")
_POOL_SIZE = (
    "A run needs up to 5 connections at once, and each other command 1 more. Raise the pooler's "
    "pool_size, or connect to Postgres directly."
)
# PgBouncer gives all its refusals one error code, so they are told apart by their words.
_POOLER_REFUSALS = {
    "query_wait_timeout": _POOL_SIZE,
    "idle transaction timeout": "Set its idle_transaction_timeout to 0 for this database.",
    "query timeout": "Set its query_timeout to 0 for this database.",
    "query_timeout": "Set its query_timeout to 0 for this database.",
    "statement pooling mode": "Set its pool_mode to transaction or session for this database.",
}


def explain(error: BaseException) -> str | None:
    """What to tell the user, or None when the error is not the database's circumstances."""
    cause = _driver_error(error)
    if cause is None:
        return None
    said = " ".join(str(cause).splitlines()[0].split()) if str(cause) else type(cause).__name__
    outside = Settings().database_url is not None
    if isinstance(cause, psycopg.errors.DiskFull) or "No space left" in str(cause):
        return (
            "The database's disk is full, and nothing was changed. Free some space and try again."
        )
    if isinstance(cause, PoolExhausted):
        return (
            f"The database gave {said}. If it is behind a pooler such as PgBouncer, the pool has "
            f"no connection free. {_POOL_SIZE}"
        )
    for sign, remedy in _POOLER_REFUSALS.items():
        if isinstance(cause, psycopg.OperationalError) and sign in str(cause):
            return f"The pooler in front of the database ended the work ({sign}). {remedy}"
    if isinstance(cause, psycopg.errors.QueryCanceled | psycopg.errors.LockNotAvailable):
        return (
            f"The database stopped a query ({said}). Unfinished work was not stored. Try again, "
            "or ask its administrator for a longer time limit."
        )
    if any(sign in said for sign in _BAD_LOGIN):
        where = "SELLTHROUGH_DATABASE_URL" if outside else "credentials.json in SELLTHROUGH_HOME"
        return f"The database refused the user name or password. Check {where}."
    if said.startswith("invalid connection option"):
        return f"SELLTHROUGH_DATABASE_URL has an {said}. Take it out."
    if said.startswith("permission denied for schema"):
        return (
            f"The database login may not do this ({said}). Have the schema's owner run "
            "`GRANT USAGE, CREATE ON SCHEMA name TO login`, or use the login that owns the tables."
        )
    if isinstance(
        cause, psycopg.errors.InsufficientPrivilege | psycopg.errors.ReadOnlySqlTransaction
    ):
        return f"The database login may not do this ({said}). Use the login that owns the tables."
    if isinstance(cause, psycopg.errors.DuplicateTable):
        return (
            f"The database is not empty ({said}). "
            "Give Sellthrough a database or a schema of its own."
        )
    if isinstance(cause, psycopg.OperationalError):
        advice = "Check SELLTHROUGH_DATABASE_URL and the server." if outside else "Try again."
        if _while_connecting(cause):
            return f"Cannot reach the database: {said.rstrip('.')}. {advice}"
        return (
            f"The database connection failed part-way ({said.rstrip('.')}). "
            f"Unfinished work was not stored. {advice}"
        )
    return None


def is_passing(error: BaseException) -> bool:
    """Whether trying again may help: a lost connection, a restart, a deadlock."""
    cause = _driver_error(error)
    return (
        isinstance(cause, psycopg.OperationalError)
        and not isinstance(cause, psycopg.errors.DiskFull)
        and not any(sign in str(cause) for sign in (*_BAD_LOGIN, "password", "does not exist"))
    )


def _driver_error(error: BaseException) -> psycopg.Error | None:
    cause = error.orig if isinstance(error, DBAPIError) else error
    return cause if isinstance(cause, psycopg.Error) else None


def _while_connecting(error: psycopg.OperationalError) -> bool:
    return str(error).startswith(
        ("connection failed", "connection timeout", "connection is bad", "failed to resolve")
    )
