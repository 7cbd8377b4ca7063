"""The advisory locks that keep commands out of each other's way."""

import logging
from enum import IntEnum

from sqlalchemy import Connection, func, select

NAMESPACE = 0x53454C4C  # "SELL", to keep clear of other programs' locks


class Lock(IntEnum):
    MIGRATION = 1
    LOAD = 2
    RUN = 3
    LOGIN = 4
    JOB = 5
    SCORING = 6  # after any other


def take(connection: Connection, lock: Lock) -> None:
    """Wait for a lock, and hold it until the transaction ends or its process dies."""
    if not connection.scalar(select(func.pg_try_advisory_xact_lock(NAMESPACE, lock.value))):
        logging.getLogger("sellthrough").info("Waiting for another %s to end.", lock.name.lower())
        connection.execute(select(func.pg_advisory_xact_lock(NAMESPACE, lock.value)))
