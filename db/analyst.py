"""The read-only login that analysts use from psql or a BI tool."""

import hashlib
import logging

import psycopg
from psycopg import sql
from sqlalchemy import URL, Engine

from core.errors import SellthroughError
from db import locks
from db.bulk import driver
from db.credentials import credentials
from db.home import home
from db.schema import own_schema
from db.urls import libpq_url, split_options

# The login has the schema as its own search path: poolers and BI tools take none from a URL.
_GRANTS = """
    ALTER ROLE {role} PASSWORD {verifier};
    ALTER ROLE {role} SET default_transaction_read_only = on;
    ALTER ROLE {role} IN DATABASE {database} SET search_path = {schema};
    GRANT CONNECT ON DATABASE {database} TO {role};
    GRANT USAGE ON SCHEMA {schema} TO {role};
    GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {role};
    ALTER DEFAULT PRIVILEGES IN SCHEMA {schema} GRANT SELECT ON TABLES TO {role}
"""
_THE_OWNERS = {"user", "password", "passfile", "sslpassword", "options"}

log = logging.getLogger("sellthrough")


def analyst_url(engine: Engine) -> str:
    """Make the login if need be, and give its URL in the form that libpq reads."""
    login = credentials(home())
    with engine.begin() as connection:
        locks.take(connection, locks.Lock.LOGIN)
        raw, schema = driver(connection), own_schema(connection)
        name = login.analyst
        if schema != "public":  # one database may hold several chains
            name += f"_{hashlib.sha256(schema.encode()).hexdigest()[:6]}"
        database = connection.exec_driver_sql("SELECT current_database()").scalar_one()
        try:
            _grant(raw, name, login.analyst_password, database, schema)
        except psycopg.errors.InsufficientPrivilege as error:
            raise SellthroughError(
                f'The database user "{raw.info.user}" may not make a read-only login '
                f"({error.diag.message_primary}). Have the server's administrator grant it "
                "CREATEROLE, or make one with SELECT on the views."
            ) from error
        url = libpq_url(_address(engine.url, raw).set(None, name, login.analyst_password))
    _try_out(url, name)
    return url


def _grant(raw: psycopg.Connection, name: str, password: str, database: str, schema: str) -> None:
    role = sql.Identifier(name)
    # Only a hash is sent, so that the password cannot reach the server's log.
    verifier = raw.pgconn.encrypt_password(password.encode(), name.encode(), b"scram-sha-256")
    if not raw.execute("SELECT FROM pg_roles WHERE rolname = %s", [name]).rowcount:
        raw.execute(sql.SQL("CREATE ROLE {} LOGIN").format(role))
    raw.execute(
        sql.SQL(_GRANTS).format(
            role=role,
            verifier=verifier.decode(),
            database=sql.Identifier(database),
            schema=sql.Identifier(schema),
        )
    )


def _address(owners: URL, raw: psycopg.Connection) -> URL:
    """The way that the owner came. A pooler may know the database by a name of its own."""
    known = {option.keyword.decode() for option in raw.pgconn.info} - _THE_OWNERS
    query = {key: value for key, value in owners.query.items() if key in known}
    if other_options := split_options(owners)[1]:
        query["options"] = other_options
    url = owners.set(database=raw.info.dbname, query=query)
    if url.host or "host" in query:
        return url
    return url.set(host=raw.info.host, port=raw.info.port)  # they came from the environment


def _try_out(url: str, name: str) -> None:
    """A pooler or `pg_hba.conf` has its own list of who may come in, and as whom."""
    options = psycopg.conninfo.conninfo_to_dict(url).get("options", "")  # never PGOPTIONS
    try:
        with psycopg.connect(url, connect_timeout=10, options=options) as analyst:
            found = analyst.execute("SELECT current_user").fetchone()
    except psycopg.OperationalError as error:
        log.warning(
            'The login "%s" is made, but cannot connect from here yet (%s). Have the server\'s '
            "administrator let it in: in PgBouncer's auth_file, or in pg_hba.conf.",
            name,
            str(error).splitlines()[0],
        )
        return
    if found and found[0] != name:
        raise SellthroughError(
            f'The pooler connects every login as "{found[0]}", so the analysts\' would not be '
            "read-only. Take `user=` out of its entry for this database, or connect directly."
        )
