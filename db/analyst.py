"""The read-only login that analysts use from psql or a BI tool."""

import psycopg
from psycopg import sql
from sqlalchemy import Engine

from core.errors import SellthroughError
from db import locks
from db.bulk import driver
from db.credentials import credentials
from db.home import home

_GRANTS = """
    ALTER ROLE {role} PASSWORD {verifier};
    ALTER ROLE {role} SET default_transaction_read_only = on;
    GRANT CONNECT ON DATABASE {database} TO {role};
    GRANT USAGE ON SCHEMA {schema} TO {role};
    GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {role};
    ALTER DEFAULT PRIVILEGES IN SCHEMA {schema} GRANT SELECT ON TABLES TO {role}
"""


def analyst_url(engine: Engine) -> str:
    """Make the login if need be, and give its URL in the form that libpq reads."""
    login = credentials(home())
    role = sql.Identifier(login.analyst)
    with engine.begin() as connection:
        locks.take(connection, locks.Lock.LOGIN)
        raw = driver(connection)
        database, schema = connection.exec_driver_sql(
            "SELECT current_database(), current_schema()"
        ).one()
        # Only a hash is sent, so that the password cannot reach the server's log.
        verifier = raw.pgconn.encrypt_password(
            login.analyst_password.encode(), login.analyst.encode(), b"scram-sha-256"
        )
        try:
            if not raw.execute("SELECT FROM pg_roles WHERE rolname = %s", [login.analyst]).rowcount:
                raw.execute(sql.SQL("CREATE ROLE {} LOGIN").format(role))
            raw.execute(
                sql.SQL(_GRANTS).format(
                    role=role,
                    verifier=verifier.decode(),
                    database=sql.Identifier(database),
                    schema=sql.Identifier(schema),
                )
            )
        except psycopg.errors.InsufficientPrivilege as error:
            raise SellthroughError(
                f'The database user "{raw.info.user}" may not make a read-only login. Have the '
                "server's administrator grant it CREATEROLE, or make one with SELECT on the views."
            ) from error
    url = engine.url.set(
        "postgresql", login.analyst, login.analyst_password, database=database
    ).difference_update_query(["user", "password", "passfile", "sslpassword"])
    return url.render_as_string(hide_password=False)
