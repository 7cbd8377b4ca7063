"""Keeping the demo's simulated chain and a user's own data apart."""

import logging
from collections.abc import Iterable

from sqlalchemy import Connection, delete, select, update

from db import locks
from db.models import backtests, plans  # noqa: F401  (their tables are emptied too)
from db.models.base import Base
from db.models.inputs import Load, Product, Store

# A loaded file is recorded by its name alone, so no user's file can begin like this.
_MARK = "simulated/"
_CATALOGUE = ("stores", "products")


def is_simulated(connection: Connection) -> bool:
    return bool(_demo_digests(connection))


def holds_users_data(connection: Connection) -> bool:
    if is_simulated(connection):
        return False
    return any(connection.scalar(select(select(t).exists())) for t in (Load, Store, Product))


def mark_as_simulated(connection: Connection, digests: Iterable[str]) -> None:
    unmarked = Load.digest.in_(list(digests)) & ~Load.file.startswith(_MARK)
    connection.execute(update(Load).where(unmarked).values(file=_MARK + Load.file))


def gives_way_to(connection: Connection, files: Iterable[tuple[str, str]]) -> bool:
    """Whether there is only the demo, and these (kind, digest) files bring another catalogue."""
    simulated = _demo_digests(connection)
    brought = {digest for kind, digest in files if kind in _CATALOGUE}
    return bool(simulated and brought - simulated)


def make_way(connection: Connection, files: Iterable[tuple[str, str]]) -> None:
    """Inside a load's transaction, remove the demo if the load is a user's first."""
    if gives_way_to(connection, files):
        locks.take(connection, locks.Lock.RUN)
        for table in reversed(Base.metadata.sorted_tables):
            connection.execute(delete(table))
        logging.getLogger("sellthrough").info(
            "This load takes the place of the demo's simulated chain and its plans."
        )


def _demo_digests(connection: Connection) -> set[str]:
    """Empty if any other catalogue has been loaded: then nothing may be removed.

    Further sales and stock can only be for the simulated stores and products, so they go with them.
    """
    catalogue = select(Load.file, Load.digest).where(Load.kind.in_(_CATALOGUE)).distinct()
    loads = connection.execute(catalogue).all()
    simulated = {load.digest for load in loads if load.file.startswith(_MARK)}
    return simulated if all(load.digest in simulated for load in loads) else set()
