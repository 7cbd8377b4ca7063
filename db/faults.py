"""Saying in one plain message what went wrong with the database."""

import psycopg
from sqlalchemy.exc import DBAPIError

from db.home import Settings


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
    if "password authentication failed" in said or "no password supplied" in said:
        where = "SELLTHROUGH_DATABASE_URL" if outside else "credentials.json in SELLTHROUGH_HOME"
        return f"The database refused the user name or password. Check {where}."
    if isinstance(
        cause, psycopg.errors.InsufficientPrivilege | psycopg.errors.ReadOnlySqlTransaction
    ):
        return f"The database login may not do this ({said}). Use the login that owns the tables."
    if isinstance(cause, psycopg.errors.DuplicateTable):
        return f"The database is not empty ({said}). Give Sellthrough a database of its own."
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
        and not any(sign in str(cause) for sign in ("password", "does not exist"))
    )


def _driver_error(error: BaseException) -> psycopg.Error | None:
    cause = error.orig if isinstance(error, DBAPIError) else error
    return cause if isinstance(cause, psycopg.Error) else None


def _while_connecting(error: psycopg.OperationalError) -> bool:
    return str(error).startswith(
        ("connection failed", "connection timeout", "connection is bad", "failed to resolve")
    )
