"""Keeping the demo's simulated chain and a user's own data apart."""

import logging
from collections.abc import Collection, Iterable

from sqlalchemy import Connection, delete, select, text, update

from db import locks
from db.models import every_table
from db.models.inputs import Load, Product, Store
from db.models.workbench import ACCESS_TABLES, Job

# A loaded file is recorded by its name alone, so no user's file can begin like this.
_MARK = "simulated/"
_CATALOGUE = {"stores": Store.store_id, "products": Product.product_id}
_OUTLASTING = (*ACCESS_TABLES, Job.__tablename__)  # the load may itself be a user's job

# A file being loaded: its kind, its digest and, for stores or products, the identifiers in it.
Brought = tuple[str, str, Collection[str]]


def is_simulated(connection: Connection) -> bool:
    return bool(_demo_digests(connection))


def holds_users_data(connection: Connection) -> bool:
    if is_simulated(connection):
        return False
    return any(connection.scalar(select(select(t).exists())) for t in (Load, Store, Product))


def mark_as_simulated(connection: Connection, digests: Iterable[str]) -> None:
    unmarked = Load.digest.in_(list(digests)) & ~Load.file.startswith(_MARK)
    connection.execute(update(Load).where(unmarked).values(file=_MARK + Load.file))


def gives_way_to(connection: Connection, files: Iterable[Brought]) -> bool:
    """Whether the database holds the demo, and these files are another chain and not an edit."""
    if not (simulated := _demo_digests(connection)):
        return False
    brought: dict[str, set[str]] = {}
    for kind, digest, ids in files:
        if kind in _CATALOGUE and digest not in simulated:
            brought.setdefault(kind, set()).update(ids)
    return len(brought) == len(_CATALOGUE) or any(
        2 * len(ids.intersection(connection.scalars(select(_CATALOGUE[kind])))) < len(ids)
        for kind, ids in brought.items()
    )


def make_way(connection: Connection, files: Iterable[Brought]) -> None:
    """Inside a load's transaction, remove the demo if the load is a user's first."""
    if gives_way_to(connection, files):
        locks.take(connection, locks.Lock.RUN)
        connection.execute(text("TRUNCATE trials CASCADE"))  # its rows cannot be deleted
        for table in reversed(every_table().sorted_tables):
            if table.name not in _OUTLASTING:
                connection.execute(delete(table))
        logging.getLogger("sellthrough").info(
            "This load takes the place of the demo's simulated chain and its plans."
        )


def _demo_digests(connection: Connection) -> set[str]:
    return set(connection.scalars(select(Load.digest).where(Load.file.startswith(_MARK))))
