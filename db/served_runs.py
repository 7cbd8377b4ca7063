"""Telling whether a run that Prefect knows of still has a process, on whatever machine.

The process holds an advisory lock named after the run, which Postgres frees when the process dies.
"""

import hashlib
from uuid import UUID

from sqlalchemy import BigInteger, ColumnElement, Connection, Engine, func, literal, select

from db.credentials import credentials
from db.home import Settings, home


def hold_run(engine: Engine, flow_run_id: UUID) -> Connection:
    """The run counts as alive for as long as this connection stays open."""
    connection = engine.connect()
    connection.execute(select(func.pg_advisory_xact_lock_shared(_key(flow_run_id))))
    return connection


def is_run_held(engine: Engine, flow_run_id: UUID) -> bool:
    with engine.begin() as connection:
        return not connection.scalar(select(func.pg_try_advisory_xact_lock(_key(flow_run_id))))


def database_label(engine: Engine) -> str:
    """Differs between databases, and gives nothing away. The embedded one's port may change."""
    url = engine.url
    outside = f"{url.host}:{url.port}/{url.database}"
    identity = outside if Settings().database_url else credentials(home()).analyst
    return hashlib.sha256(identity.encode()).hexdigest()[:8]


def _key(flow_run_id: UUID) -> ColumnElement[int]:
    """Locks with one key are apart from those of `db.locks`, which have two."""
    return literal(int.from_bytes(flow_run_id.bytes[-8:], signed=True), BigInteger)
